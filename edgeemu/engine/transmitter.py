"""The rarer parts of sending: opening a link, a broadcast, and a burst from many members."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from edgeemu.engine.addresses import ALL_CELLS, BS, name
from edgeemu.engine.events import BROADCAST, BURST, COUNTER_BITS, Event
from edgeemu.engine.frame_codes import LINK_CODES
from edgeemu.engine.links import Link, link_class
from edgeemu.engine.messages import CODECS, Message
from edgeemu.engine.node import Node
from edgeemu.errors import RunError
from edgeemu.maths import Ints

if TYPE_CHECKING:
    from edgeemu.engine.host import Host

LinkRule = Callable[[str, int, int], bool]
"""Whether a link of this class joins two addresses, given in rising order."""


class _Burst(NamedTuple):
    """Frames to the base station that went out together, with no link opened for them."""

    senders: Ints
    free: Ints
    """When each sender's queue is free again."""


def _is_regular(node: Node, members: Ints, messages: Sequence[Message]) -> bool:
    """Whether the members are the node's own and in rising order, with messages of one type."""
    return (
        node.members.start <= members[0]
        and members[-1] < node.members.stop
        and bool((np.diff(members) > 0).all())
        and len(set(map(type, messages))) == 1
    )


class Transmitter:
    """Knows which links exist, and counts each sender's frames."""

    def __init__(self, host: "Host") -> None:
        self._host = host
        self._kernel = host.kernel
        self._network = host.network
        self._counters: dict[range, memoryview] = {}
        self._bursts: list[_Burst] = []
        self._rule: LinkRule = lambda kind, one, other: True

    def reset(self, rule: LinkRule) -> None:
        """Starts a stage, which has its own rule for which links exist. All queues are empty."""
        self._rule = rule
        self._bursts = []

    def open(self, node: Node, sender: int, receiver: int, lane: int) -> Link:
        """The link for a frame, if the two ends have one."""
        if sender not in node.members:
            raise RunError("a node sends only from its own address")
        kind = link_class(sender, receiver, bool(lane))
        home = self._host.index if receiver >= ALL_CELLS else self._host.home(receiver)
        spec = None if kind is None or home < 0 else self._network.spec(kind, sender, receiver)
        if kind is None or spec is None or not self._rule(kind, *sorted((sender, receiver))):
            raise RunError(f"no link joins {name(sender)} and {name(receiver)}")
        return Link(
            spec=spec,
            code=LINK_CODES[kind],
            home=home,
            faulty=self._network.faulty(sender, receiver),
            counters=self._counters_of(node.members),
            slot=sender - node.members.start,
            free=self._free_after_bursts(sender) if self._bursts and receiver == BS else 0,
        )

    def broadcast(self, node: Node, group: int, message: Message, omitted: int = 0) -> None:
        """One frame in the trace, and one event on each host that holds a member."""
        if node.address != BS or group not in self._network.groups:
            raise RunError("only the base station broadcasts, to ALL_CELLS or ALL_USERS")
        self._kernel.send(node, group, message, omitted)

    def spread(self, frame: Event) -> None:
        """Settles which members lose a broadcast, and posts it to their hosts."""
        group = frame.receiver
        spec = self._network.classes["backhaul" if group == ALL_CELLS else "macro"]
        missed = self._network.missed(spec, frame.order, BS, group, self._kernel.now, frame.due)
        if len(missed):
            self._host.record.missed[frame.order] = missed
        payload = frame.code, frame.payload, missed.tobytes()
        event = Event(frame.due, frame.order, group, BROADCAST, payload, frame.request, frame.depth)
        for home in self._host.homes(self._network.groups[group]):
            self._host.post(home, event)

    def send_each(
        self, node: Node, members: Ints, receiver: int, messages: Sequence[Message]
    ) -> None:
        """Sends by columns where the links are clean and idle, and frame by frame elsewhere."""
        if len(members) != len(messages):
            raise RunError(f"send_each got {len(members)} members and {len(messages)} messages")
        if not len(members):
            return
        members = np.asarray(members).astype(np.int64, casting="same_kind", copy=False)
        self._bursts = [burst for burst in self._bursts if burst.free.max() > self._kernel.now]
        if (
            receiver == BS
            and _is_regular(node, members, messages)
            and link_class(int(members[0]), BS) == "macro"
            and not (self._network.lossy or self._network.classes["macro"].jitter)
            and not any(np.isin(members, burst.senders).any() for burst in self._bursts)
            and self._all_linked(members)
            and self._kernel.close_links(node.members)  # `open` finds what the burst leaves
        ):
            self._send_burst(node, members, messages)
            return
        current = node.address
        for node.address, message in zip(members.tolist(), messages, strict=True):
            self._kernel.send(node, receiver, message)
        node.address = current

    def _all_linked(self, members: Ints) -> bool:
        """Whether each has a link to the base station. If not, `send` names the first without."""
        rule = self._rule
        return all(rule("macro", BS, member) for member in members.tolist())

    def _send_burst(self, node: Node, members: Ints, messages: Sequence[Message]) -> None:
        kernel = self._kernel
        spec = self._network.classes["macro"]
        code = CODECS[type(messages[0])].code + LINK_CODES["macro"]
        payloads = list(map(kernel.encode, messages))
        sizes = np.fromiter(map(len, payloads), np.int64, len(payloads))
        free = kernel.now + (sizes * spec.ns_per_byte).astype(np.int64)
        self._bursts.append(_Burst(members, free))
        counters = np.asarray(self._counters_of(node.members))
        slots = members - node.members.start
        order = (members << COUNTER_BITS) + counters[slots]
        counters[slots] += 1
        due = free + spec.latency
        self._host.record.add_frames(
            b"".join(payloads),
            received=due,
            order=order,
            receiver=BS,
            code=code,
            request=kernel.request,
            cause=kernel.cause,
            sent=kernel.now,
            length=sizes,
            captured=sizes,
        )
        for time in np.unique(due).tolist():
            rows = np.flatnonzero(due == time)
            part = payloads if len(rows) == len(due) else [payloads[row] for row in rows]
            burst = code, members[rows].tobytes(), part
            event = Event(time, int(order[rows[0]]), BS, BURST, burst, kernel.request, kernel.depth)
            self._host.post(self._host.home(BS), event)

    def _free_after_bursts(self, sender: int) -> int:
        for senders, free in self._bursts:
            place = int(np.searchsorted(senders, sender))
            if place < len(senders) and senders[place] == sender:
                return int(free[place])
        return 0

    def _counters_of(self, members: range) -> memoryview:
        # Untouched pages of zeros take no memory, so users who never speak cost nothing.
        if members not in self._counters:
            self._counters[members] = np.zeros(len(members), np.int64).data
        return self._counters[members]
