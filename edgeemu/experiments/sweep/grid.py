"""Runs a grid of settings under several seeds."""

import itertools
import math
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pyarrow as pa

from edgeemu.errors import InputError, RunError
from edgeemu.experiments.best_scenario import write_scenario_at
from edgeemu.experiments.jobs import build_job
from edgeemu.experiments.sweep.document import described, frontiers, sweep_document
from edgeemu.experiments.sweep.idle_keys import distinct_points
from edgeemu.experiments.sweep.overruling import overruled
from edgeemu.experiments.sweep.point_runner import PointRunner
from edgeemu.experiments.sweep.points import Point, SweepFolder
from edgeemu.experiments.sweep.search import Search, SearchResult, Values, run_search
from edgeemu.plugins.registry import Paths, Registry, read_plugins
from edgeemu.report.document import Document
from edgeemu.report.html import document_fragment, write_document
from edgeemu.report.sweep.plots import write_plots
from edgeemu.report.sweep.tables import results_table, summary_table, write_tables
from edgeemu.report.sweep.view import SweepView
from edgeemu.report.terminal import document_text, printable, say, warner
from edgeemu.runtime.ray.cluster import folder_warnings
from edgeemu.runtime.tasks import Attempt
from edgeemu.scenario.schema import limits
from edgeemu.scenario.source import ScenarioLike, Source, find


@dataclass(frozen=True, repr=False)
class Sweep:
    """A finished sweep."""

    path: Path
    """The sweep's folder."""
    results: pa.Table
    """A row for each point, seed and metric."""
    summary: pa.Table
    """A row for each point and metric, with a 95% Student-t interval over seeds."""
    best: Mapping[str, Any] | None = None
    """After a search: the values of the point that won, if any did."""
    _document: Document | None = None

    def __repr__(self) -> str:
        lines = [document_text(self._document)] if self._document else []
        return "\n".join([*lines, printable(f"tables, plots and report.html: {self.path}")])

    def _repr_html_(self) -> str | None:
        return document_fragment(self._document) if self._document else None


def sweep(
    scenario: ScenarioLike,
    vary: Mapping[str, Sequence[Any]],
    *,
    seeds: int = 3,
    out: str | os.PathLike[str] | None = None,
    set: Mapping[str, Any] | None = None,
    inline: bool = False,
    address: str | None = None,
    traces: bool = False,
    plugins: Paths = (),
    verbose: bool = False,
    minimize: str | None = None,
    maximize: str | None = None,
    require: Sequence[str] = (),
    cost: str | None = None,
) -> Sweep:
    """Runs every combination of the values in `vary`, under `seeds` seeds from the scenario's own.

    Called again with the same folder it resumes. `traces` keeps a run folder for each point.
    With `minimize` or `maximize` it also picks the best point that meets all that you `require`,
    such as `"eve.error>=0.9"` or `"holds"`, and confirms it on fresh seeds. `cost` names the
    metric to plot against each leak. Combinations that cannot differ run once.
    """
    if inline and address:
        raise InputError("--inline uses no Ray, so it excludes --address. Keep one.")
    source = find(scenario).changed(set or {})
    registry = Registry(read_plugins(plugins))
    warn = warner(verbose)
    grid = _grid(source, registry, vary, seeds, warn)
    search = Search.read(minimize, maximize, require)
    path = Path("sweeps", source.name) if out is None else Path(out)
    for warning in folder_warnings(path):
        warn(warning)
    try:
        folder = SweepFolder(path, source, registry.plugins)
        runner = PointRunner(source, registry, folder, inline, address, verbose)
        names = [*(search.names() if search else ()), *([(cost, "--cost")] if cost else ())]
        if names:
            runner.check_names(grid, names)
        attempts = runner.run(grid, traces)
        starts = range(0, len(grid), seeds)
        points = [(grid[start].values, attempts[start : start + seeds]) for start in starts]
        choice = None if search is None else _search(search, runner, grid[0].seed, points)
        judged = [attempt for _, by_seed in points for attempt in overruled(by_seed)]
        return _write_outcome(runner, list(vary), grid, judged, choice, cost)
    except OSError as error:
        raise RunError(f"cannot write to {path}: {error.strerror}. Give another --out.") from error


def _search(
    search: Search,
    runner: PointRunner,
    first_seed: int,
    points: Sequence[tuple[Values, Sequence[Attempt]]],
) -> SearchResult:
    def run_more(values: Values, offsets: range) -> list[Attempt]:
        return runner.run([Point(values, first_seed + offset) for offset in offsets], False)

    return run_search(search, points, run_more)


def _write_outcome(
    runner: PointRunner,
    keys: Sequence[str],
    grid: Sequence[Point],
    attempts: Sequence[Attempt],
    choice: SearchResult | None,
    cost: str | None,
) -> Sweep:
    path = runner.folder.path
    runs = [(p.values, p.seed, attempt) for p, attempt in zip(grid, attempts, strict=True)]
    results = results_table(runs, keys)
    summary = summary_table(results, keys)
    write_tables(path, results, summary)
    view = SweepView(results, summary, keys, choice.search.objective if choice else None, cost)
    write_plots(path, summary, keys, frontiers(view, choice))
    stopped = [
        f"{attempt.status}: {described(values)}: {attempt.reason}"
        for values, _, attempt in runs
        if attempt.status != "complete"
    ]
    stopped = list(dict.fromkeys(stopped))
    if runner.verbose:
        for line in stopped:
            say(line)
    document = sweep_document(runner.source.name, view, choice, stopped, runner.warnings)
    write_document(path / "report.html", document)
    winner = choice.winner if choice else None
    if choice and winner:
        best = runner.source.changed(winner.values)
        _, inputs = build_job(best, runner.registry)
        write_scenario_at(
            path / "best.toml", best, inputs.tables, f"Of its sweep, {choice.search}."
        )
    elif choice:
        (path / "best.toml").unlink(missing_ok=True)  # an earlier search's
    return Sweep(path, results, summary, winner.values if winner else None, document)


def _grid(
    source: Source,
    registry: Registry,
    vary: Mapping[str, Sequence[Any]],
    seeds: int,
    warn: Callable[[str], None],
) -> list[Point]:
    first_seed = source.tables.get("seed", 0)
    if seeds < 1 or type(first_seed) is not int:
        raise InputError(
            "--seeds counts from the scenario's seed. Give whole numbers, from 1 and 0."
        )
    if "seed" in vary:
        raise InputError("--vary seed: seeds vary already. Say how many with --seeds.")
    choices = {key: _distinct(key, values) for key, values in vary.items()}
    limits.SWEEP_RUNS.check(seeds * math.prod(map(len, choices.values())), "--vary")
    products = itertools.product(*choices.values())
    combinations = [dict(zip(choices, each, strict=True)) for each in products]
    return [
        Point(values, first_seed + offset)
        for values in distinct_points(combinations, source, registry, warn)
        for offset in range(seeds)
    ]


def _distinct(key: str, values: Sequence[Any]) -> list[Any]:
    """The distinct values of one key, as plain Python values."""
    plain = [value.item() if hasattr(value, "item") else value for value in values]
    if isinstance(values, str) or not plain or "" in plain:
        raise InputError(f"--vary {key}: give a list of values, as in {key}=1,2,3.")
    return list({repr(value): value for value in plain}.values())
