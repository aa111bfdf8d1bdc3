"""The users' common path: issue a request, check its reply, and log both.

The types of the messages and facts come from the node, and so do the methods that this path
stands in for. It stands in for a method only while the node keeps that very method. Every other
case goes to the node's own code: an override, a network that loses frames, or unfamiliar bytes.

`compiled.pyx` has a twin of `Issuer` and of `Checker`.
"""

from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any, Final, NamedTuple

from edgeemu.engine.addresses import BS, CELL, USER
from edgeemu.engine.messages import Fact, Message
from edgeemu.maths import Ints

if TYPE_CHECKING:
    from edgeemu.engine.kernel.plain import Kernel

COUNT_BITS: Final = 32  # a ticket is a user's address, and then its count of requests
ARRIVAL_FIELDS: Final = ("time", "member", "number", "file", "home")


class Issuing(NamedTuple):
    """What an `Issuer` needs of its node, beside `pending`."""

    counts: memoryview
    """How many requests each user has made, in 32 bits."""
    requested: Callable[[int, int], Fact]
    """The type of fact, with a file and a home."""
    message: Callable[[int, int], Message] | None
    """The type of message, with a ticket and a file. With None, `request` is always called."""
    request: Callable[..., None]
    """The method that sends `request_message` to the home cell, or else to the base station."""
    request_message: Callable[..., Message]
    """The method that makes that `message`."""


class Checking(NamedTuple):
    """What a `Checker` needs of its node, beside `pending` and `hashes`."""

    verified: dict[bytes, bytes]
    """By hash: bytes that were found to have it."""
    finished: Callable[[int, bool, int], Fact]
    """The type of fact, with a request's number, whether it was delivered, and its latency."""
    accept: Callable[..., bool]
    """The method that ends a pending request, if the bytes have its file's hash."""
    receive: Callable[[int, Any], None]
    """The node's handler, which takes all other replies."""


def keeps(node: object, name: str, function: object) -> bool:
    """Whether a node's method of that name is still `function`."""
    method = getattr(node, name)
    return getattr(method, "__func__", None) is function and method.__self__ is node


class Issuer:
    """Makes one population's requests."""

    def __init__(self, kernel: "Kernel", node: Any, issuing: Issuing) -> None:
        self._kernel = kernel
        self._node = node
        self._issuing = issuing

    def feed(self, blocks: Iterator[Ints]) -> None:
        """Issues requests in rising time. Each is a row of `ARRIVAL_FIELDS` in some block."""
        self._kernel.feed(_arrivals(blocks), self.issue)

    def issue(self, arrival: tuple[int, int, int]) -> None:
        """Issues the current member's request, from its number, its file and the home cell."""
        number, file, home = arrival
        node = self._node
        counts, requested, message, request, request_message = self._issuing
        user = node.address - USER
        counts[user] += 1
        ticket = (node.address << COUNT_BITS) + counts[user]
        node.pending[ticket] = file, self._kernel.now, number
        node.log(requested(file, home))
        if (
            message is not None
            and not node.lossy
            and keeps(node, "request", request)
            and keeps(node, "request_message", request_message)
        ):
            node.send(BS if home < 0 else CELL + home, message(ticket, file))
        else:
            node.request(ticket, file, home)


def _arrivals(blocks: Iterator[Ints]) -> Iterator[tuple[int, int, int, tuple[int, int, int]]]:
    for block in blocks:
        times, members, numbers, files, homes = block.T.tolist()
        values = zip(numbers, files, homes, strict=True)
        yield from zip(times, members, numbers, values, strict=True)


class Checker:
    """Takes one population's replies, which have a `ticket` and `data`."""

    def __init__(self, kernel: "Kernel", node: Any, checking: Checking) -> None:
        self._kernel = kernel
        self._node = node
        self._checking = checking

    def receive(self, sender: int, reply: Any) -> None:
        """Ends the request as delivered, if these bytes are known to have its file's hash."""
        node = self._node
        verified, finished, accept, receive = self._checking
        is_common = not node.lossy and keeps(node, "accept", accept)
        if is_common and (entry := node.pending.get(reply.ticket)) is not None:
            file, asked, number = entry
            if verified.get(node.hashes[file]) == reply.data:
                del node.pending[reply.ticket]
                node.log(finished(number, True, self._kernel.now - asked))
                return
        receive(sender, reply)
