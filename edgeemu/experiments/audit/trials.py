"""Holds each defence against the targets, and picks one."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Final

from msgspec import structs

from edgeemu.attacks.probe.scorer import WITHOUT_OWN_HITS
from edgeemu.experiments.audit.defences import Defence
from edgeemu.experiments.audit.subject import EAVESDROPPER, LEARNER, NEIGHBOUR, STAGE, Subject
from edgeemu.experiments.targets import (
    Result,
    Target,
    check_name,
    exactly,
    find_metric,
    full_name,
    holds,
    named_metrics,
    read_targets,
    serves,
)
from edgeemu.scheme.metrics import Metric

SIZE_ERROR: Final = f"{EAVESDROPPER}.error"
AUC: Final = f"{NEIGHBOUR}.auc"
PARENT_AUC: Final = f"{NEIGHBOUR}.parent_auc"
FEWEST_REQUESTS: Final = 1_000
"""Fewer say too little about a cache's traffic, however exactly they are counted."""
_TOLERATED_SUCCESS: Final = 0.1
_AUC_RANGE: Final = (0.4, 0.6)
_ATTACK_METRICS: Final = {
    EAVESDROPPER: ("error", "prior_error", "bits", "held_out_error"),
    NEIGHBOUR: ("auc",),
    LEARNER: ("error", "prior_error"),
}
_FOLLOW_FROM_LOG: Final = (EAVESDROPPER, f"{STAGE}.padding_overhead")


@dataclass(frozen=True)
class Goal:
    """What a defence must achieve."""

    targets: Sequence[Target]
    must_hold: bool

    @property
    def needs_learner(self) -> bool:
        return any(target.metric.startswith(f"{LEARNER}.") for target in self.targets)

    @property
    def bounds_service(self) -> bool:
        return any(target.metric.startswith(f"{STAGE}.") for target in self.targets)


def read_goal(require: Sequence[str], subject: Subject) -> Goal:
    """The values of `--require`, or with none the default targets."""
    if not require:
        return Goal(_default_targets(subject), False)
    targets, must_hold = read_targets(require)
    known = [f"{STAGE}.{name}" for name in subject.stage.all_quantities()]
    for adversary in subject.source.tables["adversary"]:
        known += [f"{adversary}.{name}" for name in _ATTACK_METRICS.get(adversary, ())]
    if subject.stage.has_parent:
        known.append(PARENT_AUC)
    for target in targets:
        check_name(target.metric, known, "--require")
    named = [replace(each, metric=full_name(each.metric, known) or "") for each in targets]
    return Goal(named, must_hold)


def _near_guessing(name: str) -> list[Target]:
    return [Target(name, ">=", _AUC_RANGE[0]), Target(name, "<=", _AUC_RANGE[1])]


def _default_targets(subject: Subject) -> list[Target]:
    targets = []
    for name in (AUC, PARENT_AUC) if subject.stage.has_parent else (AUC,):
        targets += _near_guessing(name)
    if not subject.has_sizes:
        return targets
    prior = float(subject.stage.requests.frequencies().max())
    success = max(_TOLERATED_SUCCESS, min(2 * prior, (1 + prior) / 2))
    return [Target(SIZE_ERROR, ">=", 1 - success), *targets]


@dataclass(frozen=True)
class Trial:
    """One defence, run on the log."""

    defence: Defence
    result: Result
    goal: Goal
    lossless: bool

    def metric(self, name: str) -> Metric:
        """A figure that follows exactly from the log needs no interval, nor does a plain count."""
        if name in (AUC, PARENT_AUC):
            return self._timing(name)
        if name.startswith(f"{STAGE}.") and name not in named_metrics(self.result):
            return exactly(0)  # a stage leaves out what it has none of, such as `added_latency`
        metric = find_metric(self.result, name)
        if metric.measured is None:
            return metric
        from_log = self.lossless and name.startswith(_FOLLOW_FROM_LOG)
        is_count = metric.low is None and name.startswith(f"{STAGE}.")
        return exactly(metric.measured) if from_log or is_count else metric

    def _timing(self, name: str) -> Metric:
        """The probe's AUC, or that without its own hits if only they hide a missed target.

        A roomy cache keeps every probe's file, so that nearly all later probes hit. That brings
        the AUC to a half, and would not stop someone who asks for each file once.
        """
        metric = find_metric(self.result, name)
        details = self.result["attacks"][NEIGHBOUR]["details"]
        figures = details.get(WITHOUT_OWN_HITS, {}).get(name.removeprefix(f"{NEIGHBOUR}."))
        targets = [target for target in self.goal.targets if target.metric == name]
        targets = targets or _near_guessing(name)
        if figures is None or any(target.missed_by(metric) for target in targets):
            return metric
        if all(target.met_by(exactly(figures["measured"])) for target in targets):
            return metric
        return Metric(**figures)

    @property
    def overhead(self) -> float:
        """Bytes of padding for each byte of a file."""
        return self.metric(f"{STAGE}.padding_overhead").measured or 0.0

    def extra_bytes(self, today: "Trial") -> float:
        """As a share of today's bytes, which may be padded already."""
        return (self.overhead - today.overhead) / (1 + today.overhead)

    @property
    def latency(self) -> float:
        latency = self.metric(f"{STAGE}.latency").measured
        return math.inf if latency is None else latency

    @property
    def unmet(self) -> list[Target]:
        return [each for each in self.goal.targets if not each.met_by(self.metric(each.metric))]

    @property
    def missed(self) -> list[Target]:
        """Those of the unmet targets that the sample is large enough to rule out."""
        return [each for each in self.unmet if each.missed_by(self.metric(each.metric))]

    @property
    def passes(self) -> bool:
        upheld = holds(self.result) or not self.goal.must_hold
        return not self.unmet and upheld and serves(self.result)

    @property
    def shortfall(self) -> float:
        """How far it is from the targets, in shares of their bounds. An unknown figure is far."""
        total = 0.0
        for target in self.goal.targets:
            value = self.metric(target.metric).measured
            gap = 1.0 if value is None else target.shortfall(value) / (abs(target.bound) or 1)
            total += max(gap, 0)
        return total + (self.goal.must_hold and not holds(self.result))

    def as_json(self, today: "Trial") -> dict[str, Any]:
        error = self.metric(SIZE_ERROR).measured
        return {
            "name": self.defence.name,
            "set": self.defence.changes,
            "passes": self.passes,
            "unmet": list(map(str, self.unmet)),
            "size_success": None if error is None else 1 - error,
            "auc": structs.asdict(self.metric(AUC)),
            "extra_bytes": self.extra_bytes(today),
            "extra_latency": self.latency - today.latency,
            "metrics": self.result["stages"][STAGE]["metrics"],
            "attacks": self.result["attacks"],
        }


def cheapest(trials: Sequence[Trial]) -> Trial | None:
    """Of those that pass: by extra bytes, and then by latency."""
    passing = [trial for trial in trials if trial.passes]
    return min(passing, key=lambda trial: (trial.overhead, trial.latency), default=None)


def nearest_trial(trials: Sequence[Trial]) -> Trial:
    """The one that misses the targets least. Of those that may meet them, the cheapest."""

    def rank(trial: Trial) -> tuple[bool, float, float, float]:
        possible = not trial.missed and all(
            trial.metric(target.metric).measured is not None for target in trial.goal.targets
        )
        distance = 0.0 if possible and trial.defence.hide_hits else round(trial.shortfall, 2)
        return not serves(trial.result), distance, trial.overhead, trial.latency

    return min(trials, key=rank)
