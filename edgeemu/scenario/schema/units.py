"""Quantities with units, read into base units and written back exactly."""

import re
from decimal import Decimal
from typing import Final

from edgeemu.tables.values.size_units import BYTES_IN

_SECOND: Final = 10**9
UNITS: Final[dict[str, dict[str, int]]] = {
    "time": {
        "ns": 1,
        "us": 10**3,
        "ms": 10**6,
        "s": _SECOND,
        "min": 60 * _SECOND,
        "h": 3600 * _SECOND,
        "d": 86400 * _SECOND,
    },
    "size": BYTES_IN,
    "rate": {"bit/s": 1, "kbit/s": 10**3, "Mbit/s": 10**6, "Gbit/s": 10**9},
    "length": {"m": 1, "km": 10**3},
}
"""Each dimension's units, from the smallest, in its base unit."""
EXAMPLES: Final = {"time": "5 ms", "size": "256 B", "rate": "1 Gbit/s", "length": "200 m"}
_SPELLINGS: Final = {
    "µs": "us",
    "μs": "us",
    "KB": "kB",
    "bps": "bit/s",
    "kbps": "kbit/s",
    "Mbps": "Mbit/s",
    "Gbps": "Gbit/s",
}
_QUANTITY = re.compile(
    r"\s*([-+]?(?:\d[\d_]{0,30}\.?\d{0,30}|\.\d{1,30})(?:[eE][-+]?\d\d?)?)\s*(\S+)\s*"
)


def parse_quantity(text: object, dimension: str) -> int | float | None:
    """Nanoseconds or bytes as an int, bits per second or metres as a float; None if unreadable."""
    match = _QUANTITY.fullmatch(text) if isinstance(text, str) else None
    if match is None:
        return None
    number, unit = match.groups()
    scale = UNITS[dimension].get(_SPELLINGS.get(unit, unit))
    if scale is None:
        return None
    value = Decimal(number) * scale
    return round(value) if dimension in ("time", "size") else float(value)


def format_quantity(value: float, dimension: str) -> str:
    """The value in the largest unit that divides it."""
    for unit, scale in reversed(UNITS[dimension].items()):
        if value and value % scale == 0:
            return f"{int(value // scale)} {unit}"
    base_unit = next(iter(UNITS[dimension]))
    return f"{value!r} {base_unit}"
