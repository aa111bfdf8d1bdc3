"""When a log's requests are sent, so that they reach a cache in the log's order."""

import math
from typing import Final

import numpy as np

from edgeemu.engine import SECOND, Dice
from edgeemu.engine.links import LinkClass
from edgeemu.engine.rng import derive
from edgeemu.logs.times import clock_tick, find_ties, spread_ties
from edgeemu.maths import Ints
from edgeemu.scenario.inputs import Inputs
from edgeemu.scenario.schema.units import format_quantity

_REQUEST_BITS: Final = 8 * 32
"""More than the frame of a request for a whole file has."""
_LENGTH_BITS: Final = 8 * 26
"""What a request takes to say which length it wants."""
_ALWAYS_GRANTED: Final = 1_000
"""Nanoseconds between requests that are too few to change any trace's load."""


def request_spacing(access: LinkClass, with_length: bool = False) -> int:
    """Nanoseconds after which a request can neither overtake the one before, nor queue for it."""
    return math.ceil((_REQUEST_BITS + with_length * _LENGTH_BITS) * SECOND / access.rate)


def spread(times: Ints, spacing: int, seed: int, inputs: Inputs) -> Ints:
    """The sorted `times` with ties spread over their tick, and then at least `spacing` apart."""
    times = times.copy()
    tied = find_ties(times)
    if tied.any():
        tick = clock_tick(times)
        spread_ties(times, tied, tick, Dice(derive(seed, "ties")))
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
