"""When a log's requests start, their order, and their times where the clock is too coarse."""

import math
from dataclasses import replace
from typing import Final

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from edgeemu.engine import SECOND, Dice
from edgeemu.logs.columns.duration import DURATION
from edgeemu.maths import Bools, Ints
from edgeemu.tables import Rows

_COARSE_TICKS: Final = (86_400, 3_600, 60)
_LEAST_ODDS: Final = 10_000
_BLOCK: Final = 1 << 20


def from_starts(rows: Rows, given: str) -> Rows:
    """The log with each request's duration, if it has them, taken off its time."""
    table = rows.table
    if not {"time", DURATION} <= set(table.column_names):
        return rows
    taken = np.rint(table[DURATION].fill_null(0).to_numpy() * SECOND).astype("timedelta64[ns]")
    starts = pc.subtract(table["time"], pa.array(taken))
    table = table.set_column(table.column_names.index("time"), "time", starts)
    note = f"{given}: its times are the ends of requests, so each one's duration is taken off."
    return replace(rows, table=table, notes=[*rows.notes, note])


def in_order_of_time(table: pa.Table) -> pa.Table:
    """The log sorted by time. Ties keep the file's order."""
    times = table["time"].cast(pa.int64()).to_numpy()
    if (times[1:] >= times[:-1]).all():
        return table
    return table.take(np.argsort(times, kind="stable"))


def find_ties(times: Ints) -> Bools:
    """Which of the sorted `times` equal another."""
    same = times[1:] == times[:-1]
    tied: Bools = np.append(same, False) | np.append(False, same)
    return tied


def spread_ties(times: Ints, tied: Bools, tick: int, dice: Dice) -> None:
    """Moves each `tied` time to a random moment of its tick, in place. The order stays."""
    first = times[0]
    for start in range(0, len(times), _BLOCK):
        rows = start + np.flatnonzero(tied[start : start + _BLOCK])
        times[rows] += (dice.uniforms(rows) * tick).astype(np.int64)
    # No offset leaves its tick, so this sorts each tie's offsets and moves no request.
    times.sort()
    times[0] = first  # The log still starts when it did.


def clock_tick(times: Ints) -> int:
    """The largest day, hour, minute or decimal part of a second that divides all sorted `times`."""
    distinct = times[np.append(True, times[1:] != times[:-1])]
    divisor = int(np.gcd.reduce(distinct))
    witnesses = np.count_nonzero(distinct)
    for seconds in _COARSE_TICKS:
        # A few times in seconds may all be whole minutes by chance.
        convincing = witnesses * math.log(seconds) >= math.log(_LEAST_ODDS)
        if divisor % (seconds * SECOND) == 0 and convincing:
            return seconds * SECOND
    tick = SECOND
    while divisor % tick:
        tick //= 10
    return tick
