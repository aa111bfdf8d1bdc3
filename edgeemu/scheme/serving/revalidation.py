"""A hit's small round trip, timed by the node upstream as if it fetched the whole file.

A `Revalidate` goes up in place of a `Request`, and is as long. The `Validated` that answers it
leaves when the whole reply would, and keeps later replies waiting as long as that would. So every
frame of a run is sent when it would be if nothing were cached, and meets the same loss and jitter.
"""

from collections.abc import Mapping
from typing import Final

from edgeemu.engine import Fact, Message, Node
from edgeemu.scheme.serving.users import Reply
from edgeemu.scheme.sizes.lengths import frame_length


class Revalidate(Message, frozen=True):
    """Asks to be told when a file of this padded `size` would have come. It names no file."""

    ticket: int
    size: int


class Validated(Message, frozen=True):
    """Answers a `Revalidate`. Its receiver waits out the time of the bytes that were left out."""

    ticket: int


class Withheld(Fact, frozen=True):
    """To hide hits, a node kept a reply back for `delay` nanoseconds."""

    delay: int


REPLY_LENGTH: Final = frame_length(Reply(0, b""))
VALIDATED_LENGTH: Final = frame_length(Validated(0))


class Pacing:
    """One node's queues towards the caches below it, as they would be if every reply were whole."""

    def __init__(self, byte_time: float, by_asker: Mapping[int, float] | None = None) -> None:
        """A byte takes `byte_time` nanoseconds on the link to any cache that is not `by_asker`."""
        self._byte_time = byte_time
        self._by_asker = by_asker or {}
        self._free: dict[int, int] = {}  # by asker: when its link is free
        self._free_unpaced: dict[int, int] = {}  # the same without revalidations, for the cost

    def reply(self, node: Node, asker: int, reply: Message, omitted: int) -> None:
        """Sends a whole file in its turn."""
        length = frame_length(reply) + omitted
        start = self._take_turn(self._free, node, asker, length)
        if delay := start - self._take_turn(self._free_unpaced, node, asker, length):
            node.log(Withheld(delay))
        _send_at(start, node, asker, reply, omitted)

    def validate(self, node: Node, asker: int, ticket: int, size: int) -> None:
        """Sends a `Validated` in the turn of a file of this size."""
        start = self._take_turn(self._free, node, asker, REPLY_LENGTH + size)
        _send_at(start, node, asker, Validated(ticket), 0)

    def _take_turn(self, free: dict[int, int], node: Node, asker: int, length: int) -> int:
        start = max(node.now, free.get(asker, 0))
        free[asker] = start + int(length * self._by_asker.get(asker, self._byte_time))
        return start


def _send_at(time: int, node: Node, receiver: int, message: Message, omitted: int) -> None:
    if time > node.now:
        node.after(time - node.now, node.send, receiver, message, omitted)
    else:
        node.send(receiver, message, omitted)
