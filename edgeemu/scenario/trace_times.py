"""When a log's requests are made, given a clock that is too coarse to tell them apart."""

import math
from typing import Final

import numpy as np

from edgeemu.engine import SECOND, Dice
from edgeemu.engine.links import LinkClass
from edgeemu.engine.rng import derive
from edgeemu.maths import Ints
from edgeemu.scenario.inputs import Inputs
from edgeemu.scenario.schema.units import format_quantity

_REQUEST_BITS: Final = 8 * 32
"""More than the frame of a request for a whole file has."""
_ALWAYS_GRANTED: Final = 1_000
"""Nanoseconds between requests that are too few to change any trace's load."""
_COARSE_TICKS: Final = (86_400, 3_600, 60)
_LEAST_ODDS: Final = 10_000
_BLOCK: Final = 1 << 20


def request_spacing(access: LinkClass) -> int:
    """Nanoseconds after which a request can neither overtake the one before, nor queue for it."""
    return math.ceil(_REQUEST_BITS * SECOND / access.rate)


def spread(times: Ints, spacing: int, seed: int, inputs: Inputs) -> Ints:
    """The sorted `times` with ties spread over their tick, and then at least `spacing` apart."""
    times = times.copy()
    same = times[1:] == times[:-1]
    tied = np.append(same, False) | np.append(False, same)
    if tied.any():
        tick = clock_tick(times)
        first = times[0]
        dice = Dice(derive(seed, "ties"))
        for start in range(0, len(times), _BLOCK):
            rows = start + np.flatnonzero(tied[start : start + _BLOCK])
            times[rows] += (dice.uniforms(rows) * tick).astype(np.int64)
        # No offset leaves its tick, so this sorts each tie's offsets and moves no request.
        times.sort()
        times[0] = first  # The log still starts when it did.
        inputs.warnings.append(
            f"workload.from: {tied.sum():,} of {len(times):,} requests share their time with "
            f"another. They keep the file's order, at times drawn from the seed within the "
            f"clock's tick of {format_quantity(tick, 'time')}."
        )
    mean_gap = (int(times[-1]) - int(times[0])) // max(len(times) - 1, 1)
    granted = min(spacing, max(_ALWAYS_GRANTED, mean_gap // 2))
    if granted < spacing:
        inputs.warnings.append(
            "workload.from: requests come faster than one access link carries them, so some may "
            "reach a cache out of the file's order. Raise links.access.rate to rule that out."
        )
    steps = np.arange(0, len(times) * granted, granted)
    times -= steps
    np.maximum.accumulate(times, out=times)
    times += steps
    return times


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
