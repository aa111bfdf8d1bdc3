"""How far each host may safely run, given what the others have reported.

A host's floor is the earliest event on it whose frames have not been reported. Nothing can reach
another host before that floor plus its lookahead, so a host may run up to the least such time.
That needs no common barrier, and the busiest host has its next window before it ends the last.
"""

from collections import deque
from collections.abc import Sequence
from heapq import nsmallest
from typing import Any, Final

from edgeemu.engine.links import NEVER
from edgeemu.runtime.worker import Status

DEPTH: Final = 2
"""Windows that a host may have at once: the one that it runs, and the next."""


class _Clock:
    """What is known of one host."""

    def __init__(self, now: int, lookahead: int) -> None:
        self.lookahead, self.due, self.granted = lookahead, now, now
        self.inbox: list[Any] = []
        self.first = NEVER  # when the inbox's first frame is due
        self.open: deque[int] = deque()  # the same, for the mail of each unreported window

    @property
    def floor(self) -> int:
        return min(self.due, self.first, *self.open)


class Windows:
    """The windows of one phase, which starts at `now`."""

    def __init__(self, now: int, lookahead: Sequence[int]) -> None:
        self.now = now
        """The time of the latest event that any host has reported."""
        self.open = 0
        """Windows that are granted and not yet reported."""
        self._clocks = [_Clock(now, each) for each in lookahead]
        self._way_back = min(lookahead)

    @property
    def floor(self) -> int:
        """All events before this time have been reported."""
        return min(clock.floor for clock in self._clocks)

    def grant(self, limit: int) -> list[tuple[int, int, list[Any]]]:
        """The windows worth starting now, up to `limit`: each one's host, end and mail."""
        reach = [clock.floor + clock.lookahead for clock in self._clocks]
        nearest, second = nsmallest(2, [*reach, NEVER])
        granted, stalled = [], not self.open
        for host, clock in enumerate(self._clocks):
            others = second if reach[host] == nearest else nearest
            until = min(limit, others, reach[host] + self._way_back)
            work = clock.first if clock.open else clock.floor
            # A call costs as much as hundreds of frames, so a short window waits to grow.
            wide = 2 * (until - clock.granted) >= clock.lookahead
            if work < until and (stalled or wide) and len(clock.open) < DEPTH:
                granted.append((host, until, clock.inbox))
                clock.open.append(clock.first)
                clock.inbox, clock.first, clock.granted = [], NEVER, until
        self.open += len(granted)
        return granted

    def report(self, host: int, status: Status) -> None:
        """Takes the outcome of a host's oldest open window."""
        self._clocks[host].open.popleft()
        self._clocks[host].due = status.due
        self.now, self.open = max(self.now, status.now), self.open - 1
        for other, (first, bundle) in status.mail.items():
            clock = self._clocks[other]
            clock.first = min(clock.first, first)
            clock.inbox.append(bundle)
