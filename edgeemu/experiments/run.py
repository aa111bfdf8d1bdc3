"""Runs one scenario into a run folder."""

import os
import time
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from edgeemu.errors import InputError
from edgeemu.experiments.jobs import prepare_job
from edgeemu.experiments.results import Run
from edgeemu.experiments.run_folder import Recording
from edgeemu.kernel_choice import choose
from edgeemu.plugins.registry import Paths, Registry, read_plugins
from edgeemu.report.terminal import progress_bar, say, say_remarks, warner
from edgeemu.runtime.inline import run_inline
from edgeemu.runtime.job import Job
from edgeemu.runtime.ray.cluster import folder_warnings
from edgeemu.runtime.ray.distributed import run_on_ray
from edgeemu.scenario.inputs import Inputs
from edgeemu.scenario.source import ScenarioLike, find
from edgeemu.trace.store.writer import check_free

LONG_RUN_FRAMES = 1_000_000


def run(
    scenario: ScenarioLike,
    *,
    out: str | os.PathLike[str] | None = None,
    set: Mapping[str, Any] | None = None,
    seed: int | None = None,
    inline: bool = False,
    actors: str | int = "auto",
    address: str | None = None,
    plugins: Paths = (),
    verbose: bool = False,
) -> Run:
    """Runs a scenario: a TOML file, a bundled topology's name, or a dictionary of its tables.

    `set` changes dotted keys, and `plugins` lists your stages and attacks, as files or classes.
    `verbose` prints notes and a progress bar to stderr. Raises `InputError` on bad input, and
    `RunError` if the run fails.
    """
    started = time.monotonic()
    check_placement(inline, actors, address)
    folder = None if out is None else Path(out)
    check_free(folder)
    changes = dict(set or {})
    if seed is not None:
        changes["seed"] = seed
    job, inputs = prepare_job(find(scenario).changed(changes), Registry(read_plugins(plugins)))
    frames = job.forecast().frames
    notes = [*inputs.notes, *_private_input(job, inputs)]
    _remark(notes, [*inputs.warnings, *_kernel_warnings(frames)], verbose)
    _remark((), folder_warnings(folder or Path("runs")), verbose)
    recording = Recording(job, inputs, folder, started)
    with recording, progress_bar("messages", frames, verbose) as progress:
        if inline:
            result = run_inline(job, recording.claim(), progress)
        else:
            notify = say if verbose else lambda text: None
            warn = warner(verbose)
            result = run_on_ray(job, recording.claim, progress, notify, warn, actors, address)
        done = recording.complete(result)
    _remark((), result["warnings"], verbose)
    return done


def check_placement(inline: bool, actors: str | int, address: str | None) -> None:
    """Refuses flags that ask both for Ray and for none."""
    if inline and (actors != "auto" or address):
        raise InputError("--inline uses no Ray, so it excludes --actors and --address. Keep one.")


def _private_input(job: Job, inputs: Inputs) -> list[str]:
    """A note if the folder's copy of the log may name people."""
    log = inputs.tables.get("workload.from")
    if log is None or job.scenario.workload.pseudonyms:
        return []
    urls = job.scenario.catalog.ids or []
    if "user" not in log.column_names and not any("?" in each for each in urls):
        return []
    return [
        "the run folder holds the log, with its clients' addresses and any tokens in its URLs. "
        "workload.pseudonyms = true replaces them."
    ]


def _kernel_warnings(frames: float) -> list[str]:
    """A stale or foreign compiled kernel always gets a warning, and a missing one in a long run."""
    choice = choose()
    if choice.broken or (choice.problem and frames >= LONG_RUN_FRAMES):
        return [f"the slower Python kernel runs, as {choice.problem}"]
    return []


def _remark(notes: Sequence[str], cautions: Sequence[str], verbose: bool) -> None:
    if verbose:
        return say_remarks(notes, cautions)
    for caution in cautions:
        warnings.warn(caution, stacklevel=3)


def measure(
    scenario: ScenarioLike,
    changes: Mapping[str, Any] | None = None,
    hosts: str | int = 1,
    plugins: Paths = (),
) -> dict[str, Any]:
    """The results of an inline run that keeps no folder."""
    job, _ = prepare_job(find(scenario).changed(changes or {}), Registry(read_plugins(plugins)))
    return run_inline(job, None, hosts=hosts)
