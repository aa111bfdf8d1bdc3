"""Reads `[adversary.NAME]` tables: which stage each attacks, what it sees, and its own keys."""

from collections.abc import Mapping, Sequence
from typing import Any, Final

from msgspec import structs

from edgeemu.engine.links import LINK_CLASSES
from edgeemu.errors import InputError, nearest
from edgeemu.scenario.inputs import Inputs
from edgeemu.scenario.model import Adversary
from edgeemu.scenario.schema.schemes import Schemes
from edgeemu.scenario.schema.settings import convert, dump
from edgeemu.scenario.schema.tables import AdversarySettings
from edgeemu.scenario.topology.links import read_link
from edgeemu.scenario.topology.model import Topology

_COMMON_KEYS: Final = frozenset(field.name for field in structs.fields(AdversarySettings))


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
    access = convert(dump(default_access) | common | {"stage": stage}, AdversarySettings, key)
    _check_taps(access.taps, topology, f"{key}.taps")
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


def _check_taps(taps: Sequence[str], topology: Topology, key: str) -> None:
    """Each tap is a class of link, or one link that exists."""
    for tap in taps:
        if ":" in tap or ">" in tap:
            read_link(tap, topology, key)
        elif tap not in LINK_CLASSES:
            raise InputError.about(key, f"unknown link {tap!r}. {nearest(tap, LINK_CLASSES)}")
