"""An empirical lower bound on a stage's real ε, after Arcolezi and Gambs's LDP-Auditor.

If a test says yes with chances p and q under two neighbouring inputs, ε is at least ln(p / q).
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from edgeemu.attacks.attack import Access, Attack, Scorer
from edgeemu.attacks.scoring.finding import Finding
from edgeemu.errors import InputError
from edgeemu.maths import Bools, Floats, Ints
from edgeemu.maths.intervals import share_bounds
from edgeemu.scenario.model import Adversary
from edgeemu.scenario.schema.settings import Settings
from edgeemu.scheme.claim import Claim, Doubt
from edgeemu.scheme.metrics import Metric
from edgeemu.scheme.stage import Trials
from edgeemu.trace.batch import Batch

THRESHOLDS = 200
_HALF = 0.5  # added to each count, so that a test that never says yes has a log-ratio
_TINY = 1e-300  # stands for 0, which has no logarithm


def log_ratio(inputs: Bools, outputs: Floats) -> Metric | None:
    """ln(p / q) for the most telling test, with its interval. None if an input hardly occurs.

    The test, a threshold on the output, is chosen on one half of each input's releases and scored
    on the other, so that the choice cannot inflate the result.
    """
    groups = [outputs[inputs], outputs[~inputs]]
    if min(map(len, groups)) < 2:
        return None
    choosing = [np.sort(group[0::2]) for group in groups]
    scoring = [np.sort(group[1::2]) for group in groups]
    steps = np.linspace(0, 1, THRESHOLDS)
    cuts = np.unique([np.quantile(group, steps, method="lower") for group in choosing])
    ratios, lows, _ = _log_ratios(choosing, cuts)
    # Where no test is sure to tell, the highest bound is that of one that always says yes, and it
    # would look precise. The one that is nearest to sure takes its place.
    best = int(np.argmax(lows if lows.max() > 0 else ratios / (ratios - lows)))
    measured, low, high = (float(each[best]) for each in _log_ratios(scoring, cuts))
    return Metric(measured, low, high)


def lower_bound(inputs: Bools, outputs: Floats) -> float | None:
    """ε is at least this, with 99.9% confidence."""
    ratio = log_ratio(inputs, outputs)
    return None if ratio is None else max(0.0, ratio.low or 0.0)


def _log_ratios(groups: list[Floats], cuts: Floats) -> tuple[Floats, Floats, Floats]:
    """Each test's log-ratio, and its ends: at most, or above, each cut, for either input."""
    logs = []
    for group in groups:
        below = np.searchsorted(group, cuts, side="right")
        yes = np.concatenate([below, len(group) - below])
        shares = (yes + _HALF) / (len(group) + 2 * _HALF), *share_bounds(yes, len(group))
        logs.append(np.log(np.maximum(shares, _TINY)))
    (one, one_low, one_high), (other, other_low, other_high) = logs
    return (
        np.concatenate([one - other, other - one]),
        np.concatenate([one_low - other_high, other_low - one_high]),
        np.concatenate([one_high - other_low, other_high - one_low]),
    )


class EpsilonScorer(Scorer):
    """The whole audit. It is on the scorer's side, since it must know each release's input."""

    def __init__(self, stage: Any, adversary: Adversary) -> None:
        super().__init__(stage, adversary)
        trials: Trials | None = stage.trials()
        if trials is None:
            raise InputError(
                f"{self.key}: {stage.name} claims no differential privacy here, so there is no ε "
                "to audit. Turn its noise on, or pick another attack."
            )
        self._trials = trials
        self._inputs = [np.empty(0, bool)]
        self._outputs = [np.empty(0)]

    def feed(self, batch: Batch, rows: Ints) -> None:
        inputs, outputs = self._trials.feed(batch)
        self._inputs.append(np.asarray(inputs, bool))
        self._outputs.append(np.asarray(outputs, np.float64))

    def finish(self, published: Mapping[str, Any]) -> Finding:
        trials = self._trials
        inputs = np.concatenate(self._inputs)
        ratio = log_ratio(inputs, np.concatenate(self._outputs))
        noiseless = trials.noiseless()
        reach = lower_bound(inputs, inputs.astype(np.float64) if noiseless is None else noiseless)
        claim = None
        if math.isfinite(trials.epsilon):
            claim = Claim("epsilon", "<=", trials.epsilon, reach)
        if ratio is None or reach is None:
            doubt = Doubt("power", f"one of the two inputs hardly occurs. {trials.remedy}")
            if not len(inputs):
                doubt = Doubt("evidence", f"there was no release to audit. {trials.remedy}")
            nothing = "There were too few releases."
            metrics = {"epsilon": Metric()}
            return Finding(
                metrics, claim, nothing, None, True, doubts=[doubt], evidence=len(inputs)
            )
        bound = max(0.0, ratio.low or 0.0)
        doubts = []
        if claim is not None and reach <= trials.epsilon:
            why = f"{len(inputs):,} releases can show an ε of {reach:.3g} at most. {trials.remedy}"
            doubts.append(Doubt("power", why))
        return Finding(
            {"epsilon": Metric(bound, bound, math.inf), "log_ratio": ratio},
            claim,
            f"{len(inputs):,} releases show that the real ε is at least {bound:.3g}.",
            in_model=True,
            details={"releases": len(inputs)},
            doubts=doubts,
            evidence=len(inputs),
            remedy=trials.remedy,
            judged=ratio,
        )


class Epsilon(Attack[Settings]):
    """Audits a claim of differential privacy: a lower bound on the real ε."""

    name = "epsilon"
    scorer = EpsilonScorer
    access = Access(sees="payloads")
