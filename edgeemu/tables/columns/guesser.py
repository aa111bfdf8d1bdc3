"""Which column is which, judged by the values alone, for a table with no header."""

from collections.abc import Sequence
from itertools import islice, pairwise, product

from edgeemu.errors import InputError
from edgeemu.tables.columns.names import Column
from edgeemu.tables.columns.samples import is_address
from edgeemu.tables.guess_file import is_operation, is_status, is_unix_time
from edgeemu.tables.values.numbers import MISSING, readings
from edgeemu.tables.values.times import looks_like_date

Body = list[list[str]]

_MAX_INFERRED_WIDTH = 6
MAX_GUESSED_WIDTH = 50
_SHOWN_BY_VALUES = ("time", "id", "count", "method", "status", "user")


class UnclearColumns(InputError):
    """The table has no header, and can be read in several ways."""

    likely: dict[str, int]
    """The likeliest way, as positions from 1. It is offered to the user, and never just taken."""
    first_row: str
    whole_numbers: list[int]
    """The positions, from 1, of the columns that start with whole numbers only."""


def is_value(cell: str) -> bool:
    """Whether a cell is a number or a date."""
    return bool(readings(cell)) or looks_like_date(cell)


def only_reading(body: Body, columns: Sequence[Column], taken: set[int]) -> dict[str, int]:
    """The one way to give every column that is not `taken` a meaning, or nothing."""
    free = [at for at in range(max(map(len, body))) if at not in taken]
    if len(free) > min(len(columns), _MAX_INFERRED_WIDTH):
        return {}
    required = {column.name for column in columns if column.required}
    options = [[each.name for each in columns if _fits(each, _cells(body, at))] for at in free]
    ways = (way for way in product(*options) if len(set(way)) == len(way) and required <= set(way))
    found = list(islice(ways, 2))
    return dict(zip(found[0], free, strict=True)) if len(found) == 1 else {}


def likely_reading(body: Body, columns: Sequence[Column], taken: set[int]) -> dict[str, int]:
    """A guess at the required columns, and at those optional ones that show in their values.

    A log's file is left to `guess_file`.
    """
    width = min(max(map(len, body), default=0), MAX_GUESSED_WIDTH)
    free = {at: _cells(body, at) for at in range(width) if at not in taken}
    found = {}
    # Any column can be text, so text chooses last.
    for column in sorted(columns, key=lambda each: each.kind == "text"):
        if column.name != "file" and (column.required or column.name in _SHOWN_BY_VALUES):
            scores = {
                at: _score(column, cells) for at, cells in free.items() if _fits(column, cells)
            }
            if scores and (column.required or max(scores.values()) > 0):
                found[column.name] = max(scores, key=scores.__getitem__)
                del free[found[column.name]]
    return found


def whole_numbers(body: Body) -> list[int]:
    """The columns that hold nothing but digits and blanks."""
    width = min(max(map(len, body), default=0), MAX_GUESSED_WIDTH)
    return [at for at in range(width) if "".join(_cells(body, at)).isdecimal()]


def _cells(body: Body, at: int) -> list[str]:
    return [row[at] for row in body if at < len(row) and row[at].lower() not in MISSING]


def _fits(column: Column, cells: list[str]) -> bool:
    if column.kind == "number":
        return bool(cells) and all(
            any(column.low <= value <= column.high for value in readings(cell)) for cell in cells
        )
    return bool(cells) and (column.kind == "text" or all(map(is_value, cells)))


def _score(column: Column, cells: list[str]) -> float:
    """How typical of `column` some fitting cells are. The first column wins a tie."""
    if column.name == "method":
        return float(is_operation(cells))
    if column.name == "status":
        return float(is_status(cells) and cells.count("200") > len(cells) / 4)
    if column.name == "user" and not column.required:
        return len(set(cells)) if all(map(is_address, cells)) else 0
    if column.kind == "text":
        distinct = len(set(cells)) / len(cells)
        return float(distinct > 0.9) if column.name == "id" else distinct + (not is_value(cells[0]))
    values = [each[0] for each in map(readings, cells) if each]
    if column.kind == "time":
        if len(values) < len(cells) or is_unix_time(cells):
            # A serial number can be as large as a Unix time.
            is_serial = len(values) > 1 and all(b - a == 1 for a, b in pairwise(values))
            return 1.5 if is_serial else 2
        return float(values == sorted(values) and values[0] < values[-1])
    if column.name in ("lat", "lon"):
        return float(any(value % 1 for value in values))
    if is_unix_time(cells):
        return 0
    return (max(values) + 1) / (abs(sorted(values)[len(values) // 2]) + 1) * len(set(values))
