"""Attacks a finished run, from its folder alone."""

import os
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from edgeemu.attacks.attack_run import AttackRun, LocalAttack, PreparedAttack
from edgeemu.errors import InputError, nearest
from edgeemu.experiments.jobs import prepare_attack, prepare_job
from edgeemu.plugins.registry import Paths, Registry, read_plugins
from edgeemu.scenario.adversaries import read_adversary
from edgeemu.scenario.source import find
from edgeemu.trace.store.folder import RunFolder
from edgeemu.trace.store.writer import strict

_ACTIVE = "is active: it sends frames, which a saved trace cannot answer."


def attack(
    run: str | os.PathLike[str],
    attack: str | None = None,
    *,
    taps: Sequence[str] | None = None,
    sees: str | None = None,
    set: Mapping[str, Any] | None = None,
    plugins: Paths = (),
) -> dict[str, Any]:
    """The `attacks` object for the run's own adversaries, or for a new one with this `attack`.

    `taps`, `sees` and `set` change the adversaries' keys. The folder is left as it was.
    """
    folder = RunFolder(run)
    _check_replayable(folder, plugins)
    registry = Registry(read_plugins(plugins))
    job, inputs = prepare_job(find(folder.path), registry)
    tables = {attack: {"attack": attack}} if attack else job.scenario.resolved.get("adversary", {})
    if not tables:
        raise InputError(f"{folder.path} has no adversary. Name an attack with --attack.")
    given = {"taps": taps, "sees": sees, **(set or {})}
    changes = {key: value for key, value in given.items() if value is not None}
    stages = list(job.scenario.stages)
    prepared = []
    for name, table in _changed(tables, changes).items():
        adversary = read_adversary(name, table, stages, job.scenario.topology, registry, inputs)
        if adversary is None:
            raise InputError(f"{attack} attacks none of this run's stages: {', '.join(stages)}.")
        prepared.append(prepare_attack(replace(job, attacks=()), adversary, registry, inputs))
    results: dict[str, Any] = strict(_replay(folder, _passive_only(prepared)))
    return results


def _check_replayable(folder: RunFolder, plugins: Paths) -> None:
    status = folder.result.get("status")
    if status != "complete":
        raise InputError(
            f"{folder.path}: its status is {status}. Only a complete run can be attacked."
        )
    needed = folder.result.get("plugins")
    if needed and not plugins:
        raise InputError(f"{folder.path} was run with {needed}. Name the same files with --plugin.")


def _passive_only(attacks: Sequence[PreparedAttack]) -> list[PreparedAttack]:
    """Leaves out the active attacks with a warning, or refuses them if there is no other."""
    passive = [each for each in attacks if not each.brief.rogues]
    active = [each.adversary.name for each in attacks if each.brief.rogues]
    if not passive:
        raise InputError(f"{active[0]} {_ACTIVE} Put it in the scenario, and run that.")
    for name in active:
        warnings.warn(f"{name} is left out, as it {_ACTIVE}", stacklevel=3)
    return passive


def _changed(tables: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """A plain key goes to every adversary, and `adversary.NAME.KEY` to one."""
    changed = {name: dict(table) for name, table in tables.items()}
    for key, value in changes.items():
        owner, _, last = key.removeprefix("adversary.").rpartition(".")
        if owner and owner not in changed:
            raise InputError(
                f"--set {key}: only an adversary's keys can change. {nearest(owner, changed)}"
            )
        for name in [owner] if owner else changed:
            changed[name][last] = list(value) if isinstance(value, tuple) else value
    return changed


def _replay(folder: RunFolder, attacks: Sequence[PreparedAttack]) -> dict[str, Any]:
    """Shows each attack the batches of its stage, which are read once for all."""
    runs = [
        (each.adversary, AttackRun(each, LocalAttack(each.attack, each.brief))) for each in attacks
    ]
    for stage in dict.fromkeys(each.adversary.stage for each in attacks):
        watching = [run for adversary, run in runs if adversary.stage == stage]
        for batch in folder.batches(stage):
            for run in watching:
                run.show(batch)
                run.score()
    published = folder.json("published.json")
    return {
        adversary.name: run.finish(published.get(adversary.stage, {})) for adversary, run in runs
    }
