"""An audit's figures and targets in plain words, for its tables and its conclusion alike."""

from typing import Final

from edgeemu.experiments.audit.goal import AUC, PARENT_AUC, SEQUENCE_ERROR, SIZE_ERROR, SURE_HITS
from edgeemu.experiments.targets import Result, Target, find_metric

MS: Final = 1e3
"""Milliseconds in a second."""


def share_named(result: Result, metric: str) -> str:
    """The share of requests whose file an attack names, from the attack's error `metric`."""
    error = find_metric(result, metric).measured
    return "-" if error is None else f"{1 - error:.1%}"


def percent(share: float | None) -> str:
    return "-" if share is None else f"{share:.1%}"


def plain_target(target: Target) -> str:
    if target.metric == SURE_HITS:
        return "no reply proves a hit"
    attack = {SIZE_ERROR: "fingerprint", SEQUENCE_ERROR: "sequence"}.get(target.metric)
    if attack and target.relation.startswith(">"):
        return f"{attack} names the file in at most {1 - target.bound:.1%} of requests"
    return str(target).replace(AUC, "timing AUC").replace(PARENT_AUC, "AUC at parent")
