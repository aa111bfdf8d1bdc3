"""Runs each defence on the sample, for what only frames can show: timing and latency."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Final

from edgeemu.attacks.probe.attack import Probe
from edgeemu.errors import RunError
from edgeemu.experiments.audit.defences import Defence
from edgeemu.experiments.audit.subject import EAVESDROPPER, LEARNER, NEIGHBOUR, Subject
from edgeemu.experiments.audit.trials import Variant
from edgeemu.experiments.targets import Goal, Result
from edgeemu.report.terminal import progress_bar
from edgeemu.runtime.inline import run_inline
from edgeemu.runtime.job import Job
from edgeemu.runtime.tasks import Task, Workers

_SLIGHT_PROBING: Final = 0.1
"""Up to so many probes for each request leave the cache's service nearly as it is."""


def probe_keys(variant: Mapping[str, Any]) -> dict[str, Any]:
    return {f"adversary.{NEIGHBOUR}.{key}": value for key, value in variant.items()}


@dataclass(frozen=True)
class Emulation:
    sample: Subject
    is_whole: bool
    workers: Workers

    @property
    def _on_sizes(self) -> list[str]:
        """A sample has fewer files to confuse than its log, so size attacks on it would mislead."""
        return [EAVESDROPPER] if self.is_whole or not self.sample.taps_users else []

    def undisturbed(self, defence: Defence) -> Result:
        """A run with no probes, and on a whole log with the learned attack."""
        return self._run([self._job(defence, *self._on_sizes, *[LEARNER] * self.is_whole)])[0]

    def attacked(self, defences: Sequence[Defence], goal: Goal, today: Result) -> list[Result]:
        """A result for each defence. `today` is the first's `undisturbed` one.

        Probes are requests too, so where they would distort hits and latency, those come from a
        second run without them.
        """
        names = [NEIGHBOUR, *self._on_sizes, *[LEARNER] * goal.bounds(LEARNER)]
        jobs = [self._job(each, *names) for each in defences]
        stage = self.sample.stage
        slight = self.sample.probes <= _SLIGHT_PROBING * stage.requests.count
        if slight and not goal.bounds(stage.name):
            return self._run(jobs)
        results = self._run(jobs + [self._job(each) for each in defences[1:]])
        pairs = zip(results[: len(jobs)], [today, *results[len(jobs) :]], strict=True)
        return [{**probed, "stages": served["stages"]} for probed, served in pairs]

    def variants(self, defence: Defence) -> list[Variant]:
        """A run of each stronger setting that `probe` declares against this defence."""
        defended = self._defended(defence, NEIGHBOUR)
        declared = Probe.variants(defended.stage)
        jobs = [defended.changed(probe_keys(keys)).job for keys in declared]
        return list(map(Variant, declared, self._run(jobs)))

    def _defended(self, defence: Defence, *adversaries: str) -> Subject:
        keys = defence.keys(for_a_sample=not self.is_whole)
        return self.sample.changed(keys | self.sample.adversaries(*adversaries))

    def _job(self, defence: Defence, *adversaries: str) -> Job:
        job = self._defended(defence, *adversaries).job
        return job if adversaries else replace(job, attacks=())

    def _run(self, jobs: Sequence[Job]) -> list[Result]:
        if not jobs:
            return []
        results = {}
        tasks = enumerate(Task(job, run_inline, (None,)) for job in jobs)
        with progress_bar("runs", len(jobs), True) as progress:
            for number, attempt in self.workers.attempt_all(tasks):
                if attempt.status != "complete":
                    raise RunError(attempt.reason)
                results[number] = attempt.result
                progress(len(results))
        return [results[number] for number in range(len(jobs))]
