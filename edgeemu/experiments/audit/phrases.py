"""An audit's figures and targets in plain words, for its tables and its conclusion alike."""

from typing import Final

from edgeemu.experiments.audit.goal import AUC, PARENT_AUC, SIZE_ERROR
from edgeemu.experiments.targets import Result, Target, find_metric

MS: Final = 1e3
"""Milliseconds in a second."""


def share_named(result: Result, metric: str) -> str:
    """The share of requests whose file an attack names, from the attack's error `metric`."""
    error = find_metric(result, metric).measured
    return "-" if error is None else f"{1 - error:.1%}"


def plain_target(target: Target) -> str:
    if target.metric == SIZE_ERROR and target.relation.startswith(">"):
        return f"files named in at most {1 - target.bound:.1%} of requests"
    return str(target).replace(AUC, "timing AUC").replace(PARENT_AUC, "AUC at parent")
