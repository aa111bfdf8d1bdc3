"""Eviction policies for a cache of equal-sized files.

A policy holds file numbers only. Every miss admits its file, and a policy remembers nothing
about a file once it has been evicted.
"""

import heapq
import math
from abc import ABC, abstractmethod
from collections import OrderedDict, deque
from collections.abc import Collection, Iterator
from typing import Literal

PolicyName = Literal["lru", "fifo", "lfu", "sieve", "lrfu"]

DEFAULT_DECAY = 0.001


class Policy(ABC):
    """The files in one cache. `evicted` is the file that the last request pushed out, if any."""

    _files: Collection[int]

    def __init__(self, capacity: int) -> None:
        self.capacity = capacity
        self.evicted: int | None = None

    @abstractmethod
    def request(self, file: int) -> bool:
        """Say whether `file` is a hit, and admit it if it is not."""

    def __contains__(self, file: int) -> bool:
        return file in self._files

    def __iter__(self) -> Iterator[int]:
        return iter(self._files)

    def __len__(self) -> int:
        return len(self._files)


class Fifo(Policy):
    """Evicts the file that was admitted first."""

    _files: OrderedDict[int, None]
    _hit_renews = False

    def __init__(self, capacity: int) -> None:
        super().__init__(capacity)
        self._files = OrderedDict()

    def request(self, file: int) -> bool:
        files = self._files
        self.evicted = None
        if file in files:
            if self._hit_renews:
                files.move_to_end(file)
            return True
        if self.capacity:
            if len(files) == self.capacity:
                self.evicted = files.popitem(last=False)[0]
            files[file] = None
        return False


class Lru(Fifo):
    """Evicts the file whose last request is the oldest."""

    _hit_renews = True


class Sieve(Policy):
    """Zhang et al., "SIEVE is Simpler than LRU": a hand sweeps from old files to new.

    It spares each file that was hit since it last came by, and evicts the first that was not.
    """

    _files: dict[int, bool]

    def __init__(self, capacity: int) -> None:
        super().__init__(capacity)
        self._files = {}
        # In order of admission the files are `_spared`, then `_ahead`; the hand lies between.
        self._spared: deque[int] = deque()
        self._ahead: deque[int] = deque()

    def request(self, file: int) -> bool:
        visited = self._files
        self.evicted = None
        if file in visited:
            visited[file] = True
            return True
        if self.capacity:
            if len(visited) == self.capacity:
                self._evict()
            visited[file] = False
            self._ahead.append(file)
        return False

    def _evict(self) -> None:
        while self.evicted is None:
            file = self._ahead.popleft()
            if self._files[file]:
                self._files[file] = False
                self._spared.append(file)
            else:
                del self._files[file]
                self.evicted = file
            if not self._ahead:
                self._ahead, self._spared = self._spared, self._ahead


class Lfu(Policy):
    """Evicts the file with the fewest requests; among equals, the first to reach that count."""

    _files: dict[int, tuple[float, int, int]]

    def __init__(self, capacity: int) -> None:
        super().__init__(capacity)
        self._files = {}
        # One (score, last request, file) per file. Scores only rise, so an entry may lag behind
        # its file until it reaches the top.
        self._heap: list[tuple[float, int, int]] = []
        self._clock = 0

    def request(self, file: int) -> bool:
        files, heap = self._files, self._heap
        self.evicted = None
        self._clock += 1
        if file in files:
            files[file] = (self._raised(files[file][0]), self._clock, file)
            return True
        if self.capacity:
            if len(files) == self.capacity:
                while heap[0] is not (current := files[heap[0][2]]):
                    heapq.heapreplace(heap, current)
                self.evicted = heapq.heappop(heap)[2]
                del files[self.evicted]
            files[file] = (self._first(), self._clock, file)
            heapq.heappush(heap, files[file])
        return False

    def _first(self) -> float:
        return 1

    def _raised(self, score: float) -> float:
        return score + 1


class Lrfu(Lfu):
    """LRFU: each request adds 1 to its file's score, and every score shrinks by 2^(−decay).

    `decay` is usually written λ: 0 gives LFU and 1 gives LRU. We keep log2(score) + λ·clock, which
    orders files as their scores do, but does not change between a file's own requests.
    """

    def __init__(self, capacity: int, decay: float) -> None:
        super().__init__(capacity)
        self._decay = decay

    def _first(self) -> float:
        return self._decay * self._clock

    def _raised(self, score: float) -> float:
        now = self._decay * self._clock
        return now + math.log2(1 + 2 ** (score - now))


def make_policy(name: PolicyName, capacity: int, decay: float = DEFAULT_DECAY) -> Policy:
    """An empty cache of `capacity` files. Only `lrfu` uses `decay`."""
    if capacity < 0 or not 0 <= decay <= 1:
        raise ValueError(f"Need capacity >= 0 and decay in [0, 1], not {capacity} and {decay}.")
    if name == "lrfu":
        return Lrfu(capacity, decay)
    plain: dict[str, type[Policy]] = {"lru": Lru, "fifo": Fifo, "lfu": Lfu, "sieve": Sieve}
    return plain[name](capacity)
