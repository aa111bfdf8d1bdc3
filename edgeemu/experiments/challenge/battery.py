"""The adversaries of a challenge: every attack that fits, in each variant, on each view."""

import inspect
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

from msgspec import structs

from edgeemu.attacks.attack import Access, Attack
from edgeemu.attacks.attack_run import PreparedAttack, blaming
from edgeemu.attacks.learned.attack import Learned
from edgeemu.attacks.scoring.fairness import beyond_model, links_in_use
from edgeemu.errors import InputError
from edgeemu.experiments.challenge.views import Census, Flow, views
from edgeemu.experiments.jobs import prepare_attack
from edgeemu.plugins.registry import Registry
from edgeemu.runtime.job import Job
from edgeemu.scenario.adversaries import read_adversary
from edgeemu.scenario.inputs import Inputs
from edgeemu.scenario.schema.settings import dump
from edgeemu.scheme.stage import Stage
from edgeemu.trace.view import LEVELS

Keys = Mapping[str, Any]
"""Some keys of an `[adversary.NAME]` table."""
_VIEW_KEYS = ("taps", "sees", "phases", "direction")


@dataclass(frozen=True, eq=False)
class Challenger:
    """One adversary of the battery."""

    attack: type[Attack[Any]]
    access: Access
    variant: Keys
    """Its keys other than those of its view, where they are not the attack's defaults."""
    heard: frozenset[Flow]
    active: bool
    usual: bool
    """Whether its view is one that the attack or the scenario names, and so is meant to work."""
    optional: bool = False
    """Whether it is costly and cannot change a verdict, and so gets only the time that is left."""

    @property
    def stage(self) -> str:
        return str(self.access.stage)

    @property
    def table(self) -> dict[str, Any]:
        """Its table in a scenario."""
        named = {"attack": self.access.attack, "stage": self.stage}
        return named | _view_keys(self.access) | dict(self.variant)

    def is_at_most(self, other: "Challenger") -> bool:
        """Whether the other runs the same attack, and has all that this one has."""
        return (
            self.attack is other.attack
            and self.heard <= other.heard
            and LEVELS.index(self.access.sees) <= LEVELS.index(other.access.sees)
            and self.variant.items() <= other.variant.items()
        )


class Battery:
    """Lists the challengers for a job that has no adversaries."""

    def __init__(self, job: Job, inputs: Inputs, registry: Registry) -> None:
        self._job = job
        self._inputs = inputs
        self._registry = registry
        self.challengers: list[Challenger] = []
        self.unfit: dict[tuple[str, str], str] = {}
        """By stage and attack: why an attack that suits the stage cannot run in this scenario."""

    def add_stage(self, stage: Stage[Any], census: Census, given: list[Keys]) -> None:
        """`given` are the scenario's own adversaries for the stage."""
        for name in self._registry.attack_names(stage.name):
            if self._registry.suitability(stage.name, name):
                self._add_attack(stage, name, census)
        for table in given:
            self._add({**table, "stage": stage.name}, census, usual=True)

    def _add_attack(self, stage: Stage[Any], name: str, census: Census) -> None:
        attack = self._registry.attack(stage.name, name)
        before = len(self.challengers)
        refusals = []
        for variant in [{}, *_variants(attack, stage)]:
            table = {"attack": name, "stage": stage.name, **variant}
            try:
                first = self._add(table, census, usual=True)
            except InputError as error:
                refusals.append(str(error).partition(": ")[2])
                continue
            for view, usual in _other_views(first, stage, census):
                try:
                    self._add(_view_keys(view) | table, census, usual)
                except InputError:
                    continue  # the attack cannot work on this view
        if len(self.challengers) == before:
            self.unfit[stage.name, name] = refusals[0]

    def _add(self, table: Keys, census: Census, usual: bool) -> Challenger:
        """Adds a challenger. Of two that are just alike, the first usual one stays."""
        prepared = prepare(self._job, "challenger", table, self._registry, self._inputs)
        access = prepared.adversary.access
        variant = {k: v for k, v in table.items() if k not in ("attack", "stage", *_VIEW_KEYS)}
        active = bool(prepared.brief.rogues)
        stage = next(each for each in self._job.stages if each.name == access.stage)
        optional = not usual and _is_optional(prepared.attack, access, stage)
        heard = census.heard(access)
        new = Challenger(prepared.attack, access, variant, heard, active, usual, optional)
        for number, each in enumerate(self.challengers):
            if each.stage == new.stage and new.is_at_most(each) and each.is_at_most(new):
                if usual and not each.usual:
                    self.challengers[number] = new
                return new
        self.challengers.append(new)
        return new


def prepare(job: Job, name: str, table: Keys, registry: Registry, inputs: Inputs) -> PreparedAttack:
    """Checks an adversary's table as a scenario's would be."""
    scenario = job.scenario
    stages = list(scenario.stages)
    adversary = read_adversary(name, dict(table), stages, scenario.topology, registry, inputs)
    assert adversary is not None
    return prepare_attack(replace(job, attacks=()), adversary, registry, inputs)


def assume_model(stage: Stage[Any], registry: Registry) -> Access | None:
    """Gives a stage that makes a claim and states no `model` one, and returns that.

    Without a model no general attack would count, for the claim or against it. It is that of the
    stage's own attacks, or else all of the links on which its secret travels.
    """
    kind = type(stage)
    if kind.model is not None or kind.claim is Stage.claim or stage.secret is None:
        return None
    attacks = [registry.attack(stage.name, name) for name in registry.attack_names(stage.name)]
    stated = [each.model for each in attacks if each.stage and each.model and each.model.taps]
    model = stated[0] if stated else structs.replace(Learned.default_access(kind), sees="payloads")
    vars(stage).update(model=model, grants_request_times=True)
    return model


def _is_optional(attack: type[Attack[Any]], access: Access, stage: Stage[Any]) -> bool:
    """A general attack that rehearses, on a view beyond the stage's model."""
    if not attack.rehearses or attack.stage or attack.model or stage.model is None:
        return False
    return bool(beyond_model(access, stage.model, links_in_use(stage)))


def _variants(attack: type[Attack[Any]], stage: Stage[Any]) -> list[Keys]:
    if not inspect.ismethod(attack.variants):  # a plug-in's own attribute
        return []
    with blaming(f"listing the variants of {attack.name}"):
        return [dict(variant) for variant in attack.variants(stage)]


def _other_views(
    first: Challenger, stage: Stage[Any], census: Census
) -> Iterator[tuple[Access, bool]]:
    """The views to try besides an attack's default one, and whether each is a `model`."""
    attack = first.attack
    listens = attack.observe is not Attack.observe and attack.reads != ()
    borrows = attack.model is None and attack.stage is None and listens
    stated = stage.model if borrows else attack.model
    models = [stated] if isinstance(stated, Access) else []
    yield from ((model, True) for model in models)
    if first.active or not (first.access.taps or listens):
        return
    if attack.rehearses and type(stage).claim is Stage.claim:
        return  # further views would take minutes, and could change no verdict
    levels = LEVELS[LEVELS.index(attack.needs) :]
    for view in [first.access, *models]:
        yield from ((structs.replace(view, sees=level), False) for level in levels)
    for view in _wider_views(first, stage, census):
        costly = attack.rehearses and len(view.taps) > 1
        for level in levels[:1] if costly else levels:
            yield structs.replace(view, sees=level), False


def _wider_views(first: Challenger, stage: Stage[Any], census: Census) -> list[Access]:
    """An attack that rehearses pays for several emulations with each view, so it gets fewer."""
    attack = first.attack
    if attack.rehearses and first.variant:
        return []
    links = census.links()
    if attack.rehearses and stage.secret is not None and stage.secret.of == "request":
        links = census.links(("placement", "delivery"))  # no request precedes the setup
    found = [view for view in views(links, by_phase=not attack.rehearses) if census.heard(view)]
    if not isinstance(attack.reads, tuple | list):
        return found
    read = {kind.__name__ for kind in attack.reads}
    return [view for view in found if read & census.types(view)]


def _view_keys(access: Access) -> dict[str, Any]:
    return {key: value for key, value in dump(access).items() if key in _VIEW_KEYS}
