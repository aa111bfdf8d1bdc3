"""Verdicts and metrics, in plain sentences and small gauges."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Final

from msgspec.structs import astuple

from edgeemu.engine.addresses import parse
from edgeemu.report.numbers import counted, measured, number
from edgeemu.report.run.claims import falls_short
from edgeemu.trace.store.manifest import AttackEntry, Listener, Measure, figures

SEES: Final = {
    "sizes": "the time, direction and length",
    "headers": "the time, length, ends and type",
    "payloads": "every byte",
}
_WORST_FIRST: Final = ("broken", "inconclusive", "holds", None)
_DIRECTIONS: Final = {"up": " going up", "down": " going down", "both": ""}
_SIGNS: Final = {">=": "≥", "<=": "≤"}
_GAUGE_MARGIN: Final = 15
"""The percent of a gauge's bar that is left free at each end."""


@dataclass(frozen=True)
class Gauge:
    """A measured figure, its interval, and a mark to hold it against, in percent of a bar."""

    value: float
    low: float
    high: float
    mark: float


def listed(words: Sequence[str], most: int = 6) -> str:
    """Such as `a, b and c`."""
    if len(words) > most:
        words = [*words[: most - 1], f"{len(words) - most + 1} more"]
    parts = [", ".join(words[:-1]), *words[-1:]]
    return " and ".join(part for part in parts if part)


def saw(listener: Listener, frames: int | None = None) -> str:
    """A sentence on what an adversary's view holds."""
    nodes = [tap for tap in listener.taps if parse(tap) is not None]
    links = [tap for tap in listener.taps if tap not in nodes]
    places = [f"{listed(links)} links"] if links else []
    if len(links) == 1 and not links[0].isalnum():
        places = [f"the link {links[0]}"]
    if nodes:
        places.append(f"all links of {listed(nodes)}")
    if (access := listener.access).at is not None:
        places.append(
            "the air, from the base station or from within "
            f"{access.range:,g} m of ({access.at[0]:g}, {access.at[1]:g})"
        )
    if listener.own:
        places.append(f"the links of its own {counted(len(listener.own), 'node')}")
    if not places:
        return "It tapped no link."
    phases = list(dict.fromkeys(listener.phases))
    during = f", during {listed(phases)}" if 0 < len(phases) < 3 else ""
    where = f"{_DIRECTIONS[listener.direction]} on {' and '.join(places)}{during}."
    if frames == 0:
        return f"It saw nothing: there was no frame{where}"
    which = "each frame" if frames is None else counted(frames, "frame")
    return f"It saw {SEES[listener.sees]} of {which}{where}"


def cards(attacks: Mapping[str, AttackEntry]) -> list[dict[str, Any]]:
    """What the report says of each adversary, the gravest verdict first."""
    order = sorted(attacks.items(), key=lambda item: _WORST_FIRST.index(item[1].verdict))
    return [_card(name, attack) for name, attack in order]


def _card(name: str, attack: AttackEntry) -> dict[str, Any]:
    key = next(iter(attack.metrics), "")
    relation = ""
    bound = ""
    if attack.claim:
        key, relation, bound = attack.claim.rsplit(" ", 2)
    headline = attack.metrics[key] if key else Measure(None, None, None, None)
    claim = attack.claim
    if claim:
        claim = f"{key} {_SIGNS.get(relation, relation)} {number(float(bound))}"
    return {
        "name": name,
        "short": attack.verdict == "holds" and falls_short(headline.measured, attack.claim),
        "entry": attack,
        "saw": saw(attack, attack.frames),
        "claim": claim,
        "relation": relation,
        "headline": row(key, headline),
        "gauge": gauge(headline, float(bound)) if relation else None,
        "others": [row(other, metric) for other, metric in attack.metrics.items() if other != key],
    }


def rows(metrics: Mapping[str, Measure], units: Mapping[str, str]) -> list[dict[str, Any]]:
    """A stage's table. Its requests, delivered and failed share a line."""
    lines = {key: row(key, metric, units.get(key, "")) for key, metric in metrics.items()}
    if {"requests", "delivered", "failed"} <= lines.keys():
        delivered = lines.pop("delivered")["measured"]
        failed = lines.pop("failed")["measured"]
        ends = "all delivered" if failed == "0" else f"{delivered} delivered, {failed} failed"
        lines["requests"]["interval"] = ends
    return list(lines.values())


def row(key: str, metric: Measure, unit: str = "") -> dict[str, Any]:
    """A metric's line in a table."""
    if unit == "s" or key == "latency":
        scaled = (each * 1e3 if isinstance(each, int | float) else each for each in astuple(metric))
        metric = Measure(*scaled)
        unit = "ms"
    unit = f" {unit}".rstrip()
    value, _, interval = measured(figures(metric)).partition(" ")
    low, _, high = interval.strip("[]").partition(", ")
    if not interval and None not in (metric.measured, metric.low, metric.high):
        low, high = (number(end, 3).replace("inf", "∞") for end in (metric.low, metric.high))
    mark = metric.predicted if isinstance(metric.predicted, int | float) else None
    bound = "at least " if metric.measured is None and metric.low is not None else ""
    return {
        "key": key,
        "measured": None if metric.measured is None else value + unit,
        "interval": f"{low} to {high}" if low != high else None,
        "predicted": None if metric.predicted is None else bound + number(metric.predicted) + unit,
        "gauge": None if mark is None or low == high else gauge(metric, mark),
    }


def gauge(metric: Measure, mark: float) -> Gauge | None:
    """A gauge that zooms in on the interval and the mark, or None if there is no interval."""
    if metric.measured is None or metric.low is None or metric.high is None:
        return None
    points = [float(each) for each in (metric.measured, metric.low, metric.high, mark)]
    finite = [point for point in points if abs(point) < 1e300] or [0.0]
    least = min(finite)
    span = max(finite) - min(finite)
    if span <= 1e-9 * abs(least):
        least = least - 1
        span = 2
    width = 100 - 2 * _GAUGE_MARGIN
    percents = [_GAUGE_MARGIN + width * (point - least) / span for point in points]
    return Gauge(*(round(min(max(percent, 0), 100), 1) for percent in percents))
