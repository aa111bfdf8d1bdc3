"""Each defence's run as a candidate for `choose`. It costs bytes first, and then latency."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from msgspec import structs

from edgeemu.attacks.probe.scorer import WITHOUT_OWN_HITS
from edgeemu.experiments.audit.defences import Defence
from edgeemu.experiments.audit.goal import AUC, PARENT_AUC, SIZE_ERROR, near_guessing
from edgeemu.experiments.audit.subject import EAVESDROPPER, NEIGHBOUR
from edgeemu.experiments.choice import Candidate
from edgeemu.experiments.targets import (
    Result,
    exactly,
    find_metric,
    named_metrics,
)
from edgeemu.scheme.metrics import Metric


@dataclass(frozen=True)
class Trial(Candidate):
    """One defence, run on the log."""

    defence: Defence
    result: Result
    lossless: bool
    """Whether the links lose no frame, so that the figures on sizes follow from the log alone."""

    @property
    def results(self) -> list[Result]:
        return [self.result]

    @property
    def cost(self) -> tuple[float, float]:
        return self.overhead, self.latency

    def metric(self, name: str) -> Metric:
        """A figure that follows exactly from the log needs no interval, nor does a plain count."""
        if name in (AUC, PARENT_AUC):
            return self._timing(name)
        stage = self.defence.stage
        of_stage = name.startswith(f"{stage}.")
        if of_stage and name not in named_metrics(self.result):
            return exactly(0)  # a stage leaves out what it has none of, such as `added_latency`
        metric = find_metric(self.result, name)
        if metric.measured is None:
            return metric
        from_log = self.lossless and name.startswith((EAVESDROPPER, f"{stage}.padding_overhead"))
        is_count = metric.low is None and of_stage
        return exactly(metric.measured) if from_log or is_count else metric

    def _timing(self, name: str) -> Metric:
        """The probe's AUC. Hits on its own files are left out if they hide a missed target.

        A roomy cache keeps every probe's file, so that nearly all later probes hit. That brings
        the AUC to a half, and would not stop someone who asks for each file once.
        """
        metric = find_metric(self.result, name)
        details = self.result["attacks"][NEIGHBOUR]["details"]
        figures = details.get(WITHOUT_OWN_HITS, {}).get(name.removeprefix(f"{NEIGHBOUR}."))
        targets = [target for target in self.goal.targets if target.metric == name]
        targets = targets or near_guessing(name)
        if figures is None or any(target.missed_by(metric) for target in targets):
            return metric
        if all(target.met_by(exactly(figures["measured"])) for target in targets):
            return metric
        return Metric(**figures)

    @property
    def overhead(self) -> float:
        """Bytes of padding for each byte of a file."""
        return self.metric(f"{self.defence.stage}.padding_overhead").measured or 0.0

    def extra_bytes(self, today: "Trial") -> float:
        """As a share of today's bytes, which may be padded already."""
        return (self.overhead - today.overhead) / (1 + today.overhead)

    @property
    def latency(self) -> float:
        latency = self.metric(f"{self.defence.stage}.latency").measured
        return math.inf if latency is None else latency

    @property
    def shortfall(self) -> float:
        """How far it is from the targets, in shares of their bounds. An unknown figure is far."""
        total = 0.0
        for target in self.goal.targets:
            value = self.metric(target.metric).measured
            gap = 1.0 if value is None else target.shortfall(value) / (abs(target.bound) or 1)
            total += max(gap, 0)
        return total + self.fails_to_hold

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
            "metrics": self.result["stages"][self.defence.stage]["metrics"],
            "attacks": self.result["attacks"],
        }


def nearest_trial(trials: Sequence[Trial]) -> Trial:
    """The trial to show when none passes: the cheapest that still may, or else the closest."""

    def rank(trial: Trial) -> tuple[bool, float, float, float]:
        possible = not trial.missed and all(
            trial.metric(target.metric).measured is not None for target in trial.goal.targets
        )
        distance = 0.0 if possible and trial.defence.hide_hits else round(trial.shortfall, 2)
        return not trial.serves, distance, *trial.cost

    return min(trials, key=rank)
