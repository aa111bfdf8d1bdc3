"""Runs challengers, as many on one emulation or one replay as can share it."""

import math
import tempfile
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Final

from edgeemu.attacks.attack_run import AttackRun, LocalAttack, blaming
from edgeemu.engine.rng import derive
from edgeemu.errors import InputError, RunError
from edgeemu.experiments.challenge.battery import assume_model, prepare
from edgeemu.experiments.challenge.growth import OUT_OF_TIME, Step
from edgeemu.experiments.jobs import build_job
from edgeemu.plugins.registry import Registry
from edgeemu.runtime.inline import stage_batches
from edgeemu.runtime.job import Job
from edgeemu.runtime.tasks import Attempt, Task, Workers, read_files, write_files
from edgeemu.scenario.inputs import Inputs
from edgeemu.scenario.source import Source
from edgeemu.trace.batch import Batch
from edgeemu.trace.store.folder import RunFolder
from edgeemu.trace.store.writer import strict

_MOST_SHARING: Final = 8
"""Passive challengers in one task. More would leave workers idle at the end."""
_MOST_SHIPPED_BYTES: Final = 200e6
"""A larger trace is not sent to workers. They emulate it again, which gives the same frames."""
_SEEDS: Final = 10**9

Trace = Path | Mapping[str, bytes] | None
"""A run folder, or its files for a worker that shares no disk, or None to emulate."""


@dataclass
class Trials:
    """Runs steps on the workers, and enters their results in the challengers' records."""

    source: Source
    """The scenario, with no adversary."""
    registry: Registry
    job: Job
    baseline: RunFolder
    """The scenario's run, which passive challengers replay."""
    workers: Workers
    progress: Callable[[int], None]
    done: int = 0

    def take(self, steps: Sequence[Step]) -> None:
        trace = self._trace() if any(map(_can_replay, steps)) else None
        tasks = ((group, self._task(group, trace)) for group in _groups(steps))
        for group, attempt in self.workers.attempt_all(tasks):
            for number, step in enumerate(group):
                self._enter(step, attempt, _name(step, number))
            self.done += len(group)
            self.progress(self.done)

    def _trace(self) -> Trace:
        path = self.baseline.path
        if self.workers.inline:
            return path
        size = sum(each.stat().st_size for each in path.rglob("*"))
        return read_files(path) if size <= _MOST_SHIPPED_BYTES else None

    def _grown(self, step: Step) -> Mapping[str, Any]:
        stage = next(s for s in self.job.stages if s.name == step.record.challenger.stage)
        return {} if step.size == 1 else stage.grown(step.size)

    def _seed(self, step: Step) -> int:
        """Each size has fresh seeds of its own, so that one without a leak is not tried again."""
        own = self.job.scenario.seed
        return derive(own, "challenge", step.size, step.seed) % _SEEDS if step.seed else own

    def _task(self, group: Sequence[Step], trace: Trace) -> Task | Attempt:
        first = group[0]
        changes = dict(self._grown(first))
        if first.size > first.record.size and changes in ({}, first.record.grown):
            return Attempt("infeasible", "the scenario has no more to give.")
        if first.seed:
            changes["seed"] = self._seed(first)
        try:
            job, inputs = build_challenged_job(self.source.changed(changes), self.registry)
            attacks = [
                prepare(job, _name(step, n), step.record.challenger.table, self.registry, inputs)
                for n, step in enumerate(group)
            ]
        except InputError as error:
            return Attempt("infeasible", str(error))
        trace = trace if _can_replay(first) else None
        return Task(replace(job, attacks=attacks), watch, (trace, first.deadline))

    def _enter(self, step: Step, attempt: Attempt, name: str) -> None:
        record = step.record
        result = attempt.result
        failure = attempt.reason or result["failures"].get(name)
        if failure:
            what = "A larger run" if step.size > record.size else "A fresh seed"
            plain = failure == OUT_OF_TIME or not record.entries
            record.obstacle = failure if plain else f"{what} failed: {failure}"
            return
        if step.size > record.size:
            record.size = step.size
            record.grown = self._grown(step)
            record.growths += 1
            record.entries = []
        record.entries.append(result["attacks"][name] | {"seed": self._seed(step)})
        emulation = result["emulation"] or self.baseline.result["seconds"]["emulation"]
        record.seconds = emulation + result["seconds"][name]


def build_challenged_job(source: Source, registry: Registry) -> tuple[Job, Inputs]:
    """A job in which every stage with a claim has a model."""
    job, inputs = build_job(source, registry)
    for stage in job.stages:
        assume_model(stage, registry)
    return job, inputs


def _name(step: Step, number: int) -> str:
    return f"{step.record.challenger.access.attack}-{number}"


def _can_replay(step: Step) -> bool:
    return step.size == 1 and not step.seed and not step.record.challenger.active


def _groups(steps: Sequence[Step]) -> list[list[Step]]:
    """Those that run alone come first, since they take longest."""
    alone = []
    sharing: dict[object, list[Step]] = {}
    for step in steps:
        challenger = step.record.challenger
        if challenger.active or challenger.attack.rehearses:
            alone.append([step])
        else:
            run = challenger.stage, step.size, step.seed, step.deadline, step.record.size
            sharing.setdefault(run, []).append(step)
    return alone + [
        group[start : start + _MOST_SHARING]
        for group in sharing.values()
        for start in range(0, len(group), _MOST_SHARING)
    ]


def watch(job: Job, trace: Trace, deadline: float = math.inf) -> dict[str, Any]:
    """Shows one stage to the job's adversaries. One that fails does not stop the others."""
    started = time.monotonic()
    audience = _Audience(job)
    published: Mapping[str, Any] = {}
    with _batches(job, trace) as batches:
        for batch in batches:
            if time.time() > deadline:
                raise RunError(OUT_OF_TIME)
            published = batch.published
            audience.show(batch)
    attacks = audience.finish(published)
    emulation = time.monotonic() - started - sum(audience.seconds.values())
    return {
        "attacks": strict(attacks),
        "failures": audience.failures,
        "seconds": audience.seconds,
        "emulation": emulation if trace is None else None,
    }


@contextmanager
def _batches(job: Job, trace: Trace) -> Iterator[Iterable[Batch]]:
    stage = job.attacks[0].adversary.stage
    if trace is None:
        yield stage_batches(job, stage)
    elif isinstance(trace, Path):
        yield RunFolder(trace).batches(stage)
    else:
        with tempfile.TemporaryDirectory() as scratch:
            write_files(Path(scratch), trace)
            yield RunFolder(scratch).batches(stage)


class _Audience:
    """Several adversaries of one stage, each with its own clock and its own failure."""

    def __init__(self, job: Job) -> None:
        self.failures: dict[str, str] = {}
        self.seconds = {prepared.adversary.name: 0.0 for prepared in job.attacks}
        self._runs: dict[str, AttackRun] = {}
        for prepared in job.attacks:
            name = prepared.adversary.name
            with self._turn(name), blaming(f"adversary {name}"):
                self._runs[name] = AttackRun(prepared, LocalAttack(prepared.attack, prepared.brief))

    def show(self, batch: Batch) -> None:
        for name, run in list(self._runs.items()):
            with self._turn(name):
                run.show(batch)
                run.score()

    def finish(self, published: Mapping[str, Any]) -> dict[str, Any]:
        entries = {}
        for name, run in list(self._runs.items()):
            with self._turn(name):
                entries[name] = run.finish(published)
        return entries

    @contextmanager
    def _turn(self, name: str) -> Iterator[None]:
        started = time.monotonic()
        try:
            yield
        except (InputError, RunError) as error:
            self.failures[name] = str(error).removeprefix(f"adversary {name} failed: ")
            self._runs.pop(name, None)
        self.seconds[name] += time.monotonic() - started
