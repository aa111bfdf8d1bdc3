"""Runs a job on Ray actors. The driver only carries clocks and references."""

import pickle
import time
import uuid
from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from edgeemu.errors import InputError, RunError
from edgeemu.plugins.shipping import PackedJob
from edgeemu.runtime.inline import Progress
from edgeemu.runtime.job import Job
from edgeemu.runtime.plan import Capacity, Plan, plan
from edgeemu.runtime.ray import cluster
from edgeemu.runtime.ray.actors import AdversaryActor, HostActor, TapActor
from edgeemu.runtime.ray.driver import drive
from edgeemu.runtime.ray.machines import Machine, await_cpus, check_machines, machines, pinned
from edgeemu.runtime.ray.session import Session, Warn
from edgeemu.runtime.scheduler import Delivery, schedule
from edgeemu.runtime.worker import PhaseStart, Status

BACKLOG = 2
"""Batches that the hosts may be ahead of the tap."""
PING_SECONDS = 1.0
"""How long the driver waits for an answer before it looks whether all actors still live."""
FLUSH_SECONDS = 10.0
"""How long a failed run waits for its last frames to be saved."""
_WHAT_MACHINES_NEED = (
    "Each machine needs every package that adds a stage, or that a plugin imports."
)


class RayHostPool:
    """The actors of one run."""

    def __init__(self, ray: Any) -> None:
        self._ray = ray
        self._run = f"edgeemu-{uuid.uuid4().hex[:8]}"
        self._actor_classes: dict[type, Any] = {}
        self._pings: dict[str, Any] = {}
        self._now: int | None = None
        self.actors: dict[str, Any] = {}
        self.hosts: list[str] = []
        self.adversaries: list[str] = []

    def spawn(self, kind: type, holds: str, machine: Machine) -> Any:
        """Starts an actor named after what it holds."""
        if kind not in self._actor_classes:
            self._actor_classes[kind] = self._ray.remote(enable_task_events=False)(kind)
        place = pinned(self._ray, machine)
        name = f"{self._run}/{holds}"
        self.actors[holds] = self._actor_classes[kind].options(name=name, **place).remote()
        return self.actors[holds]

    def get(self, holds: str, reference: Any) -> Any:
        """An actor's answer. Its failure is raised as it would be inline."""
        errors = self._ray.exceptions
        while True:
            try:
                return self._ray.get(reference, timeout=PING_SECONDS)
            except errors.RayError as error:
                cause = getattr(error, "cause", None)
                if isinstance(cause, InputError | RunError | OSError):
                    if holds == "tap":  # it may be the first to miss an adversary
                        self.check_alive(3 * PING_SECONDS, self.adversaries)
                    raise cause from error
                if isinstance(error, errors.GetTimeoutError):
                    self.check_alive(0)
                    continue
                self.check_alive(3 * PING_SECONDS)  # it may only miss what a dead one held
                what = repr(cause) if cause else str(error).partition("\n")[0]
                raise RunError(f"the actor of {holds} failed{self._when()}: {what}") from error

    def check_alive(self, seconds: float, among: Sequence[str] | None = None) -> None:
        """Fails if any actor has died. It waits at most `seconds` for those that are busy."""
        if seconds:
            self._pings.clear()  # an answer to an earlier call says nothing of now
        for holds in self.actors if among is None else among:
            if holds not in self._pings:
                self._pings[holds] = self.actors[holds].ping.remote()
        if not self._pings:
            return
        pinged = {ping: holds for holds, ping in self._pings.items()}
        answered, _ = self._ray.wait(list(pinged), num_returns=len(pinged), timeout=seconds)
        for ping in answered:
            holds = pinged[ping]
            del self._pings[holds]
            try:
                self._ray.get(ping)
            except self._ray.exceptions.RayError as error:
                raise RunError(
                    f"the actor of {holds} died{self._when()}. Was it killed, out of memory, "
                    "or on a machine that was lost?"
                ) from error

    def advance(
        self, start: PhaseStart | None, until: int, bundles: Mapping[int, list[Any]]
    ) -> Mapping[int, Status]:
        calls = {}
        statuses = {}
        for host, inbox in bundles.items():
            small = [bundle for bundle in inbox if isinstance(bundle, bytes)]
            references = [bundle for bundle in inbox if not isinstance(bundle, bytes)]
            request = pickle.dumps((start, until, small))
            calls[host] = self.actors[self.hosts[host]].advance.remote(request, *references)
        for host, call in calls.items():
            answer = self.get(self.hosts[host], call)
            statuses[host] = pickle.loads(answer) if isinstance(answer, bytes) else answer
        self._now = max(self._now or 0, *(status.now for status in statuses.values()))
        return statuses

    def check_idle(self) -> None:
        calls = {holds: self.actors[holds].check_idle.remote() for holds in self.hosts}
        for holds, call in calls.items():
            self.get(holds, call)

    def drain(self) -> Sequence[Any]:
        return [self.actors[holds].drain.remote() for holds in self.hosts]

    def lone_deliveries(self) -> Iterator[Delivery]:
        """The deliveries of a lone host, which is kept one call ahead."""
        host = self.actors[self.hosts[0]]
        coming = host.next_delivery.remote()
        while True:
            current = coming
            coming = host.next_delivery.remote()
            if (delivery := self.get(self.hosts[0], current)) is None:
                return
            self._now = delivery.now
            yield delivery

    def kill_actors(self) -> None:
        """Ends all actors."""
        for actor in self.actors.values():
            self._ray.kill(actor)

    def _when(self) -> str:
        return "" if self._now is None else f" after {self._now / 1e9:.9f} s of virtual time"


class RayRun:
    """One run, in Ray's driver. Call `prepare`, `start`, `advance` to the end, and `finish`."""

    def __init__(self, packed: PackedJob, session: Session) -> None:
        self._session = session
        self._packed = packed
        self._job: Job = packed.unpack()
        self._pool = RayHostPool(session.ray)

    def prepare(self, actors: str | int, placement: Plan) -> str:
        """Chooses the machines, and returns the reason for the plan.

        `placement` is the plan for a private Ray. A cluster gets one for its own size.
        """
        ray = self._session.ray
        if not self._session.private:
            await_cpus(self._session)
            first, *others = machines(ray)
            check_machines(ray, [first, *(machine for machine in others if machine.cpus)])
            await_cpus(self._session)  # one may have left meanwhile
        alive = machines(ray)
        self._here = alive[0]
        self._workers = [machine for machine in alive if machine.cpus or self._session.without_cpus]
        if not self._session.private:
            placement = plan(self._job, actors, _capacity(self._workers))
        self._placement = placement
        return placement.reason

    def start(self, folder: Path) -> None:
        """Starts the actors."""
        calls = self._load_actors(folder)
        try:
            self._listed = [
                self._pool.get(holds, call) | {"holds": holds} for holds, call in calls.items()
            ]
        except RunError as error:
            message = f"the run did not start: {error}"
            if "ModuleNotFoundError" in str(error):
                message += f"\n{_WHAT_MACHINES_NEED}"
            raise RunError(message) from error
        self._started = time.monotonic()
        self._counts = self._feed_tap()

    def advance(self) -> int | None:
        """Runs until the tap has taken a batch. Returns the frames so far, or None at the end."""
        return next(self._counts, None)

    def finish(self) -> dict[str, Any]:
        """The run's results."""
        result = self._pool.get("tap", self._pool.actors["tap"].finish.remote())
        self._pool.check_alive(PING_SECONDS)
        seconds = {"emulation": time.monotonic() - self._started}
        return {"actors": self._listed, "seconds": seconds, **result}

    def close(self) -> None:
        """Ends the actors."""
        self._pool.kill_actors()

    def _load_actors(self, folder: Path) -> dict[str, Any]:
        """Deals the actors out over the machines. Returns the first call of each."""
        job = self._job
        pool = self._pool
        packed = self._session.ray.put(self._packed)
        calls = {}
        pool.hosts = [self._placement.holds(host) for host in range(self._placement.hosts)]
        for number, holds in enumerate(pool.hosts):
            host = pool.spawn(HostActor, holds, self._worker(number + 1))
            calls[holds] = host.load.remote(packed, self._placement, number)
        for number, prepared in enumerate(job.attacks):
            holds = f"adversary {prepared.adversary.name}"
            adversary = pool.spawn(AdversaryActor, holds, self._worker(number))
            packed_attack = PackedJob.of((prepared.attack, prepared.brief), job.plugins)
            calls[holds] = adversary.load.remote(packed_attack)
            pool.adversaries.append(holds)
        adversaries = [pool.actors[holds] for holds in pool.adversaries]
        tap = pool.spawn(TapActor, "tap", self._here)
        calls["tap"] = tap.load.remote(packed, folder, adversaries)
        return calls

    def _worker(self, number: int) -> Machine:
        return self._workers[number % len(self._workers)]

    def _feed_tap(self) -> Iterator[int]:
        pool = self._pool
        tap = pool.actors["tap"]
        backlog = deque[Any]()
        if self._placement.hosts == 1:
            deliveries = pool.lone_deliveries()
        else:
            deliveries = schedule(self._job, self._placement, pool)
        for delivery in deliveries:
            # Ray fetches a reference only where it is an argument of its own.
            backlog.append(tap.absorb.remote(replace(delivery, chunks=()), *delivery.chunks))
            if delivery.failed:
                self._session.ray.wait([backlog[-1]], timeout=FLUSH_SECONDS)
                continue
            allowed = 0 if delivery.ended else BACKLOG
            while len(backlog) > allowed:
                yield pool.get("tap", backlog.popleft())


def _capacity(workers: Sequence[Machine]) -> Capacity:
    return Capacity(
        machines=len(workers),
        cpus=sum(machine.cpus for machine in workers),
        memory=sum(machine.memory for machine in workers),
    )


def run_on_ray(
    job: Job,
    claim: Callable[[], Path],
    progress: Progress,
    say: Callable[[str], None],
    warn: Warn,
    actors: str | int,
    address: str | None,
) -> dict[str, Any]:
    """The run's results. `claim` makes the run folder, once nothing can refuse the run any more."""
    if cluster.is_client():
        raise InputError(
            "this program is connected to Ray by a ray:// address, so the trace would be written "
            "on the cluster and not here. Use `ray job submit`, or inline=True."
        )
    placement = plan(job, actors, Capacity.here() if cluster.is_private(address) else Capacity())
    work = partial(RayRun, PackedJob.of(job, job.plugins))
    with drive(work, address, job.actors(placement.hosts), warn) as run:
        if reason := run.prepare(actors, placement):
            say(f"auto: {reason}")
        run.start(claim().resolve())
        while (frames := run.advance()) is not None:
            progress(frames)
        return run.finish()
