"""Advances hosts in conservative windows, and gathers their records for the tap.

A window ends before any frame from another host can reach this one. So no frame is ever moved in
time, idle time is skipped, and only hosts that have work are woken.
"""

from collections import Counter, deque
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

from edgeemu.engine import RunError
from edgeemu.engine.links import NEVER
from edgeemu.runtime.job import Job
from edgeemu.runtime.plan import Plan
from edgeemu.runtime.windows import Windows
from edgeemu.runtime.worker import BATCH_FRAMES, Cue, Status, Worker
from edgeemu.trace.batch import PHASES


@dataclass(frozen=True)
class Delivery:
    """All hosts' records up to a common time."""

    stage: int
    steps: Mapping[int, tuple[str, int]]
    chunks: Sequence[Any]
    """Chunks, or on Ray references to them."""
    now: int
    ended: bool = False
    """The stage is over."""
    failed: bool = False
    """The run is over, and its error comes next."""


class Crew(Protocol):
    """The hosts of a run, wherever they are."""

    def start(self, host: int, cue: Cue | None, until: int, bundles: list[Any]) -> None:
        """Gives a host a window, to run after those that it has."""

    def wait(self) -> tuple[int, Status]:
        """Some host, and the outcome of its oldest window."""

    def check_idle(self) -> None:
        """Fails if any node still waits."""

    def drain(self) -> Sequence[Any]:
        """Every host's chunk."""


class LocalCrew:
    """Hosts in this process."""

    def __init__(self, job: Job, plan: Plan) -> None:
        self._workers = [Worker(job, plan.layout, host) for host in range(plan.hosts)]
        self._windows: deque[tuple[int, Cue | None, int, list[Any]]] = deque()

    def start(self, host: int, cue: Cue | None, until: int, bundles: list[Any]) -> None:
        self._windows.append((host, cue, until, bundles))

    def wait(self) -> tuple[int, Status]:
        host, cue, until, bundles = self._windows.popleft()
        return host, self._workers[host].advance(cue, until, bundles)

    def check_idle(self) -> None:
        for worker in self._workers:
            worker.check_idle()

    def drain(self) -> Sequence[Any]:
        return [worker.drain() for worker in self._workers]


def conduct(job: Job, plan: Plan, crew: Crew) -> Iterator[Delivery]:
    """Runs every phase of every stage."""
    now, step, held = 0, 0, [0] * plan.hosts
    for number, stage in enumerate(job.stages):
        lookahead = plan.lookahead(job, stage.links)
        steps: dict[int, tuple[str, int]] = {}
        epochs: Counter[str] = Counter()
        for phase in stage.phases():
            if phase not in PHASES:
                raise RunError(f"{stage.name} has a phase {phase!r}. Use {', '.join(PHASES)}.")
            step += 1
            steps[step] = phase, epochs[phase]
            cue: Cue | None = number, step, phase, epochs[phase], now
            epochs[phase] += 1
            windows = Windows(now, lookahead)
            while windows.floor < NEVER or windows.open:
                # Once a batch is full, hosts only catch up with the one that is furthest ahead.
                limit = now + 1 if sum(held) >= BATCH_FRAMES else NEVER
                for host, until, bundles in windows.grant(limit):
                    crew.start(host, cue, until, bundles)
                try:
                    host, status = crew.wait()
                except RunError:
                    yield Delivery(number, steps, crew.drain(), now, failed=True)
                    raise
                windows.report(host, status)
                cue, now, held[host] = None, windows.now, status.held
                if sum(held) >= BATCH_FRAMES and not windows.open and windows.floor > now:
                    yield Delivery(number, steps, crew.drain(), now)
                    steps, held = {step: steps[step]}, [0] * plan.hosts
        try:
            crew.check_idle()
        except RunError:
            yield Delivery(number, steps, crew.drain(), now, failed=True)
            raise
        yield Delivery(number, steps, crew.drain(), now, ended=True)
        held = [0] * plan.hosts
