"""Finds the best point of a sweep that meets its targets, and confirms it on fresh seeds."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Final

from edgeemu.errors import InputError
from edgeemu.experiments.targets import (
    Result,
    Target,
    exactly,
    find_metric,
    full_name,
    holds,
    named_metrics,
    read_targets,
    serves,
)
from edgeemu.report.sweep.tables import over_seeds
from edgeemu.runtime.tasks import Attempt
from edgeemu.scheme.metrics import Metric

FEWEST_FRESH_SEEDS: Final = 5
"""With fewer, Student's interval is so wide that a sound winner is often turned away."""
_MORE_SEEDS: Final = 3
"""How many times the sweep's seeds a point gets in all, if it is too close to call."""
PASSES: Final = "passes"
TOO_CLOSE: Final = "too close to call"
_OPTIONAL_COSTS: Final = (
    "added_latency",
    "padding_overhead",
    "macro_bytes",
    "d2d_bytes",
    "core_bytes",
)
"""A stage that serves files reports these only if it incurs them."""

Values = Mapping[str, Any]


@dataclass(frozen=True)
class Search:
    """What `--minimize` or `--maximize`, and `--require`, ask for."""

    objective: str
    maximize: bool
    targets: Sequence[Target]
    must_hold: bool

    @classmethod
    def read(
        cls, minimize: str | None, maximize: str | None, require: Sequence[str]
    ) -> "Search | None":
        """None if nothing is asked for."""
        if minimize and maximize:
            raise InputError("--minimize and --maximize exclude each other. Keep one.")
        targets, must_hold = read_targets(require)
        objective = minimize or maximize
        if objective:
            return cls(objective, bool(maximize), targets, must_hold)
        if require:
            raise InputError("--require needs a metric to choose by. Add --minimize or --maximize.")
        return None

    def names(self) -> list[tuple[str, str]]:
        """Each metric that it names, with the flag that named it."""
        flag = "--maximize" if self.maximize else "--minimize"
        return [(self.objective, flag), *((target.metric, "--require") for target in self.targets)]

    def __str__(self) -> str:
        wanted = [*map(str, self.targets), *["every claim holding"] * self.must_hold]
        goal = f"the {'greatest' if self.maximize else 'least'} {self.objective}"
        return f"{goal} with {' and '.join(wanted)}" if wanted else goal


@dataclass(frozen=True)
class Standing:
    """How one point fared under some seeds."""

    values: Values
    objective: Metric
    outcome: str
    """`PASSES`, or why not."""
    seeds: int
    broken_by: Sequence[str] = ()
    """The adversaries that broke a claim under some seed."""


@dataclass(frozen=True)
class Choice:
    """The end of a search."""

    search: Search
    standings: Sequence[Standing]
    """For every point, in the grid's order."""
    confirmations: Sequence[Standing]
    """On fresh seeds, for each point that was tried, in turn."""

    @property
    def winner(self) -> Standing | None:
        passed = [each for each in self.confirmations if each.outcome == PASSES]
        return passed[0] if passed else None


def choose(
    search: Search,
    runs: Sequence[tuple[Values, Sequence[Attempt]]],
    run_more: Callable[[Values, range], Sequence[Attempt]],
) -> Choice:
    """Tries the points from the best on. `run_more` runs one under seeds, counted from 0.

    One that meets the targets on average, but not with its whole interval, gets more seeds. The
    best of many is lucky, so one that passes must do so again on fresh seeds.
    """
    standings = [_standing(search, values, attempts) for values, attempts in runs]
    seeds = len(runs[0][1])
    more = range(seeds, max(seeds * _MORE_SEEDS, FEWEST_FRESH_SEEDS))
    order = sorted(
        range(len(runs)),
        key=lambda n: standings[n].objective.measured or 0,
        reverse=search.maximize,
    )
    confirmations = []
    for place in order:
        values, attempts = runs[place]
        if standings[place].outcome == TOO_CLOSE and _meets_on_average(search, attempts):
            attempts = [*attempts, *run_more(values, more)]
            standings[place] = _standing(search, values, attempts)
        if standings[place].outcome == PASSES:
            fresh = range(more.stop, more.stop + max(len(attempts), FEWEST_FRESH_SEEDS))
            confirmations.append(_standing(search, values, run_more(values, fresh)))
            if confirmations[-1].outcome == PASSES:
                break
    return Choice(search, standings, confirmations)


def _meets_on_average(search: Search, attempts: Sequence[Attempt]) -> bool:
    results = [attempt.result for attempt in attempts]
    means = [pooled(results, target.metric).measured or 0 for target in search.targets]
    return all(map(Target.met_by, search.targets, map(exactly, means)))


def _standing(search: Search, values: Values, attempts: Sequence[Attempt]) -> Standing:
    for attempt in attempts:
        if attempt.status != "complete":
            return Standing(values, Metric(), attempt.status, len(attempts))
    results = [attempt.result for attempt in attempts]
    objective = pooled(results, search.objective)
    outcome = _outcome(search, results, objective)
    attacks = [each for result in results for each in result["attacks"].items()]
    broken_by = sorted({name for name, entry in attacks if entry["verdict"] == "broken"})
    return Standing(values, objective, outcome, len(attempts), broken_by)


def _outcome(search: Search, results: Sequence[Result], objective: Metric) -> str:
    if objective.measured is None:
        return f"has no {search.objective}"
    if not all(map(serves, results)):
        return "fails too many requests"
    if search.must_hold and not all(map(holds, results)):
        return "does not hold"
    figures = [(target, pooled(results, target.metric)) for target in search.targets]
    for target, metric in figures:
        if metric.measured is None:
            return f"has no {target.metric}"
        if target.missed_by(metric):
            return f"misses {target}"
    return PASSES if all(target.met_by(metric) for target, metric in figures) else TOO_CLOSE


def pooled(results: Sequence[Result], name: str) -> Metric:
    """A metric with its interval over seeds, or for one seed with the run's own interval.

    A metric that is never measured, such as a guarantee, counts as predicted.
    """
    metrics = [_figure(result, name) for result in results]
    if all(each.measured is None and each.low is None for each in metrics):
        metrics = [Metric() if m.predicted is None else exactly(m.predicted) for m in metrics]
    values = [each.measured for each in metrics if each.measured is not None]
    if len(values) < len(results):
        return Metric()
    return metrics[0] if len(values) == 1 else Metric(*over_seeds(values))


def _figure(result: Result, name: str) -> Metric:
    """A run's metric. A cost that the run did not incur is 0."""
    metric = find_metric(result, name)
    owner, _, short = name.rpartition(".")
    if short not in _OPTIONAL_COSTS or full_name(name, named_metrics(result)):
        return metric
    stages = [entry for stage, entry in result["stages"].items() if owner in ("", stage)]
    serves_files = any("backhaul_bytes" in entry["metrics"] for entry in stages)
    return exactly(0) if serves_files else metric
