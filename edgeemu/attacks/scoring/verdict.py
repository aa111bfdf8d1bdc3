"""From a finding to a verdict.

`broken` needs the whole interval on the wrong side of the claim. `holds` must be earned, by four
tests: evidence, power, precision and service. Everything else is `inconclusive`, with the reason.
"""

import inspect
import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Any, Final, NamedTuple

import numpy as np

from edgeemu.attacks.attack import Attack
from edgeemu.attacks.scoring.finding import Finding
from edgeemu.engine.messages import Ack
from edgeemu.maths import Ints
from edgeemu.maths.intervals import CONFIDENCE, clopper_pearson
from edgeemu.scheme.claim import SOME_MORE, Claim, Doubt, Verdict
from edgeemu.scheme.metrics import Metric
from edgeemu.scheme.serving.users import Finished, Requested
from edgeemu.scheme.stage import Stage
from edgeemu.trace.batch import Batch

LEAST_SERVICE: Final = 0.95
TRY_EVERY_ATTACK: Final = " That is one attack: `edgeemu challenge` tries them all."


@dataclass
class Exposure:
    """What one adversary has been shown, and how well its stage has served meanwhile."""

    frames: int = 0
    grants: int = 0
    types: set[str] = field(default_factory=set)
    requests: int = 0
    delivered: int = 0

    def add(self, batch: Batch, rows: Ints, granted: Mapping[str, Any] | None) -> None:
        """Takes a batch, of which the adversary sees the frames `rows`."""
        frames = batch.frames
        self.frames += len(rows)
        self.grants += len(granted or ())
        self.types |= {frames.types[code] for code in np.unique(frames.type[rows]).tolist()}
        self.requests += len(batch.facts(Requested)["file"])
        self.delivered += int(batch.facts(Finished)["delivered"].sum())


class Ruling(NamedTuple):
    """A verdict, and the reason for it where there is more to say than the figure."""

    verdict: Verdict | None
    reason: str | None = None
    sample_factor: int | None = None
    """About how many times the sample would settle it, if samples are all that it lacks."""


def judge(
    finding: Finding, attack: type[Attack[Any]], exposure: Exposure, stage: Stage[Any]
) -> Ruling:
    """What a finding says of its claim."""
    claim = finding.claim
    if claim is None:
        return _unclaimed(finding, exposure)
    metric = finding.judged or finding.metrics[claim.metric]
    if claim.broken_by(metric) and not any(doubt.voids for doubt in finding.doubts):
        return Ruling("broken")
    if (nothing := _no_evidence(finding, exposure)) is not None:
        doubts = [nothing, *finding.doubts]  # with nothing to go on, power and precision are moot
    else:
        doubts = [*_ignored(attack, exposure.types), *finding.doubts]
        if not claim.broken_by(metric):
            doubts += _undeclared(claim, finding.doubts)
            said = {doubt.test for doubt in finding.doubts}  # a scorer's own words are more exact
            general = claim.doubts(metric, finding.remedy or stage.remedy)
            doubts += [doubt for doubt in general if doubt.test not in said]
    doubts += _poor_service(exposure)
    if not doubts:
        return Ruling("holds", _what_it_could_miss(finding, claim, metric) + TRY_EVERY_ATTACK)
    reason = " ".join(dict.fromkeys(map(str, doubts)))
    factor = _sample_factor(doubts)
    if factor is not None and claim.relation != "=":
        keys = stage.grown(factor) if inspect.ismethod(stage.grown) and not finding.remedy else {}
        how = f": {settings_text(keys)}" if keys else ""
        reason += f" It takes about {factor:,} times the sample{how}."
    return Ruling("inconclusive", reason, factor)


def settings_text(keys: Mapping[str, Any]) -> str:
    """Dotted keys with their values, as flags of a command."""
    return " ".join(f"--set {key}={value}" for key, value in keys.items())


def _sample_factor(doubts: Collection[Doubt]) -> int | None:
    factors = [
        doubt.sample_factor or (SOME_MORE if doubt.test == "precision" else math.inf)
        for doubt in doubts
    ]
    return math.ceil(max(factors)) if max(factors) < math.inf else None


def _what_it_could_miss(finding: Finding, claim: Claim, metric: Metric) -> str:
    if claim.relation == "=":
        if finding.tried is None:
            return f"It recovered nothing, against {claim.unprotected:g} unprotected."
        _, rare = clopper_pearson(0, finding.tried, 1 - CONFIDENCE)
        return (
            f"It tried {finding.tried:,} recoveries, and none succeeded. It could have missed a "
            f"leak that opens {100 * rare:.2g}% of such tries."
        )
    worst = claim.worst_case(metric)
    assert worst is not None
    if not claim.broken_by(Metric(worst, worst, worst)):
        return f"Its whole interval meets the claim: {claim.metric} is {worst:.3g} at worst."
    return (
        f"It could have missed a leak of {abs(worst - claim.bound):.2g}: {claim.metric} may be "
        f"{worst:.3g}, against {claim.unprotected:.3g} with no protection."
    )


def _unclaimed(finding: Finding, exposure: Exposure) -> Ruling:
    """With no claim there is only a figure. One from an attack that could not have worked would
    still be read as safety, so that one is inconclusive."""
    doubts = list(finding.doubts)
    if finding.evidence == 0 and (nothing := _no_evidence(finding, exposure)):
        doubts.insert(0, nothing)
    if not doubts:
        return Ruling(None)
    return Ruling("inconclusive", " ".join(dict.fromkeys(map(str, doubts))))


def _no_evidence(finding: Finding, exposure: Exposure) -> Doubt | None:
    used = exposure.frames + exposure.grants if finding.evidence is None else finding.evidence
    if not used:
        for doubt in finding.doubts:
            if doubt.test == "evidence":  # a scorer's own words are more exact
                return doubt
        what = "used none of its frames" if exposure.frames else "saw no frame"
        return Doubt("evidence", f"the attack {what}. Change its taps, phases or direction.")
    if finding.tried == 0:
        why = "the attack found nothing to try to recover. Change its taps, phases or direction."
        return Doubt("evidence", why)
    return None


def _ignored(attack: type[Attack[Any]], seen: Collection[str]) -> list[Doubt]:
    if not isinstance(attack.reads, tuple | list):
        return []
    kinds: list[type] = [*attack.reads, *attack.harmless, Ack]
    known = {kind.__name__ for kind in kinds}
    ignored = sorted(set(seen) - known)
    if not ignored:
        return []
    why = (
        f"the attack does not read the {', '.join(ignored)} frames in its view. Narrow its taps, "
        "phases or direction, or use an attack that reads them."
    )
    return [Doubt("evidence", why)]


def _undeclared(claim: Claim, known: Collection[Doubt]) -> list[Doubt]:
    if claim.unprotected is not None or any(doubt.test == "power" for doubt in known):
        return []
    why = (
        "nothing says what this attack would reach with no protection. Give the Claim its "
        "`unprotected` argument."
    )
    return [Doubt("power", why)]


def _poor_service(exposure: Exposure) -> list[Doubt]:
    if exposure.delivered >= LEAST_SERVICE * exposure.requests:
        return []
    why = (
        f"only {exposure.delivered:,} of {exposure.requests:,} requests were delivered, and a "
        "scheme that serves nobody leaks nothing. Lower the links' loss, or remove faults."
    )
    return [Doubt("service", why)]
