"""Which frames a stage sends where, and so which views of it are worth an attack."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from edgeemu.attacks.attack import Access
from edgeemu.attacks.listening import Listening
from edgeemu.engine.links import LINK_CLASSES
from edgeemu.scheme.stage import Stage
from edgeemu.trace.batch import PHASES, Batch
from edgeemu.trace.view import DOWN, UP

_UNHEARD = {"up": DOWN, "down": UP, "both": None}


class Flow(NamedTuple):
    """The frames that go one way, on one class of link, in phases of one name."""

    link: str
    phase: str
    direction: int


class Census:
    """The flows of one stage that carry any frame, with their types of message."""

    def __init__(self, stage: Stage[Any], batches: Iterable[Batch]) -> None:
        self._types: defaultdict[Flow, set[str]] = defaultdict(set)
        # A secure link is one that the scheme takes to be out of any adversary's reach.
        tappable = [link for link in LINK_CLASSES if link != "secure"]
        listening = Listening(stage, Access(taps=tappable, sees="headers"))
        for batch in batches:
            view, rows = listening.cut(batch)
            frames = batch.frames
            columns = np.stack([frames.link[rows], view.phase, view.direction, frames.type[rows]])
            for link, phase, direction, code in np.unique(columns, axis=1).T.tolist():
                flow = Flow(LINK_CLASSES[link], PHASES[phase], direction)
                self._types[flow].add(frames.types[code])

    def links(self, phases: Collection[str] = PHASES) -> list[str]:
        """The classes of link that carry frames in these phases."""
        used = {flow.link for flow in self._types if flow.phase in phases}
        return [link for link in LINK_CLASSES if link in used]

    def heard(self, access: Access) -> frozenset[Flow]:
        """The flows in a view. A tap on less than a class of link counts as a class of its own."""
        narrow = [tap for tap in access.taps if tap not in LINK_CLASSES]
        flows = [flow for flow in self._types if flow.link in access.taps]
        flows += [Flow(tap, phase, way) for tap in narrow for phase in PHASES for way in (UP, DOWN)]
        return frozenset(
            flow
            for flow in flows
            if access.listens_in(flow.phase) and flow.direction != _UNHEARD[access.direction]
        )

    def types(self, access: Access) -> set[str]:
        """The types of message on the classes of link in a view."""
        return {name for flow in self.heard(access) for name in self._types.get(flow, ())}


def views(links: list[str], *, by_phase: bool) -> Iterator[Access]:
    """Each link alone and then all together, throughout and perhaps in each phase alone."""
    phases = [[phase] for phase in PHASES] if by_phase else []
    for taps in [*([link] for link in links), links]:
        for during in [[], *phases]:
            yield Access(taps=taps, phases=during)  # type: ignore[arg-type]
