"""Times each probe, from its request to its reply."""

import math
from typing import Any, ClassVar

import numpy as np

from edgeemu.attacks.attack import Access, Attack, Brief
from edgeemu.attacks.probe.scorer import ProbeScorer, serves_from_cells
from edgeemu.scenario.schema.settings import Count, PositiveCount, Settings
from edgeemu.scheme.serving.users import Reply, Request
from edgeemu.scheme.stage import Stage
from edgeemu.trace.view import View

ROUNDING = 3
"""Nanoseconds. Each link rounds a frame's time on the wire, by an amount that its length sets."""
OWN_FRAMES = Access(taps=[], sees="payloads", phases=["delivery"])


class ProbeSettings(Settings, frozen=True):
    """Where and how often the adversary asks."""

    cell: Count | str | None = None
    """The number or the name of the cell that it uses. By default the one with the most
    requests and, among those, the furthest from the origin."""
    probes: PositiveCount | None = None
    """How many requests it makes. By default one for each 20 of that cell's, up to 2,000."""


class Probe(Attack[ProbeSettings]):
    """An ordinary user times its own requests to learn what its neighbours fetched."""

    name = "probe"
    scorer = ProbeScorer
    access = OWN_FRAMES
    needs = "payloads"
    reads = (Request, Reply)
    model: ClassVar[Access | None] = OWN_FRAMES

    @classmethod
    def suits(cls, stage: type[Stage[Any]]) -> bool:
        return serves_from_cells(stage)

    def __init__(self, brief: Brief[ProbeSettings]) -> None:
        super().__init__(brief)
        self._sent: dict[int, int] = {}
        self._waits: dict[int, float] = {}

    def observe(self, view: View) -> None:
        me = self.brief.rogues.start
        arrived = view.granted["arrived"]
        asked = view.sender == me
        for request, time in zip(view.decode(Request, asked), view.time[asked], strict=True):
            self._sent[request.ticket] = int(time)
            self._waits[request.ticket] = math.inf
        answered = (view.receiver == me) & (arrived >= 0)
        # A long file is slow whether it is cached or not, and its length says by how much.
        ends = arrived[answered] - (view.length[answered] * view.granted["pace"]).astype(np.int64)
        for reply, time in zip(view.decode(Reply, answered), ends, strict=True):
            wait = int(time) - self._sent[reply.ticket]
            self._waits[reply.ticket] = min(wait, self._waits[reply.ticket])

    def finish(self) -> dict[int, float]:
        """The wait for each probe, by ticket: the shorter, the likelier a neighbour's.

        One that was never answered waits for ever. That tells too, since a miss has more frames
        to lose. Waits that differ only by rounding are made equal, or they would rank the files.
        """
        levelled = {}
        level = -math.inf
        for ticket, wait in sorted(self._waits.items(), key=lambda each: each[1]):
            if wait > level + ROUNDING:
                level = wait
            levelled[ticket] = level
        return levelled
