"""The base class of eviction policies, on which a plug-in writes its own."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import ClassVar

from edgeemu.errors import RunError


class EvictionPolicy(ABC):
    """The files in one cache. A subclass sets `name` and writes `admit`, `evict` and maybe `hit`.

    `request` keeps `sizes`, the size of each cached file, and `evicted`, the files that the last
    request pushed out. A subclass reads them and never changes them:

        class Largest(EvictionPolicy):
            name = "largest"

            def __init__(self, capacity: int) -> None:
                super().__init__(capacity)
                self.heap: list[tuple[int, int]] = []

            def admit(self, file: int) -> None:
                heapq.heappush(self.heap, (-self.sizes[file], file))

            def evict(self) -> int:
                return heapq.heappop(self.heap)[1]
    """

    name: ClassVar[str]
    """What a stage's `policy` key calls it."""

    def __init__(self, capacity: int) -> None:
        if capacity < 0:
            raise ValueError(f"A cache needs a capacity of 0 or more, not {capacity}.")
        self.capacity = capacity
        self.sizes: dict[int, int] = {}
        self.evicted: list[int] = []
        # The mangled name keeps a plug-in's own count of free room from overwriting ours.
        self.__free = capacity

    def request(self, file: int, size: int = 1) -> bool:
        """Say whether `file` is a hit. On a miss, evict until it fits and admit it.

        A file larger than the cache is not admitted and evicts nothing, and a cache of capacity 0
        admits nothing. After a miss, `file in policy` says whether it was admitted.
        """
        self.evicted = []
        if file in self.sizes:
            self.hit(file)
            return True
        if size < 0:
            raise ValueError(f"File {file} needs a size of 0 or more, not {size}.")
        if size <= self.capacity and self.capacity > 0:
            self._miss(file, size)
        return False

    def hit(self, file: int) -> None:  # noqa: B027
        """Note a request for a cached file."""

    @abstractmethod
    def admit(self, file: int) -> None:
        """Note a new file in the cache. Its size is in `sizes`."""

    @abstractmethod
    def evict(self) -> int:
        """Choose one cached file, forget it and return it. It is still in `sizes`."""

    def __contains__(self, file: int) -> bool:
        return file in self.sizes

    def __iter__(self) -> Iterator[int]:
        return iter(self.sizes)

    def __len__(self) -> int:
        return len(self.sizes)

    def _miss(self, file: int, size: int) -> None:
        self._make_room(size)
        self._store(file, size)

    def _store(self, file: int, size: int) -> None:
        self.sizes[file] = size
        self.__free -= size
        self.admit(file)

    def _make_room(self, size: int) -> None:
        # Each turn shortens `sizes` or raises, so no plug-in can make this loop endless.
        while self.__free < size:
            victim = self.evict()
            try:
                self.__free += self.sizes.pop(victim)
            except (KeyError, TypeError):
                raise RunError(
                    f"{type(self).__name__}.evict() returned {victim!r}, which is not a cached "
                    "file. It must return a file in `self.sizes` and drop it from the policy's own "
                    "records, without changing `self.sizes`."
                ) from None
            self.evicted.append(victim)
