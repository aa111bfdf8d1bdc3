"""Events: the frames, timers and arrivals that wait in a kernel's queue.

Events sort by time, then kind (frames, timers, arrivals), then sender and the sender's own
counter. Latency is positive, so events of one instant at different nodes cannot affect each other,
and each node meets its events in the same order however the nodes are spread over hosts.

A frame's `order` also names it. Whatever a node sends has the order of the frame that it is
handling for its cause, and a timer keeps the cause under which it was set.
"""

import re
from collections.abc import Callable
from typing import Any, Final, NamedTuple

import msgspec

COUNTER_BITS: Final = 33  # a frame's order is its sender, then the sender's counter
COUNTER_MASK: Final = (1 << COUNTER_BITS) - 1
TIMER_ORDER: Final = 2 << 61
FEED_ORDER: Final = 3 << 61
NO_CAUSE: Final = -1

# The codes of events that are not one frame. A frame's code is positive.
TIMER: Final = 0
BROADCAST: Final = -1
BURST: Final = -2
FEED: Final = -3


class Event(msgspec.Struct, array_like=True):
    """Something that is due at a node. No two events on a host have the same `order`."""

    due: int
    order: int
    receiver: int
    code: int
    payload: Any
    request: int
    """The request that caused it, or -1."""
    depth: int
    """How many timers led to it, one after another, since the phase began or a request arrived."""

    @property
    def sender(self) -> int:
        """The address that sent a frame. It means nothing for a timer or an arrival."""
        return self.order >> COUNTER_BITS


class Timer:
    """A call that is due later."""

    __slots__ = ("action", "arguments", "cause")

    def __init__(
        self, action: Callable[..., None], arguments: tuple[Any, ...], cause: int = NO_CAUSE
    ) -> None:
        self.action: Callable[..., None] | None = action
        self.arguments = arguments
        self.cause = cause

    def cancel(self) -> None:
        """A cancelled timer neither fires nor keeps its phase from ending."""
        self.action = None


class Chain(NamedTuple):
    """A series of timers of which each led to the next, told by the last one that fired."""

    depth: int = 0
    time: int = 0
    address: int = 0
    timer: str = ""
    """The name of what that timer called."""

    def rank(self) -> tuple[int, int, int]:
        """The longest chain ranks highest. Ties go the same way on any number of hosts."""
        return self.depth, -self.time, -self.address


def action_name(action: object) -> str:
    """The name of a timer's action, such as `Cell.tick`."""
    function = getattr(action, "func", action)  # a partial has no name of its own
    qualified: str = getattr(function, "__qualname__", type(function).__name__)
    return re.sub(r"^Kernel\.", "Node.", qualified)  # `send` and `log` are the kernel's
