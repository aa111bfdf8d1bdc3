"""Policies that evict the file with the lowest score: LFU, LRFU and GDSF."""

import heapq
import math
from abc import abstractmethod

from edgeemu.scheme.eviction.policy import EvictionPolicy

DEFAULT_DECAY = 0.001


class _Scored(EvictionPolicy):
    """Evicts the file with the lowest score; among equals, the one with the oldest last request."""

    def __init__(self, capacity: int) -> None:
        super().__init__(capacity)
        # One (score, last request, file) per file. Scores only rise, so an entry in the heap may
        # lag behind its file until it reaches the top.
        self._entries: dict[int, tuple[float, int, int]] = {}
        self._heap: list[tuple[float, int, int]] = []
        self._clock = 0

    def hit(self, file: int) -> None:
        self._clock += 1
        score = self._raised_score(file, self._entries[file][0])
        self._entries[file] = (score, self._clock, file)

    def admit(self, file: int) -> None:
        self._clock += 1
        entry = (self._first_score(file), self._clock, file)
        self._entries[file] = entry
        heapq.heappush(self._heap, entry)

    def evict(self) -> int:
        return self._pop_lowest()[2]

    def _pop_lowest(self) -> tuple[float, int, int]:
        heap = self._heap
        while heap[0] is not (current := self._entries[heap[0][2]]):
            heapq.heapreplace(heap, current)
        return self._entries.pop(heapq.heappop(heap)[2])

    @abstractmethod
    def _first_score(self, file: int) -> float: ...

    @abstractmethod
    def _raised_score(self, file: int, score: float) -> float: ...


class Lfu(_Scored):
    """Evicts the file with the fewest requests; among equals, the first to reach that count."""

    name = "lfu"

    def _first_score(self, file: int) -> float:
        return 1

    def _raised_score(self, file: int, score: float) -> float:
        return score + 1


class Lrfu(_Scored):
    """LRFU: each request adds 1 to its file's score, and every score shrinks by 2^(−decay).

    `decay` is usually written λ: 0 gives LFU and 1 gives LRU. We keep log2(score) + λ·clock, which
    orders files as their scores do, but does not change between a file's own requests. A request
    for a file larger than the cache shrinks no score.
    """

    name = "lrfu"

    def __init__(self, capacity: int, decay: float = DEFAULT_DECAY) -> None:
        if not 0 <= decay <= 1:
            raise ValueError(f"LRFU needs a decay in [0, 1], not {decay}.")
        super().__init__(capacity)
        self._decay = decay

    def _first_score(self, file: int) -> float:
        return self._decay * self._clock

    def _raised_score(self, file: int, score: float) -> float:
        now = self._decay * self._clock
        return now + math.log2(1 + 2 ** (score - now))


class Gdsf(_Scored):
    """Cherkasova's Greedy-Dual-Size-Frequency: a file's score is L + requests × cost / size.

    The inflation L is the score of the last victim, so files that nobody requests fall behind.
    As in libCacheSim, a new file is inserted before room is made, so it may be a victim itself.
    It then counts as not admitted and is not in `evicted`, but the victims before it stay out.
    A file of size 0 is never evicted, since that would free nothing.
    """

    name = "gdsf"

    # Any cost gives the same order but for rounding, and this one rounds as libCacheSim's does.
    _COST = 1e6

    def __init__(self, capacity: int) -> None:
        super().__init__(capacity)
        self._requests: dict[int, int] = {}
        self._inflation = 0.0

    def evict(self) -> int:
        score, _, file = self._pop_lowest()
        self._inflation = score
        del self._requests[file]
        return file

    def _miss(self, file: int, size: int) -> None:
        self._store(file, size)
        self._make_room(0)
        if file not in self.sizes:
            self.evicted.remove(file)

    def _first_score(self, file: int) -> float:
        self._requests[file] = 1
        return self._score(file)

    def _raised_score(self, file: int, score: float) -> float:
        self._requests[file] += 1
        return self._score(file)

    def _score(self, file: int) -> float:
        size = self.sizes[file]
        if size == 0:
            return math.inf
        return self._inflation + self._requests[file] * self._COST / size
