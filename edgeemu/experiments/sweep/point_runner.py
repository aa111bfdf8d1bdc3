"""Runs the points of a sweep that its folder does not have yet."""

import shutil
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from edgeemu.errors import InputError, RunError
from edgeemu.experiments.jobs import build_job, with_label
from edgeemu.experiments.run_folder import Recording
from edgeemu.experiments.sweep.points import Point, SweepFolder
from edgeemu.experiments.targets import check_name, full_name, named_metrics
from edgeemu.plugins.registry import Registry
from edgeemu.report.terminal import progress_bar, say, warner
from edgeemu.runtime.inline import run_inline
from edgeemu.runtime.job import Job
from edgeemu.runtime.tasks import Attempt, attempt_all, write_files
from edgeemu.scenario.inputs import Inputs
from edgeemu.scenario.source import Source

Prepared = tuple[Job, Inputs]


@dataclass
class PointRunner:
    """Runs points into a sweep's folder, and gathers the runs' warnings, each once."""

    source: Source
    registry: Registry
    folder: SweepFolder
    inline: bool
    address: str | None
    verbose: bool
    warnings: list[str] = field(default_factory=list)

    def run(self, points: Sequence[Point], traces: bool) -> list[Attempt]:
        """Each point's outcome. `traces` keeps a run folder for each."""
        due = [point for point in points if self._is_due(point, traces)]
        done = len(points) - len(due)
        jobs = self._jobs(due, resumed=done > 0)
        warn = warner(self.verbose)
        with progress_bar("runs", len(points), self.verbose) as progress:
            attempts = attempt_all(jobs, self.inline, self.address, traces, warn)
            for (point, prepared), attempt in attempts:
                if traces and prepared and attempt.status == "complete":
                    _write_run_folder(self.folder.run_folder(point), prepared, attempt)
                self._warn(attempt.result.get("warnings", ()), aloud=False)
                self.folder.save(point, attempt)
                done += 1
                progress(done)
        return [
            self.folder.load(point) or Attempt("failed", "its file is gone") for point in points
        ]

    def check_names(self, points: Sequence[Point], names: Sequence[tuple[str, str]]) -> None:
        """Refuses metrics that no point has, before the grid runs. Each name comes with its flag.

        An attack's metrics show only in a run, so it runs one point for each set of stages and
        attacks, until it has met every name.
        """
        known: set[str] = set()
        piloted = set()
        for point in points:
            if point.seed != points[0].seed:
                continue
            try:
                job, _ = self._build(point)
            except InputError:
                continue
            known |= {f"{s.name}.{key}" for s in job.stages for key in s.all_quantities()}
            attacks = [(each.adversary.name, each.attack) for each in job.attacks]
            cast = *(stage.name for stage in job.stages), *attacks
            if cast not in piloted and not _all_known(names, known):
                piloted.add(cast)
                measured = _pilot(job)
                for name, _ in names:
                    full_name(name, measured)  # it refuses a name that could mean two metrics
                known |= measured
            if _all_known(names, known):
                return
        for name, flag in names if known else ():
            check_name(name, known, flag)

    def _build(self, point: Point) -> Prepared:
        return build_job(self.source.changed({**point.values, "seed": point.seed}), self.registry)

    def _is_due(self, point: Point, traces: bool) -> bool:
        """A failed point is tried again, as its cause may have passed."""
        before = self.folder.load(point)
        if before is None or before.status == "failed":
            return True
        kept = self.folder.run_folder(point).exists()
        return traces and before.status == "complete" and not kept

    def _jobs(
        self, due: Sequence[Point], resumed: bool
    ) -> Iterator[tuple[tuple[Point, Prepared | None], Job | Attempt]]:
        """The points' jobs. If a fresh sweep has no valid point at all, that is bad input."""
        refused: list[tuple[Point, InputError]] = []
        for point in due:
            try:
                job, inputs = self._build(point)
            except InputError as error:
                refused.append((point, error))
                continue
            self._warn(inputs.warnings, self.verbose)
            self.folder.depend_on(inputs.paths)
            yield (point, (job, inputs)), job
        if not resumed and len(refused) == len(due):
            _, first_error = refused[0]
            raise with_label(first_error, self.source)
        for point, why in refused:
            yield (point, None), Attempt("infeasible", str(why))

    def _warn(self, warnings: Sequence[str], aloud: bool) -> None:
        for warning in warnings:
            if warning not in self.warnings:
                self.warnings.append(warning)
                if aloud:
                    say(f"warning: {warning}")


def _pilot(job: Job) -> set[str]:
    """The metrics of one trial run. A failure is left for the grid's own run to report."""
    try:
        return set(named_metrics(run_inline(job, None)))
    except (InputError, RunError, SystemExit):
        return set()


def _all_known(names: Sequence[tuple[str, str]], known: set[str]) -> bool:
    short = {each.rpartition(".")[2] for each in known}
    return all(name in known or name in short for name, _ in names)


def _write_run_folder(folder: Path, prepared: Prepared, attempt: Attempt) -> None:
    shutil.rmtree(folder, ignore_errors=True)  # what a killed sweep left of this same point
    job, inputs = prepared
    started = time.monotonic() - attempt.result["seconds"]["emulation"]
    recording = Recording(job, inputs, folder, started)
    recording.claim()
    write_files(folder, attempt.files)
    recording.complete(dict(attempt.result))
