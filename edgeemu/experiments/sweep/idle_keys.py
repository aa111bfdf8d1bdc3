"""Drops from each point the keys that cannot matter there, so that equal points run once.

A stage's keys matter only where that stage runs, and an adversary's only where a stage runs that
it can attack. Whatever is malformed here is kept, for the scenario's own checks to refuse.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from edgeemu.errors import InputError
from edgeemu.plugins.registry import Registry
from edgeemu.scenario.source import Source

Values = Mapping[str, Any]


def distinct_points(
    combinations: Sequence[Values], source: Source, registry: Registry, warn: Callable[[str], None]
) -> list[Values]:
    """A key that matters nowhere keeps its first value, so that it is still checked."""
    idle = [_idle(values, source, registry) for values in combinations]
    first = combinations[0]
    nowhere = {key: first[key] for key in first if all(key in each for each in idle)}
    for key in nowhere:
        warn(f"--vary {key} changes nothing, as its stage runs at no point. One value is tried.")
    points = [
        {key: nowhere.get(key, v) for key, v in values.items() if key in nowhere or key not in keys}
        for values, keys in zip(combinations, idle, strict=True)
    ]
    return list({repr(values): values for values in points}.values())


def _idle(values: Values, source: Source, registry: Registry) -> set[str]:
    try:
        tables = source.changed(values).tables
    except InputError:
        return set()
    running = tables.get("stages")
    if isinstance(running, str):
        running = [running]
    if not isinstance(running, list):
        return set()  # every stage that has a table runs
    served = {key: _stages_served(key, tables, registry) for key in values}
    return {key for key, own in served.items() if own and not any(s in running for s in own)}


def _stages_served(key: str, tables: Mapping[str, Any], registry: Registry) -> list[str]:
    """The stages in which alone a key can matter. Empty if it may matter anywhere."""
    stages = registry.stage_names()
    match key.split("."):
        case ["adversary", name, setting, *_] if setting not in ("attack", "stage"):
            table = tables["adversary"][name]
            meant = [stage for stage in stages if table.get("stage", stage) == stage]
            return [stage for stage in meant if table.get("attack") in registry.attack_names(stage)]
        case [stage, *_] if stage in stages:
            return [stage]
    return []
