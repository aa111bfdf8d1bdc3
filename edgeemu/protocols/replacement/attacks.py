"""Timing one's own requests, after Acs, Conti, Gasti, Ghali and Tsudik, "Cache privacy in
named-data networking"."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from edgeemu.audit.attack import Access, Attack, Brief, Scorer
from edgeemu.audit.metrics import auc
from edgeemu.audit.verdict import Claim, Finding
from edgeemu.engine import ROGUE, SECOND, Ints, Node, cell, on
from edgeemu.protocols.replacement.messages import Lookup
from edgeemu.protocols.replacement.settings import ProbeSettings
from edgeemu.scenario.errors import InputError
from edgeemu.scenario.limits import within
from edgeemu.scenario.model import Adversary
from edgeemu.serving.stage import STRETCHES
from edgeemu.serving.users import Reply, Request, owner
from edgeemu.trace.batch import PHASES, Batch
from edgeemu.trace.view import View

if TYPE_CHECKING:
    from edgeemu.protocols.replacement.stage import Replacement

OWN_FRAMES = Access(taps=[], sees="payloads", phases=["delivery"])
REQUESTS_PER_PROBE, MOST_PROBES = 20, 2000


class Prober(Node):
    """An ordinary user that asks one cell for `probes` files, between two times of the delivery.

    It knows only that files are numbered by popularity. It draws their ranks log-uniformly, so that
    it meets both cached and uncached files whatever the size of the cache.
    """

    def __init__(self, target: int, files: int, probes: int, start: float, stop: float) -> None:
        self.target, self.files, self.probes = target, files, probes
        self.start, self.gap = start, (stop - start) / probes

    def begin(self, phase: str, epoch: int) -> None:
        if phase == "delivery":
            self.draws, self.origin = self.random("probes"), self.now
            self.plan(0)

    def plan(self, number: int) -> None:
        due = self.origin + int(self.start + (number + self.draws.random()) * self.gap)
        self.after(max(due - self.now, 1), self.probe, number)

    def probe(self, number: int) -> None:
        file = min(int((self.files + 1) ** self.draws.random()), self.files) - 1
        self.send(self.target, Request((self.address << 32) + number + 1, file))
        if number + 1 < self.probes:
            self.plan(number + 1)

    @on(Reply)
    def receive(self, sender: int, reply: Reply) -> None:
        """Only the time matters, and `Probe` reads that."""


class ProbeScorer(Scorer):
    """A probe is positive if its file was in the cache and a neighbour had asked for it since it
    came in. A hit that only an earlier probe caused is negative, and counts against the attack."""

    stage: "Replacement"

    def __init__(self, stage: "Replacement", adversary: Adversary) -> None:
        super().__init__(stage, adversary)
        shares, chosen = stage.cell_shares, self.settings.cell
        if not len(shares):
            raise InputError(f"{self.key}: there is no cell to probe. Add one with cells.count.")
        if chosen is not None and chosen >= len(shares):
            raise InputError(
                f"{self.key}.cell: there is no cell {chosen}. Name one from 0 to {len(shares) - 1}."
            )
        if self.access.direction != "both" or "delivery" not in (self.access.phases or PHASES):
            raise InputError(
                f"{self.key}: probe must see its own requests and their replies. "
                "Leave out its direction and phases."
            )
        self._cell = int(shares.argmax()) if chosen is None else chosen
        neighbours = shares[self._cell] * (stage.requests.count - stage.requests.warmup)
        usual = min(max(round(neighbours / REQUESTS_PER_PROBE), 1), MOST_PROBES)
        self._probes = self.settings.probes or usual
        within("requests", self._probes, f"{self.key}.probes")
        self._fetched: set[int] = set()
        self._truth: dict[int, bool] = {}
        self._waits: dict[int, int] = {}

    def rogues(self) -> int:
        return 1

    def rogue_nodes(self, addresses: range) -> Node:
        requests = self.stage.requests
        stop = requests.seconds * SECOND
        start = stop * requests.warmup / requests.count
        return Prober(cell(self._cell), self.stage.catalog.files, self._probes, start, stop)

    def grant(self, batch: Batch, rows: Ints) -> Mapping[str, Any]:
        """A view has only sending times, but a user also knows when its own replies reach it."""
        frames = batch.frames
        mine = (frames.receiver[rows] >= ROGUE) & ~frames.dropped[rows]
        return {"arrived": np.where(mine, frames.received[rows], -1)}

    def feed(self, batch: Batch, rows: Ints) -> None:
        lookups = batch.facts(Lookup)
        here = lookups["node"] == cell(self._cell)
        columns = (lookups[key][here].tolist() for key in ("ticket", "file", "hit"))
        for ticket, file, hit in zip(*columns, strict=True):
            if owner(ticket) < ROGUE:
                self._fetched.add(file)
            else:
                if not hit:
                    self._fetched.discard(file)
                self._truth[ticket] = file in self._fetched

    def score(self, answer: dict[int, int]) -> None:
        self._waits = answer

    def finish(self, published: Mapping[str, Any]) -> Finding:
        tickets = sorted(self._waits)
        fetched = np.array([self._truth[each] for each in tickets], bool)
        # Neighbouring probes share the cache's state, so the interval counts stretches of them.
        stretches = np.arange(len(tickets)) * STRETCHES // max(len(tickets), 1)
        metric = auc(-np.array([self._waits[each] for each in tickets], float), fetched, stretches)
        where = self.stage.topology.cell_id(self._cell)
        if metric.measured is None:
            learned = (
                f"Of its {len(tickets):,} answered requests to cell {where}, {fetched.sum():,} "
                "were for files that neighbours had fetched, so there is nothing to tell apart."
            )
        else:
            learned = (
                f"It timed {len(tickets):,} of its own requests to cell {where}. Given one file "
                "that a neighbour had lately fetched and one that none had, it picks the right one "
                f"{metric.measured:.0%} of the time; guessing gives 50%."
            )
        hidden = self.stage.settings.hide_hits
        return Finding(
            {"auc": metric},
            Claim("auc", "<=", 0.5, unprotected=1.0) if hidden else None,
            learned,
            None if hidden else "Set hide_hits = true. Every reply is then as slow as a miss.",
            details={"cell": where, "probes": len(tickets), "fetched": int(fetched.sum())},
        )


class Probe(Attack[ProbeSettings]):
    """An ordinary user times its own requests to learn what its neighbours fetched."""

    name, stage, scorer = "probe", "replacement", ProbeScorer
    access, needs = OWN_FRAMES, "payloads"
    model: ClassVar[Access | None] = OWN_FRAMES

    def __init__(self, brief: Brief[ProbeSettings]) -> None:
        super().__init__(brief)
        self._sent: dict[int, int] = {}
        self._waits: dict[int, int] = {}

    def observe(self, view: View) -> None:
        me, arrived = self.brief.rogues.start, view.granted["arrived"]
        asked = view.sender == me
        for request, time in zip(view.decode(Request, asked), view.time[asked], strict=True):
            self._sent[request.ticket] = int(time)
        answered = (view.receiver == me) & (arrived >= 0)
        for reply, time in zip(view.decode(Reply, answered), arrived[answered], strict=True):
            self._waits[reply.ticket] = int(time) - self._sent[reply.ticket]

    def finish(self) -> dict[int, int]:
        """The wait for each answered probe, by ticket: the shorter, the likelier a neighbour's."""
        return self._waits
