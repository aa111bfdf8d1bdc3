"""Runs the hosts, the tap and the attacks in this process."""

import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from edgeemu.attacks.attack_run import LocalAttack
from edgeemu.runtime.job import Job
from edgeemu.runtime.plan import Capacity, plan
from edgeemu.runtime.scheduler import LocalHostPool, schedule
from edgeemu.runtime.tap import Tap
from edgeemu.trace.batch import Batch, merge
from edgeemu.trace.store.writer import strict

Progress = Callable[[int], None]
"""Told the number of frames so far."""


def run_inline(
    job: Job, folder: Path | None, progress: Progress | None = None, hosts: str | int = 1
) -> dict[str, Any]:
    """The run's results. More `hosts` exchange windows as actors would, and change nothing."""
    started = time.monotonic()
    placement = plan(job, hosts, Capacity())
    handles = [LocalAttack(prepared.attack, prepared.brief) for prepared in job.attacks]
    tap = Tap(job, folder, handles)
    for delivery in schedule(job, placement, LocalHostPool(job, placement)):
        frames = tap.absorb(delivery)
        if progress:
            progress(frames)
    result = tap.finish()
    return {"actors": [], "seconds": {"emulation": time.monotonic() - started}, **result}


def stage_batches(job: Job, stage: str) -> Iterator[Batch]:
    """Emulates up to the end of one stage, and yields its record. Nothing is measured or saved."""
    placement = plan(job, 1, Capacity())
    published = dict[str, Any]()
    for delivery in schedule(job, placement, LocalHostPool(job, placement)):
        if job.stages[delivery.stage].name == stage and not delivery.failed:
            published = published | strict(delivery.chunks[0].published)
            yield merge(stage, delivery.chunks, delivery.steps, published)
            if delivery.ended:
                return
