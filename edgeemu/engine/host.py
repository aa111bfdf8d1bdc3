"""The host: some of a run's nodes, with the kernel that runs their events.

It starts stages and phases, restarts crashed nodes, delivers what is meant for many members at
once, and puts failures into words.
"""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from heapq import heappop, heappush
from types import MethodType
from typing import Any, Final

import numpy as np

from edgeemu.engine.addresses import USER, name, role
from edgeemu.engine.events import BROADCAST, FEED, NO_CAUSE, TIMER, Event, Timer
from edgeemu.engine.frame_codes import TYPE_SHIFT
from edgeemu.engine.handlers import HandlerTable
from edgeemu.engine.kernel import kernel_class
from edgeemu.engine.kernel.checks import explain
from edgeemu.engine.links import NEVER, Network
from edgeemu.engine.messages import TYPE_NAMES, field_formats
from edgeemu.engine.node import Node
from edgeemu.engine.record import Record
from edgeemu.engine.transmitter import LinkRule, Transmitter
from edgeemu.errors import RunError

MAX_TIMERS_AT_ONCE: Final = 1_000_000
LINKS_KEPT: Final = 1 << 18
"""Past this many, idle links are forgotten. They hold no state, and are made again on use."""
_KERNEL_METHODS: Final = ("send", "log")
"""`Node` only passes these on, so a node that keeps them as they are calls the kernel directly."""

Layout = Sequence[tuple[range, int]]
"""Blocks of addresses in rising order, each with the number of the host that holds it."""


class Host:
    """Runs the blocks of addresses that `layout` gives to host `index`."""

    def __init__(self, network: Network, layout: Layout, index: int = 0) -> None:
        self.network = network
        self.index = index
        self.blocks = [block for block, home in layout if home == index]
        self.last_request_due = 0
        self.record = Record()
        self.kernel = kernel_class()(self, network, self.record, LINKS_KEPT)
        self.transmitter = Transmitter(self)
        self._layout = layout
        self._starts = [block.start for block, _ in layout]
        self._tables: list[HandlerTable] = []
        self._memories: defaultdict[range, dict[type, Any]] = defaultdict(dict)
        self._restarts: list[tuple[int, int]] = []  # a heap of times, each with an address
        self._instant = (0, 0)  # the time of the last timer without delay, and how many it has had

    def start(
        self, stage: int, now: int, key: int, nodes: Mapping[range, Node], rule: LinkRule
    ) -> None:
        """Installs a stage's nodes. `key` is the root of their randomness."""
        self.kernel.now = now
        self.transmitter.reset(rule)
        for restart in self.network.start(stage, now):
            heappush(self._restarts, restart)
        for block, node in nodes.items():
            self._adopt(block, node, key)
        self._tables = [HandlerTable(block, node) for block, node in nodes.items()]
        self.record.formats = field_formats({kind for each in self._tables for kind in each.kinds})
        self.kernel.install(sorted(self._tables, key=lambda table: table.block.start))

    def watch_handlers(self, calls: int, look: Callable[[], None]) -> None:
        """Calls `look` before and after the first few calls of each handler of each node."""
        for table in self._tables:
            table.watch(calls, look)

    def _adopt(self, block: range, node: Node, key: int) -> None:
        if hasattr(node, "_host"):  # a test's node may come from another rig
            for method in _KERNEL_METHODS:
                vars(node).pop(method, None)
        node.address = block.start
        node.members = block
        node.lossy = self.network.lossy
        node._host = self
        node._kernel = self.kernel
        node._key = key
        node._memory = self._memories[block]
        node._asking = {}
        for method in _KERNEL_METHODS:
            if getattr(getattr(node, method), "__func__", None) is getattr(Node, method):
                setattr(node, method, MethodType(getattr(self.kernel, method), node))

    def begin(self, step: int, phase: str, epoch: int, now: int, span: int = 0) -> None:
        """Starts a phase, whose requests take `span`. `step` counts the phases of the whole run."""
        self._recover(now)
        self.kernel.begin(step, now)
        self.last_request_due = now + span
        self.record.mark(step)
        for table in self._tables:
            self.kernel.enter(table.block.start)
            try:
                table.node.begin(phase, epoch)
            except Exception as error:
                when = f"at the start of {phase}"
                raise self._failure(table.node.address, when, error) from error

    def advance(self, until: int, room: int = NEVER) -> None:
        """Runs the events before `until`. Stops early, between instants, once `room` is filled."""
        kernel = self.kernel
        while (due := kernel.peek()) < until and (due == kernel.now or len(self.record) < room):
            self._recover(due)
            next_restart = self._restarts[0][0] if self._restarts else NEVER
            kernel.run(min(until, next_restart), room)

    def _recover(self, now: int) -> None:
        while self._restarts and self._restarts[0][0] <= now:
            time, address = heappop(self._restarts)
            held = any(address in table.block for table in self._tables)
            if held and not self.network.down(address, time):
                self.kernel.request = -1
                self.kernel.cause = NO_CAUSE
                self.kernel.enter(address).node.restart()

    def check_idle(self) -> None:
        """Fails if a node waits for something that can no longer come."""
        for table in self._tables:
            if (awaited := table.node.waiting()) is not None:
                raise RunError(
                    f"{name(table.node.address)} waits for {awaited} at "
                    f"{self.kernel.now / 1e9:.9f} s, with nothing in flight. "
                    "Some handler owes it an answer."
                )

    def users_waiting(self) -> bool:
        """Whether any user here has a request open."""
        users = (table.node for table in self._tables if role(table.block.start) == USER)
        return any(node.waiting() is not None for node in users)

    def set_timer(self, delay: int, timer: Timer) -> Timer:
        """Schedules a timer for the current member."""
        now = self.kernel.now
        if delay < 1:  # a fraction of a nanosecond is no delay
            count = self._instant[1] + 1 if self._instant[0] == now else 1
            self._instant = now, count
            if delay < 0 or count > MAX_TIMERS_AT_ONCE:
                raise RunError("it loops at one instant: give its timer a positive delay")
        self.kernel.set_timer(min(now + int(delay), NEVER), timer)
        return timer

    def post(self, home: int, event: Event) -> None:
        """Puts an event on its way to a host, which may be this one."""
        if home == self.index:
            self.kernel.push([event])
        else:
            self.kernel.outboxes[home].append(event)

    def home(self, address: int) -> int:
        """The host that holds `address`, or -1 if there is no such node."""
        block, home = self._layout[bisect_right(self._starts, address) - 1]
        return home if address in block else -1

    def homes(self, blocks: Iterable[range]) -> set[int]:
        """The hosts that hold any part of `blocks`."""
        return {home for each in blocks for block, home in self._layout if block.start in each}

    def deliver_to_many(self, event: Event) -> None:
        """Delivers a broadcast, or a burst of frames from `send_each`."""
        if event.code == BROADCAST:
            self._deliver_broadcast(event.sender, event.receiver, *event.payload)
        else:
            self._deliver_burst(event.receiver, *event.payload)

    def _deliver_burst(
        self, receiver: int, code: int, senders: bytes, payloads: Sequence[bytes]
    ) -> None:
        table = self.kernel.enter(receiver)
        if code not in table.many:
            raise RunError("what send_each sends needs a method marked @on_many")
        decode, handle = table.many[code]
        handle(np.frombuffer(senders, np.int64), list(map(decode, payloads)))

    def _deliver_broadcast(
        self, sender: int, group: int, code: int, payload: bytes, lost: bytes
    ) -> None:
        missed = np.frombuffer(lost, np.int64)
        blocks = self.network.groups[group]
        absent = set(missed.tolist())
        cause = self.kernel.cause  # `on_many` may give one hearer an earlier frame for its cause
        for table in self._tables:
            block = table.block
            if not any(block.start in each for each in blocks):
                continue
            self.kernel.enter(block.start)
            if code in table.group:
                decode, handle = table.group[code]
                members = np.arange(block.start, block.stop)
                handle(members[~np.isin(members, missed)] if absent else members, decode(payload))
            elif code in table.one:
                decode, handle = table.one[code]
                for member in block:
                    if member not in absent:
                        table.node.address = member
                        handle(sender, decode(payload))
                        self.kernel.cause = cause

    def failure(self, event: Event, error: Exception) -> RunError:
        """The error that ends the run, since handling `event` raised `error`."""
        return self._failure(event.receiver, _describe(event), error)

    def _failure(self, address: int, when: str, error: Exception) -> RunError:
        what = explain(error)
        return RunError(f"{name(address)} failed {when}, at {self.kernel.now / 1e9:.9f} s: {what}")


def _describe(event: Event) -> str:
    if event.code == TIMER:
        return "in a timer"
    if event.code == FEED:
        return "on a new request"
    code = event.code if event.code > 0 else event.payload[0]
    return f"on {TYPE_NAMES.get(code >> TYPE_SHIFT, 'a message')} from {name(event.sender)}"
