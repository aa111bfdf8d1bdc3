"""Where a table's header is, if it has one, and which of its columns are the wanted ones."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import islice, pairwise, product

from edgeemu.scenario.errors import InputError, nearest
from edgeemu.scenario.tables.columns import Column, folded, names_for
from edgeemu.scenario.tables.grid import Grid, quoted
from edgeemu.scenario.tables.numbers import MISSING, readings
from edgeemu.scenario.tables.times import is_day_and_clock, looks_like_date

Chosen = Mapping[str, str | int]

_MAX_TITLE_ROWS = 50
_MAX_INFERRED_WIDTH = 6


@dataclass(frozen=True)
class Layout:
    names: list[str] | None
    """The header, lined up with the cells below it."""
    start: int
    """How many rows come before the data, blank ones apart."""
    positions: dict[str, int]

    def label(self, name: str) -> str:
        at = self.positions[name]
        if self.names and at < len(self.names) and self.names[at]:
            return f"column {quoted(self.names[at])}"
        return f"column {at + 1}"


def find_layout(grid: Grid, wanted: Sequence[Column], chosen: Chosen, key: str) -> Layout:
    for name in chosen:
        if name not in (known := [column.name for column in wanted]):
            raise InputError(
                f"{grid.path}: {key} has no key {quoted(name)}. {nearest(name, known)}"
            )
    names, start = (grid.names, 0) if grid.names is not None else _header(grid, wanted, chosen)
    body = grid.head[start:]
    width = max(map(len, [names or [], *body]))
    positions = {
        name: _chosen(grid, names, width, f"{key}.{name}", at) for name, at in chosen.items()
    }
    rest = [column for column in wanted if column.name not in positions]
    if names is not None:
        positions |= _by_name(grid, names, rest, set(positions.values()), key)
    elif not positions or any(column.required for column in rest):
        positions |= _inferred(body, rest, set(positions.values()))
    if not positions or any(c.required and c.name not in positions for c in rest):
        raise InputError(_how_to_choose(grid, names, body, wanted, positions, key))
    return Layout(names, start, {c.name: positions[c.name] for c in wanted if c.name in positions})


def day_and_clock(grid: Grid, layout: Layout, name: str) -> tuple[int, ...]:
    """The two columns that hold the time `name`, if its day and its clock stand side by side."""
    at = layout.positions[name]
    for row in grid.head[layout.start :][:10]:
        for day in (at, at - 1):
            if 0 <= day < len(row) - 1 and is_day_and_clock(row[day], row[day + 1]):
                return day, day + 1
    return ()


def _is_value(cell: str) -> bool:
    return bool(readings(cell)) or looks_like_date(cell)


def _is_dated(cell: str) -> bool:
    """Whether a cell is a date, or a Unix time between 2001 and 2033."""
    return bool(re.fullmatch(r"1\d{9}(\d{3})*(\.\d+)?", cell)) or (
        looks_like_date(cell) and not cell.isdigit()
    )


def _header(grid: Grid, wanted: Sequence[Column], chosen: Chosen) -> tuple[list[str] | None, int]:
    """The header's names, and the index of the first row of data."""
    head = grid.head
    lower = head[len(head) // 2 :]
    width = Counter(map(len, lower)).most_common(1)[0][0]
    numeric = [
        at
        for at in range(min(width, 100))
        if (cells := [row[at] for row in lower if at < len(row) and row[at]])
        and sum(map(_is_value, cells)) >= len(cells) / 2
    ]

    def is_data(row: list[str]) -> bool:
        cells = [row[at] for at in numeric if at < len(row) and row[at]]
        return bool(cells) and sum(map(_is_value, cells)) > len(numeric) / 2

    spellings = [
        {folded(name)}
        if isinstance(name := chosen.get(column.name), str)
        else set(names_for(column))
        for column in wanted
    ]

    def matches(row: list[str]) -> int:
        cells = set(map(folded, row)) - {""}
        return sum(bool(cells & each) for each in spellings)

    top = head[:_MAX_TITLE_ROWS]
    scores = [0 if is_data(row) else matches(row) for row in top]
    first_data = next((n for n, row in enumerate(top) if is_data(row)), 0)
    best = max(range(len(top)), key=lambda n: (scores[n], len(top[n]) >= width))
    # One usual name may also be a word in a title, or an id further down.
    if scores[best] > 1 or (
        scores[best] and best <= first_data and len(top[best]) >= min(width, 2)
    ):
        return _lined_up(top[best], head[best + 1 :], grid.separator), best + 1
    for n in reversed(range(first_data)):
        words = [top[n][at] for at in numeric if at < len(top[n])]
        named = any(map(_is_name, words)) and not any(map(_is_value, words))
        if named and len(top[n]) >= max(width - 1, min(width, 2)):
            return _lined_up(top[n], head[n + 1 :], grid.separator), n + 1
    return None, 0


def _is_name(cell: str) -> bool:
    """Whether a word above a column of numbers names it, rather than being a spoilt number."""
    return cell.lower() not in MISSING and not re.search(
        r"(?i)^[-+]?(nan|inf\w*)$|^#.*[!?]$|^\W*\d|\d{3}", cell
    )


def _lined_up(names: list[str], body: list[list[str]], separator: str) -> list[str]:
    if names[0] in ("#", "#Fields:") and body and len(names) > max(map(len, body)):
        return names[1:]
    if separator == " " and body and len(body[0]) > len(names):
        for at, (day, clock) in enumerate(pairwise(body[0]), 1):
            if is_day_and_clock(day, clock):
                return [*names[:at], "", *names[at:]]
    # R leaves the header one cell short when it writes row names.
    shifted = separator and body and all(len(row) == len(names) + 1 for row in body)
    if shifted and [row[0] for row in body] in (
        [str(n) for n in range(first, first + len(body))] for first in (0, 1)
    ):
        return ["", *names]
    return names


def _chosen(grid: Grid, names: list[str] | None, width: int, key: str, at: str | int) -> int:
    if isinstance(at, int):
        if not 1 <= at <= width:
            raise InputError(
                f"{grid.path}: {key} is {at}, but the table has {width} column(s). "
                f"Give a position from 1 to {width}."
            )
        return at - 1
    if names is None:
        raise InputError(
            f"{grid.path}: {key} is {quoted(at)}, but no header has that name; the first row is "
            f"{_listed(grid.head[0])}. Give the column's position instead, counted from 1."
        )
    for form in (str, str.casefold, folded):
        if found := [n for n, name in enumerate(names) if form(name) == form(at.strip()) != ""]:
            return _only(grid, names, found, key)
    advice = nearest(at, [quoted(name) for name in names if name])
    raise InputError(
        f"{grid.path}: {key} is {quoted(at)}, but the header has no such column. {advice}"
    )


def _only(grid: Grid, names: list[str], found: list[int], key: str) -> int:
    if len(found) > 1:
        raise InputError(
            f"{grid.path}: columns {found[0] + 1} and {found[1] + 1} of the header are called "
            f"{quoted(names[found[0]])} and {quoted(names[found[1]])}. Say which is meant, "
            f"such as {key} = {found[0] + 1}."
        )
    return found[0]


def _by_name(
    grid: Grid, names: list[str], columns: Sequence[Column], taken: set[int], key: str
) -> dict[str, int]:
    header = [folded(name) for name in names]
    # A column that bears one wanted name is never another's alias, so our own output reads back.
    own = {folded(column.name) for column in columns}
    positions: dict[str, int] = {}
    for column in sorted(columns, key=lambda each: not each.required):
        for name in names_for(column):
            found = [n for n, each in enumerate(header) if each == name and n not in taken]
            if found and (name == folded(column.name) or name not in own):
                positions[column.name] = _only(grid, names, found, f"{key}.{column.name}")
                taken = taken | set(found)
                break
    return positions


def _fits(column: Column, body: list[list[str]], at: int) -> bool:
    cells = [row[at] for row in body if at < len(row) and row[at].lower() not in MISSING]
    if column.kind == "number":
        return bool(cells) and all(
            any(column.low <= value <= column.high for value in readings(cell)) for cell in cells
        )
    return bool(cells) and (column.kind == "text" or all(map(_is_value, cells)))


def _inferred(body: list[list[str]], columns: Sequence[Column], taken: set[int]) -> dict[str, int]:
    """The one way to give every free column of a table with no header a meaning, or nothing."""
    free = [at for at in range(max(map(len, body))) if at not in taken]
    if len(free) > min(len(columns), _MAX_INFERRED_WIDTH):
        return {}
    required = {column.name for column in columns if column.required}
    options = [[column.name for column in columns if _fits(column, body, at)] for at in free]
    ways = (way for way in product(*options) if len(set(way)) == len(way) and required <= set(way))
    found = list(islice(ways, 2))
    return dict(zip(found[0], free, strict=True)) if len(found) == 1 else {}


def _how_to_choose(
    grid: Grid,
    names: list[str] | None,
    body: list[list[str]],
    wanted: Sequence[Column],
    positions: dict[str, int],
    key: str,
) -> str:
    needed = [c for c in wanted if c.required] or list(wanted)
    lacking = [c for c in needed if c.name not in positions]
    width = max(map(len, [names or [], *body]))
    example = {name: at for name, at in positions.items() if names is None}
    for column in sorted(lacking, key=lambda each: each.kind == "text"):
        used = {*positions.values(), *example.values()}
        free = [at for at in range(width) if at not in used]
        fitting = [at for at in free if _fits(column, body, at)]
        if column.kind == "time":
            fitting.sort(
                key=lambda at: not any(map(_is_dated, (r[at] for r in body if at < len(r))))
            )
        example[column.name] = (fitting or free or [max(used, default=-1) + 1])[0]
    pairs = ", ".join(f"{c.name} = {example[c.name] + 1}" for c in wanted if c.name in example)
    what = " and ".join(column.name for column in lacking)
    if names is None:
        optional = [c.name for c in wanted if c.name not in example]
        return (
            f"{grid.path}: it has no header, so it is not clear where to find {what}. The first "
            f"row is {_listed(body[0])}. Give positions, counted from 1, in this form: "
            f"{key} = {{ {pairs} }}."
            + (f" You may add {' and '.join(optional)}." if optional else "")
        )
    return (
        f"{grid.path}: the header has no column for {what}; it has {_listed(names)}. Add or rename "
        f"one, or give its name or position in this form: {key} = {{ {pairs} }}."
    )


def _listed(cells: list[str]) -> str:
    return ", ".join(map(quoted, cells[:12])) + (", ..." if len(cells) > 12 else "") or "nothing"
