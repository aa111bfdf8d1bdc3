"""How long each request took, in a log whose time is the request's end.

A column that is merely called `duration` may be a video's, or follow a time that is the start.
So only a dialect or the user names this one.
"""

import re
from functools import partial
from typing import Final

import pyarrow as pa
import pyarrow.compute as pc

from edgeemu.logs.columns.dialects import dialect_of
from edgeemu.logs.columns.fields import plain_name, unused_field
from edgeemu.tables.columns.guess import Guess
from edgeemu.tables.columns.joins import Join
from edgeemu.tables.columns.samples import mostly

DURATION: Final = "duration"
_NUMBER = r"^[0-9]{1,9}(\.[0-9]+)?([eE]-[0-9]{1,2})?$"
_FINER_THAN_SECONDS = r".*:\d\d[.,]\d|\d+[.,]\d+([eE]\+?\d+)?$|\d{12}"
_MILLISECONDS_IF_WHOLE = ("timetaken", "elapsed")
"""IIS's and Squid's. CloudFront's `time-taken` is in seconds, with decimals."""
_LONGEST = 7 * 86_400
"""In seconds. More is a time, or in another unit."""


def put_off(guess: Guess) -> None:
    guess.ruled_out.add(DURATION)


def complete_duration(guess: Guess) -> None:
    """A time that the user chose stands as it is, unless they chose a duration too."""
    time = guess.found.get("time")
    if time is None or DURATION not in {column.name for column in guess.wanted}:
        return
    at = guess.found[DURATION].positions[0] if DURATION in guess.chosen else _of_dialect(guess)
    if at is not None:
        is_fine = any(mostly(_FINER_THAN_SECONDS, guess.values(each)) for each in time.positions)
        guess.found[DURATION] = Join((at,), partial(_seconds, _per_second(guess, at), is_fine))


def _of_dialect(guess: Guess) -> int | None:
    dialect = dialect_of(guess)
    if dialect is None or "time" in guess.chosen:
        return None
    at = unused_field(guess, dialect.duration)
    return at if at is not None and mostly(_NUMBER, guess.values(at)) else None


def _per_second(guess: Guess, at: int) -> int:
    """How many of the column's units make a second."""
    header = guess.names[at] if at < len(guess.names) else ""
    if unit := re.search(r"(?i)[\W_](ms|us)\W*$", header[-20:]):
        return {"ms": 10**3, "us": 10**6}[unit[1].lower()]
    has_decimals = any("." in cell for cell in guess.values(at))
    return 1000 if plain_name(header) in _MILLISECONDS_IF_WHOLE and not has_decimals else 1


def _seconds(per_second: int, is_fine: bool, cells: pa.Array) -> pa.Array:
    """A clock of one second loses only whole ones, so that its ties are still seen and spread."""
    numbers = pc.if_else(pc.match_substring_regex(cells, _NUMBER), cells, "0").cast(pa.float64())
    seconds = pc.divide(numbers, per_second)
    seconds = pc.if_else(pc.greater(seconds, _LONGEST), 0.0, seconds)
    return seconds if is_fine else pc.floor(seconds)
