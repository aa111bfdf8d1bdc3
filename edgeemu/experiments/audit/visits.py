"""Draws whole visits from across a log, each with the same chance."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Final

import numpy as np

from edgeemu.attacks.sequence.model.visits import Tapped, extents, positions
from edgeemu.engine import Dice
from edgeemu.maths import Ints
from edgeemu.scenario.workload.requests import Requests

_NEARLY_WHOLE: Final = 0.8
"""A sample that would hold this share of the log saves too little."""
LONGEST_VISIT: Final = 250
"""A longer one, such as a proxy's, is cut, or a few of them would be the whole sample."""
_STRETCH: Final = 100
"""In a log with no users, so many requests in a row stand for a visit."""


@dataclass(frozen=True)
class Draw:
    """Some of a log's requests."""

    rows: Ints
    """Their places in the log, rising."""
    visits: Ints
    """For each, a number that it shares with the rest of its visit."""
    is_whole: bool


@dataclass(frozen=True)
class Visits:
    requests: Requests

    def draw(self, size: int) -> Draw:
        """About `size` requests: one visit from each equal run of visits, in order of start."""
        count = self.requests.count
        if size >= _NEARLY_WHOLE * count:
            return Draw(np.arange(count), np.arange(count), is_whole=True)
        order, starts, sizes = self._cut
        runs = np.arange(math.ceil(len(starts) * size / count))
        places = (runs + Dice(0).uniforms(runs)) * (len(starts) / len(runs))
        drawn = np.unique(places.astype(np.int64))
        rows = order[np.repeat(starts[drawn], sizes[drawn]) + positions(sizes[drawn])]
        visits = np.repeat(np.arange(len(drawn)), sizes[drawn])
        in_time = np.argsort(rows)
        return Draw(rows[in_time], visits[in_time], is_whole=False)

    @cached_property
    def _cut(self) -> tuple[Ints, Ints, Ints]:
        """The rows in order of visit; and each visit's start and size, from the earliest on."""
        trace = self.requests.trace
        count = self.requests.count
        assert trace is not None
        if trace.users is None:
            order = np.arange(count)
            opens = order % _STRETCH == 0
        else:
            times = logged_times(self.requests)
            order, opens = Tapped(trace.users[:count], times, times).visits()
            opens = positions(extents(opens)[1]) % LONGEST_VISIT == 0
        starts, sizes = extents(opens)
        earliest = np.argsort(order[starts])
        return order, starts[earliest], sizes[earliest]


def logged_times(requests: Requests) -> Ints:
    """When each request is made, in nanoseconds: as logged, or else as a run makes it up."""
    trace = requests.trace
    if requests.rate is None and trace is not None and trace.times is not None:
        return trace.times[: requests.count]
    return np.concatenate([times for _, times, _, _ in requests.blocks(0, requests.count)])
