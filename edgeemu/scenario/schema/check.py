"""Checks a scenario's tables as far as that needs no input file.

Building a large network takes seconds, so what can be refused before it is refused here.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Final

from edgeemu.engine.links import LinkClass
from edgeemu.errors import InputError, nearest
from edgeemu.scenario.schema import limits
from edgeemu.scenario.schema.schemes import Schemes
from edgeemu.scenario.schema.settings import Settings, convert, shown
from edgeemu.scenario.schema.tables import (
    CatalogSettings,
    CellSettings,
    FaultSettings,
    NetworkSettings,
    UserSettings,
    WorkloadSettings,
)
from edgeemu.scenario.topology.links import read_links

COMMON = (
    "seed",
    "stages",
    "catalog",
    "cells",
    "network",
    "users",
    "workload",
    "links",
    "adversary",
    "fault",
)
_LARGEST_SEED: Final = 2**63 - 1


@dataclass(frozen=True)
class ScenarioSettings:
    """A scenario's tables, typed."""

    seed: int
    stages: dict[str, Settings]
    """The stages that run, in their order."""
    catalog: CatalogSettings
    cells: CellSettings
    network: NetworkSettings
    users: UserSettings
    workload: WorkloadSettings
    links: dict[str, LinkClass]
    adversaries: dict[str, Any]
    """Still unchecked, since a tap may name a node."""
    faults: dict[str, FaultSettings]
    """By what messages call them, such as `fault[1]`."""


def check_tables(tables: Mapping[str, Any], schemes: Schemes) -> ScenarioSettings:
    """Refuses unknown keys and values of the wrong type."""
    _refuse_unknown_keys(tables, [*COMMON, *schemes.stage_names()])
    seed = _seed(tables)
    stages = _stages(tables, schemes)
    catalog = convert(tables.get("catalog", {}), CatalogSettings, "catalog")
    cells = convert(tables.get("cells", {}), CellSettings, "cells")
    network = convert(tables.get("network", {}), NetworkSettings, "network")
    users = convert(tables.get("users", {}), UserSettings, "users")
    workload = convert(tables.get("workload", {}), WorkloadSettings, "workload")
    links = read_links(_named_tables(tables, "links"))
    limits.REQUESTS.check(workload.requests or 0, "workload.requests")
    adversaries = _named_tables(tables, "adversary")
    limits.ADVERSARIES.check(len(adversaries), "adversary")
    faults = _faults(tables)
    return ScenarioSettings(
        seed, stages, catalog, cells, network, users, workload, links, adversaries, faults
    )


def _refuse_unknown_keys(tables: Mapping[str, Any], known: Sequence[str]) -> None:
    for key in tables:
        if key not in known:
            raise InputError.about(key, f"unknown key. {nearest(key, known)}")


def _seed(tables: Mapping[str, Any]) -> int:
    seed = tables.get("seed", 0)
    if type(seed) is not int or not 0 <= seed <= _LARGEST_SEED:
        raise InputError(f"seed: expected a whole number from 0, but got {shown(seed)}.")
    return seed


def _stages(tables: Mapping[str, Any], schemes: Schemes) -> dict[str, Settings]:
    """The settings of the stages that run. Other stages' tables are checked, and left out."""
    known = schemes.stage_names()
    running = _stage_names(tables, known)
    checked = {
        name: convert(tables.get(name, {}), schemes.stage_settings(name), name)
        for name in known
        if name in running or name in tables
    }
    return {name: checked[name] for name in running}


def _stage_names(tables: Mapping[str, Any], known: Sequence[str]) -> list[str]:
    """What `stages` lists, or else the stages that have a table."""
    names = tables.get("stages", [key for key in tables if key in known])
    if isinstance(names, str):
        names = [names]
    if not isinstance(names, list) or not names or not all(isinstance(n, str) for n in names):
        raise InputError(f"stages: list the stages to run, from {', '.join(known)}.")
    for name in names:
        if name not in known:
            raise InputError(f"stages: unknown stage {name!r}. {nearest(name, known)}")
        if names.count(name) > 1:
            raise InputError(f"stages: {name} is listed twice. List it once.")
    return names


def _named_tables(tables: Mapping[str, Any], key: str) -> dict[str, Any]:
    named = tables.get(key, {})
    if not isinstance(named, dict):
        raise InputError.about(
            key, f"expected tables such as [{key}.NAME], but got {shown(named)}."
        )
    return named


def _faults(tables: Mapping[str, Any]) -> dict[str, FaultSettings]:
    entries = tables.get("fault", [])
    if not isinstance(entries, list):
        entries = [entries]
    limits.FAULTS.check(len(entries), "fault", "Use fewer, or a link's loss.")
    faults = {}
    for number, entry in enumerate(entries, 1):
        key = f"fault[{number}]"
        faults[key] = convert(entry, FaultSettings, key)
    return faults
