"""When a reply may leave, so that its timing does not tell a hit from a miss.

The rule: each reply leaves when it would if no cache held anything, queues included.

A cache that has a link to the origin to itself, with no loss or jitter, `reckons` that time. Any
other cannot know it, so each of its hits makes a revalidation's round trip. The caches further up
pass that on, as far as one that reckons or the origin.
"""

from dataclasses import dataclass
from typing import Final

from edgeemu.engine.links import LinkClass
from edgeemu.scheme.serving.revalidation import REPLY_LENGTH, VALIDATED_LENGTH, Pacing
from edgeemu.scheme.serving.users import Request
from edgeemu.scheme.sizes.lengths import frame_length

_REQUEST_LENGTH: Final = frame_length(Request(0, 0))


@dataclass(frozen=True)
class HidingConfig:
    """What one cache is told of its links."""

    upstream: LinkClass
    """The link to its next hop."""
    reckons: bool
    """Whether it can work out alone when a fetch would end."""
    merges: bool
    """Whether fetches always end, and in order. Otherwise a hit on a file that is still on its way
    could wait longer than for a fetch of its own, so it makes one."""
    byte_time: float
    """Nanoseconds for each byte on the link to a cache below it."""
    byte_times: dict[int, float]
    """The same by address, for the links that differ."""


class Hiding:
    """One cache's picture of its links as they would be if every request missed."""

    def __init__(self, config: HidingConfig) -> None:
        self.reckons = config.reckons
        self.merges = config.merges
        self.pacing = Pacing(config.byte_time, config.byte_times)
        self._link = config.upstream
        self._up_free = 0
        self._down_free = 0

    def reckon(self, now: int, size: int) -> int:
        """Queues a fetch of this padded size, real or not, and says when it ends."""
        latency = self._link.latency
        self._up_free = max(now, self._up_free) + self._on_the_wire(_REQUEST_LENGTH)
        start = max(self._up_free + latency, self._down_free)
        self._down_free = start + self._on_the_wire(REPLY_LENGTH + size)
        return self._down_free + latency

    def left_out(self, size: int) -> int:
        """How much later than its `Validated` a file of this size would have arrived."""
        return self._on_the_wire(REPLY_LENGTH + size) - self._on_the_wire(VALIDATED_LENGTH)

    def _on_the_wire(self, length: int) -> int:
        return int(length * self._link.ns_per_byte)
