"""Which row is a table's header, if any is, and how its names line up with the cells below."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from itertools import pairwise

from edgeemu.tables.columns.chosen import as_list
from edgeemu.tables.columns.column import Chosen, Column, folded
from edgeemu.tables.columns.guess import Roles
from edgeemu.tables.columns.roles import names_for
from edgeemu.tables.columns.samples import is_value
from edgeemu.tables.grid import Grid
from edgeemu.tables.values.numbers import MISSING
from edgeemu.tables.values.times import is_day_and_clock, is_zone

_MAX_TITLE_ROWS = 50


def count_known_names(
    wanted: Sequence[Column], chosen: Chosen, roles: Roles, row: list[str]
) -> int:
    """How many of the wanted columns a row would name, if it were the header."""
    cells = set(map(folded, row)) - {""}
    return sum(not cells.isdisjoint(_spellings(column, chosen, roles)) for column in wanted)


def _spellings(column: Column, chosen: Chosen, roles: Roles) -> Sequence[str]:
    at = chosen.get(column.name, [])
    names = [folded(each) for each in as_list(at) if isinstance(each, str)]
    return names or names_for(column, roles)


def find_header(
    grid: Grid, known_names: Callable[[list[str]], int]
) -> tuple[list[str] | None, int]:
    """The header's names, and the index of the first row of data."""
    if grid.names is not None:
        return grid.names, 0
    head = grid.head
    lower = head[len(head) // 2 :]
    width = Counter(map(len, lower)).most_common(1)[0][0]
    numeric = [
        at
        for at in range(min(width, 100))
        if (cells := [row[at] for row in lower if at < len(row) and row[at]])
        and sum(map(is_value, cells)) >= len(cells) / 2
    ]

    def is_data(row: list[str]) -> bool:
        cells = [row[at] for at in numeric if at < len(row) and row[at]]
        return bool(cells) and sum(map(is_value, cells)) > len(numeric) / 2

    top = head[:_MAX_TITLE_ROWS]
    scores = [0 if is_data(row) else known_names(row) for row in top]
    first_data = next((n for n, row in enumerate(top) if is_data(row)), 0)
    best = max(range(len(top)), key=lambda n: (scores[n], len(top[n]) >= width))
    # One usual name may also be a word in a title, or an id further down.
    if scores[best] > 1 or (
        scores[best] and best <= first_data and len(top[best]) >= min(width, 2)
    ):
        return _lined_up(top[best], head[best + 1 :], grid.separator), best + 1
    for n in reversed(range(first_data)):
        words = [top[n][at] for at in numeric if at < len(top[n])]
        named = any(map(_is_name, words)) and not any(map(is_value, words))
        if named and len(top[n]) >= max(width - 1, min(width, 2)):
            return _lined_up(top[n], head[n + 1 :], grid.separator), n + 1
    return None, 0


def _is_name(cell: str) -> bool:
    """Whether a word above a column of numbers names it, rather than being a spoilt number."""
    return cell.lower() not in MISSING and not re.search(
        r"(?i)^[-+]?(nan|inf\w*)$|^#.*[!?]$|^\W*\d|\d{3}", cell
    )


def _lined_up(names: list[str], body: list[list[str]], separator: str) -> list[str]:
    if body and len(names) > max(map(len, body)):
        names = _with_brackets_whole(names, separator)
    if names[0] in ("#", "#Fields:") and body and len(names) > max(map(len, body)):
        return names[1:]
    if separator == " " and body and len(body[0]) > len(names):
        for at, (day, clock) in enumerate(pairwise(body[0]), 1):
            if is_day_and_clock(day, clock):
                zoned = any(is_zone(clock, zone) for zone in body[0][at + 1 : at + 2])
                added = min(1 + zoned, len(body[0]) - len(names))
                return [*names[:at], *[""] * added, *names[at:]]
            if is_zone(day, clock):
                return [*names[:at], "", *names[at:]]
    # R leaves the header one cell short when it writes row names.
    shifted = separator and body and all(len(row) == len(names) + 1 for row in body)
    if shifted and [row[0] for row in body] in (
        [str(n) for n in range(first, first + len(body))] for first in (0, 1)
    ):
        return ["", *names]
    return names


def _with_brackets_whole(names: list[str], separator: str) -> list[str]:
    """Mends a header such as `op [Put:0, Get:1]`, which its separator has split."""
    mended: list[str] = []
    depth = 0
    for name in names:
        if depth > 0:
            mended[-1] += f"{separator.strip()} {name}"
        else:
            mended.append(name)
        depth += sum(map(name.count, "([")) - sum(map(name.count, ")]"))
    return names if depth else mended
