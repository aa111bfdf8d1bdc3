"""Advances hosts in conservative windows, and gathers their records for the tap.

A window ends before any frame that a host could send in it can reach another host. So no frame is
ever moved in time, idle time is skipped, and only hosts that have work are woken.
"""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

from edgeemu.engine import RunError
from edgeemu.engine.links import NEVER
from edgeemu.runtime.job import Job
from edgeemu.runtime.plan import Plan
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

    def advance(
        self, cue: Cue | None, until: int, bundles: Mapping[int, list[Any]]
    ) -> Mapping[int, Status]:
        """Advances the hosts that `bundles` lists."""

    def check_idle(self) -> None:
        """Fails if any node still waits."""

    def drain(self) -> Sequence[Any]:
        """Every host's chunk."""


class LocalCrew:
    """Hosts in this process."""

    def __init__(self, job: Job, plan: Plan) -> None:
        self._workers = [Worker(job, plan.layout, host) for host in range(plan.hosts)]

    def advance(
        self, cue: Cue | None, until: int, bundles: Mapping[int, list[Any]]
    ) -> Mapping[int, Status]:
        return {host: self._workers[host].advance(cue, until, got) for host, got in bundles.items()}

    def check_idle(self) -> None:
        for worker in self._workers:
            worker.check_idle()

    def drain(self) -> Sequence[Any]:
        return [worker.drain() for worker in self._workers]


def conduct(job: Job, plan: Plan, crew: Crew) -> Iterator[Delivery]:
    """Runs every phase of every stage."""
    hosts = range(plan.hosts)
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
            due, inboxes = [now] * plan.hosts, [list[Any]() for _ in hosts]
            while min(due) < NEVER:
                until = min(NEVER, *(due[host] + lookahead[host] for host in hosts))
                awake = {host: inboxes[host] for host in hosts if due[host] < until}
                try:
                    statuses, cue = crew.advance(cue, until, awake), None
                except RunError:
                    yield Delivery(number, steps, crew.drain(), now, failed=True)
                    raise
                for host, status in statuses.items():
                    due[host], held[host], inboxes[host] = status.due, status.held, []
                    now = max(now, status.now)
                for status in statuses.values():
                    for host, (first, bundle) in status.mail.items():
                        due[host] = min(due[host], first)
                        inboxes[host].append(bundle)
                if sum(held) >= BATCH_FRAMES:
                    yield Delivery(number, steps, crew.drain(), now)
                    steps, held = {step: steps[step]}, [0] * plan.hosts
        try:
            crew.check_idle()
        except RunError:
            yield Delivery(number, steps, crew.drain(), now, failed=True)
            raise
        yield Delivery(number, steps, crew.drain(), now, ended=True)
        held = [0] * plan.hosts
