"""The defences that an audit tries, and the search for the least padding that meets a target."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any, Final

import numpy as np

from edgeemu.experiments.audit.subject import EAVESDROPPER, LEARNER, Subject
from edgeemu.experiments.targets import Target, exactly
from edgeemu.scheme.metrics import Metric
from edgeemu.scheme.sizes.padding import Padding, PaddingChoice, entropy, fit_rule, named, overhead

_USUAL_MAX_PADDING: Final = 0.12
_COARSE: Final = (0.01, 0.02, 0.04, 0.08, 0.16, 0.32, 0.64, 1.3, 2.6, 5.2, 10.0, 20.0, 50.0)
_FINE_STEPS: Final = 8
_MARGIN: Final = 4
"""Standard errors by which the least error must clear a target on an error that has an interval."""
_EXACT: Final = (f"{EAVESDROPPER}.error", f"{EAVESDROPPER}.held_out_error")
_BITS: Final = f"{EAVESDROPPER}.bits"
_LEARNED: Final = f"{LEARNER}.error"


@dataclass(frozen=True)
class Defence:
    """A padding, with or without hidden hits."""

    stage: str
    """The name of the stage whose keys it sets."""
    padding: Padding
    hide_hits: bool
    max_padding: float | None = None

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
        """The dotted keys that turn this defence on in a scenario."""
        keys = {
            "padding": self.padding,
            "max_padding": self.max_padding,
            "hide_hits": self.hide_hits,
        }
        return {f"{self.stage}.{key}": value for key, value in keys.items() if value is not None}


def present_defence(subject: Subject) -> Defence:
    """What the cache has today: nothing, unless the user has set it."""
    settings = subject.stage.settings
    most = settings.max_padding if settings.padding == "optimal" else None
    return Defence(subject.stage.name, settings.padding, settings.hide_hits, most)


def defences(subject: Subject, targets: Sequence[Target]) -> list[Defence]:
    """Each padding with and without hidden hits, apart from today's."""
    paddings: list[tuple[Padding, float | None]] = [("none", None)]
    if subject.has_sizes:
        least = least_max_padding(subject, targets)
        paddings += [("padme", None), ("optimal", least), ("power-of-two", None), ("largest", None)]
    every = [
        Defence(subject.stage.name, kind, hide, most)
        for hide in (False, True)
        for kind, most in paddings
    ]
    return [each for each in every if each != present_defence(subject)]


def least_max_padding(subject: Subject, targets: Sequence[Target]) -> float:
    """The cheapest `max_padding` that meets the targets on sizes, which follow from the log."""
    replies = subject.stage.expected_replies
    frequencies = replies.weights
    requests = max(subject.counted_requests, 1)
    on_sizes = [target for target in targets if target.metric in (*_EXACT, _BITS, _LEARNED)]
    if not on_sizes:
        return _USUAL_MAX_PADDING

    @cache
    def cost_if_enough(most: float) -> float | None:
        rule = fit_rule(PaddingChoice("optimal", most), subject.stage.fitted_to)
        padded = rule.padded(replies.lengths, replies.bodiless)
        error = 1 - named(replies.files, padded, frequencies)  # no attack on lengths does better
        margin = _MARGIN * math.sqrt(error * (1 - error) / requests)
        leaks = dict.fromkeys(_EXACT, exactly(error))
        leaks[_BITS] = exactly(entropy(padded, frequencies))
        leaks[_LEARNED] = Metric(error, error - margin, error + margin)
        enough = all(target.met_by(leaks[target.metric]) for target in on_sizes)
        return overhead(replies.lengths, padded, frequencies) if enough else None

    enough = next((most for most in _COARSE if cost_if_enough(most) is not None), None)
    if enough is None:
        return _COARSE[-1]
    # More padding nearly always leaks less, but not at every step, so it looks on both sides.
    steps = np.geomspace(enough / 2, enough, _FINE_STEPS + 1)[1:]
    costs = {most: cost_if_enough(most) for most in (float(f"{step:.2g}") for step in steps)}
    return min((cost, most) for most, cost in costs.items() if cost is not None)[1]
