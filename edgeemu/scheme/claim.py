"""What a scheme promises, and what a measurement says of it."""

import math
from dataclasses import dataclass
from typing import Literal

from edgeemu.maths.intervals import CONFIDENCE
from edgeemu.scheme.metrics import Metric

Verdict = Literal["holds", "broken", "inconclusive"]
_ROUNDING = 1e-9
_RELATIONS = (">=", "<=", "=")
_RARE_LEAK = 1 - CONFIDENCE
"""A claim of zero may hold where theory expects fewer recoveries than this."""
SOME_MORE = 4.0
"""How many times the sample to ask for, where nothing tells how much is needed."""
_ROOM = 1.3
"""A larger sample's figure strays too, so its interval must be this much narrower than the gap."""


@dataclass(frozen=True)
class Doubt:
    """A test that a claim must pass before it `holds`, and has not."""

    test: Literal["evidence", "power", "precision", "service"]
    """The test that was not passed."""
    why: str
    """Plain sentences that end with the setting that would help."""
    voids: bool = False
    """Whether the measurement cannot be trusted to break the claim either."""
    sample_factor: float | None = None
    """About how many times the sample would dispel it, if a larger sample would."""

    def __str__(self) -> str:
        return f"{self.test.capitalize()}: {self.why}"


@dataclass(frozen=True)
class Claim:
    """What a scheme promises of one of an attack's metrics."""

    metric: str
    """The name of the attack's metric."""
    relation: Literal[">=", "<=", "="]
    """`=` is for a claim of zero, on a metric that counts verified recoveries."""
    bound: float
    """The figure that is promised."""
    unprotected: float | None = None
    """What this attack would really reach, on this view and sample, with the protection off."""
    follows_from: str | None = None
    """The metric of a wider claim that implies this one. A challenge counts breaks there."""

    def __post_init__(self) -> None:
        if self.relation not in _RELATIONS:
            raise ValueError(f'a Claim\'s relation is ">=", "<=" or "=", and not {self.relation!r}')

    def __str__(self) -> str:
        return f"{self.metric} {self.relation} {self.bound:.6g}"

    def judge(self, metric: Metric) -> Verdict:
        """What this one metric says. A run also asks for evidence, service and `unprotected`."""
        if self.broken_by(metric):
            return "broken"
        return "inconclusive" if self.doubts(metric) else "holds"

    def broken_by(self, metric: Metric) -> bool:
        """Whether the whole interval is on the wrong side, or there is a verified recovery."""
        if self._not_numbers(metric):
            return False
        if self.relation == "=":
            return metric.measured not in (None, self.bound)
        if metric.low is None or metric.high is None:
            return False
        return min(self._excess(metric.low), self._excess(metric.high)) > _ROUNDING

    def doubts(self, metric: Metric, remedy: str = "Use a larger sample.") -> list[Doubt]:
        """Where a metric lacks the power or the precision to uphold the claim."""
        if metric.measured is None:
            return [Doubt("evidence", f"the attack measured no {self.metric}. Widen its view.")]
        if names := self._not_numbers(metric):
            why = f"{self.metric} has NaN for {', '.join(names)}. Mend the code that works it out."
            return [Doubt("evidence", why)]
        if self.unprotected is not None and math.isnan(self.unprotected):
            return [Doubt("power", "the Claim's `unprotected` is NaN. Give it a number.")]
        if self.unprotected is not None and self._excess(self.unprotected) <= _ROUNDING:
            why = (
                f"with no protection this attack would reach only {self.unprotected:.3g}, which "
                "meets the claim too. Test a stronger claim, or use a stronger attack or view."
            )
            return [Doubt("power", why)]
        if self.relation == "=":
            return self._luck(metric, remedy)
        if metric.low is None or metric.high is None:
            why = f"there are too few independent units for an interval. {remedy}"
            return [Doubt("precision", why, sample_factor=SOME_MORE)]
        if self.unprotected is None:
            return []
        midpoint = (self.bound + self.unprotected) / 2
        if max(self._excess(metric.low), self._excess(metric.high)) >= self._excess(midpoint):
            why = (
                f"the interval reaches {midpoint:.3g}, halfway from the claim to the "
                f"{self.unprotected:.3g} of no protection. {remedy}"
            )
            return [Doubt("precision", why, sample_factor=self._sample_factor(metric))]
        margin = max(metric.high - metric.measured, metric.measured - metric.low)
        if margin >= self._excess(self.unprotected):
            why = (
                f"an interval this wide would not break the claim even at the "
                f"{self.unprotected:.3g} of no protection. {remedy}"
            )
            factor = (_ROOM * margin / self._excess(self.unprotected)) ** 2
            return [Doubt("power", why, sample_factor=_practical(factor))]
        return []

    def worst_case(self, metric: Metric) -> float | None:
        """The end of the interval that is the less safe."""
        return metric.low if self.relation == ">=" else metric.high

    def _sample_factor(self, metric: Metric) -> float:
        """How many times the sample would leave out either the bound or the midpoint."""
        assert metric.measured is not None and self.unprotected is not None
        assert metric.low is not None and metric.high is not None
        margin = max(metric.high - metric.measured, metric.measured - metric.low)
        excess = self._excess(metric.measured)
        half = self._excess(self.unprotected) / 2
        if metric.measured in (metric.low, metric.high) and excess > 0:
            # Every trial went one way, and such an interval shrinks in step with the sample.
            return _practical(_ROOM * margin / excess)
        # The figure is itself noisy, so it plans for no clearer a case than a claim met exactly.
        distance = min(max(excess, half - excess), half)
        return _practical((_ROOM * margin / distance) ** 2)

    def _not_numbers(self, metric: Metric) -> list[str]:
        """The figures that are NaN. Every comparison with one is false, which would pass a test."""
        figures = {
            "measured": metric.measured,
            "low": metric.low,
            "high": metric.high,
            "bound": self.bound,
        }
        return [name for name, value in figures.items() if value is not None and math.isnan(value)]

    def _luck(self, metric: Metric, remedy: str) -> list[Doubt]:
        """A claim of zero has no interval to show that a small sample merely missed the leak."""
        if metric.predicted is None or self._excess(metric.predicted) < _RARE_LEAK:
            return []
        why = (
            f"nothing was recovered in this run, but theory expects {self.metric} to be "
            f"{metric.predicted:.3g} on average. {remedy}"
        )
        return [Doubt("precision", why, sample_factor=SOME_MORE)]

    def _excess(self, value: float) -> float:
        """How far a value lies on the wrong side of the bound."""
        if self.relation == "=":
            return abs(value - self.bound)
        return self.bound - value if self.relation == ">=" else value - self.bound


def _practical(factor: float) -> float:
    """An interval with no end tells nothing of the sample that is needed."""
    return max(2.0, factor) if math.isfinite(factor) else SOME_MORE
