"""One challenger's results, and the rule by which its break is confirmed.

An attack breaks a sound claim by chance at most once in 1,000 runs, so among many some will. A
break therefore counts only if fresh seeds repeat it. With `looks` first tries and r fresh seeds
for each break, the chance of any false one is at most looks × 0.001^(1 + r), and r is the least
that keeps this under 0.001. A fresh seed that finds nothing does not clear a break, since a scheme
may leak under some seeds only. A larger run under the seed that broke can.

A claim of zero falls to a verified recovery, which is never false but may be rare. So its break
needs one repeat, and gets several seeds to find it.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Final

from edgeemu.experiments.challenge.battery import Challenger
from edgeemu.maths.intervals import CONFIDENCE
from edgeemu.scheme.claim import Verdict

Entry = Mapping[str, Any]
"""An adversary's entry in a run's result."""
MOST_GROWTHS: Final = 4
_MOST_SEEDS_IN_MODEL: Final = 20
_MOST_SEEDS_BEYOND: Final = 4
_AFTER_A_LONE_BREAK: Final = 4.0
"""By how much the run grows where a break was not repeated: a slight leak then shows every time."""


def repeats_needed(challengers: int) -> int:
    """How many fresh seeds must repeat a break, where so many challengers try one claim."""
    looks = challengers * (1 + MOST_GROWTHS)
    odds = round(1 / (1 - CONFIDENCE))
    repeats = 1
    while looks >= odds**repeats:
        repeats += 1
    return repeats


@dataclass(eq=False)
class Record:
    """How one challenger has fared, at the largest size that it has run at."""

    challenger: Challenger
    entries: list[Entry] = field(default_factory=list)
    """Under the scenario's seed, and then under fresh ones."""
    repeats: int = 1
    """How many fresh seeds must repeat a break."""
    size: int = 1
    """How many times the scenario's sample it had."""
    grown: Mapping[str, Any] = field(default_factory=dict)
    """The keys that gave it that sample."""
    growths: int = 0
    seconds: float = 0.0
    """What one run of that size takes."""
    obstacle: str = ""
    """Why it can have no further trial."""

    @property
    def claims_zero(self) -> bool:
        return " = " in (self.entries[0]["claim"] or "")

    @property
    def entry(self) -> Entry:
        """The one that speaks for it: its first break, if it has one."""
        return self._breaks[0] if self._breaks else self.entries[-1]

    @property
    def in_model(self) -> bool:
        return bool(self.entry["in_model"])

    @property
    def is_confirmed(self) -> bool:
        if self.claims_zero:
            return len(self._breaks) >= 2
        return len(self._breaks) == len(self.entries) > self.repeats

    @property
    def is_unconfirmed(self) -> bool:
        """Whether it has a break that fresh seeds have not confirmed."""
        return bool(self._breaks) and not self.is_confirmed

    @property
    def has_broken(self) -> bool:
        return bool(self._breaks)

    @property
    def verdict(self) -> Verdict | None:
        verdict: Verdict | None = self.entry["verdict"]
        return "inconclusive" if self.is_unconfirmed else verdict

    @property
    def wants_a_seed(self) -> bool:
        if self.obstacle or self.is_confirmed:
            return False
        if not self.claims_zero:
            return len(self._breaks) == len(self.entries)
        most = _MOST_SEEDS_IN_MODEL if self.in_model else _MOST_SEEDS_BEYOND
        return len(self.entries) < most and bool(self._breaks or self.entry["sample_factor"])

    @property
    def wanted_growth(self) -> float | None:
        """How many times its present sample should settle it, if a larger one would."""
        if self.claims_zero or self.is_confirmed:
            return None
        factor: float | None = self.entries[-1]["sample_factor"]
        return _AFTER_A_LONE_BREAK if self._breaks else factor

    @property
    def _breaks(self) -> list[Entry]:
        """A break within the model is not repeated by one beyond it."""
        breaks = [entry for entry in self.entries if entry["verdict"] == "broken"]
        return [entry for entry in breaks if entry["in_model"] or not breaks[0]["in_model"]]
