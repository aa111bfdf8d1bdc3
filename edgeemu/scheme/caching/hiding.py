"""When a reply may leave, so that its timing does not tell a hit from a miss."""

from collections import deque
from collections.abc import Callable
from typing import Final, Protocol

from edgeemu.engine import Node
from edgeemu.maths import Ints
from edgeemu.scheme.caching.messages import Demand, Withheld

FETCHES_REMEMBERED: Final = 500
_WINDOWS_KEPT: Final = 1_000

Answer = Callable[[Demand, bytes], None]


class Hiding(Protocol):
    """One cache's rule. The cache makes a new one whenever it starts empty."""

    def fetched(self, cache: Node, demand: Demand) -> None:
        """The file that a miss asked for has just arrived."""

    def hold(self, cache: Node, demand: Demand, data: bytes, answer: Answer) -> None:
        """A reply is ready. Calls `answer(demand, data)` when it is to leave."""


class SlowestFetch:
    """Answers every request as late as the slowest of the cache's recent fetches.

    Replaying one fetch's time for hits would not do where fetch times vary: a miss is told from a
    hit by being quicker than that, or just different. So quick misses wait too. Each file's own
    time on the wire is reckoned apart, or a miss of a long file would be later than any hit.

    A hit is ready sooner than a miss, and the slowest fetch may change in between. So both go by
    all that is known from the request's arrival until the reply leaves.

    Every cache on the way holds its own replies. The first could not do it for the others: one
    whose recent fetches all hit at the next hop does not know how long the origin takes.
    """

    def __init__(self, padded: Ints, byte_time: float) -> None:
        """`byte_time` is the nanoseconds for each byte on all the links that a miss may cross."""
        self._padded = padded
        self._byte_time = byte_time
        self._fetches = 0
        self._slowest = 0  # in the present window of `FETCHES_REMEMBERED` fetches
        # For each earlier window: when it ended, and its slowest fetch.
        self._past_windows: deque[tuple[int, int]] = deque(maxlen=_WINDOWS_KEPT)
        self._held_since: dict[int, int] = {}  # by ticket, so that retries add no delay

    def fetched(self, cache: Node, demand: Demand) -> None:
        self._fetches += 1
        if self._fetches % FETCHES_REMEMBERED == 0:  # so that one jam is not paid for ever
            self._past_windows.append((cache.now, self._slowest))
            self._slowest = 0
        took = cache.now - demand.asked - self._sending_time(demand.file)
        self._slowest = max(self._slowest, took)

    def hold(self, cache: Node, demand: Demand, data: bytes, answer: Answer) -> None:
        self._held_since.setdefault(demand.ticket, cache.now)
        self._answer_when_due(cache, demand, data, answer)

    def _answer_when_due(self, cache: Node, demand: Demand, data: bytes, answer: Answer) -> None:
        now = cache.now
        due = demand.asked + self._slowest_fetch(demand.asked) + self._sending_time(demand.file)
        if due > now:
            cache.after(due - now, self._answer_when_due, cache, demand, data, answer)
            return
        if delay := now - self._held_since.pop(demand.ticket, now):
            cache.log(Withheld(delay))
        answer(demand, data)

    def _slowest_fetch(self, asked: int) -> int:
        """Of those since the start of the last window that had ended by the time `asked`."""
        slowest = self._slowest
        for ended, slowest_then in reversed(self._past_windows):
            slowest = max(slowest, slowest_then)
            if ended <= asked:
                break
        return slowest

    def _sending_time(self, file: int) -> int:
        return int(self._padded.item(file) * self._byte_time)
