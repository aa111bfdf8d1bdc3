"""Chooses the cheapest candidate that meets a goal, for a sweep's search and for an audit.

A `Candidate` is one setting of a scenario, with the results of its runs: a sweep's point under
several seeds, or an audit's defence on one log. Each kind says what it costs, and how a metric
with its interval follows from its runs. The rest is the same for both. A candidate passes if

- every run delivered enough of its requests,
- every claim held in every run, where the goal asks for that, and
- each target is met by the metric's whole interval.

A target that is not met may still not be missed: its bound then lies inside the interval, and
only a larger sample can tell.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Generic, TypeVar

from edgeemu.experiments.targets import Goal, Result, Target, holds, serves
from edgeemu.scheme.metrics import Metric


@dataclass(frozen=True)
class Candidate(ABC):
    """One setting of a scenario, held against a goal."""

    goal: Goal

    @property
    @abstractmethod
    def results(self) -> Sequence[Result]:
        """Those of its runs."""

    @property
    @abstractmethod
    def cost(self) -> tuple[float, ...]:
        """The less, the better. Later entries break ties."""

    @abstractmethod
    def metric(self, name: str) -> Metric:
        """A figure with its interval. It is blank if the runs have none such."""

    @property
    def serves(self) -> bool:
        return all(map(serves, self.results))

    @property
    def fails_to_hold(self) -> bool:
        """Whether the goal asks that every claim holds, and a run did not show that."""
        return self.goal.must_hold and not all(map(holds, self.results))

    @property
    def unmet(self) -> list[Target]:
        return [each for each in self.goal.targets if not each.met_by(self.metric(each.metric))]

    @property
    def missed(self) -> list[Target]:
        """The unmet targets that a larger sample would not meet either."""
        return [each for each in self.unmet if each.missed_by(self.metric(each.metric))]

    @property
    def passes(self) -> bool:
        return self.serves and not self.fails_to_hold and not self.unmet


C = TypeVar("C", bound=Candidate)


@dataclass(frozen=True)
class Choice(Generic[C]):
    """What `choose` found."""

    candidates: Sequence[C]
    """In the order given, each with any runs that settling it added."""
    confirmations: Sequence[C]
    """The second trial of each candidate that passed, from the cheapest to the winner."""

    @property
    def winner(self) -> C | None:
        return next((each for each in self.confirmations if each.passes), None)


def _unchanged(candidate: C) -> C:
    return candidate


def choose(
    candidates: Sequence[C],
    settle: Callable[[C], C] = _unchanged,
    confirm: Callable[[C], C] = _unchanged,
) -> Choice[C]:
    """Tries the candidates from the cheapest on, until one passes and is confirmed.

    `settle` may add runs to a candidate before it is judged. `confirm` gives a candidate that
    passed a second trial, which it must pass too. Neither is called beyond the winner.
    """
    settled = list(candidates)
    confirmations = []
    for place in sorted(range(len(candidates)), key=lambda n: candidates[n].cost):
        settled[place] = settle(candidates[place])
        if settled[place].passes:
            confirmations.append(confirm(settled[place]))
            if confirmations[-1].passes:
                break
    return Choice(settled, confirmations)
