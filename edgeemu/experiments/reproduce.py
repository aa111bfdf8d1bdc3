"""Makes the papers' figures from their definitions."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from edgeemu.errors import InputError, RunError, nearest
from edgeemu.experiments.jobs import prepare_job
from edgeemu.experiments.sweep.points import fingerprint
from edgeemu.plugins.registry import Registry, installed, load_entry
from edgeemu.report.plots.charts import save
from edgeemu.report.sweep.plots import points_series
from edgeemu.report.sweep.tables import Row, over_seeds, write_csv
from edgeemu.report.terminal import progress_bar, say_remarks, warner
from edgeemu.runtime.job import Job
from edgeemu.runtime.ray.cluster import folder_warnings
from edgeemu.runtime.tasks import Attempt, attempt_all
from edgeemu.scenario.source import Source, find
from edgeemu.scheme.figures import Curve, Figure, Panel
from edgeemu.scheme.plots import Picture, Series

_HEADER = ("panel", "curve", "x", "measured", "low", "high", "predicted")


def figures(wanted: str = "all") -> list[Figure]:
    """The figure of that name, those of a stage, or all."""
    groups = installed("figures")
    stage = wanted if wanted in groups else wanted.rpartition("-")[0]
    searched = [stage] if stage in groups else list(groups)
    known = [figure for name in searched for figure in load_entry(groups[name])]
    if wanted in ("all", stage):
        return known
    if found := [figure for figure in known if figure.name == wanted]:
        return found
    names = ["all", *groups, *(figure.name for figure in known)]
    raise InputError(f"{wanted}: no such figure. {nearest(wanted, names)}")


def reproduce(
    chosen: Sequence[Figure], out: Path, inline: bool, address: str | None
) -> Iterator[Path]:
    """Writes each figure as PNG, PDF and CSV. A point that several curves share is run once."""
    try:
        out.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot make {out}: {error.strerror}. Give another --out.") from None
    sources = {
        key: source
        for figure in chosen
        for panel in figure.panels
        for curve in panel.curves
        for x in panel.values
        for key, source in _sources(figure, panel, curve, x).items()
    }
    say_remarks(notes=(), warnings=folder_warnings(out))
    attempts = _run_all(sources, inline, address)
    for figure in chosen:
        yield _write_figure(figure, attempts, out)


def _sources(figure: Figure, panel: Panel, curve: Curve, x: float) -> dict[str, Source]:
    """The scenarios behind one point, a seed each. A curve of theory alone has none."""
    if curve.metric is None:
        return {}
    source = find(figure.scenario).changed({**curve.set, **_changes_at(panel, x)})
    seeded = [source.changed({"seed": seed}) for seed in range(1, figure.seeds + 1)]
    return {fingerprint(each.tables): each for each in seeded}


def _changes_at(panel: Panel, x: float) -> Mapping[str, Any]:
    if panel.vary is None:
        return {}
    if isinstance(panel.vary, str):
        return {panel.vary: x}
    return panel.vary(x)


def _run_all(
    sources: Mapping[str, Source], inline: bool, address: str | None
) -> dict[str, Attempt]:
    attempts: dict[str, Attempt] = {}
    with progress_bar("runs", len(sources), wanted=True) as progress:
        for key, attempt in attempt_all(_jobs(sources), inline, address, warn=warner(True)):
            if attempt.status == "failed":
                raise RunError(f"a run of {sources[key].tables} failed: {attempt.reason}")
            attempts[key] = attempt
            progress(len(attempts))
    return attempts


def _jobs(sources: Mapping[str, Source]) -> Iterator[tuple[str, Job | Attempt]]:
    registry = Registry()
    for key, source in sources.items():
        try:
            yield key, prepare_job(source, registry)[0]
        except InputError as error:
            yield key, Attempt("infeasible", str(error))


def _write_figure(figure: Figure, attempts: Mapping[str, Attempt], out: Path) -> Path:
    """Writes its three files, and returns the PNG's path."""
    pictures = []
    rows = []
    for panel in figure.panels:
        series: list[Series] = []
        for curve in panel.curves:
            points = _points(figure, panel, curve, attempts)
            theory = _theory(panel, curve, points)
            series += _series(curve.label, points, theory)
            for x, predicted in theory.items():
                measured = [points.get(x, {}).get(key) for key in ("measured", "low", "high")]
                rows.append((panel.title or panel.y, curve.label, x, *measured, predicted))
        pictures.append(Picture(panel.title, panel.x, panel.y, series, panel.log_x, panel.log_y))
    write_csv(out / f"{figure.name}.csv", _HEADER, rows)
    for suffix in ("pdf", "png"):
        save(pictures, out / f"{figure.name}.{suffix}", figure.title)
    return out / f"{figure.name}.png"


def _points(
    figure: Figure, panel: Panel, curve: Curve, attempts: Mapping[str, Attempt]
) -> dict[float, Row]:
    """What the runs gave at each of a curve's values."""
    runs = {x: [attempts[key] for key in _sources(figure, panel, curve, x)] for x in panel.values}
    statuses = {attempt.status for seeds in runs.values() for attempt in seeds}
    if curve.metric and "complete" not in statuses:
        reason = runs[panel.values[0]][0].reason
        raise RunError(f"{figure.name}: no point of {curve.label} can run: {reason}")
    return {x: _point(curve, x, seeds) for x, seeds in runs.items()}


def _point(curve: Curve, x: float, attempts: Sequence[Attempt]) -> Row:
    measured = []
    predicted = []
    for result in (attempt.result for attempt in attempts if attempt.status == "complete"):
        if isinstance(curve.metric, str):
            stage, name = curve.metric.split(".")
            metric = result["stages"][stage]["metrics"][name]
            measured.append(metric["measured"])
            predicted.append(metric["predicted"])
        elif curve.metric is not None:
            measured.append(curve.metric(result, x))
    mean, low, high = over_seeds(_known(measured))
    mean_predicted, _, _ = over_seeds(_known(predicted))
    return {"measured": mean, "low": low, "high": high, "predicted": mean_predicted}


def _known(values: Sequence[Any]) -> list[float]:
    return [float(value) for value in values if value is not None]


def _theory(panel: Panel, curve: Curve, points: Mapping[float, Row]) -> dict[float, float | None]:
    """The curve's own formula if it has one, and otherwise what the runs predicted."""
    if curve.theory is None:
        return {x: point["predicted"] for x, point in points.items()}
    return {x: curve.theory(x) for x in sorted({*panel.line, *panel.values})}


def _series(
    label: str, points: Mapping[float, Row], theory: Mapping[float, float | None]
) -> list[Series]:
    """A line for the theory, and points for the measurements."""
    line = {float(x): float(y) for x, y in theory.items() if y is not None}
    series = [Series(label, list(line), list(line.values()))] if line else []
    return series + points_series(label, list(points), list(points.values()))
