"""Checks a draft as a run would, and gives up the topology's settings that the data rules out."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from edgeemu.errors import InputError
from edgeemu.experiments.init.draft import Draft
from edgeemu.experiments.jobs import build_job
from edgeemu.plugins.registry import Registry
from edgeemu.runtime.inline import run_inline
from edgeemu.runtime.job import Job
from edgeemu.scenario.inputs import Inputs

MOST_TRIAL_FRAMES = 1_000_000
_NOT_WRITTEN = "Nothing was written; --set changes a key."


def check(draft: Draft, registry: Registry, changes: Mapping[str, Any]) -> tuple[Job, Inputs]:
    """The job of a draft that can run. No key among the user's own `changes` is given up."""
    while True:
        try:
            read = Inputs(draft.source.base, readings=draft.readings)
            job, inputs = build_job(draft.source, registry, read)
        except InputError as error:
            if _give_up_a_setting(draft, error, changes):
                continue
            raise InputError(f"{draft.source.label}: {error} {_NOT_WRITTEN}") from None
        try:
            if draft.user_paths and len(job.stages) > 1:
                _try_out(job, inputs)
        except InputError as error:
            if _give_up_a_setting(draft, error, changes):
                continue
            raise InputError(f"{error} {_NOT_WRITTEN}") from None
        return job, inputs


def _try_out(job: Job, inputs: Inputs) -> None:
    """A stage that plans on an earlier one's results finds its faults only as it runs."""
    if job.forecast().frames <= MOST_TRIAL_FRAMES:
        run_inline(replace(job, attacks=()), None)
    else:
        inputs.warnings.append(
            "It is too large to try out here, so a later stage may yet refuse a setting."
        )


def _give_up_a_setting(draft: Draft, error: InputError, changes: Mapping[str, Any]) -> bool:
    """Leaves one setting that may have caused the error at its default. False if there is none."""
    if not draft.user_paths:
        return False
    # Where the error blames no setting that may go, those tuned cell by cell are the next suspects.
    for key in (error.key, *draft.per_cell_keys):
        if key is not None and _is_inherited(draft, key, changes):
            draft.set({key: None})
            draft.warnings.append(f"{key} is left at its default, after this error: {error}")
            return True
    return False


def _is_inherited(draft: Draft, key: str, changes: Mapping[str, Any]) -> bool:
    """Whether `key` is a stage's setting that comes from the topology."""
    stage, _, field = key.partition(".")
    if key in changes or stage in changes:
        return False
    return stage in draft.original.stages and field in draft.source.tables.get(stage, {})
