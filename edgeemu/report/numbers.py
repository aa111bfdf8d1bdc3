"""Figures and counts as text, written the same way in every table and sentence."""

import math
from collections.abc import Mapping
from typing import Any

_FEWEST_DIGITS = 3
_MOST_DIGITS = 6


def number(value: object, digits: int = 4) -> str:
    """A figure to `digits` significant digits, with whole counts in full."""
    if not isinstance(value, int | float):
        return "-" if value is None else str(value)
    if isinstance(value, int) or abs(value) >= 10 ** (digits - 1):
        return f"{value:,.0f}"
    return f"{value:.{digits}g}"


def measured(metric: Mapping[str, Any]) -> str:
    """A measured figure with its interval, in as many digits as tell its ends apart."""
    value = metric["measured"]
    low = metric["low"]
    high = metric["high"]
    if not all(isinstance(each, int | float) for each in (value, low, high)):
        return number(value)
    digits = _FEWEST_DIGITS
    if high > low and value:
        needed = 1 + math.ceil(math.log10(abs(value) / (high - low)))
        digits = min(_MOST_DIGITS, max(_FEWEST_DIGITS, needed))
    return f"{number(value, digits)} [{number(low, digits)}, {number(high, digits)}]"


def counted(count: int, noun: str) -> str:
    """Such as `1 cell` or `2,000 cells`."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
