"""What an audit asks of a defence: the user's targets, or its own."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Final

from edgeemu.experiments.audit.subject import EAVESDROPPER, LEARNER, NEIGHBOUR, Subject
from edgeemu.experiments.targets import (
    Goal,
    Target,
    check_name,
    full_name,
)
from edgeemu.scheme.serving.tiers import cache_tiers

SIZE_ERROR: Final = f"{EAVESDROPPER}.error"
AUC: Final = f"{NEIGHBOUR}.auc"
PARENT_AUC: Final = f"{NEIGHBOUR}.parent_auc"
_TOLERATED_SUCCESS: Final = 0.1
_AUC_RANGE: Final = (0.4, 0.6)
_ATTACK_METRICS: Final = {
    EAVESDROPPER: ("error", "prior_error", "bits", "held_out_error"),
    LEARNER: ("error", "prior_error"),
}


def read_goal(require: Sequence[str], subject: Subject) -> Goal:
    """The values of `--require`, or with none the default targets. All names are in full."""
    if not require:
        return Goal(_default_targets(subject))
    goal = Goal.read(require)
    known = [f"{subject.stage.name}.{name}" for name in subject.stage.all_quantities()]
    for adversary in subject.source.tables["adversary"]:
        known += [f"{adversary}.{name}" for name in _ATTACK_METRICS.get(adversary, ())]
    known += _timing_metrics(subject)
    for target in goal.targets:
        check_name(target.metric, known, "--require")
    named = [replace(each, metric=full_name(each.metric, known) or "") for each in goal.targets]
    return replace(goal, targets=named)


def _timing_metrics(subject: Subject) -> list[str]:
    """The probe's AUC at each tier of caches."""
    return [f"{NEIGHBOUR}.{tier.prefix}auc" for tier in cache_tiers(subject.stage)]


def near_guessing(name: str) -> list[Target]:
    """Targets that keep an AUC close to a half, on either side."""
    return [Target(name, ">=", _AUC_RANGE[0]), Target(name, "<=", _AUC_RANGE[1])]


def _default_targets(subject: Subject) -> list[Target]:
    targets = []
    for name in _timing_metrics(subject):
        targets += near_guessing(name)
    if not subject.has_sizes:
        return targets
    prior = float(subject.stage.requests.frequencies().max())
    success = max(_TOLERATED_SUCCESS, min(2 * prior, (1 + prior) / 2))
    return [Target(SIZE_ERROR, ">=", 1 - success), *targets]
