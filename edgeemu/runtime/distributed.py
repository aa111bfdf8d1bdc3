"""Runs a job on Ray actors. The driver only carries clocks and references."""

import time
import uuid
from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from edgeemu.engine import RunError
from edgeemu.runtime.cluster import session
from edgeemu.runtime.conductor import Delivery, conduct
from edgeemu.runtime.inline import Progress
from edgeemu.runtime.job import Job
from edgeemu.runtime.plan import Plan, plan
from edgeemu.runtime.plugins import Parcel
from edgeemu.runtime.worker import Cue, Status
from edgeemu.scenario.errors import InputError

BACKLOG = 2
"""Batches that the hosts may be ahead of the tap."""


class RayCrew:
    """The actors of one run."""

    def __init__(self, ray: Any) -> None:
        self._ray, self._run = ray, f"edgeemu-{uuid.uuid4().hex[:8]}"
        self.actors: dict[str, Any] = {}
        self.hosts: list[str] = []
        self.now = 0
        here = ray.get_runtime_context().get_node_id()
        alive = [node["NodeID"] for node in ray.nodes() if node["Alive"]]
        self.machines = sorted(alive, key=lambda node: node != here)

    def spawn(self, kind: type, holds: str, machine: int) -> Any:
        """Starts an actor named after what it holds. It reserves no CPU, so any number fit."""
        node = self.machines[machine % len(self.machines)]
        place = self._ray.util.scheduling_strategies.NodeAffinitySchedulingStrategy(
            node, soft=False
        )
        options = {"name": f"{self._run}/{holds}", "num_cpus": 0, "scheduling_strategy": place}
        self.actors[holds] = self._ray.remote(kind).options(**options).remote()
        return self.actors[holds]

    def get(self, holds: str, reference: Any) -> Any:
        """An actor's answer. Its failure is raised as it would be inline."""
        try:
            return self._ray.get(reference)
        except self._ray.exceptions.RayTaskError as error:
            if isinstance(error.cause, InputError | RunError | OSError):
                raise error.cause from error
            raise RunError(f"the actor of {holds} failed: {error.cause!r}") from error
        except self._ray.exceptions.RayError as error:
            when = f" after {self.now / 1e9:.9f} s of virtual time" if self.now else ""
            raise RunError(
                f"the actor of {holds} died{when}. Was it killed, or out of memory? "
                f"Ray says: {str(error).splitlines()[0]}"
            ) from error

    def advance(
        self, cue: Cue | None, until: int, bundles: Mapping[int, list[Any]]
    ) -> Mapping[int, Status]:
        calls = {
            host: self.actors[self.hosts[host]].advance.remote(cue, until, *got)
            for host, got in bundles.items()
        }
        statuses = {host: self.get(self.hosts[host], call) for host, call in calls.items()}
        self.now = max(self.now, *(status.now for status in statuses.values()))
        return statuses

    def drain(self, ended: bool) -> Sequence[Any]:
        return [self.actors[holds].drain.remote(ended) for holds in self.hosts]

    def play(self) -> Iterator[Delivery]:
        """The deliveries of a lone host, which is kept one call ahead."""
        host = self.actors[self.hosts[0]]
        coming = host.play.remote()
        while True:
            current, coming = coming, host.play.remote()
            if (delivery := self.get(self.hosts[0], current)) is None:
                return
            yield delivery

    def dismiss(self) -> None:
        """Ends all actors."""
        for actor in self.actors.values():
            self._ray.kill(actor)


def run_on_ray(
    job: Job,
    claim: Callable[[], Path],
    progress: Progress,
    say: Callable[[str], None],
    actors: str | int,
    address: str | None,
) -> dict[str, Any]:
    """The run's results. `claim` makes the run folder, once nothing can refuse the run any more."""
    layout = plan(job, actors, memory=float("inf") if address else None)
    with session(address, layout.hosts + 1 + len(job.cases)) as ray:
        crew = RayCrew(ray)
        if len(crew.machines) > 1:
            layout = plan(job, actors, len(crew.machines), ray.cluster_resources().get("memory"))
        if layout.reason:
            say(f"auto: {layout.reason}")
        try:
            listed = _start(ray, crew, job, layout, claim().resolve())
            started = time.monotonic()
            result = _play(crew, job, layout, progress)
            return {
                "actors": listed,
                "seconds": {"emulation": time.monotonic() - started},
                **result,
            }
        finally:
            crew.dismiss()


def _start(ray: Any, crew: RayCrew, job: Job, layout: Plan, folder: Path) -> list[dict[str, Any]]:
    from edgeemu.runtime.actors import AdversaryActor, HostActor, TapActor  # they import Ray

    parcel, calls = ray.put(Parcel.of(job, job.plugins)), {}
    crew.hosts = [layout.holds(host) for host in range(layout.hosts)]
    for number, holds in enumerate(crew.hosts):
        calls[holds] = crew.spawn(HostActor, holds, number + 1).load.remote(parcel, layout, number)
    adversaries = []
    for number, case in enumerate(job.cases):
        holds = f"adversary {case.adversary.name}"
        adversaries.append(crew.spawn(AdversaryActor, holds, number))
        calls[holds] = adversaries[-1].load.remote(
            Parcel.of((case.attack, case.brief), job.plugins)
        )
    calls["tap"] = crew.spawn(TapActor, "tap", 0).load.remote(parcel, folder, adversaries)
    try:
        return [crew.get(holds, call) | {"holds": holds} for holds, call in calls.items()]
    except RunError as error:
        raise RunError(
            f"the run did not start: {error}\nEvery machine needs edgeemu's dependencies, and any "
            "package that adds a stage."
        ) from error


def _play(crew: RayCrew, job: Job, layout: Plan, progress: Progress) -> dict[str, Any]:
    tap, backlog = crew.actors["tap"], deque[Any]()
    for delivery in crew.play() if layout.hosts == 1 else conduct(job, layout, crew):
        backlog.append(tap.absorb.remote(replace(delivery, chunks=()), *delivery.chunks))
        while len(backlog) > (0 if delivery.ended else BACKLOG):
            progress(crew.get("tap", backlog.popleft()))
    result: dict[str, Any] = crew.get("tap", tap.finish.remote())
    return result
