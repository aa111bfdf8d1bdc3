"""Lets a point's interval over seeds overrule the `holds` of its single runs.

One run may be too small to see a slight leak that every seed shows. Where the 95% interval over
seeds lies wholly on the wrong side of a claim, the claim does not hold at that point. It is
`broken` if the 99.9% interval does too, and `inconclusive` otherwise.
"""

import statistics
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from edgeemu.maths.intervals import student_margin
from edgeemu.report.sweep.tables import SEED_TAIL
from edgeemu.runtime.tasks import Attempt

Entry = Mapping[str, Any]


def overruled(attempts: Sequence[Attempt]) -> list[Attempt]:
    """One point's attempts under several seeds, less each `holds` that they refute together."""
    by_adversary: dict[str, list[Entry]] = {}
    for attempt in attempts:
        for name, entry in (attempt.result.get("attacks") or {}).items():
            by_adversary.setdefault(name, []).append(entry)
    rulings = {name: _ruling(entries) for name, entries in by_adversary.items()}
    return [_with_rulings(attempt, rulings) for attempt in attempts]


def _with_rulings(attempt: Attempt, rulings: Mapping[str, dict[str, str]]) -> Attempt:
    if not attempt.result.get("attacks"):
        return attempt
    attacks = {
        name: entry | rulings[name] if entry["verdict"] == "holds" else entry
        for name, entry in attempt.result["attacks"].items()
    }
    return replace(attempt, result=attempt.result | {"attacks": attacks})


def _ruling(entries: Sequence[Entry]) -> dict[str, str]:
    """The verdict and reason that replace one adversary's `holds`, or nothing."""
    excesses = [excess for excess in map(_excess, entries) if excess is not None]
    if len(set(excesses)) < 2:  # seeds that change nothing are one sample, however many
        return {}
    mean = statistics.fmean(excesses)
    error = statistics.stdev(excesses) / len(excesses) ** 0.5
    if mean <= student_margin(error, len(excesses), SEED_TAIL):
        return {}
    why = f"Over {len(excesses)} seeds the figure is {mean:.3g} on the wrong side of the claim"
    trusted = all(entry["verdict"] != "inconclusive" for entry in entries)
    if trusted and mean > student_margin(error, len(excesses)):
        return {"verdict": "broken", "reason": f"{why}, with its whole 99.9% interval."}
    why += ", with its whole 95% interval. Raise --seeds, or run `edgeemu challenge`."
    return {"verdict": "inconclusive", "reason": why}


def _excess(entry: Entry) -> float | None:
    """How far a run's figure lies on the wrong side of its claim, whose bound may vary by seed."""
    if not entry.get("claim"):
        return None
    metric, relation, bound = entry["claim"].rsplit(" ", 2)
    measured = entry["metrics"][metric]["measured"]
    if relation == "=" or not isinstance(measured, int | float):
        return None
    return float(bound) - measured if relation == ">=" else measured - float(bound)
