"""Times each probe, from its request to its reply."""

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

import numpy as np

from edgeemu.attacks.attack import Access, Attack, Brief
from edgeemu.attacks.probe.rounds import ProbeSettings, Rounds
from edgeemu.attacks.probe.scorer import ProbeScorer, serves_from_cells
from edgeemu.attacks.probe.timings import Exchange, Timings
from edgeemu.scheme.serving.tiers import miss_path
from edgeemu.scheme.serving.users import Reply, Request
from edgeemu.scheme.stage import Stage
from edgeemu.trace.view import View

OWN_FRAMES = Access(taps=[], sees="payloads", phases=["delivery"])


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

    @classmethod
    def variants(cls, stage: Any) -> Sequence[Mapping[str, Any]]:
        """They are for a defence. Single probes read a cache that has none."""
        if not stage.hides_hits:
            return ()
        variants = [{"repeats": 4}]
        if not any(stage.scenario.links[link].jitter for link in miss_path(stage)):
            variants.append({"burst": 100})
            if stage.catalog.lengths is not None:
                variants.append({"burst": 100, "jam": 2})
        return variants

    def __init__(self, brief: Brief[ProbeSettings]) -> None:
        super().__init__(brief)
        self._exchanges: dict[int, Exchange] = {}
        self._quickest_miss = 0

    def observe(self, view: View) -> None:
        me = self.brief.rogues.start
        arrived = view.granted["arrived"]
        self._quickest_miss = view.granted["quickest_miss"]
        asked = view.sender == me
        for request, time in zip(view.decode(Request, asked), view.time[asked], strict=True):
            self._exchanges[request.ticket] = Exchange(int(time))
        answered = (view.receiver == me) & (arrived >= 0)
        # A long file is slow whether it is cached or not, and its length says by how much.
        on_the_wire = (view.length[answered] * view.granted["pace"]).astype(np.int64)
        replies = view.decode(Reply, answered)
        for reply, time, explained in zip(replies, arrived[answered], on_the_wire, strict=True):
            exchange = self._exchanges[reply.ticket]
            if time < exchange.arrived:
                exchange.arrived = int(time)
                exchange.on_the_wire = int(explained)

    def finish(self) -> Timings:
        """A probe that was never answered tells too, since a miss has more frames to lose."""
        return Timings.of(self._exchanges, Rounds(self.brief.settings), self._quickest_miss)
