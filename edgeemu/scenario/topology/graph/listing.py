"""A graph as a file lists it, and the latencies and rates that its edges state."""

import math
import re
import unicodedata
from dataclasses import dataclass, field
from typing import Final, NamedTuple

from edgeemu.engine import SECOND
from edgeemu.errors import InputError
from edgeemu.scenario.schema.settings import shown
from edgeemu.scenario.schema.units import EXAMPLES, UNITS, parse_quantity

LONGEST_DELAY: Final = 3600 * SECOND
NAMELESS: Final = "node"
_FASTEST: Final = 1e18
_USUAL_UNITS: Final = {"time": "ms", "rate": "Mbit/s"}
_DECIMAL_COMMA: Final = re.compile(r"(?<=\A0),|(?<=\d),(?!\d{3}(?!\d))")
"""Not that of 1,250, which could be either."""
_MOST_NAMED: Final = 3


class Edge(NamedTuple):
    """Two nodes by name, with the nanoseconds and the bits per second that the file states."""

    one: str
    other: str
    latency: int | None = None
    rate: float | None = None


@dataclass
class Listing:
    """Edges may be parallel or loops, and nodes need not be joined."""

    nodes: dict[str, tuple[float, float] | None] = field(default_factory=dict)
    """Each node's latitude and longitude, if it has any, in the file's order."""
    edges: list[Edge] = field(default_factory=list)


class Amounts:
    """Reads edges' latencies and rates, and remembers which came with no unit."""

    def __init__(self, source: str) -> None:
        self._source = source
        self._bare: dict[str, str] = {}

    def latency(self, value: object, unit: str | None, where: str) -> int | None:
        """Nanoseconds. `unit` is that of a bare number, if the file states one."""
        latency = self._read(value, unit, "time", "latency", where)
        if latency is None:
            return None
        if not 0 < latency <= LONGEST_DELAY:
            raise InputError(
                f"{self._source}, {where}: its latency is {shown(value)}, and must be above 0 and "
                'at most 1 h. Try "1 us", or leave it out.'
            )
        return int(latency)

    def rate(self, value: object, unit: str | None, where: str) -> float | None:
        """Bits per second."""
        rate = self._read(value, unit, "rate", "rate", where)
        if rate is not None and not 1 <= rate <= _FASTEST:
            raise InputError(
                f"{self._source}, {where}: its rate is {shown(value)}, which no link has. "
                'Give one such as "1 Gbit/s", or leave it out.'
            )
        return rate

    def warnings(self) -> list[str]:
        """One for each quantity whose unit was assumed."""
        return [
            f"{self._source}: a {what} with no unit is taken to be in {_USUAL_UNITS[dimension]}. "
            f'To be sure, write each as "{EXAMPLES[dimension]}".'
            for what, dimension in self._bare.items()
        ]

    def _read(
        self, value: object, unit: str | None, dimension: str, what: str, where: str
    ) -> float | None:
        text = "" if value is None else _DECIMAL_COMMA.sub(".", str(value).strip())
        if text.lower() in ("", "na", "n/a", "nan", "null", "none"):
            return None
        if number(text) is not None:
            if unit is None:
                self._bare[what] = dimension
            text = f"{float(text):.17g} {unit or _USUAL_UNITS[dimension]}"
        amount = parse_quantity(text, dimension)
        if amount is None:
            raise InputError(
                f"{self._source}, {where}: {shown(value)} is no {what}. Write a number with a "
                f"point for decimals and a unit ({', '.join(UNITS[dimension])}), such as "
                f'"{EXAMPLES[dimension]}".'
            )
        return amount


def as_name(label: object) -> str:
    """A label on one line, with one spelling for each accent."""
    text = unicodedata.normalize("NFC", str(label))
    return " ".join("".join(each if each.isprintable() else " " for each in text).split())


def number(value: object) -> float | None:
    """The finite number that a value is or spells, if any."""
    try:
        found = float(str(value))
    except ValueError:
        return None
    return found if math.isfinite(found) else None


def some(names: list[str]) -> str:
    """The first few names, for a message."""
    more = f" and {len(names) - _MOST_NAMED:,} more" if names[_MOST_NAMED:] else ""
    return ", ".join(map(shown, names[:_MOST_NAMED])) + more
