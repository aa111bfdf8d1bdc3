"""Each defence as a candidate for `choose`. It costs bytes first, and then latency."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Final, NamedTuple

from msgspec import structs

from edgeemu.attacks.probe.scorer import WITHOUT_OWN_HITS
from edgeemu.experiments.audit.computed.entries import eavesdropper_entry
from edgeemu.experiments.audit.computed.sizes import PaddedLog
from edgeemu.experiments.audit.defences import Defence
from edgeemu.experiments.audit.goal import AUC, PARENT_AUC, SIZE_ERROR, SURE_HITS, near_guessing
from edgeemu.experiments.audit.subject import EAVESDROPPER, NEIGHBOUR
from edgeemu.experiments.choice import Candidate
from edgeemu.experiments.targets import Result, exactly, find_metric, named_metrics, serves
from edgeemu.scheme.metrics import Metric

_GUESSING: Final = 0.5
_ROUNDING: Final = 1e-9


class Variant(NamedTuple):
    """A run of `probe` with these keys."""

    keys: Mapping[str, Any]
    result: Result


@dataclass(frozen=True)
class Trial(Candidate):
    """One defence: what it does to the whole log's sizes, and its runs on the sample."""

    defence: Defence
    result: Result
    padded: PaddedLog | None
    """None if the log has no sizes."""
    hits: Mapping[str, float]
    """Those of the stage's metrics that one pass of the policy gave."""
    taps_users: bool
    """If the user has moved the eavesdropper's taps, its figures are those of the run."""
    variants: Sequence[Variant] | None = None
    """None until it has faced the stronger probes."""

    @property
    def results(self) -> list[Result]:
        return [self.result, *(each.result for each in self.variants or ())]

    @property
    def serves(self) -> bool:
        """What an adversary's jam does to the service is no fault of the defence."""
        return serves(self.result)

    @property
    def cost(self) -> tuple[float, float]:
        return round(self.overhead, 9), self.latency

    def metric(self, name: str) -> Metric:
        """Computed from the whole log if it can be. A plain count needs no interval."""
        if name in (AUC, PARENT_AUC):
            return self.strongest_probe(name)[1]
        if name == SURE_HITS:
            return exactly(max(find_metric(each, name).measured or 0 for each in self.results))
        owner, _, short = name.rpartition(".")
        computable = self.taps_users or owner != EAVESDROPPER
        if computable and self.padded and (computed := self.padded.metric(name)):
            return computed
        of_stage = owner == self.defence.stage
        if of_stage and short in self.hits:
            return exactly(self.hits[short])
        if of_stage and name not in named_metrics(self.result):
            return exactly(0)  # a stage leaves out what it has none of, such as `added_latency`
        metric = find_metric(self.result, name)
        if of_stage and metric.measured is not None and metric.low is None:
            return exactly(metric.measured)
        return metric

    def strongest_probe(self, name: str = AUC) -> tuple[Mapping[str, Any], Metric]:
        """The keys of the probe that does worst by the targets, and its AUC."""
        targets = [each for each in self.goal.targets if each.metric == name]
        targets = targets or near_guessing(name)

        def harm(found: tuple[Mapping[str, Any], Metric]) -> tuple[bool, bool, float]:
            _, metric = found
            return (
                any(each.missed_by(metric) for each in targets),
                not all(each.met_by(metric) for each in targets),
                0 if metric.measured is None else abs(metric.measured - _GUESSING),
            )

        probes = [Variant({}, self.result), *(self.variants or ())]
        return max(((keys, self._timing(name, result)) for keys, result in probes), key=harm)

    def _timing(self, name: str, result: Result) -> Metric:
        """A probe's AUC. Hits on its own files are left out if they hide a missed target.

        A roomy cache keeps every probe's file, so that nearly all later probes hit. That brings
        the AUC to a half, and would not stop someone who asks for each file once.
        """
        metric = find_metric(result, name)
        details = result["attacks"][NEIGHBOUR]["details"]
        figures = details.get(WITHOUT_OWN_HITS, {}).get(name.removeprefix(f"{NEIGHBOUR}."))
        targets = [target for target in self.goal.targets if target.metric == name]
        targets = targets or near_guessing(name)
        if figures is None or any(target.missed_by(metric) for target in targets):
            return metric
        if all(target.met_by(exactly(figures["measured"])) for target in targets):
            return metric
        return Metric(**figures)

    @property
    def fingerprint_success(self) -> float | None:
        return _success(self.metric(SIZE_ERROR).measured)

    @property
    def sequence(self) -> Metric:
        """The share that `sequence` names, with its interval. Blank if there are no users."""
        error = (self.padded and self.padded.sequence_error) or Metric()
        return Metric(*map(_success, (error.measured, error.high, error.low)))

    @property
    def named(self) -> float | None:
        """The share of requests whose file the strongest attack on sizes names."""
        shares = self.fingerprint_success, self.sequence.measured
        return max((each for each in shares if each is not None), default=None)

    @property
    def fully_tried(self) -> bool:
        """The stronger probes are for hidden hits. Single ones read any other cache."""
        return self.variants is not None or not self.defence.hide_hits

    def is_within(self, budget: float, today: "Trial") -> bool:
        return self.extra_bytes(today) <= budget + _ROUNDING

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

    def as_json(self, today: "Trial", budget: float) -> dict[str, Any]:
        sequence = self.sequence
        probe, auc = self.strongest_probe()
        certain = self.padded and self.padded.certain
        computed = {}
        if self.padded and EAVESDROPPER not in self.result["attacks"]:
            computed[EAVESDROPPER] = eavesdropper_entry(self.padded)
        return {
            "name": self.defence.name,
            "set": self.defence.changes,
            "passes": self.passes,
            "fully_tried": self.fully_tried,
            "within_budget": self.is_within(budget, today),
            "unmet": list(map(str, self.unmet)),
            "size_success": self.fingerprint_success,
            "sequence_success": sequence.measured,
            "sequence_interval": None if sequence.low is None else [sequence.low, sequence.high],
            "certain": certain and certain.share,
            "auc": structs.asdict(auc),
            "probe": dict(probe),
            "extra_bytes": self.extra_bytes(today),
            "extra_latency": self.latency - today.latency,
            "metrics": self.result["stages"][self.defence.stage]["metrics"],
            "attacks": computed | self.result["attacks"],
        }


def _success(error: float | None) -> float | None:
    return None if error is None else 1 - error


def nearest_trial(trials: Sequence[Trial]) -> Trial:
    """The trial to show when none passes: the cheapest that still may, or else the closest."""

    def rank(trial: Trial) -> tuple[bool, float, float, float]:
        possible = not trial.missed and all(
            trial.metric(target.metric).measured is not None for target in trial.goal.targets
        )
        distance = 0.0 if possible and trial.defence.hide_hits else round(trial.shortfall, 2)
        return not trial.serves, distance, *trial.cost

    return min(trials, key=rank)
