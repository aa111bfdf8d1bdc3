"""The messages, link by link, and the ground truth.

A fetch is one attempt at a request. Its number is the requester's address and its own count of
fetches, so it names the requester and says nothing of the file. A version counts the updates that
a cache has taken: blocks add up only within one version.
"""

from typing import ClassVar

from edgeemu.extend import Fact, Message, Notice

NO_CACHE = -1
"""The version of a user who has no cache."""
LOCAL_GROUP = -1
"""The direction of a proactive route."""


class Commission(Message, frozen=True):
    """Asks the provider for a file that an update will bring in."""

    number: int


class Release(Message, frozen=True):
    """That file. New files are numbered on from the catalog's."""

    number: int
    data: bytes


class Cache(Notice, frozen=True):
    """A user's coding vectors and blocks, with the files that updates have replaced so far."""

    replaced: list[int]
    vectors: bytes
    blocks: bytes


class Refill(Message, frozen=True):
    """The user has lost its cache or missed an update, and asks for a `Cache`."""


class Usage(Message, frozen=True):
    """How often a user has requested each of these files since its last report."""

    files: list[int]
    counts: list[int]


class Replace(Message, frozen=True):
    """The broadcast of Algorithm 1: the old file plus the scrambled new one."""

    version: int
    file: int
    difference: bytes


class Query(Message, frozen=True):
    """Asks a relay for its coding vectors."""

    secure: ClassVar[bool] = True


class Vectors(Message, frozen=True):
    """A relay's coding vectors, or none if it has no cache."""

    secure: ClassVar[bool] = True
    vectors: bytes


class Coefficients(Message, frozen=True):
    """Add the blocks whose bit is set to those from `inputs` other relays, and send it `to`."""

    prints_as: ClassVar = {"fetch": "ticket", "to": "address"}
    secure: ClassVar[bool] = True
    fetch: int
    version: int
    bits: bytes
    inputs: int
    to: int


class Passed(Message, frozen=True):
    """The relay has sent its block. It says so only with a pad, or where frames can be lost."""

    prints_as: ClassVar = {"fetch": "ticket"}
    secure: ClassVar[bool] = True
    fetch: int
    seed: bytes


class Mismatch(Message, frozen=True):
    """The relay's cache is at another version than the requester's."""

    prints_as: ClassVar = {"fetch": "ticket"}
    secure: ClassVar[bool] = True
    fetch: int
    version: int


class Hop(Message, frozen=True):
    """The sum so far, from one relay to the next."""

    prints_as: ClassVar = {"fetch": "ticket"}
    fetch: int
    block: bytes


class LastHop(Message, frozen=True):
    """The whole sum, to the requester: the file plus its key (S_r)."""

    prints_as: ClassVar = {"fetch": "ticket"}
    fetch: int
    block: bytes


class Walked(Fact, frozen=True):
    """A user took its first route. `direction` is a place in `DIRECTIONS`, or `LOCAL_GROUP`."""

    direction: int


class Fetching(Fact, frozen=True):
    """A fetch starts. A `file` past the catalog's is one that an update brought in."""

    prints_as: ClassVar = {"fetch": "ticket"}
    fetch: int
    file: int


class Relayed(Fact, frozen=True):
    """A request was delivered by this many relays: 0 if the user's own cache gave the file."""

    file: int
    relays: int


class FellBack(Fact, frozen=True):
    """No route could serve a request, so the user turned to the base station."""

    file: int
