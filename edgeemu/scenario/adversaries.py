"""Reads `[adversary.NAME]` tables: which stage each attacks, what it sees, and its own keys."""

from collections.abc import Mapping, Sequence
from typing import Any, Final

import numpy as np
from msgspec import structs

from edgeemu import engine
from edgeemu.engine.addresses import parse
from edgeemu.engine.links import LINK_CLASSES
from edgeemu.errors import InputError, nearest
from edgeemu.scenario.inputs import Inputs
from edgeemu.scenario.model import Adversary
from edgeemu.scenario.schema.schemes import Schemes
from edgeemu.scenario.schema.settings import convert, dump
from edgeemu.scenario.schema.tables import AdversarySettings
from edgeemu.scenario.topology.links import find_node, read_link, read_node
from edgeemu.scenario.topology.model import Topology

_COMMON_KEYS: Final = frozenset(field.name for field in structs.fields(AdversarySettings))
_AERIAL_KEYS: Final = frozenset({"at", "range"})
"""Where a plug-in's attack has a key of either name, the key is its own."""


def read_adversaries(
    tables: Mapping[str, object],
    stages: Sequence[str],
    topology: Topology,
    schemes: Schemes,
    inputs: Inputs,
) -> dict[str, Adversary]:
    """The adversaries of the stages that run, by name."""
    adversaries = {}
    for name, table in tables.items():
        adversary = read_adversary(name, table, stages, topology, schemes, inputs)
        if adversary is not None:
            adversaries[name] = adversary
    return adversaries


def read_adversary(
    name: str,
    table: object,
    stages: Sequence[str],
    topology: Topology,
    schemes: Schemes,
    inputs: Inputs,
) -> Adversary | None:
    """One adversary, or None, with a warning, if its stage is not among those that run."""
    key = f"adversary.{name}"
    if not isinstance(table, dict):
        raise InputError.about(key, "expected a table. Write [adversary.NAME], then attack = ...")
    common = {setting: value for setting, value in table.items() if setting in _COMMON_KEYS}
    aerial = {setting: common.pop(setting) for setting in _AERIAL_KEYS & common.keys()}
    given = convert(common, AdversarySettings, key)

    targets = _possible_targets(given, stages, schemes, key)
    running = [stage for stage in stages if stage in targets]
    if not running:
        inputs.warnings.append(f"{key} is left out: it attacks {targets[0]}, which does not run.")
        return None
    stage = _best_suited(running, given.attack, schemes, key)

    default_access, settings_class = schemes.attack_settings(stage, given.attack)
    own_keys = {field.encode_name for field in structs.fields(settings_class)}
    _refuse_unknown_keys(table, own_keys, key)
    aerial = {setting: value for setting, value in aerial.items() if setting not in own_keys}
    defaults: dict[str, Any] = dump(default_access) | ({"taps": []} if aerial else {})
    access = convert(defaults | aerial | common | {"stage": stage}, AdversarySettings, key)
    taps = [_read_tap(tap, topology, f"{key}.taps") for tap in access.taps]
    access = structs.replace(access, taps=taps)
    _check_aerial(access, topology, key, inputs)
    own = {setting: value for setting, value in table.items() if setting in own_keys}
    return Adversary(name, stage, access, convert(own, settings_class, key))


def _possible_targets(
    given: AdversarySettings, stages: Sequence[str], schemes: Schemes, key: str
) -> list[str]:
    """The registered stages that the adversary could mean, whether or not they run."""
    attacks = {stage: schemes.attack_names(stage) for stage in schemes.stage_names()}
    if given.stage is not None and given.stage not in attacks:
        raise InputError.about(f"{key}.stage", f"unknown stage. {nearest(given.stage, stages)}")
    candidates = [given.stage] if given.stage else list(attacks)
    targets = [stage for stage in candidates if given.attack in attacks[stage]]
    if not targets:
        meant = [given.stage] if given.stage else stages
        offered = sorted({attack for stage in meant for attack in attacks[stage]})
        problem = f"unknown attack {given.attack!r}" if given.attack else "it is missing"
        raise InputError.about(f"{key}.attack", f"{problem}. {nearest(given.attack, offered)}")
    return targets


def _best_suited(stages: Sequence[str], attack: str, schemes: Schemes, key: str) -> str:
    """The one stage that the attack suits best. A tie is for the user to break."""
    suitability = {stage: schemes.suitability(stage, attack) for stage in stages}
    highest = max(suitability.values())
    best = [stage for stage in stages if suitability[stage] == highest]
    if len(best) > 1:
        raise InputError.about(
            f"{key}.stage", f"{' and '.join(best)} all offer this attack. Name one."
        )
    return best[0]


def _refuse_unknown_keys(table: Mapping[str, Any], own_keys: set[str], key: str) -> None:
    known = sorted(_COMMON_KEYS | own_keys)
    for setting in table:
        if setting not in known:
            raise InputError(f"{key}.{setting}: unknown key. {nearest(setting, known)}")


def _read_tap(tap: str, topology: Topology, key: str) -> str:
    """A class of link, a node, or one link that exists, with no labels left in it."""
    if tap in LINK_CLASSES:
        return tap
    if find_node(tap, topology) is not None or parse(tap) is not None:
        return engine.name(read_node(tap, topology, key))
    if ":" in tap or ">" in tap:
        directions = read_link(tap, topology, key)
        return (":" if len(directions) > 1 else ">").join(map(engine.name, directions[0]))
    labels = topology.cell_ids or [] if topology.graph else []
    raise InputError.about(key, f"unknown link {tap!r}. {nearest(tap, [*LINK_CLASSES, *labels])}")


def _check_aerial(access: AdversarySettings, topology: Topology, key: str, inputs: Inputs) -> None:
    if access.at is None and access.range is None:
        return
    if access.at is None or access.range is None:
        raise InputError.about(
            f"{key}.{'at' if access.at is None else 'range'}",
            'it is missing. An aerial takes both, as in at = [0, 0] and range = "100 m".',
        )
    users_placed = topology.user_positions is not None or topology.movement is not None
    unplaced = topology.cells if topology.cell_positions is None else 0
    if unplaced and topology.graph is not None:
        unplaced = int(np.isnan(topology.graph.sites[:, 0]).sum())
    cells_placed = topology.cell_positions is not None or unplaced < topology.cells
    if not cells_placed and topology.user_positions is None:
        raise InputError.about(
            f"{key}.at",
            "nothing is placed in metres, so no sender has a distance. Set cells.from or "
            'cells.grid, and users.disc or users.from, or tap a node, as in taps = ["cell-0"].',
        )
    if unplaced:
        which = f"{unplaced:,} of {topology.cells:,}" if cells_placed else "the"
        inputs.warnings.append(
            f"{key}.at: {which} cells have no positions, so it hears none of them."
        )
    if cells_placed and not users_placed:
        inputs.warnings.append(
            f"{key}.at: the users have no positions, so each is taken to be at its cell's site."
        )
