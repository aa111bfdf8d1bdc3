"""Puts the requests of overlapping visits in order of time.

Visits are numbered as they start. Part k of a visit is asked for k gaps after its start, and ties
go to the earlier visit. A block of requests needs only the visits that are under way during it, so
it is worked out from a bookmark that the block before it leaves.
"""

from bisect import bisect_left
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from edgeemu.maths import Ints


@dataclass(frozen=True)
class Block:
    """Some requests in a row. Each array has an entry for each."""

    gaps: Ints
    """Nanoseconds since the request before."""
    visits: Ints
    parts: Ints
    starts: Ints
    """When the request's visit started."""


@dataclass(frozen=True, slots=True)
class _Bookmark:
    """Where a block begins."""

    oldest: int = 0
    """All visits before this one are over."""
    before_oldest: int = 0
    """When the last of those started."""
    started: int = 0
    """How many visits have started."""
    clock: int = 0
    """The time of the last request."""


class Timetable:
    """The first `count` requests of the fewest visits that make so many, in blocks of `size`."""

    def __init__(self, count: int, parts: int, gap: int, size: int) -> None:
        self._count = count
        self._visits = -(-count // parts)
        self._offsets = np.arange(parts) * gap
        self._size = size
        self._bookmarks = [_Bookmark()]

    def block(self, number: int, pauses: Callable[[Ints], Ints]) -> Block:
        """`pauses` gives the nanoseconds from the start of the visit before to that of each."""
        while len(self._bookmarks) <= number:
            self._work_out(len(self._bookmarks) - 1, pauses)
        return self._work_out(number, pauses)

    def _work_out(self, number: int, pauses: Callable[[Ints], Ints]) -> Block:
        mark = self._bookmarks[number]
        candidates = np.arange(mark.oldest, min(mark.started + self._size, self._visits))
        starts = mark.before_oldest + np.cumsum(pauses(candidates))
        over = mark.oldest * len(self._offsets)
        first = number * self._size
        stop = min(first + self._size, self._count)
        visits, parts = self._in_order(starts, first - over, stop - over)
        times = starts[visits] + self._offsets[parts]
        if number + 1 == len(self._bookmarks):
            ended = int(np.searchsorted(starts, times[-1] - self._offsets[-1]))
            following = _Bookmark(
                oldest=mark.oldest + ended,
                before_oldest=int(starts[ended - 1]) if ended else mark.before_oldest,
                started=mark.started + int(np.count_nonzero(parts == 0)),
                clock=int(times[-1]),
            )
            self._bookmarks.append(following)
        return Block(np.diff(times, prepend=mark.clock), candidates[visits], parts, starts[visits])

    def _in_order(self, starts: Ints, first: int, stop: int) -> tuple[Ints, Ints]:
        """Of all the requests of these visits, the visit and part of those `first` to `stop`."""

        def due(time: int) -> Ints:
            """For each part, how many visits have asked for it by then."""
            return np.searchsorted(starts, time - self._offsets, side="right")

        def time_of(request: int) -> int:
            all_times = range(int(starts[-1] + self._offsets[-1]) + 1)
            return bisect_left(all_times, request + 1, key=lambda time: int(due(time).sum()))

        before = due(time_of(first) - 1)
        counts = due(time_of(stop - 1)) - before
        parts = np.repeat(np.arange(len(counts)), counts)
        visits = np.arange(len(parts)) + (before + counts - np.cumsum(counts))[parts]
        order = np.lexsort((parts, visits, starts[visits] + self._offsets[parts]))
        wanted = order[first - int(before.sum()) :][: stop - first]
        return visits[wanted], parts[wanted]
