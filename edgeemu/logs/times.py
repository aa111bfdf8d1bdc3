"""The order of a log's requests, and their times where the clock is too coarse to part them."""

import math
from typing import Final

import numpy as np
import pyarrow as pa

from edgeemu.engine import SECOND, Dice
from edgeemu.maths import Bools, Ints

_COARSE_TICKS: Final = (86_400, 3_600, 60)
_LEAST_ODDS: Final = 10_000
_BLOCK: Final = 1 << 20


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
