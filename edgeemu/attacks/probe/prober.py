"""The adversary's own node."""

import math
from dataclasses import dataclass

from edgeemu.engine import Node, on
from edgeemu.scheme.serving.traffic import ADVERSARY_REQUEST
from edgeemu.scheme.serving.users import Reply, Request, make_ticket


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
    """An ordinary user that asks one cell for files, at a steady rate.

    It knows only that files are numbered by popularity. It draws their ranks log-uniformly, so that
    it meets both cached and uncached files whatever the size of the cache.
    """

    def __init__(self, target: int, files: int, timetable: Timetable) -> None:
        self.target = target
        self.files = files
        self.timetable = timetable
        self.next: tuple[int, int] | None = None  # a probe's number, and when it is due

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
        if number < timetable.probes:
            gap = (timetable.stop - timetable.start) / timetable.probes
            self.next = number, int(timetable.start + (number + self.draws.random()) * gap)
            self.schedule()

    def schedule(self) -> None:
        """A probe that is due after this delivery phase waits for a later one."""
        if self.next is not None and self.next[1] < self.pause:
            number, due = self.next
            self.next = None
            time = max(self.origin + due, self.now + 1)
            self.feed(iter([(time, self.address, ADVERSARY_REQUEST, number)]), self.probe)

    def probe(self, number: int) -> None:
        file = min(int((self.files + 1) ** self.draws.random()), self.files) - 1
        self.send(self.target, Request(make_ticket(self.address, number + 1), file))
        self.plan(number + 1)

    @on(Reply)
    def receive(self, sender: int, reply: Reply) -> None:
        """Only the time matters, and `Probe` reads that."""
