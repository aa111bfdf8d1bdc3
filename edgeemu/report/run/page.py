"""The HTML report: one file, made from the run folder alone, that needs no network."""

import shlex
from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Final

from edgeemu.engine.links import OUTWARDS
from edgeemu.report import maps
from edgeemu.report.explorer import page as explorer
from edgeemu.report.html import fill
from edgeemu.report.plots.images import stage_images
from edgeemu.report.run import sequence, traffic, verdicts
from edgeemu.report.run.frame_sample import sample
from edgeemu.report.run.summary import BEYOND
from edgeemu.trace.export.text import write_file
from edgeemu.trace.query.filters import Filters
from edgeemu.trace.query.selection import Selection
from edgeemu.trace.store.folder import RunFolder, reading

_LONGEST_SCENARIO: Final = 200_000
_EXPLORER: Final = "explorer.html"
_EXPLORED_FRAMES: Final = 10_000
"""A full explorer takes longer to write than the report itself."""


def write_report(run: RunFolder, out: Path | None = None) -> Path:
    """Writes the page to `out`, or else to `report.html` in the run folder. Returns its path.

    A report in the run folder links to an explorer beside it. Elsewhere it stands alone.
    """
    page = render(run, None if out else _EXPLORER)
    if not out:
        frames = explorer.render(Selection(run, Filters()), _EXPLORED_FRAMES)
        write_file(run.path / _EXPLORER, lambda file: file.write(frames))
    path = out or run.path / "report.html"
    write_file(path, lambda file: file.write(page))
    return path


def render(run: RunFolder, explorer_link: str | None = None) -> bytes:
    """The whole page, as UTF-8."""
    manifest = run.manifest
    names = dict.fromkeys([*(part.stage for part in run.trace), *manifest.stages])
    flows = {name: traffic.count([p for p in run.trace if p.stage == name]) for name in names}
    with reading(run.path / "result.json"):
        cards = verdicts.cards(manifest.attacks)
        metrics = {
            name: verdicts.rows(stage.metrics, stage.units)
            for name, stage in manifest.stages.items()
        }
    pictures = stage_images(run)
    scenario = run.text("scenario.toml") or ""
    return fill(
        "report.html",
        beyond_model=BEYOND,
        explorer=explorer_link,
        bins=traffic.BINS,
        run=manifest,
        seed=run.scenario.get("seed"),
        frames=sum(flow.frames for flow in flows.values()),
        span=traffic.duration(max([flow.stop for flow in flows.values()], default=0)),
        cards=cards,
        tally=Counter(attack.verdict for attack in manifest.attacks.values()),
        metrics=metrics,
        network=_network(run, flows),
        stages=[_stage(run, name, flow, pictures.get(name, [])) for name, flow in flows.items()],
        folder=shlex.quote(str(run.path)),
        command=_command(run),
        scenario=scenario[:_LONGEST_SCENARIO],
        scenario_cut=len(scenario) > _LONGEST_SCENARIO,
    )


def _command(run: RunFolder) -> str:
    """A run folder is a scenario too: it holds the resolved one, with its input tables."""
    words = ["edgeemu", "run", str(run.path)]
    for plugin in run.manifest.plugins:
        words += "--plugin", plugin
    if run.manifest.status == "complete" and not run.manifest.actors:
        words.append("--inline")
    return shlex.join(words)


def _network(run: RunFolder, flows: Mapping[str, traffic.Traffic]) -> dict[str, Any]:
    frames = Counter[str]()
    size = Counter[str]()
    for flow in flows.values():
        for kind, tally in flow.kinds.items():
            frames[kind.link] += tally.frames
            size[kind.link] += tally.bytes
    places = maps.read_places(run)
    loads = maps.read_loads(run)
    taps = maps.Taps(run.adversaries, +frames, None if loads is None else loads.next_hops)
    has_tiers = loads is None or (loads.next_hops < 0).all()
    settings = run.outline.links
    if loads is not None:
        settings = settings | {"transit": settings.get("transit", {}) | loads.unlike}
    return {
        "schematic": maps.draw_schematic(places, frames, taps) if has_tiers else None,
        "graph": loads and maps.draw_graph(loads, taps),
        "ground": maps.draw_ground(places, frames, taps, maps.read_paths(run)),
        "tappers": [
            (n, who)
            for n, (who, each) in enumerate(run.adversaries.items())
            if each.taps or each.access.at
        ],
        "links": [
            (link, settings.get(link, {}), frames[link], size[link], taps.names[link])
            for link in OUTWARDS
            if frames[link] or taps.names[link]
        ],
    }


def _stage(
    run: RunFolder, name: str, flow: traffic.Traffic, pictures: list[tuple[str, str]]
) -> dict[str, Any]:
    listeners = {who: each for who, each in run.adversaries.items() if each.stage == name}
    chosen = sample(flow, listeners)
    views = [
        (who, verdicts.saw(listener), len(chosen.views[who]), sequence.seen_by(chosen, who))
        for who, listener in listeners.items()
        if listener.listens
    ]
    return {
        "name": name,
        "option": shlex.quote(name),
        "frames": flow.frames,
        "shown": len(chosen.frames),
        "diagram": sequence.whole(chosen),
        "views": views,
        "pictures": pictures,
        "traffic": traffic.chart(flow),
    }
