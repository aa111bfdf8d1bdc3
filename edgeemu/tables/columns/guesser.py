"""The one guesser of columns. `find_layout` lists its steps, from the surest evidence down."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial

from edgeemu.errors import InputError
from edgeemu.tables.columns import joins
from edgeemu.tables.columns.chosen import only_position, take_chosen
from edgeemu.tables.columns.column import Chosen, Column, folded
from edgeemu.tables.columns.guess import Guess, Roles
from edgeemu.tables.columns.header import count_known_names, find_header
from edgeemu.tables.columns.headerless import offer_reading, only_reading
from edgeemu.tables.columns.joins import Join
from edgeemu.tables.columns.layout import Layout
from edgeemu.tables.columns.positions import split_positions
from edgeemu.tables.columns.roles import ROLES, names_for
from edgeemu.tables.columns.samples import listed
from edgeemu.tables.columns.sizes import is_size
from edgeemu.tables.grid import Grid, quoted
from edgeemu.tables.values.times import is_day_and_clock, is_zone

Step = Callable[[Guess], None]


@dataclass(frozen=True)
class ColumnRules:
    """What a kind of table tells the guesser: its roles, and any steps of its own."""

    roles: Roles = field(default_factory=lambda: ROLES)
    before_names: Sequence[Step] = ()
    """Steps that know better than the usual names."""
    after_names: Sequence[Step] = ()
    """Steps that complete or correct what was found."""


def find_layout(
    grid: Grid, wanted: Sequence[Column], chosen: Chosen, key: str, rules: ColumnRules
) -> Layout:
    """Where the `wanted` columns are. A table that lacks a required one is refused."""
    header, start = find_header(grid, partial(count_known_names, wanted, chosen, rules.roles))
    guess = Guess(grid, header, start, wanted, chosen, key, rules.roles)
    steps = (
        take_chosen,
        *rules.before_names,
        _take_only_reading if header is None else _take_by_name,
        split_positions,
        *rules.after_names,
        _refuse_if_incomplete,
        _join_parts_of_times,
    )
    for step in steps:
        step(guess)
    ordered = {each.name: guess.found[each.name] for each in wanted if each.name in guess.found}
    warnings = [f"{grid.path}: {warning}" for warning in guess.warnings]
    return Layout(header, start, ordered, guess.description, warnings)


def _is_complete(guess: Guess) -> bool:
    return bool(guess.found) and not any(column.required for column in guess.missing)


def _take_only_reading(guess: Guess) -> None:
    if not _is_complete(guess):
        guess.found |= {name: Join((at,)) for name, at in only_reading(guess).items()}


def _take_by_name(guess: Guess) -> None:
    """Each column takes the best of its usual names that the header has. Required ones go first."""
    missing = guess.missing
    # A column that bears one wanted name is never another's alias, so our own output reads back.
    reserved = {folded(column.name) for column in missing}
    taken = set(guess.taken)
    for column in sorted(missing, key=lambda each: not each.required):
        at = _first_undoubted(guess, column, _named(guess, column, taken, reserved))
        if at is not None:
            guess.found[column.name] = Join((at,))
            taken.add(at)


def _named(guess: Guess, column: Column, taken: set[int], reserved: set[str]) -> Iterator[int]:
    """The free position under each name for the `column` that the header has, best first."""
    names = guess.header or []
    header = [folded(name) for name in names]
    for name in names_for(column, guess.roles):
        found = [at for at, each in enumerate(header) if each == name and at not in taken]
        if not column.required:
            found = [at for at in found if at not in guess.grid.nested]
        if column.in_bytes:
            found = [at for at in found if is_size(names[at])]
        if found and (name == folded(column.name) or name not in reserved):
            yield only_position(guess.grid, names, found, f"{guess.key}.{column.name}")


def _first_undoubted(guess: Guess, column: Column, positions: Iterator[int]) -> int | None:
    """A position whose values belie its header yields to the next. If all do, the first stands."""
    names = guess.header or []
    doubt = guess.role(column).doubt
    doubts: dict[int, str] = {}
    best = None
    for at in positions:
        reason = doubt(names[at], guess.values(at)) if doubt else None
        if reason is None:
            best = at
            break
        doubts[at] = reason
    if not doubts:
        return best
    first = next(iter(doubts))
    best = first if best is None else best
    if best != first or column.kind == "time":  # The other faults are counted later, by row.
        guess.warnings.append(
            f"column {quoted(names[first])} {doubts[first]}. The {column.name} is taken from "
            f"{quoted(names[best])}; if that is wrong, name another column in "
            f"{guess.key}.{column.name}."
        )
    return best


def _refuse_if_incomplete(guess: Guess) -> None:
    if _is_complete(guess):
        return
    unplaced = [column for column in guess.wanted if column.name not in guess.found]
    required = [column.name for column in unplaced if column.required]
    lacking = " and ".join(required) or " or ".join(column.name for column in unplaced)
    if guess.header is None:
        raise offer_reading(guess, lacking)
    example = required[0] if required else unplaced[0].name
    raise InputError(
        f"{guess.grid.path}: the header has no column for {lacking}; it has "
        f"{listed(guess.header)}. Add or rename one, or give its name or position in this form: "
        f'{guess.key} = {{ {example} = "NAME" }}.'
    )


def _join_parts_of_times(guess: Guess) -> None:
    for column in guess.wanted:
        join = guess.found.get(column.name)
        if column.kind == "time" and join is not None and join.combine is None:
            guess.found[column.name] = _whole_time(guess.body, join.positions[0])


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
