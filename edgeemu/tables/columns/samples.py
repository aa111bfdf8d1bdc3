"""A few values of each column, for choices that its name alone does not settle."""

import ipaddress
import re
from collections.abc import Callable, Sequence
from functools import cache

import numpy as np
import pyarrow as pa

from edgeemu.tables.grid import HEAD_ROWS, Grid

FirstValues = Callable[[int], list[str]]
"""From a column's position to some of its first cells, as text."""

BLANKS = ("", "-")
REQUEST_LINE = r'[A-Z]{3,7} +"?(/|https?://)'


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


def is_address(cell: str) -> bool:
    """Whether it is an IP address, with or without a port."""
    with_port = re.fullmatch(r"([\d.]+):\d+|\[(.*)\]:\d+", cell[:100])
    try:
        ipaddress.ip_address((with_port[1] or with_port[2]) if with_port else cell)
    except ValueError:
        return False
    return True
