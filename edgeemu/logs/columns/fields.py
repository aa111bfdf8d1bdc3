"""Finds a log's field by any of its spellings."""

import re
from collections.abc import Sequence

from edgeemu.tables.columns.guess import Guess


def find_field(names: Sequence[str], spellings: str) -> int | None:
    """The position of the first of `spellings` that is among the `names`."""
    present = list(map(plain_name, names))
    return next(
        (present.index(s) for s in map(plain_name, spellings.split()) if s in present), None
    )


def plain_name(name: str) -> str:
    return re.sub(r"[\W_]+", "", name[:200].casefold())


def unused_field(guess: Guess, spellings: str) -> int | None:
    """As `find_field`, among the fields that are part of no column yet."""
    used = {at for join in guess.found.values() for at in join.positions}
    free = ["" if at in used else name for at, name in enumerate(guess.names)]
    return find_field(free, spellings)
