"""Runs many small jobs, each inline: one after another, or in parallel as Ray tasks."""

import pickle
import tempfile
import warnings
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any, Generic, Literal, TypeVar

from edgeemu.errors import InputError, RunError, called_exit
from edgeemu.plugins.shipping import PackedJob
from edgeemu.runtime.inline import run_inline
from edgeemu.runtime.job import Job
from edgeemu.runtime.plan import Capacity
from edgeemu.runtime.ray.driver import drive
from edgeemu.runtime.ray.session import Warn
from edgeemu.runtime.ray.task_pool import TaskPool, WorkerFailure

K = TypeVar("K")


@dataclass(frozen=True)
class Attempt:
    """How one job went."""

    status: Literal["complete", "infeasible", "failed"]
    reason: str = ""
    result: dict[str, Any] = field(default_factory=dict)
    files: dict[str, bytes] = field(default_factory=dict)
    """The record's files by path, if they were asked for. Workers share no disk with the driver."""


def attempt(packed: PackedJob, keep: bool) -> Attempt:
    """Runs a job. Whatever goes wrong is its own failure, and stops no other."""
    try:
        if not keep:
            return Attempt("complete", result=run_inline(packed.unpack(), None))
        with tempfile.TemporaryDirectory() as scratch:
            folder = Path(scratch)
            result = run_inline(packed.unpack(), folder)
            return Attempt("complete", result=result, files=_read_files(folder))
    except InputError as error:
        return Attempt("infeasible", str(error))
    except RunError as error:
        return Attempt("failed", str(error))
    except SystemExit as error:
        return Attempt("failed", called_exit(error))
    except Exception as error:
        return Attempt("failed", repr(error))


def _read_files(folder: Path) -> dict[str, bytes]:
    paths = [path for path in folder.rglob("*") if path.is_file()]
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in paths}


def attempt_all(
    jobs: Iterable[tuple[K, Job | Attempt]],
    inline: bool,
    address: str | None,
    keep: bool = False,
    warn: Warn = warnings.warn,
) -> Iterator[tuple[K, Attempt]]:
    """Each job's attempt as it ends. Jobs are taken only as there is room for them.

    An `Attempt` in place of a job passes straight through, and Ray starts only if it is needed.
    A private Ray gets as many workers as runs like the first job fit on this machine.
    """
    with ExitStack() as stack:
        tasks: _Tasks[K] | None = None
        for key, job in jobs:
            if isinstance(job, Attempt):
                yield key, job
            elif inline:
                yield key, attempt(PackedJob.of(job, job.plugins), keep)
            else:
                if tasks is None:
                    workers = Capacity.here().parallel_runs(job)
                    pool = drive(partial(TaskPool, attempt), address, workers, warn)
                    tasks = _Tasks(stack.enter_context(pool))
                tasks.submit(key, PackedJob.of(job, job.plugins), keep)
                yield from tasks.make_room()
        if tasks is not None:
            yield from tasks.finish()


class _Tasks(Generic[K]):
    """The caller's side of a pool. Its keys stay in this process, so they need not pickle."""

    def __init__(self, pool: TaskPool) -> None:
        self._pool = pool
        self._keys: dict[int, K] = {}
        self._submitted = 0

    def submit(self, key: K, packed: PackedJob, keep: bool) -> None:
        self._submitted += 1
        self._keys[self._submitted] = key
        self._pool.submit(self._submitted, pickle.dumps((packed, keep)))

    def make_room(self) -> Iterator[tuple[K, Attempt]]:
        """The attempts that have ended, and as many more as it takes to have room for a task."""
        while self._keys:
            full = not self._pool.has_room()
            if ended := self._pool.collect(full):
                yield self._attempt(*ended)
            elif not full:
                return

    def finish(self) -> Iterator[tuple[K, Attempt]]:
        """All remaining attempts."""
        while self._keys:
            if ended := self._pool.collect(True):
                yield self._attempt(*ended)

    def _attempt(self, number: int, outcome: Attempt | WorkerFailure) -> tuple[K, Attempt]:
        if isinstance(outcome, WorkerFailure):
            outcome = Attempt("failed", f"its worker failed: {outcome.reason}")
        return self._keys.pop(number), outcome
