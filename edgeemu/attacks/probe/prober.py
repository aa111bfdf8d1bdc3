"""The adversary's own node."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from edgeemu.attacks.probe.rounds import Rounds
from edgeemu.engine import Node, on
from edgeemu.scheme.serving.traffic import ADVERSARY_REQUEST
from edgeemu.scheme.serving.users import Reply, Request


@dataclass(frozen=True)
class Timetable:
    """When to probe, in nanoseconds of the workload's clock."""

    probes: int
    start: float
    stop: float
    epoch: float
    """How long each delivery phase is expected to last."""
    epochs: int


class Prober(Node):
    """An ordinary user that asks one cell for files, in rounds at a steady rate.

    It knows that files are numbered by popularity. It draws their ranks log-uniformly, so that it
    meets both cached and uncached files whatever the size of the cache. Its jams take turns among
    `long_files`, which gives each time to leave the cache.
    """

    def __init__(
        self,
        target: int,
        files: int,
        timetable: Timetable,
        rounds: Rounds,
        long_files: Sequence[int],
    ) -> None:
        self.target = target
        self.files = files
        self.timetable = timetable
        self.rounds = rounds
        self.long_files = long_files
        self.next: tuple[int, int] | None = None  # a round's number, and when it is due
        self.asked: dict[int, int] = {}  # by ticket: the file of each unanswered probe or repeat

    def begin(self, phase: str, epoch: int) -> None:
        if phase != "delivery":
            return
        timetable = self.timetable
        self.origin = self.now - int(epoch * timetable.epoch)
        self.pause = (epoch + 1) * timetable.epoch if epoch + 1 < timetable.epochs else math.inf
        if epoch == 0:
            self.draws = self.random("probes")
            self.plan(0)
        else:
            self.schedule()

    def plan(self, number: int) -> None:
        timetable = self.timetable
        count = self.rounds.count(timetable.probes)
        if number < count:
            gap = (timetable.stop - timetable.start) / count
            self.next = number, int(timetable.start + (number + self.draws.random()) * gap)
            self.schedule()

    def schedule(self) -> None:
        """A round that is due after this delivery phase waits for a later one."""
        if self.next is not None and self.next[1] < self.pause:
            number, due = self.next
            self.next = None
            time = max(self.origin + due, self.now + 1)
            self.feed(iter([(time, self.address, ADVERSARY_REQUEST, number)]), self.probe)

    def probe(self, number: int) -> None:
        rounds = self.rounds
        for place in range(rounds.jam):
            file = self.long_files[(number * rounds.jam + place) % len(self.long_files)]
            self.send(self.target, Request(rounds.jam_ticket(self.address, number, place), file))
        for place in range(min(rounds.burst, self.timetable.probes - number * rounds.burst)):
            file = min(int((self.files + 1) ** self.draws.random()), self.files) - 1
            self.request(rounds.probe_ticket(self.address, number, place), file)
        self.plan(number + 1)

    def request(self, ticket: int, file: int) -> None:
        self.asked[ticket] = file
        self.send(self.target, Request(ticket, file))

    @on(Reply)
    def receive(self, sender: int, reply: Reply) -> None:
        """Sends the probe's next repeat, if it has one. `Probe` reads the times."""
        file = self.asked.pop(reply.ticket, None)
        probe_of = self.rounds.probe_of
        if file is not None and probe_of(reply.ticket + 1) == probe_of(reply.ticket):
            self.request(reply.ticket + 1, file)
