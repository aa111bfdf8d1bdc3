"""A few values of each column, for the choices that a header alone does not settle."""

import re
from collections.abc import Callable, Sequence
from functools import cache

import numpy as np
import pyarrow as pa

from edgeemu.tables.grid import HEAD_ROWS, Grid, quoted
from edgeemu.tables.values.numbers import readings
from edgeemu.tables.values.positions import is_position
from edgeemu.tables.values.times import looks_like_date

FirstValues = Callable[[int], list[str]]
"""From a column's position to some of its first cells, as text."""

BLANKS = ("", "-")
_UNIX_SECONDS = range(600_000_000, 2_200_000_000)
"""The years 1989 to 2039."""


def first_values(grid: Grid, start: int) -> FirstValues:
    """`start` rows come before the data."""

    @cache
    def values(at: int) -> list[str]:
        if grid.head:
            return [row[at] if at < len(row) else "" for row in grid.head[start:]]
        block = next((each for each in grid.read([at]) if len(each.lines)), None)
        if block is None:
            return []
        count = len(block.lines)
        rows = np.linspace(0, count - 1, min(count, HEAD_ROWS)).astype(np.int64)
        try:
            return list(block.columns[0].take(rows).cast(pa.string()).fill_null("").to_pylist())
        except pa.ArrowException:
            return []

    return values


def mostly(pattern: str, cells: Sequence[str]) -> bool:
    """Whether over half of the cells that are not blank start with the pattern."""
    filled = [cell for cell in cells if cell not in BLANKS]
    return sum(bool(re.match(pattern, cell[:2000])) for cell in filled) > len(filled) / 2


def is_mostly_blank(cells: Sequence[str]) -> bool:
    return sum(cell in BLANKS for cell in cells) > len(cells) / 2


def is_value(cell: str) -> bool:
    """Whether a cell is a number, a date or a position."""
    return bool(readings(cell)) or looks_like_date(cell) or is_position(cell)


def listed(cells: list[str]) -> str:
    """The first cells of a row, for a message."""
    return ", ".join(map(quoted, cells[:12])) + (", ..." if len(cells) > 12 else "") or "nothing"


def is_unix_time(cells: Sequence[str]) -> bool:
    """Whether all are times of our age in one unit, from seconds to nanoseconds or FILETIME."""
    wholes = [re.fullmatch(r"([0-9]{9,19})(\.[0-9]+)?", cell) for cell in cells]
    numbers = [int(each[1]) for each in wholes if each]
    if not numbers or len(numbers) < len(cells):
        return False
    return any(
        min(numbers) // unit in _UNIX_SECONDS and max(numbers) // unit in _UNIX_SECONDS
        for unit in (1, 10**3, 10**6, 10**8, 10**9)
    )
