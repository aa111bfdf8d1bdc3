"""What Ray's actors run: a host, the tap, or an adversary.

These are plain classes. Each gets its work in a first call, so that a failure there is an ordinary
error with a message, and not the death of an actor.
"""

import os
import pickle
import sys
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from edgeemu.errors import RunError
from edgeemu.plugins.shipping import PackedJob
from edgeemu.runtime.plan import Plan
from edgeemu.runtime.ray.environment import enter_working_folder
from edgeemu.runtime.scheduler import Delivery, LocalHostPool, schedule
from edgeemu.runtime.tap import Tap
from edgeemu.runtime.worker import Status, Worker
from edgeemu.trace.view import View

LARGE_BUNDLE = 1 << 16
"""Bytes from which a bundle of frames goes straight from host to host, by reference."""


def _ray() -> Any:
    """Ray, in a worker. The caller imports this module too, and must not import Ray."""
    return sys.modules["ray"]


def _identity() -> dict[str, Any]:
    return {"pid": os.getpid(), "host": _ray().util.get_node_ip_address()}


class Actor:
    """The base of the actors for a host, the tap and an adversary."""

    def __init__(self) -> None:
        enter_working_folder()

    def ping(self) -> None:
        """Returns at once, which shows that the actor is alive."""


class HostActor(Actor):
    """One host. When it is the only one it schedules itself, and needs no windows."""

    def load(self, packed: PackedJob, plan: Plan, number: int) -> dict[str, Any]:
        job = packed.unpack()
        if plan.hosts == 1:
            self._deliveries = schedule(job, plan, LocalHostPool(job, plan))
        else:
            self._worker = Worker(job, plan.layout, number)
        return _identity()

    def advance(self, request: bytes, *large: bytes) -> Status | bytes:
        """One window. Ray passes plain bytes fastest, so all but references come and go pickled."""
        start, until, small = pickle.loads(request)
        status = self._worker.advance(start, until, [*small, *large])
        by_reference = {
            host: (first, _ray().put(bundle))
            for host, (first, bundle) in status.outgoing.items()
            if len(bundle) > LARGE_BUNDLE
        }
        if by_reference:
            return replace(status, outgoing=status.outgoing | by_reference)
        return pickle.dumps(status)

    def check_idle(self) -> None:
        self._worker.check_idle()

    def drain(self) -> Any:
        return self._worker.drain()

    def next_delivery(self) -> Delivery | None:
        """A lone host's next records, by reference, or None once the run is over."""
        delivery = next(self._deliveries, None)
        if delivery is None:
            return None
        return replace(delivery, chunks=[_ray().put(chunk) for chunk in delivery.chunks])


class AdversaryActor(Actor):
    """One attack, in a process that holds nothing else of the run."""

    def load(self, packed: PackedJob) -> dict[str, Any]:
        attack, brief = packed.unpack()
        self._attack = attack(brief)
        return _identity()

    def observe(self, view: View) -> Any:
        return self._attack.observe(view)

    def finish(self) -> Any:
        return self._attack.finish()


class _RemoteAttack:
    """The tap's `AttackHandle` for an `AdversaryActor`."""

    def __init__(self, actor: Any) -> None:
        self._actor = actor

    def observe(self, view: View) -> Callable[[], Any]:
        return self._awaiting(self._actor.observe.remote(view))

    def finish(self) -> Callable[[], Any]:
        return self._awaiting(self._actor.finish.remote())

    def _awaiting(self, reference: Any) -> Callable[[], Any]:
        def answer() -> Any:
            try:
                return _ray().get(reference)
            except _ray().exceptions.RayActorError:
                raise RunError("its actor died. Was it killed, or out of memory?") from None

        return answer


class TapActor(Actor):
    """The tap, on the driver's machine."""

    def load(self, packed: PackedJob, folder: Path, adversaries: Sequence[Any]) -> dict[str, Any]:
        self._tap = Tap(packed.unpack(), folder, list(map(_RemoteAttack, adversaries)))
        return _identity()

    def absorb(self, delivery: Delivery, *chunks: Any) -> int:
        return self._tap.absorb(replace(delivery, chunks=chunks))

    def finish(self) -> dict[str, Any]:
        return self._tap.finish()
