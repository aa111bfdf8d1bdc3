"""Users who request files, and check the bytes that they get.

The kernel issues each request, and takes the replies whose bytes were verified before. There it
stands in for `HomeUsers.request`, `request_message`, `receive` and `accept`, unless a node
overrides them. So a change to one of those needs the same change in `engine/kernel`.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from hashlib import sha256
from typing import Any

import numpy as np

from edgeemu.engine import BS, CELL, USER, Fact, Message, Node, on
from edgeemu.engine.handlers import shortcut
from edgeemu.engine.kernel.requests import COUNT_BITS, Checking, Issuer, Issuing
from edgeemu.maths import Ints
from edgeemu.scenario.catalog.model import Catalog
from edgeemu.scenario.movement.itinerary import Itinerary
from edgeemu.scenario.topology.model import Topology
from edgeemu.scenario.workload.requests import Requests
from edgeemu.scheme.stage import Stage

TRIES_PER_SERVER = 6
"""How many times a user asks one server before it turns to the next."""
_VERIFIED_BYTES = 8 << 20
_ENTRY_BYTES = 100  # what a dictionary spends on each file, beside its bytes


class Request(Message, frozen=True):
    """Asks for a whole file. The ticket is the user's address and its own count of requests."""

    ticket: int
    """What tells this request from all others. See `make_ticket`."""
    file: int
    """The file's number."""


class SizedRequest(Message, frozen=True):
    """With logged lengths, users send this for `Request`. It stands for a range or a condition."""

    ticket: int
    """What tells this request from all others."""
    file: int
    """The file's number."""
    length: int
    """The bytes that the reply is to have, before its header and any padding."""
    bodiless: bool = False
    """Whether the reply can have no body, as a 304 cannot."""


class Reply(Message, frozen=True):
    """A whole file, or as much of it as a `SizedRequest` asks for."""

    ticket: int
    """The ticket of the request that it answers."""
    data: bytes
    """The file's bytes."""


class Requested(Fact, frozen=True):
    """A user wants a file. `cell` is its home, where it is at that moment, or -1."""

    file: int
    """The file's number."""
    cell: int
    """The number of the user's home cell, or -1."""


class Finished(Fact, frozen=True):
    """The request with this `number` ended, after `latency` nanoseconds."""

    number: int
    """The request's number in the run."""
    delivered: bool
    """Whether the user got the right bytes."""
    latency: int
    """Nanoseconds from the request to its end."""


class Lookup(Fact, frozen=True):
    """A cache decided a request. A `delayed` hit found its file admitted, but on its way."""

    ticket: int
    """The request's ticket."""
    file: int
    """The file that was asked for."""
    hit: bool
    """Whether the cache had admitted it."""
    delayed: bool = False
    """Whether a hit had to wait for its file."""


def make_ticket(address: int, count: int) -> int:
    """The ticket of a user's request, where `count` is 1 for its first."""
    return (address << COUNT_BITS) + count


def owner(ticket: int) -> int:
    """The address of the user who made a ticket or, upstream on a graph, of the previous hop."""
    return ticket >> COUNT_BITS


@dataclass(frozen=True)
class LoggedLengths:
    """What users need to ask for the lengths in a log, and to check the replies."""

    usual: Ints
    """Each file's size, for requests that come from no log, as in an adversary's rehearsal."""
    short_hashes: dict[tuple[int, int], bytes]
    """By file and length: the SHA-256 of a reply that has less than a frame carries of its file."""

    @classmethod
    def of(cls, catalog: Catalog) -> "LoggedLengths | None":
        replies = catalog.replies
        if replies is None or catalog.lengths is None:
            return None
        short = replies.lengths < np.minimum(catalog.lengths[replies.files], catalog.payload)
        pairs = zip(replies.files[short].tolist(), replies.lengths[short].tolist(), strict=True)
        hashes = {(file, n): sha256(catalog.head(file)[:n]).digest() for file, n in pairs}
        return cls(catalog.lengths, hashes)


@dataclass(frozen=True)
class UsersConfig:
    """What users are configured with."""

    topology: Topology
    """The cells, and which of them each user reaches."""
    hashes: list[bytes]
    """The SHA-256 of the bytes that a user is to get for each file."""
    requests: Requests
    """The workload, of which each population makes its own members' requests."""
    per_epoch: int
    """Requests in each delivery phase."""
    logged: LoggedLengths | None = None


def configure_users(stage: Any) -> UsersConfig:
    """From any stage that has `requests` and `per_epoch`."""
    hashes = stage.reply_hashes if hasattr(stage, "reply_hashes") else stage.catalog.hashes
    logged = getattr(stage, "logged_lengths", None)
    return UsersConfig(stage.topology, hashes, stage.requests, stage.per_epoch, logged)


class Users(Node):
    """Makes the workload's requests. A subclass says how, and ends each with `accept` or `fail`."""

    hashes: list[bytes]
    """The SHA-256 of the bytes that a user is to get for each file."""
    pending: dict[int, tuple[int, int, int]]
    """By ticket: the file, when it was requested, and the request's number."""

    def __init__(self, stage: UsersConfig | Stage[Any]) -> None:
        """Takes a `ServingStage`'s `users_config`. Given the stage itself, it keeps only that."""
        config = stage if isinstance(stage, UsersConfig) else configure_users(stage)
        self.reach = config.topology.reach
        """The cells that a user reaches, by its number, nearest first. For a user who moves
        they are those of its latest request."""
        self.hashes = config.hashes
        self.pending = {}
        self._requests = config.requests
        self._per_epoch = config.per_epoch
        self.__logged = config.logged
        self._home = config.topology.home
        self._itinerary: Itinerary | None = None
        if config.topology.movement is not None:
            self._itinerary = Itinerary(config.topology, config.requests)
            self._in_range: dict[int, list[int]] = {}
            self.reach = self._latest_reach
        self._counts = np.zeros(config.requests.users, np.uint32).data  # untouched pages are free
        self._verified: dict[bytes, bytes] = {}  # by hash: bytes that were found to have it
        self._verified_room = _VERIFIED_BYTES

    def request(self, ticket: int, file: int, home: int) -> None:
        """Starts to fetch a file for the current member, whose home cell is `home`, or -1."""
        raise NotImplementedError

    def request_message(self, ticket: int) -> Request | SizedRequest:
        """The message that asks for a pending request's file, with its length if that is logged."""
        file, _, number = self.pending[ticket]
        if self.__logged is None:
            return Request(ticket, file)
        return SizedRequest(ticket, file, *self.__wanted(self.__logged, file, number))

    def __wanted(self, logged: LoggedLengths, file: int, number: int) -> tuple[int, bool]:
        trace = self._requests.trace
        if trace is None or trace.lengths is None or trace.bodiless is None:
            return logged.usual.item(file), False
        place = number - self._requests.first
        return trace.lengths.item(place), trace.bodiless.item(place)

    def accept(self, ticket: int, data: bytes) -> bool:
        """Ends a pending request as delivered, if the bytes have the file's hash."""
        entry = self.pending.get(ticket)
        if entry is None:
            return False
        file, asked, number = entry
        expected = self.hashes[file]
        if (logged := self.__logged) is not None:
            length, _ = self.__wanted(logged, file, number)
            expected = logged.short_hashes.get((file, length), expected)
        known = type(data) is bytes and self._verified.get(expected) == data
        if not known and not self._verify(data, expected):
            return False
        del self.pending[ticket]
        self.log(Finished(number, True, self.now - asked))
        return True

    def _verify(self, data: bytes, expected: bytes) -> bool:
        """Checks a hash. It keeps the first files that pass, since to compare is quicker."""
        if sha256(data).digest() != expected:
            return False
        if self._verified_room > 0:
            self._verified[expected] = bytes(data)
            self._verified_room -= len(data) + _ENTRY_BYTES
        return True

    def fail(self, ticket: int) -> None:
        """Ends a request, if it is still pending, as failed."""
        if entry := self.pending.pop(ticket, None):
            self.log(Finished(entry[2], False, self.now - entry[1]))

    def fetch_whole(self, ticket: int, servers: list[int]) -> None:
        """Asks each server in turn for the whole file. If none answers, the request fails."""
        if ticket not in self.pending:
            return
        if not servers:
            return self.fail(ticket)
        request = self.request_message(ticket)

        def move_on() -> None:
            self.fetch_whole(ticket, servers[1:])

        self.ask(servers[0], request, ticket, move_on, tries=TRIES_PER_SERVER)

    def __checker(self, receive: Callable[[int, Reply], None]) -> Callable[[int, Reply], None]:
        if self.__logged is not None:  # the right hash depends on the request, too
            return receive
        checking = Checking(self._verified, Finished, _ACCEPT, receive)
        return self._kernel.checker(self, checking).receive

    @on(Reply)
    @shortcut(__checker)
    def receive(self, sender: int, reply: Reply) -> None:
        if self.lossy:
            self.answered(reply.ticket)
        if not self.accept(reply.ticket, reply.data):
            self.fail(reply.ticket)

    def begin(self, phase: str, epoch: int) -> None:
        if phase == "delivery":
            start = epoch * self._per_epoch
            stop = min(start + self._per_epoch, self._requests.count)
            message = Request if self.__logged is None else None
            issuing = Issuing(self._counts, Requested, message, _REQUEST, _REQUEST_MESSAGE)
            issuer = self._kernel.issuer(self, issuing)
            if self._itinerary is None:
                issuer.feed(self._arrivals(self.now, start, stop))
            else:
                arrivals = self._moving_arrivals(self._itinerary, self.now, start, stop)
                self.feed(arrivals, partial(self._issue_on_the_move, issuer))

    def waiting(self) -> str | None:
        for ticket, (file, _, _) in self.pending.items():
            self.address = owner(ticket)
            return f"file {file}"
        return None

    def _arrivals(self, origin: int, start: int, stop: int) -> Iterator[Ints]:
        for numbers, times, users, files in self._requests.blocks(start, stop):
            mine = (users >= self.members.start - USER) & (users < self.members.stop - USER)
            users = users[mine]
            homes = self._home(users)
            columns = origin + times[mine], USER + users, numbers[mine], files[mine], homes
            yield np.stack(columns, axis=1, dtype=np.int64)

    def _moving_arrivals(
        self, itinerary: Itinerary, origin: int, start: int, stop: int
    ) -> Iterator[tuple[int, int, int, tuple[int, int, list[int]]]]:
        for numbers, times, users, files in self._requests.blocks(start, stop):
            mine = (users >= self.members.start - USER) & (users < self.members.stop - USER)
            numbered = numbers[mine].tolist()
            cells = map(itinerary.at(numbers[mine]).reach, range(len(numbered)))
            values = zip(numbered, files[mine].tolist(), cells, strict=True)
            when = (origin + times[mine]).tolist()
            who = (USER + users[mine]).tolist()
            yield from zip(when, who, numbered, values, strict=True)

    def _issue_on_the_move(self, issuer: Issuer, arrival: tuple[int, int, list[int]]) -> None:
        number, file, cells = arrival
        self._in_range[self.address - USER] = cells
        issuer.issue((number, file, cells[0] if cells else -1))

    def _latest_reach(self, user: int) -> list[int]:
        return self._in_range.get(user, [])


class HomeUsers(Users):
    """Send each `Request` to their home cell. If it is silent they try their other cells, then the
    base station."""

    def request(self, ticket: int, file: int, home: int) -> None:
        if self.lossy:
            cells = [CELL + each for each in self.reach(self.address - USER)]
            self.fetch_whole(ticket, [*cells, BS])
        else:
            self.send(BS if home < 0 else CELL + home, self.request_message(ticket))


# As they are defined here, so that a method which is replaced on its class counts as overridden.
_REQUEST = HomeUsers.request
_REQUEST_MESSAGE = Users.request_message
_ACCEPT = Users.accept
