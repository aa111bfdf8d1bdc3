"""What caches send each other beside `Request` and `Reply`, and what they note of a request."""

from typing import ClassVar, Final

import msgspec

from edgeemu.engine import Fact, Message
from edgeemu.scheme.serving.users import SizedRequest

NO_RANK: Final = -1
NO_FILE: Final = -1
"""The file of a `Demand` that stands for the `Revalidate` of a cache below."""


class Demand(msgspec.Struct, gc=False):
    """A request that has reached a cache, until the cache answers it."""

    asker: int
    """The address of the user or the cache that sent it."""
    ticket: int
    """The ticket that it came with."""
    file: int
    """The file's number."""
    asked: int
    """When it arrived, in nanoseconds."""
    hit: bool = False
    """Whether the cache had admitted the file."""
    rank: int = NO_RANK  # the highest among the caches that it has passed
    placed: bool = False  # whether the only copy to be left is here, or further up
    wanted: SizedRequest | None = None  # with logged lengths, what a user asked for
    # With `hide_hits`:
    size: int = 0  # the padded size of the fetch that a revalidation stands for
    revalidating: bool = False  # whether the reply waits for a `Validated`
    due: int = 0  # the time before which it may not leave
    data: bytes | None = None  # the file, once the cache has it
    ready: int = 0  # since when


class RankedRequest(Message, frozen=True):
    """With `copy = "central"`: a request, and the highest rank of the caches that missed it."""

    ticket: int
    file: int
    rank: int


class Uncached(Message, frozen=True):
    """A reply whose only copy was left further up, so that the receiver is not to keep it."""

    ticket: int
    data: bytes


class Enquiry(Message, frozen=True):
    """Asks a neighbour whether it has a file."""

    ticket: int
    file: int


class Holding(Message, frozen=True):
    """Answers an `Enquiry`, or a `Borrow` of a file that has gone since."""

    ticket: int
    held: bool


class Borrow(Message, frozen=True):
    """Asks a neighbour for a file that it said it has. It is never forwarded."""

    ticket: int
    file: int


class Forwarded(Fact, frozen=True):
    """On a graph: a cache passed on the request with this `ticket` under its own, `onward`."""

    prints_as: ClassVar = {"onward": "ticket"}

    ticket: int
    onward: int
