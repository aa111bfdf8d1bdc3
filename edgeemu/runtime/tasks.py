"""Runs many small jobs, each inline: one after another, or in parallel as Ray tasks."""

import pickle
import tempfile
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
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


@dataclass(frozen=True)
class Task:
    """A call of `function(job, *arguments)`, which returns the job's result."""

    job: Job
    function: Callable[..., dict[str, Any]]
    arguments: tuple[Any, ...] = ()


def attempt(
    packed: PackedJob, function: Callable[..., dict[str, Any]], arguments: tuple[Any, ...]
) -> Attempt:
    """Runs a task. Whatever goes wrong is its own failure, and stops no other."""
    try:
        result = function(packed.unpack(), *arguments)
        return Attempt("complete", files=result.pop("files", {}), result=result)
    except InputError as error:
        return Attempt("infeasible", str(error))
    except RunError as error:
        return Attempt("failed", str(error))
    except SystemExit as error:
        return Attempt("failed", called_exit(error))
    except Exception as error:
        return Attempt("failed", repr(error))


def _run(job: Job, keep: bool) -> dict[str, Any]:
    if not keep:
        return run_inline(job, None)
    with tempfile.TemporaryDirectory() as scratch:
        return run_inline(job, Path(scratch)) | {"files": read_files(Path(scratch))}


def read_files(folder: Path) -> dict[str, bytes]:
    """A folder's files by path, for a process that may share no disk with this one."""
    paths = [path for path in folder.rglob("*") if path.is_file()]
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in paths}


def write_files(folder: Path, files: Mapping[str, bytes]) -> None:
    """Writes what `read_files` read."""
    for inner, data in files.items():
        (folder / inner).parent.mkdir(parents=True, exist_ok=True)
        (folder / inner).write_bytes(data)


def attempt_all(
    jobs: Iterable[tuple[K, Job | Attempt]],
    inline: bool,
    address: str | None,
    keep: bool = False,
    warn: Warn = warnings.warn,
) -> Iterator[tuple[K, Attempt]]:
    """Runs each job whole, on workers of their own. `keep` asks for each one's files."""
    tasks = ((key, Task(job, _run, (keep,)) if isinstance(job, Job) else job) for key, job in jobs)
    with Workers(inline, address, warn) as workers:
        yield from workers.attempt_all(tasks)


class Workers(ExitStack):
    """Where tasks run. Ray starts only when it is first needed, and stays to the end of the block.

    A private Ray gets as many workers as runs like the first job fit on this machine.
    """

    def __init__(self, inline: bool, address: str | None, warn: Warn) -> None:
        super().__init__()
        self.inline = inline
        self._address = address
        self._warn = warn
        self._tasks: _Tasks[Any] | None = None

    def attempt_all(self, tasks: Iterable[tuple[K, Task | Attempt]]) -> Iterator[tuple[K, Attempt]]:
        """Each task's attempt as it ends. Tasks are taken only as there is room for them.

        An `Attempt` in place of a task passes straight through.
        """
        for key, task in tasks:
            if isinstance(task, Attempt):
                yield key, task
                continue
            call = PackedJob.of(task.job, task.job.plugins), task.function, task.arguments
            if self.inline:
                yield key, attempt(*call)
                continue
            if self._tasks is None:
                workers = Capacity.here().parallel_runs(task.job)
                pool = drive(partial(TaskPool, attempt), self._address, workers, self._warn)
                self._tasks = _Tasks(self.enter_context(pool))
            self._tasks.submit(key, call)
            yield from self._tasks.make_room()
        if self._tasks is not None:
            yield from self._tasks.finish()


class _Tasks(Generic[K]):
    """The caller's side of a pool. Its keys stay in this process, so they need not pickle."""

    def __init__(self, pool: TaskPool) -> None:
        self._pool = pool
        self._keys: dict[int, K] = {}
        self._submitted = 0

    def submit(self, key: K, call: tuple[Any, ...]) -> None:
        self._submitted += 1
        self._keys[self._submitted] = key
        self._pool.submit(self._submitted, pickle.dumps(call))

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
