"""What `--require` asks of a scheme, and how to find the metrics that it names in a result."""

import math
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Final

from edgeemu.attacks.scoring.verdict import LEAST_SERVICE
from edgeemu.errors import InputError, nearest
from edgeemu.scheme.metrics import Metric

HOLDS: Final = "holds"
_TARGET: Final = re.compile(r"(?P<metric>.+?)\s*(?P<relation>>=|<=|≥|≤|>|<)\s*(?P<bound>[^<>=]+)")
_ROUNDING: Final = 1e-9

Result = Mapping[str, Any]


@dataclass(frozen=True)
class Target:
    """A bound on a metric, which is named `METRIC`, `STAGE.METRIC` or `ADVERSARY.METRIC`."""

    metric: str
    relation: str
    bound: float

    def __str__(self) -> str:
        return f"{self.metric} {self.relation} {self.bound:.6g}"

    def shortfall(self, value: float) -> float:
        """How far a value lies on the wrong side of the bound."""
        return self.bound - value if self.relation.startswith(">") else value - self.bound

    def met_by(self, metric: Metric) -> bool:
        """Whether the metric's whole interval is on the right side of the bound."""
        if metric.low is None or metric.high is None:
            return False
        worst = max(self.shortfall(metric.low), self.shortfall(metric.high))
        return worst <= _ROUNDING if self.relation.endswith("=") else worst < -_ROUNDING

    def missed_by(self, metric: Metric) -> bool:
        """Whether the metric's whole interval is on the wrong side of the bound."""
        if metric.low is None or metric.high is None:
            return False
        return not self.met_by(exactly(metric.low)) and not self.met_by(exactly(metric.high))


def exactly(value: float) -> Metric:
    """A figure with no uncertainty."""
    return Metric(value, value, value)


@dataclass(frozen=True)
class Goal:
    """All that `--require` asks for."""

    targets: Sequence[Target]
    must_hold: bool = False
    """Whether every claim must hold."""

    @classmethod
    def read(cls, require: Collection[str]) -> "Goal":
        texts = [text.strip() for text in ([require] if isinstance(require, str) else require)]
        return cls([_read_target(text) for text in texts if text != HOLDS], HOLDS in texts)

    def bounds(self, owner: str) -> bool:
        """Whether a target's full name is that of a metric of this stage or adversary."""
        return any(target.metric.startswith(f"{owner}.") for target in self.targets)


def _read_target(text: str) -> Target:
    match = _TARGET.fullmatch(text)
    try:
        bound = float(match["bound"]) if match else math.nan
    except ValueError:
        bound = math.nan
    if match is None or not math.isfinite(bound):
        raise InputError(
            f"--require {text}: write {HOLDS}, or a metric, >= or <=, and a plain number in the "
            "metric's unit. Put it in quotes for the shell, as in --require 'eve.error>=0.9'."
        )
    relation = match["relation"].replace("≥", ">=").replace("≤", "<=")
    return Target(match["metric"], relation, bound)


def check_name(name: str, known: Collection[str], flag: str) -> None:
    """Refuses a metric's name unless it is one of the `known` `OWNER.METRIC`, or ends one."""
    short = {each.rpartition(".")[2] for each in known}
    if name in known or name in short:
        return
    owners = {each.rpartition(".")[0] for each in known}
    owner, _, _ = name.rpartition(".")
    if owner and owner not in owners:
        hint = nearest(owner, sorted(owners))
        raise InputError(f"{flag} {name}: there is no stage or adversary {owner!r}. {hint}")
    offered = [each for each in known if each.startswith(f"{owner}.")] if owner else short
    raise InputError(f"{flag} {name}: there is no such metric. {nearest(name, sorted(offered))}")


def named_metrics(result: Result) -> dict[str, Mapping[str, Any]]:
    """A run's metrics, as `OWNER.METRIC`."""
    owners = [*result["stages"].items(), *result["attacks"].items()]
    return {
        f"{owner}.{name}": figures
        for owner, entry in owners
        for name, figures in entry["metrics"].items()
    }


def full_name(name: str, known: Collection[str]) -> str | None:
    """The `OWNER.METRIC` that a name stands for among those of one run, if any."""
    if name in known:
        return name
    found = [each for each in known if each.rpartition(".")[2] == name]
    if len(found) > 1:
        raise InputError(f"{name} could be {' or '.join(found)}. Name one.")
    return found[0] if found else None


def find_metric(result: Result, name: str) -> Metric:
    """A run's metric by name. It is blank if the run has none such."""
    metrics = named_metrics(result)
    found = full_name(name, metrics)
    if found is None:
        return Metric()
    return Metric(**{key: None if v is None else float(v) for key, v in metrics[found].items()})


def serves(result: Result) -> bool:
    """Whether every stage delivered enough of its requests. Serving nobody is cheap, and safe."""
    for entry in result["stages"].values():
        metrics = entry["metrics"]
        if "requests" in metrics and "delivered" in metrics:
            requests, delivered = (metrics[key]["measured"] for key in ("requests", "delivered"))
            if delivered < LEAST_SERVICE * requests:
                return False
    return True


def holds(result: Result) -> bool:
    """Whether a claim was tested, and no adversary broke one or was inconclusive."""
    verdicts = {entry["verdict"] for entry in result["attacks"].values()} - {None}
    return verdicts == {"holds"}
