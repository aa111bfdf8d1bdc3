"""The defences that an audit tries, and the search for the least padding that meets the targets."""

import math
from bisect import bisect_left
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Any, Final

from edgeemu.experiments.audit.computed.sizes import PaddedLog, WholeLog
from edgeemu.experiments.audit.goal import SEQUENCE_ERROR, SIZE_ERROR
from edgeemu.experiments.audit.subject import EAVESDROPPER, LEARNER, Subject
from edgeemu.experiments.targets import Target
from edgeemu.scheme.metrics import Metric
from edgeemu.scheme.sizes.padding import Padding, PaddingChoice, PaddingRule, fit_rule
from edgeemu.scheme.sizes.padding.rule import DEFAULT_BUDGET, DEFAULT_MAX_PADDING

_STEPS: Final = (1, 1.2, 1.5, 2, 2.5, 3, 3.5, 4, 5, 6, 7, 8, 9)
_LADDER: Final = [float(f"{step}e{power}") for power in range(-3, 7) for step in _STEPS]
"""The shares of extra bytes among which a search chooses."""
_CLOSE_ENOUGH: Final = 0.1
"""A wider gap in the ladder is halved. A share of today's bytes, or of the extra ones if more."""
_GROWTHS: Final = (0.01, 0.02, 0.04, 0.07, 0.12, 0.2, 0.3, 0.5, 0.7, 1, 1.5, 2, 3, 5, 10, 50)
"""The same for `max_padding`."""
_MARGIN: Final = 4
"""Standard errors by which the least error must clear a target on the learner's."""
_LEARNED: Final = f"{LEARNER}.error"
_ON_SINGLE_LENGTHS: Final = (
    SIZE_ERROR,
    f"{EAVESDROPPER}.held_out_error",
    f"{EAVESDROPPER}.bits",
    _LEARNED,
)


@dataclass(frozen=True, eq=False)
class Defence:
    """A padding, with or without hidden hits."""

    stage: str
    """The name of the stage whose keys it sets."""
    rule: PaddingRule
    """Fitted to the whole log."""
    hide_hits: bool
    max_padding: float | None = None

    @property
    def padding(self) -> Padding:
        return self.rule.padding

    @property
    def padding_name(self) -> str:
        if self.max_padding is None:
            return self.padding
        return f"{self.padding} {self.max_padding:g}"

    @property
    def name(self) -> str:
        parts = [f"{self.padding_name} padding"] * (self.padding != "none")
        parts += ["hidden hits"] * self.hide_hits
        return " + ".join(parts) or "none"

    @property
    def changes(self) -> dict[str, Any]:
        """The dotted keys that turn this defence on in a scenario of the whole log."""
        return {key: value for key, value in self.keys().items() if value is not None}

    def keys(self, for_a_sample: bool = False) -> dict[str, Any]:
        """The same, with None for what must go. A sample must not fit buckets of its own."""
        pinned = ("fitted", "optimal", "largest") if for_a_sample else ("fitted",)
        edges = self.rule.edges.tolist()
        pins = self.padding in pinned and any(edges)
        keys = {
            "padding": "fitted" if pins else self.padding,
            "max_padding": self.max_padding,
            "buckets": edges if pins else None,
            "hide_hits": self.hide_hits,
        }
        return {f"{self.stage}.{key}": value for key, value in keys.items()}


def defences(
    subject: Subject, log: WholeLog | None, targets: Sequence[Target], budget: float
) -> list[Defence]:
    """Today's, which is none unless the user has set one. Then each padding with and without
    hidden hits."""
    stage = subject.stage
    settings = stage.settings
    most = settings.max_padding if stage.lengths.rule.padding == "optimal" else None
    today = Defence(stage.name, stage.lengths.rule, settings.hide_hits, most)
    shown = [Defence(stage.name, PaddingRule(), False)]
    if log is not None:

        def fixed(padding: Padding) -> Defence:
            rule = fit_rule(PaddingChoice(padding, block=settings.block), stage.fitted_to)
            return Defence(stage.name, rule, False)

        most, optimal = least_optimal(log, targets)
        allowed = (1 + budget) * (1 + log.padded(today.rule).overhead) - 1
        shown += [
            fixed("block"),
            Defence(stage.name, cheapest_fitted(log, targets, allowed), False),
            fixed("padme"),
            Defence(stage.name, optimal, False, most),
            fixed("power-of-two"),
            fixed("largest"),
        ]
    every = [*shown, *(replace(each, hide_hits=True) for each in shown)]
    return [today, *(each for each in every if each.changes != today.changes)]


def cheapest_fitted(log: WholeLog, targets: Sequence[Target], allowed: float) -> PaddingRule:
    """The cheapest buckets that meet the targets on sizes, or else the best that are `allowed`."""
    replies = log.stage.fitted_to

    @cache
    def rule(budget: float) -> PaddingRule:
        return fit_rule(PaddingChoice("fitted", padding_budget=budget), replies)

    quick = [each for each in targets if each.metric in _ON_SINGLE_LENGTHS]
    slow = [each for each in targets if each.metric == SEQUENCE_ERROR]
    if not quick and not slow:
        return rule(min(DEFAULT_BUDGET, allowed))
    one_bucket = log.padded(fit_rule(PaddingChoice("largest"), replies)).overhead
    top = min(allowed, 2 * one_bucket)
    budgets = [*(each for each in _LADDER if each < top), top]
    return rule(least_budget(budgets, lambda each: _meets(log.padded(rule(each)), quick + slow)))


def least_budget(rising: Sequence[float], is_enough: Callable[[float], bool]) -> float:
    """The least that is enough, or one just above it. The last if none is."""
    high = _least(rising, is_enough)
    low = max((each for each in rising if each < high), default=high)
    while round(high - low, 9) > _CLOSE_ENOUGH * max(low, 1) and is_enough(high):
        middle = (low + high) / 2
        low, high = (low, middle) if is_enough(middle) else (middle, high)
    return high


def least_optimal(log: WholeLog, targets: Sequence[Target]) -> tuple[float, PaddingRule]:
    """The least `max_padding` that meets the targets on single lengths, and its rule.

    `sequence` is slow, so it has no say here. It still judges the result.
    """

    @cache
    def rule(most: float) -> PaddingRule:
        return fit_rule(PaddingChoice("optimal", most), log.stage.fitted_to)

    most = DEFAULT_MAX_PADDING
    if quick := [each for each in targets if each.metric in _ON_SINGLE_LENGTHS]:
        most = _least(_GROWTHS, lambda share: _meets(log.padded(rule(share)), quick))
    return most, rule(most)


def _least(rising: Sequence[float], is_enough: Callable[[float], bool]) -> float:
    """By bisection, since more padding nearly always leaks less. The last if none is enough."""
    return rising[bisect_left(rising, True, hi=len(rising) - 1, key=is_enough)]


def _meets(padded: PaddedLog, targets: Sequence[Target]) -> bool:
    return all(each.met_by(_expected(padded, each.metric)) for each in targets)


def _expected(padded: PaddedLog, name: str) -> Metric:
    if name != _LEARNED:
        return padded.metric(name) or Metric()
    error = padded.least_error
    margin = _MARGIN * math.sqrt(max(error * (1 - error), 0) / padded.log.requests)
    return Metric(error, error - margin, error + margin)
