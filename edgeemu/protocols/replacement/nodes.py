"""The cells, with and without the defence, and a base station that passes on a lease."""

from collections.abc import Callable

from edgeemu.engine import BS, Ints, Node, cell, on
from edgeemu.protocols.replacement.messages import Lookup, Permit, Withheld
from edgeemu.protocols.replacement.settings import ReplacementSettings
from edgeemu.serving.eviction import make_policy
from edgeemu.serving.origin import Station
from edgeemu.serving.users import Reply, Request, owner

TICKETS_REMEMBERED = 1 << 16
FETCHES_REMEMBERED = 500


class LeasedStation(Station):
    """Tells each leased cell that it may cache. A cell that hears nothing caches nothing."""

    def __init__(self, files: int, payload: int, caches: Ints) -> None:
        super().__init__(files, payload)
        self.caches = caches

    def begin(self, phase: str, epoch: int) -> None:
        super().begin(phase, epoch)
        if phase == "placement":
            caches = self.usable(self.caches).tolist()
            self.publish(caches=caches)
            for number, files in enumerate(caches):
                if files:
                    self.tell(cell(number), Permit(files))


class Cell(Node):
    """Decides hit or miss, and admits the file, as the request arrives.

    So its hits are those of a simulator in which a fetch takes no time.
    """

    def __init__(self, settings: ReplacementSettings, capacity: int) -> None:
        self.settings, self.capacity = settings, capacity
        self.restart()

    def restart(self) -> None:
        self.policy = make_policy(self.settings.policy, self.capacity, self.settings.decay)
        self.stored: dict[int, bytes] = {}  # those of the policy's files that have arrived
        self.fetching: dict[int, tuple[int, int]] = {}  # by ticket: the file, and since when
        self.queued: dict[int, list[Callable[[], None]]] = {}  # by file: its delayed hits
        self.arrived = b""
        self.tickets = make_policy("fifo", TICKETS_REMEMBERED)

    @on(Permit)
    def permit(self, sender: int, permit: Permit) -> None:
        self.capacity = permit.files
        self.restart()

    @on(Request)
    def look(self, sender: int, request: Request) -> None:
        ticket, file = request.ticket, request.file
        if self.lossy and self.tickets.request(ticket):
            return self.retry(request)
        hit, data = self.policy.request(file), self.stored.get(file)
        self.log(Lookup(ticket, file, hit, hit and data is None))
        if data is not None:
            self.answer(Reply(ticket, data), self.now)
        elif hit:
            self.queued.setdefault(file, []).append(self.defer(self.release, ticket, self.now))
        else:
            if (evicted := self.policy.evicted) is not None:
                self.stored.pop(evicted, None)
            self.fetching[ticket] = file, self.now
            self.send(BS, request)

    def retry(self, request: Request) -> None:
        """A user asks again. That is no new demand, but our own fetch may be what was lost."""
        if (data := self.stored.get(request.file)) is not None:
            self.answer(Reply(request.ticket, data), self.now)
        else:
            self.fetching[request.ticket] = request.file, self.now
            self.send(BS, request)

    @on(Reply)
    def admit(self, sender: int, reply: Reply) -> None:
        if (fetch := self.fetching.pop(reply.ticket, None)) is None:
            return
        file, asked = fetch
        if file in self.policy:
            self.stored[file] = reply.data
        self.answer(reply, asked)
        if file in self.queued:
            self.arrived = reply.data
            for release in self.queued.pop(file):
                release()

    def release(self, ticket: int, asked: int) -> None:
        """Answers a delayed hit with the file that has just arrived."""
        self.answer(Reply(ticket, self.arrived), asked)

    def answer(self, reply: Reply, asked: int) -> None:
        """Sends the reply to a request that reached the cell at the time `asked`."""
        self.send(owner(reply.ticket), reply)


class HidingCell(Cell):
    """Answers every request as late as the slowest of its recent fetches.

    Replaying one fetch's time for hits would not do where fetch times vary: a miss is told from a
    hit by being quicker than that, or just different. So quick misses wait too.
    """

    def restart(self) -> None:
        super().restart()
        self.fetches = self.slowest = self.slowest_before = 0

    @on(Reply)
    def admit(self, sender: int, reply: Reply) -> None:
        if fetch := self.fetching.get(reply.ticket):
            self.fetches += 1
            if self.fetches % FETCHES_REMEMBERED == 0:  # so that one jam is not paid for ever
                self.slowest_before, self.slowest = self.slowest, 0
            self.slowest = max(self.slowest, self.now - fetch[1])
        super().admit(sender, reply)

    def answer(self, reply: Reply, asked: int) -> None:
        delay = asked + max(self.slowest, self.slowest_before) - self.now
        if delay > 0:
            self.log(Withheld(delay))
            self.after(delay, super().answer, reply, asked)
        else:
            super().answer(reply, asked)
