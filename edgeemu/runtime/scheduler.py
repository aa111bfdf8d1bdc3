"""Advances hosts in conservative windows, and gathers their records for the tap.

A window ends before any frame that a host could send in it can reach another host. So no frame is
ever moved in time, idle time is skipped, and only hosts that have work are woken.
"""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

from edgeemu.engine.events import Chain
from edgeemu.engine.links import NEVER
from edgeemu.errors import RunError
from edgeemu.runtime.endless_timers import TimerWatchdog, request_span
from edgeemu.runtime.job import Job
from edgeemu.runtime.plan import Plan
from edgeemu.runtime.worker import BATCH_FRAMES, PhaseStart, Status, Worker
from edgeemu.scheme.stage import Stage
from edgeemu.trace.batch import PHASES


@dataclass(frozen=True)
class Delivery:
    """All hosts' records up to a common time."""

    stage: int
    steps: Mapping[int, tuple[str, int]]
    """The phase and epoch of each step in these records."""
    chunks: Sequence[Any]
    """Chunks, or on Ray references to them."""
    now: int
    ended: bool = False
    """The stage is over."""
    failed: bool = False
    """The run is over, and its error comes next."""


class HostPool(Protocol):
    """The hosts of a run, wherever they are."""

    def advance(
        self, start: PhaseStart | None, until: int, bundles: Mapping[int, list[Any]]
    ) -> Mapping[int, Status]:
        """Advances the hosts that `bundles` lists."""

    def check_idle(self) -> None:
        """Fails if any node still waits."""

    def drain(self) -> Sequence[Any]:
        """Every host's chunk."""


class LocalHostPool:
    """Hosts in this process."""

    def __init__(self, job: Job, plan: Plan) -> None:
        self._workers = [Worker(job, plan.layout, host) for host in range(plan.hosts)]

    def advance(
        self, start: PhaseStart | None, until: int, bundles: Mapping[int, list[Any]]
    ) -> Mapping[int, Status]:
        return {
            host: self._workers[host].advance(start, until, inbox)
            for host, inbox in bundles.items()
        }

    def check_idle(self) -> None:
        for worker in self._workers:
            worker.check_idle()

    def drain(self) -> Sequence[Any]:
        return [worker.drain() for worker in self._workers]


def schedule(job: Job, plan: Plan, pool: HostPool) -> Iterator[Delivery]:
    """Runs every phase of every stage."""
    scheduler = _Scheduler(plan.hosts, pool)
    for number, stage in enumerate(job.stages):
        yield from scheduler.run_stage(number, stage, plan.lookahead(job, stage.links))


class _Scheduler:
    """The clock that the hosts share, and what it knows of each of them."""

    def __init__(self, hosts: int, pool: HostPool) -> None:
        self._hosts = range(hosts)
        self._pool = pool
        self._now = 0
        self._stage = 0
        self._step = 0
        self._steps: dict[int, tuple[str, int]] = {}  # those that the next delivery covers
        # For each host: its next event, the bundles on their way to it, and its frames for the tap.
        self._due = [NEVER] * hosts
        self._inboxes: list[list[Any]] = [[] for _ in self._hosts]
        self._recorded = [0] * hosts
        self._statuses: dict[int, Status] = {}  # the latest of each host

    def run_stage(
        self, number: int, stage: Stage[Any], lookahead: Sequence[int]
    ) -> Iterator[Delivery]:
        self._stage = number
        self._steps = {}
        epochs: Counter[str] = Counter()
        for phase in stage.phases():
            if phase not in PHASES:
                raise RunError(f"{stage.name} has a phase {phase!r}. Use {', '.join(PHASES)}.")
            yield from self._run_phase(stage, phase, epochs[phase], lookahead)
            epochs[phase] += 1
        try:
            self._pool.check_idle()
        except RunError:
            yield self._drain(failed=True)
            raise
        yield self._drain(ended=True)

    def _run_phase(
        self, stage: Stage[Any], phase: str, epoch: int, lookahead: Sequence[int]
    ) -> Iterator[Delivery]:
        """Runs windows until no host has an event left."""
        self._step += 1
        self._steps[self._step] = (phase, epoch)
        span = request_span(stage, phase, epoch)
        watchdog = TimerWatchdog(stage, phase, self._now, span)
        start: PhaseStart | None
        start = PhaseStart(self._stage, self._step, phase, epoch, self._now, span)
        self._due = [self._now for _ in self._hosts]
        while min(self._due) < NEVER:
            try:
                self._run_window(start, lookahead, watchdog.next_review)
                self._review(watchdog)
            except RunError:
                yield self._drain(failed=True)
                raise
            start = None
            if sum(self._recorded) >= BATCH_FRAMES:
                yield self._drain()
                self._steps = {self._step: (phase, epoch)}

    def _run_window(self, start: PhaseStart | None, lookahead: Sequence[int], latest: int) -> None:
        due = self._due
        inboxes = self._inboxes
        until = min(NEVER, latest, *(due[host] + lookahead[host] for host in self._hosts))
        awake = {host: inboxes[host] for host in self._hosts if due[host] < until}
        statuses = self._pool.advance(start, until, awake)
        self._statuses.update(statuses)
        for host, status in statuses.items():
            due[host] = status.due
            inboxes[host] = []
            self._recorded[host] = status.recorded
            self._now = max(self._now, status.now)
        for status in statuses.values():
            for host, (first_due, bundle) in status.outgoing.items():
                due[host] = min(due[host], first_due)
                inboxes[host].append(bundle)

    def _review(self, watchdog: TimerWatchdog) -> None:
        next_event = min(self._due)
        if watchdog.next_review <= next_event < NEVER:
            statuses = self._statuses.values()
            longest = max((status.longest_chain for status in statuses), key=Chain.rank)
            watchdog.review(next_event, longest, any(status.requests_open for status in statuses))

    def _drain(self, *, ended: bool = False, failed: bool = False) -> Delivery:
        self._recorded = [0 for _ in self._hosts]
        return Delivery(self._stage, self._steps, self._pool.drain(), self._now, ended, failed)
