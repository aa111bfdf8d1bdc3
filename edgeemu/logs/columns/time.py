"""The time's column, which may turn out to hold durations, or times of day with no date."""

import re
from itertools import pairwise
from typing import Final

from edgeemu.logs.columns.fields import unused_field
from edgeemu.tables.columns.column import folded
from edgeemu.tables.columns.guess import Guess, Role
from edgeemu.tables.columns.joins import Join, words
from edgeemu.tables.columns.samples import is_unix_time, mostly
from edgeemu.tables.grid import quoted
from edgeemu.tables.values.times import is_day_and_clock

_CLOCK = r"\d\d?:\d\d"
_COMPACT_DAY = r"(19|20)\d\d[01]\d[0-3]\d$"
_FINER = "timestamp_ns timestamp_us timestamp_ms time_ns time_us time_ms"
_DURATION_NAMES = ("requesttime", "time", "seconds", "timems", "timeus")
_FALLING_SHARE = 0.3
_ENOUGH_ROWS = 10


def _doubt(header: str, cells: list[str]) -> str | None:
    if folded(header) in _DURATION_NAMES and _are_durations(cells):
        return "holds small numbers in no order, as durations are"
    return None


def _are_durations(cells: list[str]) -> bool:
    if len(cells) < _ENOUGH_ROWS or not all(
        re.fullmatch(r"[0-9]{1,5}(\.[0-9]+)?", c) for c in cells
    ):
        return False
    steps = [float(after) - float(before) for before, after in pairwise(cells)]
    return sum(step < 0 for step in steps) > _FALLING_SHARE * sum(step != 0 for step in steps)


ROLE: Final = Role(
    "timestamp ts datetime request_time event_time unix_time epoch time_s time_ms "
    "timestamp_ms time_us timestamp_us time_ns timestamp_ns seconds created_at op_time "
    "start_time time_local time_iso8601 time_iso date t",
    resembles=r"time|date|stamp|clock|epoch|when|created|start",
    doubt=_doubt,
    shows_in_values=True,
)


def complete_time(guess: Guess) -> None:
    """Joins a time of day to its date, wherever in the row the date stands.

    A Unix time in parts of a second is better than both.
    """
    time = guess.found.get("time")
    day = unused_field(guess, "date day")
    if time is None or day is None or len(time.positions) > 1:
        return
    (clock,) = time.positions
    if not mostly(_CLOCK, guess.values(clock)):
        return
    finer = unused_field(guess, _FINER)
    if finer is not None and "time" not in guess.chosen and is_unix_time(guess.values(finer)):
        guess.found["time"] = Join((finer,))
        return
    days = guess.values(day)[:_ENOUGH_ROWS]
    if any(map(is_day_and_clock, days, guess.values(clock))) or mostly(_COMPACT_DAY, days):
        guess.found["time"] = Join((day, clock), words)
        return
    guess.warnings.append(
        f"column {quoted(guess.names[day])} holds no dates, so all times in "
        f"{quoted(guess.names[clock])} are taken to lie on one day. If they do not, write the "
        "dates as year-month-day."
    )
