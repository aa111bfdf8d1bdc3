"""Where a table's header is, if it has one, and which of its columns are the wanted ones."""

import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import pairwise

from edgeemu.errors import InputError, nearest
from edgeemu.tables.columns import joins
from edgeemu.tables.columns.guesser import (
    MAX_GUESSED_WIDTH,
    UnclearColumns,
    is_value,
    likely_reading,
    only_reading,
    whole_numbers,
)
from edgeemu.tables.columns.joins import Join, dialect_joins
from edgeemu.tables.columns.names import Column, folded, is_size, names_for
from edgeemu.tables.columns.samples import REQUEST_LINE, FirstValues, first_values, mostly
from edgeemu.tables.dialects import SETTLED, find_dialect
from edgeemu.tables.grid import Grid, quoted
from edgeemu.tables.guess_file import Sample, plausible_files
from edgeemu.tables.values.numbers import MISSING
from edgeemu.tables.values.times import is_day_and_clock, is_zone
from edgeemu.tables.web_columns import WebColumns, doubt

Chosen = Mapping[str, str | int | Sequence[str | int]]
"""Each column's header name or position from 1, or a list of those that make it together."""

_MAX_TITLE_ROWS = 50
_SAMPLED_ROWS = 20_000


@dataclass(frozen=True)
class Layout:
    names: list[str] | None
    """The header, lined up with the cells below it."""
    start: int
    """How many rows come before the data, blank ones apart."""
    joins: dict[str, Join]
    """Where each wanted column that was found comes from."""
    dialect: str = ""
    warnings: list[str] = field(default_factory=list)

    @property
    def positions(self) -> dict[str, int]:
        """The first cell of each."""
        return {name: join.positions[0] for name, join in self.joins.items()}

    def header(self, name: str) -> str:
        return self._name(self.positions[name])

    def label(self, name: str) -> str:
        positions = self.joins[name].positions
        names = [quoted(self._name(at)) if self._name(at) else str(at + 1) for at in positions]
        return f"column{'s' if len(names) > 1 else ''} {' and '.join(names)}"

    def _name(self, at: int) -> str:
        return self.names[at] if self.names and at < len(self.names) else ""


def find_layout(grid: Grid, wanted: Sequence[Column], chosen: Chosen, key: str) -> Layout:
    columns = {column.name: column for column in wanted}
    for name in chosen:
        if name not in columns:
            raise InputError(
                f"{grid.path}: {key} has no key {quoted(name)}. {nearest(name, columns)}"
            )
    names, start = (grid.names, 0) if grid.names is not None else _header(grid, wanted, chosen)
    body = grid.head[start:]
    width = max(map(len, [names or [], *body]))
    found = {
        name: _chosen_join(grid, names, width, f"{key}.{name}", columns[name], at)
        for name, at in chosen.items()
    }
    # A part of a key may be a column of its own too.
    taken = {join.positions[0] for join in found.values() if len(join.positions) == 1}
    rest = [column for column in wanted if column.name not in found]

    flat = ["" if at in grid.nested else name for at, name in enumerate(names or [])]
    dialect = (grid.dialect or find_dialect(flat)) if _is_trace(wanted) else None
    values = first_values(grid, start)
    if dialect:
        offered = dialect_joins(dialect, flat, values).items()
        free = {name: join for name, join in offered if not taken.issuperset(join.positions)}
        found = {name: join for name, join in free.items() if name in columns} | found
        taken |= {at for join in found.values() for at in join.positions}
        rest = [column for column in rest if column.name not in found]
        if grid.dialect or (grid.is_log and not dialect.free_form):
            rest = [column for column in rest if column.required or column.name not in SETTLED]
        else:
            # Another table may only resemble a log, so its usual names still count.
            # Beside a server's fields, `request_time` is a duration.
            left_out = ("repeats", "time") if grid.is_log else ("repeats",)
            rest = [column for column in rest if column.required or column.name not in left_out]
    positions: dict[str, int] = {}
    warnings: list[str] = []
    if names is not None:
        evidence = values if _is_trace(wanted) else None
        positions, warnings = _by_name(grid, names, rest, taken, key, evidence)
    elif not found or any(column.required for column in rest):
        positions = only_reading(body, rest, taken)
    found |= {name: Join((at,)) for name, at in positions.items()}
    web = WebColumns(flat, values, found, chosen, key)
    if _is_trace(wanted) and not grid.warnings:
        warnings += web.split_chosen_lines()
    if _is_trace(wanted) and names is not None:
        if not dialect and "user" in columns:
            warnings += web.place_user()
        if not dialect or dialect.free_form:
            web.place_file()
            warnings += web.place_day()
        warnings += web.check_proxy()
    if not found or any(c.required and c.name not in found for c in rest):
        firsts = {name: join.positions[0] for name, join in found.items()}
        raise _how_to_choose(grid, names, start, wanted, firsts, key)

    warnings = [f"{grid.path}: {warning}" for warning in warnings]
    for name, join in found.items():
        if columns[name].kind == "time" and join.combine is None:
            found[name] = _whole_time(body, join.positions[0])
    ordered = {name: found[name] for name in columns if name in found}
    return Layout(names, start, ordered, dialect.name if dialect else "", warnings)


def count_known_names(wanted: Sequence[Column], chosen: Chosen, row: list[str]) -> int:
    """How many of the wanted columns a row would name, if it were the header."""
    cells = set(map(folded, row)) - {""}
    return sum(not cells.isdisjoint(_spellings(column, chosen)) for column in wanted)


def _spellings(column: Column, chosen: Chosen) -> Sequence[str]:
    at = chosen.get(column.name, [])
    names = [folded(each) for each in _as_list(at) if isinstance(each, str)]
    return names or names_for(column)


def _as_list(at: str | int | Sequence[str | int]) -> Sequence[str | int]:
    return [at] if isinstance(at, str | int) else at


def _is_trace(wanted: Sequence[Column]) -> bool:
    return {"time", "file"} <= {column.name for column in wanted}


def _whole_time(body: list[list[str]], at: int) -> Join:
    """A time's day, clock and zone may stand side by side."""
    for row in body[:10]:
        positions = [at]
        for day in (at - 1, at):
            if 0 <= day < len(row) - 1 and is_day_and_clock(row[day], row[day + 1]):
                positions = [day, day + 1]
        last = positions[-1]
        if last + 1 < len(row) and is_zone(row[last], row[last + 1]):
            positions.append(last + 1)
        if len(positions) > 1:
            return Join(tuple(positions), joins.words)
    return Join((at,))


def _header(grid: Grid, wanted: Sequence[Column], chosen: Chosen) -> tuple[list[str] | None, int]:
    """The header's names, and the index of the first row of data."""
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
    scores = [0 if is_data(row) else count_known_names(wanted, chosen, row) for row in top]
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


def _chosen_join(
    grid: Grid,
    names: list[str] | None,
    width: int,
    key: str,
    column: Column,
    at: str | int | Sequence[str | int],
) -> Join:
    positions = tuple(_chosen(grid, names, width, key, each) for each in _as_list(at))
    if len(positions) == 1:
        return Join(positions)
    if not positions or column.kind == "number":
        raise InputError(f"{grid.path}: {key} lists {len(positions)} columns. Name one.")
    return Join(positions, joins.key if column.kind == "text" else joins.words)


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
    grid: Grid,
    names: list[str],
    columns: Sequence[Column],
    taken: set[int],
    key: str,
    values: FirstValues | None,
) -> tuple[dict[str, int], list[str]]:
    """The columns' positions, and warnings. With `values`, a doubtful one yields to the next."""
    # A column that bears one wanted name is never another's alias, so our own output reads back.
    own = {folded(column.name) for column in columns}
    positions: dict[str, int] = {}
    warnings = []
    for column in sorted(columns, key=lambda each: not each.required):
        doubts: dict[int, str] = {}
        for found in _named(grid, names, column, taken | set(positions.values()), own):
            at = _only(grid, names, found, f"{key}.{column.name}")
            if not (values and (reason := doubt(column.name, names[at], values, at))):
                positions[column.name] = at
                break
            doubts[at] = f"column {quoted(names[at])} {reason}"
        if not doubts:
            continue
        first, reason = next(iter(doubts.items()))
        at = positions.setdefault(column.name, first)
        if at != first or column.kind == "time":  # The other faults are counted later, by row.
            warnings.append(
                f"{reason}. The {column.name} is taken from {quoted(names[at])}; if that is "
                f"wrong, name another column in {key}.{column.name}."
            )
    return positions, warnings


def _named(
    grid: Grid, names: list[str], column: Column, taken: set[int], own: set[str]
) -> Iterator[list[int]]:
    """The positions under each name for the `column` that the header has, best first."""
    header = [folded(name) for name in names]
    for name in names_for(column):
        found = [n for n, each in enumerate(header) if each == name and n not in taken]
        if not column.required:
            found = [n for n in found if n not in grid.nested]
        if column.in_bytes:
            found = [n for n in found if is_size(names[n])]
        if found and (name == folded(column.name) or name not in own):
            yield found


def _how_to_choose(
    grid: Grid,
    names: list[str] | None,
    start: int,
    wanted: Sequence[Column],
    positions: dict[str, int],
    key: str,
) -> InputError:
    body = grid.head[start:]
    rest = [column for column in wanted if column.name not in positions]
    lacking = [column.name for column in rest if column.required]
    what = " and ".join(lacking) or " or ".join(column.name for column in rest)
    if names is not None:
        return InputError(
            f"{grid.path}: the header has no column for {what}; it has {_listed(names)}. Add or "
            "rename one, or give its name or position in this form: "
            f'{key} = {{ {(lacking or [rest[0].name])[0]} = "NAME" }}.'
        )
    found = positions | likely_reading(body, rest, set(positions.values()))
    if "file" in lacking:
        candidates = plausible_files(_sample(grid, body, set(found.values())))
        if len(candidates) != 1:
            return _no_plausible_file(grid, body[0], candidates, key)
        found["file"] = candidates[0]
        if mostly(REQUEST_LINE, first_values(grid, start)(candidates[0])):
            found["method"] = candidates[0]
    likely = {column.name: found[column.name] + 1 for column in wanted if column.name in found}
    if not likely or not set(lacking) <= set(likely):
        return InputError(
            f"{grid.path}: it has no header, and its columns do not hold {what}. The first row is "
            f"{_listed(body[0])}. Add a header, or give positions, counted from 1, in {key}."
        )
    pairs = ", ".join(f"{name} = {at}" for name, at in likely.items())
    others = " and ".join(column.name for column in wanted if column.name not in likely)
    error = UnclearColumns(
        f"{grid.path}: it has no header, so it is not clear where to find {what}. The first row "
        f"is {_listed(body[0])}. Give positions, counted from 1. Most likely: "
        f"{key} = {{ {pairs} }}." + (f" You may add {others}." if others else "")
    )
    error.likely = likely
    error.first_row = _listed(body[0])
    error.whole_numbers = [at + 1 for at in whole_numbers(body)]
    return error


def _sample(grid: Grid, body: list[list[str]], taken: set[int]) -> Sample:
    """More rows than the head has, since a log's files may take long to repeat."""
    free = [at for at in range(min(max(map(len, body)), MAX_GUESSED_WIDTH)) if at not in taken]
    block = next(each for each in grid.read(free) if len(each.lines))
    return {
        at: cells[:_SAMPLED_ROWS].fill_null("").to_pylist()
        for at, cells in zip(free, block.columns, strict=True)
    }


def _no_plausible_file(grid: Grid, row: list[str], candidates: list[int], key: str) -> InputError:
    doubt = "no column looks like the file"
    if candidates:
        doubt = f"the file may be column {' or '.join(str(at + 1) for at in sorted(candidates))}"
    return InputError(
        f"{grid.path}: it has no header, and {doubt}. The first row is {_listed(row)}. Give "
        f"positions, counted from 1, in this form: {key} = {{ time = 1, file = 2, user = 3 }}."
    )


def _listed(cells: list[str]) -> str:
    return ", ".join(map(quoted, cells[:12])) + (", ..." if len(cells) > 12 else "") or "nothing"
