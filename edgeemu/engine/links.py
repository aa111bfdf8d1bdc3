"""Link classes, faults, and what becomes of a frame on its way.

Links exist by rule, except that a graph lists those between cells. A frame's fate is a pure
function of its sender, its counter and the schedule of faults. So the sender's host settles it
alone, at the moment of sending.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache, cached_property
from itertools import product
from typing import Final

import msgspec
import numpy as np

from edgeemu.engine.addresses import ALL_CELLS, ALL_USERS, BS, CELL, PROVIDER, ROGUE, USER, role
from edgeemu.engine.rng import Dice, derive
from edgeemu.maths import Ints

LINK_CLASSES: Final = ("core", "backhaul", "macro", "access", "d2d", "secure", "transit")
"""A frame's code holds its class's place here, so new ones go last."""
OUTWARDS: Final = ("core", "backhaul", "transit", "macro", "access", "d2d", "secure")
"""The same, as they are shown."""
WIRELESS: Final = ("access", "macro", "d2d")
NEVER: Final = 1 << 62

_JOINS: Final = {
    (PROVIDER, BS): "core",
    (BS, CELL): "backhaul",
    (BS, ALL_CELLS): "backhaul",
    (BS, USER): "macro",
    (BS, ALL_USERS): "macro",
    (CELL, CELL): "transit",
    (CELL, USER): "access",
    (USER, USER): "d2d",
}


def link_class(one: int, other: int, secure: bool = False) -> str | None:
    """The class of link that can join two addresses, if any."""
    return _between(role(one), role(other), secure)


def classes_at(node: int) -> set[str]:
    """The classes of link that can end at a node."""
    others = product((PROVIDER, BS, CELL, USER), (False, True))
    return {kind for other, secure in others if (kind := link_class(node, other, secure))}


@cache  # with many users, nearly every frame opens a link
def _between(one: int, other: int, secure: bool) -> str | None:
    low, high = sorted(USER if end == ROGUE else end for end in (one, other))
    found = _JOINS.get((low, high))
    return "secure" if secure and found == "d2d" else found


@dataclass(frozen=True)
class LinkClass:
    """Times are in nanoseconds, and the rate in bits per second."""

    latency: int
    """Nanoseconds from one end to the other."""
    rate: float
    """Bits per second."""
    jitter: int = 0
    """The most nanoseconds that chance adds to the latency."""
    loss: float = 0.0
    """The chance that a frame is lost."""

    @cached_property
    def ns_per_byte(self) -> float:
        """A byte's time on the wire."""
        return 8e9 / self.rate


@dataclass(frozen=True)
class Transit:
    """The links between cells. The default is a star, which has none."""

    edges: Mapping[tuple[int, int], LinkClass] = field(default_factory=dict)
    """By the addresses of their ends, in rising order."""
    origin: int | None = None
    """The address of the one cell that has a backhaul, or None if each has its own."""
    delay: int = 0
    """The most latency and jitter that a request meets on them, one way."""
    ns_per_byte: float = 0.0
    """The most time that a byte spends on their wires, one way."""

    def joins(self, kind: str, one: int, other: int) -> bool:
        """Whether the graph has this link, or leaves it as a star has it."""
        if kind == "transit":
            return (min(one, other), max(one, other)) in self.edges
        return kind != "backhaul" or self.origin in (None, one, other)


class Link(msgspec.Struct, gc=False):
    """One sender's queue towards one receiver."""

    spec: LinkClass
    code: int
    """What its class adds to a frame's code."""
    home: int
    """The receiver's host."""
    faulty: bool
    """Whether any fault is planned for either end."""
    counters: memoryview
    """`counters[slot]` is how many frames the sender has sent, on all its links."""
    slot: int
    free: int
    """When its last frame has left."""


@dataclass(frozen=True, slots=True)
class Fault:
    """A crash of `node`, or with `peer` a cut of the direction from `node` to `peer`."""

    stage: int
    at: int
    until: int
    node: int
    peer: int | None = None


class Network:
    """The rules that all hosts of a run share."""

    def __init__(
        self,
        seed: int,
        classes: Mapping[str, LinkClass],
        groups: Mapping[int, Sequence[range]],
        faults: Sequence[Fault] = (),
        bulk: int = 0,
        transit: Transit | None = None,
    ) -> None:
        """`groups` gives each broadcast group's members, and `bulk` the bytes in a large frame."""
        self.classes = classes
        self.groups = groups
        self._transit = transit = transit or Transit()
        by_rule = {kind: each for kind, each in classes.items() if kind != "transit"}
        in_use = classes if transit.edges else by_rule
        self.lossy = bool(faults) or any(each.loss for each in in_use.values())
        trips = sum(each.latency + each.jitter for each in by_rule.values()) + transit.delay
        sending = sum(8e9 * bulk / each.rate for kind, each in by_rule.items() if kind != "secure")
        sending += bulk * transit.ns_per_byte
        self.timeout = 2 * (trips + int(sending))
        self._planned = faults
        self._outages: dict[tuple[int, int | None], list[tuple[int, int]]] = {}
        self._faulty = {fault.node for fault in faults}
        self.jitter_dice = Dice(derive(seed, "jitter"))
        self.loss_dice = Dice(derive(seed, "loss"))

    def spec(self, kind: str, one: int, other: int) -> LinkClass | None:
        """The link of this class between two addresses, or None if the graph has none there."""
        if not self._transit.joins(kind, one, other):
            return None
        if kind == "transit":
            return self._transit.edges[min(one, other), max(one, other)]
        return self.classes[kind]

    def start(self, stage: int, now: int) -> list[tuple[int, int]]:
        """Puts a stage's faults on the clock. Returns when each crashed node comes back."""
        restarts = []
        for fault in self._planned:
            if fault.stage == stage:
                span = now + fault.at, now + fault.until
                self._outages.setdefault((fault.node, fault.peer), []).append(span)
                if fault.peer is None and fault.until < NEVER:
                    restarts.append((span[1], fault.node))
        return restarts

    def faulty(self, sender: int, receiver: int) -> bool:
        """Whether any fault is planned that could touch a frame between the two."""
        return sender in self._faulty or receiver in self._faulty

    def down(self, node: int, now: int) -> bool:
        """Whether the node has crashed."""
        return self._out(node, None, now, now)

    def jitter(self, link: LinkClass, order: int) -> int:
        """The added delay, uniform up to the class's jitter."""
        return int(link.jitter * self.jitter_dice.uniform(order))

    def lost(self, link: Link, order: int, sender: int, receiver: int, sent: int, due: int) -> bool:
        """Whether one frame is lost."""
        if link.spec.loss and self.loss_dice.uniform(order, receiver) < link.spec.loss:
            return True
        return link.faulty and self.blocked(sender, receiver, sent, due)

    def missed(
        self, link: LinkClass, order: int, sender: int, group: int, sent: int, due: int
    ) -> Ints:
        """The members of a group who lose one broadcast."""
        found = [np.empty(0, np.int64)]
        ends = {end for pair in self._outages for end in pair if end is not None}
        for block in self.groups[group]:
            if link.loss:
                members = np.arange(block.start, block.stop)
                found.append(members[self.loss_dice.uniforms(order, members) < link.loss])
            hit = [end for end in ends if end in block and self.blocked(sender, end, sent, due)]
            found.append(np.array(hit, np.int64))
        return np.unique(np.concatenate(found))

    def blocked(self, sender: int, receiver: int, sent: int, due: int) -> bool:
        """Whether a frame meets a cut link, or a receiver that has crashed."""
        return self.down(receiver, due) or self._out(sender, receiver, sent, due)

    def _out(self, node: int, peer: int | None, first: int, last: int) -> bool:
        return any(
            at <= last and first < until for at, until in self._outages.get((node, peer), ())
        )
