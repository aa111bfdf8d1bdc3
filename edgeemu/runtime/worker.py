"""One host of a run, with the stages' nodes on it. It is the same inline and in an actor."""

import gc
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from operator import attrgetter
from typing import Any, Final, NamedTuple

import msgspec

from edgeemu.attacks.attack_run import blaming
from edgeemu.engine import BS, CELL, PROVIDER, ROGUE, USER, Node, index, role
from edgeemu.engine.events import Chain, Event
from edgeemu.engine.host import Host, Layout
from edgeemu.engine.links import NEVER
from edgeemu.engine.record import Chunk
from edgeemu.engine.rng import derive
from edgeemu.errors import InputError, RunError
from edgeemu.runtime.isolation.building import NodeBuilder
from edgeemu.runtime.isolation.shared_writes import WATCHED_CALLS, SharedWrites
from edgeemu.runtime.job import Job
from edgeemu.scheme.stage import Stage

BATCH_FRAMES: Final = 1 << 16
_SWITCH_SECONDS: Final = (
    1e-3  # any shorter, and the waiting thread's wake-ups cost more than they gain
)
_decode_bundle = msgspec.msgpack.Decoder(list[Event]).decode


class PhaseStart(NamedTuple):
    """Tells every host to start a phase."""

    stage: int
    step: int
    """Counts the phases of the whole run, from 1."""
    phase: str
    epoch: int
    now: int
    span: int
    """How long after `now` the phase's last request is due."""


@dataclass(frozen=True, slots=True)
class Status:
    """A host after a window."""

    due: int
    """The time of its next event."""
    now: int
    recorded: int
    """Frames that wait to go to the tap."""
    outgoing: dict[int, tuple[int, Any]]
    """For each other host: when the first frame for it is due, and all of them in one bundle."""
    longest_chain: Chain
    requests_open: bool


def _node_blocks(block: range) -> list[range]:
    """The addresses of each node object. Cells are objects of their own, and users populations."""
    if role(block.start) == CELL:
        return [range(address, address + 1) for address in block]
    return [block]


@contextmanager
def _tuned_interpreter() -> Iterator[None]:
    """Pauses the garbage collector, and lets other threads in sooner.

    Events and messages live briefly and form no cycles. The trace's writer needs the GIL for a
    moment between its many calls into Arrow, and would fall behind if each wait took 5 ms.
    """
    collecting = gc.isenabled()
    interval = sys.getswitchinterval()
    gc.disable()
    sys.setswitchinterval(_SWITCH_SECONDS)
    try:
        yield
    finally:
        sys.setswitchinterval(interval)
        if collecting:
            gc.enable()


class Worker:
    """Builds and runs the nodes that the layout gives to one host."""

    def __init__(self, job: Job, layout: Layout, number: int) -> None:
        self._job = job
        self._stage = -1
        self._warnings: set[str] = set()
        self._shared_writes: SharedWrites | None = None
        # Only a host that is alone may stop short of its window's end, to hand over a batch.
        alone = all(home == number for _, home in layout)
        self._record_limit = BATCH_FRAMES if alone else NEVER
        blocks = [(part, home) for block, home in layout for part in _node_blocks(block)]
        self._host = Host(job.scenario.network(job.rogues), blocks, number)

    def advance(self, start: PhaseStart | None, until: int, bundles: Sequence[bytes]) -> Status:
        """Takes in frames, or starts a phase, and then runs the events before `until`."""
        host = self._host
        if self._shared_writes:
            self._shared_writes.resume()
        try:
            with _tuned_interpreter():
                for bundle in bundles:
                    host.kernel.push(_decode_bundle(bundle))
                if start is not None:
                    self._begin(start)
                host.advance(until, self._record_limit)
        except RunError as error:
            if isinstance(error.__cause__, InputError):  # what a node was sent cannot be met
                raise error.__cause__ from None
            raise
        return Status(
            due=host.kernel.peek(),
            now=host.kernel.now,
            recorded=len(host.record),
            outgoing=self._empty_outboxes(),
            longest_chain=host.kernel.longest_chain(),
            requests_open=host.users_waiting(),
        )

    def check_idle(self) -> None:
        """Fails if a node still waits, now that its stage is over."""
        self._host.check_idle()

    def drain(self) -> Chunk:
        """Everything that the host has recorded since the last call."""
        if self._shared_writes:
            self._shared_writes.pause()
            self._warnings |= self._shared_writes.warnings
        return replace(self._host.kernel.drain(), warnings=frozenset(self._warnings))

    def _empty_outboxes(self) -> dict[int, tuple[int, Any]]:
        outgoing = {}
        for home, outbox in self._host.kernel.outboxes.items():
            if outbox:
                first_due = min(map(attrgetter("due"), outbox))
                outgoing[home] = (first_due, msgspec.msgpack.encode(outbox))
                outbox.clear()
        return outgoing

    def _begin(self, start: PhaseStart) -> None:
        self._host.check_idle()
        if start.stage != self._stage:
            self._start_stage(start.stage, start.now)
        self._host.begin(start.step, start.phase, start.epoch, start.now, start.span)

    def _start_stage(self, number: int, now: int) -> None:
        self._stage = number
        stage = self._job.stages[number]
        shared_writes = self._shared_writes = SharedWrites(stage)
        builder = NodeBuilder(stage, self._build)
        with blaming(f"building the nodes of {stage.name}"):
            nodes = builder.build(self._host.blocks)
        self._warnings |= builder.warnings
        shared_writes.add_nodes(nodes.values())

        def linked(link: str, one: int, other: int) -> bool:
            if link not in stage.links:
                raise RunError(f"the stage's `links` do not include {link}")
            return other >= ROGUE or stage.linked(link, one, other)

        key = derive(self._job.scenario.seed, stage.name, "nodes")
        self._host.start(number, now, key, nodes, linked)
        if shared_writes.is_needed:
            self._host.watch_handlers(WATCHED_CALLS, shared_writes.compare)

    def _build(self, stage: Stage[Any], block: range) -> Node | None:
        if block.start == PROVIDER:
            return stage.provider()
        if block.start == BS:
            return stage.base_station()
        if role(block.start) == CELL:
            return stage.cell(index(block.start))
        if role(block.start) == USER:
            return stage.users(range(block.start - USER, block.stop - USER))
        owner = next(each for each in self._job.attacks if block.start in each.brief.rogues)
        if owner.adversary.stage != stage.name:
            return None
        return owner.scorer.rogue_nodes(block)
