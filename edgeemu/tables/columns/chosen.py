"""The columns that the user chose, by header or by position."""

from collections.abc import Sequence

from edgeemu.errors import InputError, nearest
from edgeemu.tables.columns import joins
from edgeemu.tables.columns.column import Chosen, Column, folded
from edgeemu.tables.columns.guess import Guess
from edgeemu.tables.columns.joins import Join
from edgeemu.tables.columns.samples import listed
from edgeemu.tables.grid import Grid, quoted


def take_chosen(guess: Guess) -> None:
    """Settles the columns that the user chose, or refuses a choice that the table lacks."""
    columns = {column.name: column for column in guess.wanted}
    for name in guess.chosen:
        if name not in columns:
            raise InputError(
                f"{guess.grid.path}: {guess.key} has no key {quoted(name)}. "
                f"{nearest(name, columns)}"
            )
    width = max(map(len, [guess.header or [], *guess.body]))
    for name, at in guess.chosen.items():
        key = f"{guess.key}.{name}"
        join = _chosen_join(guess.grid, guess.header, width, key, columns[name], at)
        guess.found[name] = join
        if len(join.positions) == 1:  # A part of a key may be a column of its own too.
            guess.taken.add(join.positions[0])


def has_positions(chosen: Chosen) -> bool:
    return any(isinstance(each, int) for at in chosen.values() for each in as_list(at))


def as_list(at: str | int | Sequence[str | int]) -> Sequence[str | int]:
    return [at] if isinstance(at, str | int) else at


def _chosen_join(
    grid: Grid,
    names: list[str] | None,
    width: int,
    key: str,
    column: Column,
    at: str | int | Sequence[str | int],
) -> Join:
    positions = tuple(_position(grid, names, width, key, each) for each in as_list(at))
    if len(positions) == 1:
        return Join(positions)
    if not positions or column.kind == "number":
        raise InputError(f"{grid.path}: {key} lists {len(positions)} columns. Name one.")
    return Join(positions, joins.key if column.kind == "text" else joins.words)


def _position(grid: Grid, names: list[str] | None, width: int, key: str, at: str | int) -> int:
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
            f"{listed(grid.head[0])}. Give the column's position instead, counted from 1."
        )
    for form in (str, str.casefold, folded):
        if found := [n for n, name in enumerate(names) if form(name) == form(at.strip()) != ""]:
            return only_position(grid, names, found, key)
    advice = nearest(at, [quoted(name) for name in names if name])
    raise InputError(
        f"{grid.path}: {key} is {quoted(at)}, but the header has no such column. {advice}"
    )


def only_position(grid: Grid, names: list[str], found: list[int], key: str) -> int:
    """The one position `found` under a name. A name that the header has twice is refused."""
    if len(found) > 1:
        raise InputError(
            f"{grid.path}: columns {found[0] + 1} and {found[1] + 1} of the header are called "
            f"{quoted(names[found[0]])} and {quoted(names[found[1]])}. Say which is meant, "
            f"such as {key} = {found[0] + 1}."
        )
    return found[0]
