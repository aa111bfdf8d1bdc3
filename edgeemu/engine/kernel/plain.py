"""The kernel in Python: a queue of events, the loop over it, `send` and `log`.

This is the reference. `compiled.pyx` does the same, method for method, and tests hold the two to
equal traces and equal errors. What happens seldom, such as opening a link or spreading a
broadcast, is left to the host.
"""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from heapq import heappop, heappush
from typing import TYPE_CHECKING, Any

from edgeemu.engine.addresses import ALL_CELLS
from edgeemu.engine.encoding import encode
from edgeemu.engine.events import (
    COUNTER_BITS,
    FEED,
    FEED_ORDER,
    NO_CAUSE,
    TIMER,
    TIMER_ORDER,
    Chain,
    Event,
    Timer,
    action_name,
)
from edgeemu.engine.frame_codes import LOST
from edgeemu.engine.kernel import checks
from edgeemu.engine.kernel.requests import Checker, Checking, Issuer, Issuing
from edgeemu.engine.links import NEVER, Link, Network
from edgeemu.engine.messages import CODECS, Fact, Message
from edgeemu.engine.record import Chunk, Record

if TYPE_CHECKING:
    from edgeemu.engine.handlers import HandlerTable
    from edgeemu.engine.host import Host
    from edgeemu.engine.node import Node


class Kernel:
    """One host's clock, events and links."""

    name = "python"
    encode = staticmethod(encode)

    node: "Node"
    """Whose handler is running."""

    def __init__(self, host: "Host", network: Network, record: Record, links_kept: int) -> None:
        """Past `links_kept` links it forgets the idle ones, which are opened again on use."""
        self.now = 0
        self.step = 0
        self.request = -1
        self.cause = NO_CAUSE
        self.depth = 0
        self.outboxes: defaultdict[int, list[Event]] = defaultdict(list)
        self._host = host
        self._network = network
        self._record = record
        self._queue: list[tuple[int, int, Event]] = []  # a heap, by time and order
        self._timers = 0
        self._longest = Chain()
        self._starts: list[int] = []
        self._tables: Sequence[HandlerTable] = []
        self._links: dict[tuple[int, int, int], Link] = {}  # by sender, receiver and lane
        self._links_kept = links_kept
        self._link_limit = links_kept

    def install(self, tables: Sequence["HandlerTable"]) -> None:
        """Starts a stage with its nodes, in the order of their addresses. No link is open."""
        self._tables = tables
        self._starts = [table.block.start for table in tables]
        self._links = {}

    def begin(self, step: int, now: int) -> None:
        """Starts a phase."""
        self.step = step
        self.now = now
        self.request = -1
        self.cause = NO_CAUSE
        self.depth = 0
        self._longest = Chain()

    def push(self, events: Iterable[Event]) -> None:
        """Queues events that the host made, or that other hosts sent."""
        for event in events:
            self._schedule(event)

    def _schedule(self, event: Event) -> None:
        heappush(self._queue, (event.due, event.order, event))

    def set_timer(self, due: int, timer: Timer) -> None:
        """Queues a timer for the current member."""
        address = checks.checked_address(self.node.address)
        self._timers += 1
        order = TIMER_ORDER + self._timers
        self._schedule(Event(due, order, address, TIMER, timer, self.request, self.depth + 1))

    def feed(self, arrivals: Iterator[Any], action: Callable[[Any], None]) -> None:
        """Queues the next of a stream of arrivals, which in its turn queues the one after it."""
        for arrival in arrivals:
            due, member, request, value = checks.checked_arrival(arrival, self.now)
            self._timers += 1
            order = FEED_ORDER + self._timers
            stream = self.node, arrivals, action, value
            self._schedule(Event(due, order, member, FEED, stream, request, 0))
            return

    def issuer(self, node: "Node", issuing: Issuing) -> Issuer:
        """What makes the requests of a population of users."""
        return Issuer(self, node, issuing)

    def checker(self, node: "Node", checking: Checking) -> Checker:
        """What takes the replies to a population of users."""
        return Checker(self, node, checking)

    def peek(self) -> int:
        """The time of the next live event, or `NEVER`."""
        while self._queue:
            _, _, event = self._queue[0]
            if event.code != TIMER or event.payload.action is not None:
                return event.due
            heappop(self._queue)
        return NEVER

    def run(self, until: int, room: int) -> None:
        """Runs the events before `until`. Stops early, between instants, once `room` is filled."""
        while (due := self.peek()) < until and (due == self.now or len(self._record) < room):
            _, _, event = heappop(self._queue)
            self.now = due
            self.request = event.request
            self.depth = event.depth
            try:
                self._handle(event)
            except Exception as error:
                raise self._host.failure(event, error) from error

    def _handle(self, event: Event) -> None:
        if event.code > 0:
            self.cause = event.order
            table = self.enter(event.receiver)
            decode, handle = table.one.get(event.code) or table.refuse(event.code)
            handle(event.order >> COUNTER_BITS, decode(event.payload))
        elif event.code == TIMER:
            self.enter(event.receiver)
            timer = event.payload
            self.cause = timer.cause
            if event.depth >= self._longest.depth:
                chain = Chain(event.depth, event.due, event.receiver, action_name(timer.action))
                self._longest = max(self._longest, chain, key=Chain.rank)
            timer.action(*timer.arguments)
        elif event.code == FEED:
            self.cause = NO_CAUSE
            self.node, arrivals, action, value = event.payload
            self.node.address = event.receiver
            action(value)
            self.feed(arrivals, action)
        else:
            self.cause = event.order
            self._host.deliver_to_many(event)

    def enter(self, address: int) -> "HandlerTable":
        """Makes it the turn of the node at `address`."""
        place = bisect_right(self._starts, address) - 1
        if place < 0 or address not in self._tables[place].block:
            raise checks.no_node()
        table = self._tables[place]
        self.node = table.node
        self.node.address = address
        return table

    def longest_chain(self) -> Chain:
        """The longest chain of timers in this phase so far."""
        return self._longest

    def send(self, node: "Node", receiver: int, message: Message, omitted: int = 0) -> None:
        """Queues a frame on its link, settles its fate, records it, and schedules its arrival."""
        codec = CODECS[type(message)]
        payload = encode(message)
        if len(payload) > checks.MAX_FRAME:
            raise checks.too_large(len(payload))
        length = len(payload) + (checks.checked_omitted(omitted) if omitted else 0)
        sender = checks.checked_address(node.address)
        receiver = checks.checked_address(receiver)
        link = self._link(node, sender, receiver, codec.lane)
        if link.faulty and self._network.down(sender, self.now):
            return

        spec = link.spec
        start = link.free if link.free > self.now else self.now
        link.free = start + int(length * spec.ns_per_byte)
        order = (sender << COUNTER_BITS) + link.counters[link.slot]
        link.counters[link.slot] += 1
        due = link.free + spec.latency
        if spec.jitter:
            due += self._network.jitter(spec, order)
        if due >= NEVER:
            raise checks.too_late(length)
        broadcast = receiver >= ALL_CELLS
        at_risk = self._network.lossy and not broadcast
        lost = at_risk and self._network.lost(link, order, sender, receiver, self.now, due)
        code = codec.code + link.code + (LOST if lost else 0)
        frame = Event(due, order, receiver, code, payload, self.request, self.depth)
        self._record.add_frame(frame, self.cause, self.now, length)

        if lost:
            return
        if broadcast:
            self._host.transmitter.spread(frame)
        elif link.home == self._host.index:
            self._schedule(frame)
        else:
            self.outboxes[link.home].append(frame)

    def backlog(self, node: "Node", receiver: int, lane: int, awaited: int) -> int:
        """How long the queue to `receiver` stays busy, and `awaited` bytes take to come back."""
        sender = checks.checked_address(node.address)
        link = self._link(node, sender, checks.checked_address(receiver), lane)
        return max(0, link.free - self.now) + int(awaited * link.spec.ns_per_byte)

    def close_links(self, senders: range) -> bool:
        """Forgets the links from these senders, unless one is busy. Says whether it did."""
        keys = [key for key in self._links if key[0] in senders]
        if any(self._links[key].free > self.now for key in keys):
            return False
        for key in keys:
            del self._links[key]
        return True

    def _link(self, node: "Node", sender: int, receiver: int, lane: int) -> Link:
        key = sender, receiver, lane
        link = self._links.get(key)
        if link is None:
            link = self._host.transmitter.open(node, sender, receiver, lane)
            if len(self._links) >= self._link_limit:
                self._links = {k: busy for k, busy in self._links.items() if busy.free > self.now}
                self._link_limit = max(self._links_kept, 2 * len(self._links))
            self._links[key] = link
        return link

    def log(self, node: "Node", fact: Fact) -> None:
        """Records ground truth."""
        self._record.facts[type(fact)].add(self.step, self.now, node.address, self.request, fact)

    def drain(self) -> Chunk:
        """Hands over all that was recorded since the last call."""
        return self._record.drain(self.name)
