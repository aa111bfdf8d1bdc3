"""What an audit asks of a defence: the user's targets or its own, and a budget of bytes."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Final

from edgeemu.errors import InputError
from edgeemu.experiments.audit.computed.sizes import WholeLog
from edgeemu.experiments.audit.subject import EAVESDROPPER, LEARNER, NEIGHBOUR, SEQUENCE, Subject
from edgeemu.experiments.targets import Goal, Target, check_name, full_name
from edgeemu.scheme.serving.tiers import cache_tiers

SIZE_ERROR: Final = f"{EAVESDROPPER}.error"
SEQUENCE_ERROR: Final = f"{SEQUENCE}.error"
AUC: Final = f"{NEIGHBOUR}.auc"
PARENT_AUC: Final = f"{NEIGHBOUR}.parent_auc"
SURE_HITS: Final = f"{NEIGHBOUR}.sure_hits"
_TOLERATED_GAIN: Final = 0.1
"""The share of the gap between its blind figure and 100% that a size attack may close."""
_USUAL_BUDGET: Final = 1.0
_AUC_RANGE: Final = (0.4, 0.6)
_NO_SURE_HIT: Final = Target(SURE_HITS, "<=", 0)
"""A few replies that prove a hit leave the AUC near a half, so this goes with any limit on it."""
_ERRORS: Final = ("error", "prior_error")


def read_budget(text: str | None, require: Sequence[str]) -> float:
    """The most extra bytes worth recommending, as a share of today's. It may be infinite."""
    if text is None:
        return math.inf if require else _USUAL_BUDGET
    text = text.strip()
    if text == "none":
        return math.inf
    try:
        percent = float(text.removesuffix("%")) if text.endswith("%") else math.nan
    except ValueError:
        percent = math.nan
    if not percent >= 0:
        raise InputError(
            f"--budget {text}: write the most extra bytes as a percentage, such as 50%, or none."
        )
    return percent / 100


def read_goal(require: Sequence[str], subject: Subject, log: WholeLog | None) -> Goal:
    """The values of `--require`, or with none the default targets. All names are in full."""
    if not require:
        timing = [each for name in _timing_metrics(subject) for each in near_guessing(name)]
        timing.append(_NO_SURE_HIT)
        return Goal(timing if log is None else _size_targets(log) + timing)
    goal = Goal.read(require)
    known = [f"{subject.stage.name}.{name}" for name in subject.stage.all_quantities()]
    if subject.has_sizes:
        known += [f"{EAVESDROPPER}.{name}" for name in (*_ERRORS, "bits", "held_out_error")]
        known += [f"{LEARNER}.{name}" for name in _ERRORS]
    if subject.has_visits:
        known += [f"{SEQUENCE}.{name}" for name in _ERRORS]
    known += _timing_metrics(subject)
    for target in goal.targets:
        check_name(target.metric, known, "--require")
    named = [replace(each, metric=full_name(each.metric, known) or "") for each in goal.targets]
    if subject.has_visits and subject.taps_users:
        named += _for_sequence(named)
    if any(each.metric in _timing_metrics(subject) and "<" in each.relation for each in named):
        named.append(_NO_SURE_HIT)
    return replace(goal, targets=named)


def _for_sequence(targets: Sequence[Target]) -> list[Target]:
    """A limit on the files that an eavesdropper names binds the stronger eavesdropper too."""
    if any(each.metric == SEQUENCE_ERROR for each in targets):
        return []
    limits = [each for each in targets if each.metric == SIZE_ERROR and ">" in each.relation]
    return [replace(each, metric=SEQUENCE_ERROR) for each in limits]


def _timing_metrics(subject: Subject) -> list[str]:
    """The probe's AUC at each tier of caches."""
    return [f"{NEIGHBOUR}.{tier.prefix}auc" for tier in cache_tiers(subject.stage)]


def near_guessing(name: str) -> list[Target]:
    """Targets that keep an AUC close to a half, on either side."""
    return [Target(name, ">=", _AUC_RANGE[0]), Target(name, "<=", _AUC_RANGE[1])]


def _size_targets(log: WholeLog) -> list[Target]:
    blind_errors = {SIZE_ERROR: 1 - log.favourite_share}
    if log.sequence is not None:
        blind_errors[SEQUENCE_ERROR] = log.sequence.prior_error.measured or 0
    return [
        Target(name, ">=", (1 - _TOLERATED_GAIN) * error) for name, error in blind_errors.items()
    ]
