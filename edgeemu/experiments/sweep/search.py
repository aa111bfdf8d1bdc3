"""A sweep's search: its points as candidates for `choose`, with metrics pooled over seeds.

A point that meets the targets on average, but not with its whole interval, gets more seeds. The
best of many points is partly lucky, so one that passes must pass again on fresh seeds.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Final

from edgeemu.errors import InputError
from edgeemu.experiments.choice import Candidate, Choice, choose
from edgeemu.experiments.sweep.overruling import overruled
from edgeemu.experiments.targets import (
    Goal,
    Result,
    exactly,
    find_metric,
    full_name,
    named_metrics,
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
    goal: Goal

    @classmethod
    def read(
        cls, minimize: str | None, maximize: str | None, require: Sequence[str]
    ) -> "Search | None":
        """None if nothing is asked for."""
        if minimize and maximize:
            raise InputError("--minimize and --maximize exclude each other. Keep one.")
        goal = Goal.read(require)
        objective = minimize or maximize
        if objective:
            return cls(objective, bool(maximize), goal)
        if require:
            raise InputError("--require needs a metric to choose by. Add --minimize or --maximize.")
        return None

    def names(self) -> list[tuple[str, str]]:
        """Each metric that the search needs, with the flag that named it."""
        flag = "--maximize" if self.maximize else "--minimize"
        return [
            (self.objective, flag),
            *((target.metric, "--require") for target in self.goal.targets),
        ]

    def __str__(self) -> str:
        wanted = [*map(str, self.goal.targets), *["every claim holding"] * self.goal.must_hold]
        best = f"the {'greatest' if self.maximize else 'least'} {self.objective}"
        return f"{best} with {' and '.join(wanted)}" if wanted else best


@dataclass(frozen=True)
class Standing(Candidate):
    """How one point fared under some seeds."""

    search: Search
    values: Values
    attempts: Sequence[Attempt]
    """One for each seed."""

    @property
    def seeds(self) -> int:
        return len(self.attempts)

    @property
    def stopped(self) -> str | None:
        """The status of the first run that did not complete."""
        return next((each.status for each in self.attempts if each.status != "complete"), None)

    @cached_property
    def results(self) -> list[Result]:
        """None at all if a run stopped, since the others would be a biased sample."""
        return [] if self.stopped else [attempt.result for attempt in overruled(self.attempts)]

    def metric(self, name: str) -> Metric:
        return Metric() if self.stopped else pooled(self.results, name)

    @cached_property
    def objective(self) -> Metric:
        return self.metric(self.search.objective)

    @property
    def cost(self) -> tuple[float]:
        value = self.objective.measured or 0
        return (-value if self.search.maximize else value,)

    @property
    def passes(self) -> bool:
        return self.objective.measured is not None and super().passes

    @cached_property
    def outcome(self) -> str:
        """`PASSES`, or why not."""
        if self.passes:
            return PASSES
        if self.stopped:
            return self.stopped
        if self.objective.measured is None:
            return f"has no {self.search.objective}"
        if not self.serves:
            return "fails too many requests"
        if self.fails_to_hold:
            return "does not hold"
        for target in self.unmet:
            if self.metric(target.metric).measured is None:
                return f"has no {target.metric}"
            if target in self.missed:
                return f"misses {target}"
        return TOO_CLOSE

    @property
    def meets_on_average(self) -> bool:
        return all(
            target.met_by(exactly(self.metric(target.metric).measured or 0))
            for target in self.goal.targets
        )

    @property
    def broken_by(self) -> set[str]:
        """The adversaries that broke a claim under some seed."""
        attacks = [each for result in self.results for each in result["attacks"].items()]
        return {name for name, entry in attacks if entry["verdict"] == "broken"}


@dataclass(frozen=True)
class SearchResult(Choice[Standing]):
    """The choice among a sweep's points, with the search that it answers."""

    search: Search


def run_search(
    search: Search,
    runs: Sequence[tuple[Values, Sequence[Attempt]]],
    run_more: Callable[[Values, range], Sequence[Attempt]],
) -> SearchResult:
    """`run_more` runs one point under more seeds, which are counted from the sweep's first."""
    seeds = len(runs[0][1])
    more = range(seeds, max(seeds * _MORE_SEEDS, FEWEST_FRESH_SEEDS))

    def add_seeds_if_close(point: Standing) -> Standing:
        if point.outcome != TOO_CLOSE or not point.meets_on_average:
            return point
        return replace(point, attempts=[*point.attempts, *run_more(point.values, more)])

    def on_fresh_seeds(point: Standing) -> Standing:
        fresh = range(more.stop, more.stop + max(point.seeds, FEWEST_FRESH_SEEDS))
        return replace(point, attempts=run_more(point.values, fresh))

    points = [Standing(search.goal, search, values, attempts) for values, attempts in runs]
    choice = choose(points, settle=add_seeds_if_close, confirm=on_fresh_seeds)
    return SearchResult(choice.candidates, choice.confirmations, search)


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
    return metrics[0] if len(values) == 1 else Metric(*over_seeds(values, name.rpartition(".")[2]))


def _figure(result: Result, name: str) -> Metric:
    """A run's metric. A cost that the run did not incur is 0."""
    metric = find_metric(result, name)
    owner, _, short = name.rpartition(".")
    if short not in _OPTIONAL_COSTS or full_name(name, named_metrics(result)):
        return metric
    stages = [entry for stage, entry in result["stages"].items() if owner in ("", stage)]
    serves_files = any("backhaul_bytes" in entry["metrics"] for entry in stages)
    return exactly(0) if serves_files else metric
