"""Runs a challenge, and writes its folder."""

import os
import time as clock
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Final

from edgeemu.errors import InputError, RunError
from edgeemu.experiments.challenge.battery import Battery, assume_model
from edgeemu.experiments.challenge.claims import sort_into_cases
from edgeemu.experiments.challenge.document import challenge_document
from edgeemu.experiments.challenge.growth import Step, settle, try_optional
from edgeemu.experiments.challenge.records import Record
from edgeemu.experiments.challenge.result import adversary_result, claim_result, skipped
from edgeemu.experiments.challenge.trials import Trials, build_challenged_job
from edgeemu.experiments.challenge.views import Census
from edgeemu.experiments.jobs import prepare_job
from edgeemu.experiments.run import check_placement, run
from edgeemu.experiments.run_folder import make_folder
from edgeemu.plugins.registry import Paths, Registry, read_plugins
from edgeemu.report.html import document_fragment, write_document
from edgeemu.report.terminal import document_text, printable, progress_bar, warner
from edgeemu.runtime.job import Job
from edgeemu.runtime.tasks import Workers
from edgeemu.scenario.schema.units import parse_quantity
from edgeemu.scenario.source import ScenarioLike, Source, find
from edgeemu.trace.store.folder import RunFolder
from edgeemu.trace.store.writer import FORMAT, check_free, strict, write_json
from edgeemu.version import __version__

_NO_ADVERSARY: Final = {"adversary": None}


@dataclass(frozen=True, repr=False)
class Challenge:
    """A finished challenge."""

    path: Path
    """Its folder, with `report.html`, `challenge.json`, and in `run` the scenario's trace."""
    result: dict[str, Any]
    """The contents of `challenge.json`. `claims` has each claim's verdict."""

    def __repr__(self) -> str:
        report = printable(f"report: {self.path / 'report.html'}")
        return f"{document_text(challenge_document(self.result))}\n{report}"

    def _repr_html_(self) -> str:
        return document_fragment(challenge_document(self.result))


def challenge(
    scenario: ScenarioLike,
    *,
    time: float | str = 180,
    out: str | os.PathLike[str] | None = None,
    set: Mapping[str, Any] | None = None,
    seed: int | None = None,
    inline: bool = False,
    actors: str | int = "auto",
    address: str | None = None,
    plugins: Paths = (),
    verbose: bool = False,
) -> Challenge:
    """Tries every attack that fits on a scenario, and gives each claim one verdict.

    Every attack is tried, however long that takes. What is left of `time`, in seconds or as text
    such as "10 min", goes to larger runs for claims that want samples, and then to costly
    views beyond the model. The other arguments are those of `run`.
    """
    started = clock.time()
    deadline = started + _seconds(time)
    check_placement(inline, actors, address)
    check_free(None if out is None else Path(out))
    changes = {**(set or {}), **({} if seed is None else {"seed": seed})}
    source = find(scenario).changed(changes)
    registry = Registry(read_plugins(plugins))
    given, _ = prepare_job(source, registry)
    folder = make_folder(None if out is None else Path(out), "challenges", source.name)
    first_run = run(
        scenario,
        out=folder / "run",
        set={key: value for key, value in changes.items() if key != "adversary"} | _NO_ADVERSARY,
        inline=actors == "auto" and not address,  # one small run gains nothing from Ray
        actors=actors,
        address=address,
        plugins=plugins,
        verbose=verbose,
    )
    baseline = RunFolder(first_run.path)
    bare = source.changed(_NO_ADVERSARY)
    job, inputs = build_challenged_job(bare, registry)
    battery = Battery(job, inputs, registry)
    for stage in job.stages:
        census = Census(stage, baseline.batches(stage.name))
        battery.add_stage(stage, census, _own_tables(source, given, stage.name))
    records = [Record(challenger) for challenger in battery.challengers]
    needed = [record for record in records if not record.challenger.optional]
    with (
        Workers(inline, address, warner(verbose)) as workers,
        progress_bar("trials", len(needed), verbose) as progress,
    ):
        trials = Trials(bare, registry, job, baseline, workers, progress)
        trials.take([Step(record, size=1, seed=0) for record in needed])
        _check_any_ran(records)
        settle(sort_into_cases(records), trials.take, deadline)
        try_optional(records, trials.take, deadline)
    result = {
        "format": FORMAT,
        "edgeemu": __version__,
        "name": job.scenario.name,
        "seed": job.scenario.seed,
        "seconds": clock.time() - started,
        "claims": [claim_result(case) for case in sort_into_cases(records)],
        "assumed_models": _assumed_models(job, registry),
        "adversaries": [adversary_result(record) for record in records if record.entries],
        "skipped": skipped(battery.unfit, records),
        "stages": baseline.result["stages"],
        "warnings": baseline.result["warnings"] + _warn_of_failures(records, verbose),
    }
    return _write(folder, strict(result))


def _seconds(time: float | str) -> float:
    """A plain number is seconds."""
    try:
        seconds = float(time)
    except ValueError:
        nanoseconds = parse_quantity(time, "time")
        seconds = -1 if nanoseconds is None else nanoseconds / 1e9
    if not seconds >= 0:
        raise InputError(f'--time: {time!r} is no duration. Give seconds, or such as "10 min".')
    return seconds


def _own_tables(source: Source, job: Job, stage: str) -> list[Mapping[str, Any]]:
    """The scenario's own adversaries of a stage, as the user wrote them."""
    adversaries = job.scenario.adversaries.values()
    return [source.tables["adversary"][each.name] for each in adversaries if each.stage == stage]


def _check_any_ran(records: list[Record]) -> None:
    if records and not any(record.entries for record in records):
        raise RunError(f"no attack could run: {records[0].obstacle}")


def _assumed_models(job: Job, registry: Registry) -> dict[str, Any]:
    models = {stage.name: assume_model(stage, registry) for stage in job.stages}
    return {
        stage: {"taps": model.taps, "sees": model.sees} for stage, model in models.items() if model
    }


def _warn_of_failures(records: list[Record], verbose: bool) -> list[str]:
    """An attack may fail on a view that it was never meant for, and that needs no warning."""
    failed = [record for record in records if record.challenger.usual and not record.entries]
    texts = {
        f"{record.challenger.access.attack} failed on {record.challenger.stage}: {record.obstacle}"
        for record in failed
    }
    for text in sorted(texts):
        warner(verbose)(text)
    return sorted(texts)


def _write(folder: Path, result: dict[str, Any]) -> Challenge:
    try:
        write_json(folder / "challenge.json", result)
    except OSError as error:
        raise RunError(
            f"cannot write to {folder}: {error.strerror}. Give another --out."
        ) from error
    write_document(folder / "report.html", challenge_document(result))
    return Challenge(folder, result)
