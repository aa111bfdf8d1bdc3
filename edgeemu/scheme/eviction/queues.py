"""Policies that keep files in queues: FIFO, LRU, SIEVE and S3-FIFO."""

from collections import OrderedDict, deque

from edgeemu.scheme.eviction.policy import EvictionPolicy


class Fifo(EvictionPolicy):
    """Evicts the file that was admitted first."""

    name = "fifo"

    def __init__(self, capacity: int) -> None:
        super().__init__(capacity)
        self._queue: OrderedDict[int, None] = OrderedDict()

    def admit(self, file: int) -> None:
        self._queue[file] = None

    def evict(self) -> int:
        return self._queue.popitem(last=False)[0]


class Lru(Fifo):
    """Evicts the file whose last request is the oldest."""

    name = "lru"

    def hit(self, file: int) -> None:
        self._queue.move_to_end(file)


class Sieve(EvictionPolicy):
    """Zhang et al., "SIEVE is Simpler than LRU": a hand sweeps from old files to new.

    It spares each file that was hit since it last came by, and evicts the first that was not.
    """

    name = "sieve"

    def __init__(self, capacity: int) -> None:
        super().__init__(capacity)
        self._visited: set[int] = set()
        # In order of admission the files are `_spared`, then `_ahead`; the hand lies between.
        self._spared: deque[int] = deque()
        self._ahead: deque[int] = deque()

    def hit(self, file: int) -> None:
        self._visited.add(file)

    def admit(self, file: int) -> None:
        self._ahead.append(file)

    def evict(self) -> int:
        while True:
            file = self._ahead.popleft()
            visited = file in self._visited
            if visited:
                self._visited.remove(file)
                self._spared.append(file)
            if not self._ahead:
                self._ahead, self._spared = self._spared, self._ahead
            if not visited:
                return file


class _Queue:
    """Files in order of arrival, and their total size."""

    def __init__(self) -> None:
        self.sizes: OrderedDict[int, int] = OrderedDict()
        self.used = 0

    def push(self, file: int, size: int) -> None:
        self.sizes[file] = size
        self.used += size

    def pop(self) -> int:
        file, size = self.sizes.popitem(last=False)
        self.used -= size
        return file

    def remove(self, file: int) -> None:
        self.used -= self.sizes.pop(file)


class S3Fifo(EvictionPolicy):
    """Yang et al., "FIFO queues are all you need for cache eviction".

    A new file waits in a small queue. If it is hit twice there it moves on to the main queue, where
    each hit buys one more pass. If not, it is evicted, and a ghost queue remembers it so that its
    next request takes it straight to the main queue.

    As in libCacheSim, a file as large as the small queue is refused, and until the first eviction
    new files go to the main queue once the small one is full. We depart from it only for tiny
    caches: the small queue has a capacity of at least 1, and a file of size 0 or 1 is never
    refused. Otherwise a cache of up to 19 files would hold nothing.
    """

    name = "s3fifo"

    _SMALL_PERCENT = 10
    _GHOST_PERCENT = 90
    _HITS_TO_PROMOTE = 2
    _MAX_HITS = 3

    def __init__(self, capacity: int) -> None:
        super().__init__(capacity)
        self._small_capacity = max(1, capacity * self._SMALL_PERCENT // 100)
        self._main_capacity = capacity - self._small_capacity
        self._ghost_capacity = capacity * self._GHOST_PERCENT // 100
        self._small = _Queue()
        self._main = _Queue()
        self._ghost = _Queue()
        self._hits: dict[int, int] = {}
        self._has_evicted = False
        self._was_ghost = False

    def hit(self, file: int) -> None:
        if self._hits[file] < self._MAX_HITS:
            self._hits[file] += 1

    def admit(self, file: int) -> None:
        warming_up = not self._has_evicted and self._small.used >= self._small_capacity
        queue = self._main if self._was_ghost or warming_up else self._small
        queue.push(file, self.sizes[file])
        self._hits[file] = 0

    def evict(self) -> int:
        self._has_evicted = True
        victim = None
        if self._main.used <= self._main_capacity:
            victim = self._evict_from_small()
        if victim is None:
            victim = self._evict_from_main()
        del self._hits[victim]
        return victim

    def _miss(self, file: int, size: int) -> None:
        if size > 1 and size >= self._small_capacity:
            return
        # Look before making room, which may push this very file out of the ghost queue.
        self._was_ghost = file in self._ghost.sizes
        if self._was_ghost:
            self._ghost.remove(file)
        super()._miss(file, size)

    def _evict_from_small(self) -> int | None:
        """The first file that has not earned promotion, or None if the queue runs out."""
        while self._small.sizes:
            file = self._small.pop()
            if self._hits[file] < self._HITS_TO_PROMOTE:
                self._ghost.push(file, self.sizes[file])
                while self._ghost.used > self._ghost_capacity:
                    self._ghost.pop()
                return file
            self._hits[file] = 0
            self._main.push(file, self.sizes[file])
        return None

    def _evict_from_main(self) -> int:
        while True:
            file = self._main.pop()
            if self._hits[file] == 0:
                return file
            self._hits[file] -= 1
            self._main.push(file, self.sizes[file])
