"""Checks a scenario and makes a job of it. All bad input is found here, before Ray starts."""

from dataclasses import replace
from functools import partial

from edgeemu.attacks.attack_run import PreparedAttack, prepare
from edgeemu.engine import ROGUE
from edgeemu.errors import InputError
from edgeemu.experiments.rehearsal import Rehearsal
from edgeemu.plugins.registry import Registry
from edgeemu.runtime.job import Job
from edgeemu.scenario.inputs import Inputs
from edgeemu.scenario.load import load
from edgeemu.scenario.model import Adversary
from edgeemu.scenario.schema import limits
from edgeemu.scenario.source import Source


def prepare_job(
    source: Source, registry: Registry, inputs: Inputs | None = None
) -> tuple[Job, Inputs]:
    """The job, and the inputs that it read. Messages start with the scenario's name."""
    try:
        return build_job(source, registry, inputs)
    except InputError as error:
        raise with_label(error, source) from None


def with_label(error: InputError, source: Source) -> InputError:
    """The same error, with the scenario's name before its message."""
    labelled = InputError(f"{source.label}: {error}")
    labelled.key = error.key
    return labelled


def build_job(
    source: Source, registry: Registry, inputs: Inputs | None = None
) -> tuple[Job, Inputs]:
    """As `prepare_job`, for a caller that quotes an error without the scenario's name."""
    scenario, inputs = load(source, registry, inputs)
    stages = [registry.stage(name)(scenario) for name in scenario.stages]
    for stage in stages:
        stage.check_sizes(inputs)
        stage.check(inputs)
    job = Job(scenario, stages, (), registry.plugins)
    for adversary in scenario.adversaries.values():
        prepared = prepare_attack(job, adversary, registry, inputs)
        job = replace(job, attacks=[*job.attacks, prepared])
    return job, inputs


def prepare_attack(
    job: Job, adversary: Adversary, registry: Registry, inputs: Inputs
) -> PreparedAttack:
    """One more adversary for a job."""
    position = list(job.scenario.stages).index(adversary.stage)
    attack = registry.attack(adversary.stage, adversary.access.attack)
    kinds = [type(stage) for stage in job.stages[: position + 1]]
    rehearsal = partial(Rehearsal.of, job.scenario, kinds, inputs)
    prepared = prepare(adversary, attack, job.stages[position], ROGUE + job.rogues, rehearsal)
    limits.USERS.check(job.rogues + len(prepared.brief.rogues), f"adversary.{adversary.name}")
    return prepared
