"""Columns found by their values alone, in a table with no header.

A reading is taken only if no other is possible. Otherwise the table is refused, and the refusal
offers the likeliest reading for the user to confirm.
"""

from itertools import islice, product

from edgeemu.errors import InputError
from edgeemu.tables.columns.column import Column
from edgeemu.tables.columns.guess import Guess
from edgeemu.tables.columns.roles import score_by_kind
from edgeemu.tables.columns.samples import is_value, listed
from edgeemu.tables.values.numbers import MISSING, readings

_MAX_INFERRED_WIDTH = 6


class UnclearColumns(InputError):
    """The table has no header, and can be read in several ways."""

    likely: dict[str, int]
    """The likeliest way, as positions from 1. It is offered to the user, and never just taken."""
    first_row: str
    whole_numbers: list[int]
    """The positions, from 1, of the columns that start with whole numbers only."""


def only_reading(guess: Guess) -> dict[str, int]:
    """The one way to give every free position a meaning, or nothing if there are several."""
    columns = guess.missing
    free = [at for at in range(max(map(len, guess.body))) if at not in guess.taken]
    if len(free) > min(len(columns), _MAX_INFERRED_WIDTH):
        return {}
    required = {column.name for column in columns if column.required}
    options = [[each.name for each in columns if _fits(each, _cells(guess, at))] for at in free]
    ways = (way for way in product(*options) if len(set(way)) == len(way) and required <= set(way))
    found = list(islice(ways, 2))
    return dict(zip(found[0], free, strict=True)) if len(found) == 1 else {}


def offer_reading(guess: Guess, lacking: str) -> InputError:
    """The refusal, with the likeliest reading if there is one. `lacking` names what is sought."""
    path = guess.grid.path
    found = _likely_reading(guess)
    likely = {each.name: found[each.name] + 1 for each in guess.wanted if each.name in found}
    unplaced = [each for each in guess.wanted if each.name not in likely]
    first_row = listed(guess.body[0])
    if not likely or any(each.required for each in unplaced):
        return InputError(
            f"{path}: it has no header, and its columns do not hold {lacking}. The first row is "
            f"{first_row}. Add a header, or give positions, counted from 1, in {guess.key}."
        )
    pairs = ", ".join(f"{name} = {at}" for name, at in likely.items())
    others = " and ".join(each.name for each in unplaced)
    error = UnclearColumns(
        f"{path}: it has no header, so it is not clear where to find {lacking}. The first row "
        f"is {first_row}. Give positions, counted from 1. Most likely: "
        f"{guess.key} = {{ {pairs} }}." + (f" You may add {others}." if others else "")
    )
    error.likely = likely
    error.first_row = first_row
    error.whole_numbers = [
        at + 1 for at in guess.candidates if "".join(_cells(guess, at)).isdecimal()
    ]
    return error


def _likely_reading(guess: Guess) -> dict[str, int]:
    """Positions for the required columns, and for the optional ones that show in their values."""
    found = {name: join.positions[0] for name, join in guess.found.items()}
    free = {at: _cells(guess, at) for at in guess.candidates if at not in found.values()}
    sought = [column for column in guess.wanted if column.name not in found]
    # Any column can be text, so text chooses last. The first position wins a tie.
    for column in sorted(sought, key=lambda each: each.kind == "text"):
        role = guess.role(column)
        if role.pick or not (column.required or role.shows_in_values):
            continue
        score = role.score or score_by_kind
        scores = {at: score(column, cells) for at, cells in free.items() if _fits(column, cells)}
        if scores and (column.required or max(scores.values()) > 0):
            found[column.name] = max(scores, key=scores.__getitem__)
            del free[found[column.name]]
    for column in sought:
        if column.required and (pick := guess.role(column).pick):
            found |= pick(guess, found)
    return found


def _cells(guess: Guess, at: int) -> list[str]:
    """The first cells at a position that hold a value."""
    return [row[at] for row in guess.body if at < len(row) and row[at].lower() not in MISSING]


def _fits(column: Column, cells: list[str]) -> bool:
    if column.kind == "number":
        return bool(cells) and all(
            any(column.low <= value <= column.high for value in readings(cell)) for cell in cells
        )
    return bool(cells) and (column.kind == "text" or all(map(is_value, cells)))
