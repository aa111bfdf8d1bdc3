"""Gathers the stage's trials, and holds the bound against its claim."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from edgeemu.attacks.attack import Scorer
from edgeemu.attacks.epsilon.bounds import log_ratio, lower_bound
from edgeemu.attacks.scoring.finding import Finding
from edgeemu.errors import InputError
from edgeemu.maths import Ints
from edgeemu.scenario.model import Adversary
from edgeemu.scheme.claim import SOME_MORE, Claim, Doubt
from edgeemu.scheme.metrics import Metric
from edgeemu.scheme.stage import Trials
from edgeemu.trace.batch import Batch

MOST_SAVED = 100_000
"""Releases that go into the saved guesses. One frame can hold thousands."""

_HOPELESS = 30
"""An ε this far past what the releases can show is out of any sample's reach."""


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
        self._room = MOST_SAVED

    def feed(self, batch: Batch, rows: Ints) -> None:
        inputs, outputs = self._trials.feed(batch)
        self._inputs.append(np.asarray(inputs, bool))
        self._outputs.append(np.asarray(outputs, np.float64))
        saved = self._inputs[-1][: self._room]
        self._room -= len(saved)
        frames = getattr(self._trials, "frame_rows", None)
        self.guess_log.add(
            "the release had the first of the two inputs",
            None,
            saved,
            node=None if frames is None else batch.frames.sender[frames[: len(saved)]],
            score=self._outputs[-1][: len(saved)],
            rows=None if frames is None else frames[: len(saved)],
        )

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
            why = f"one of the two inputs hardly occurs. {trials.remedy}"
            doubt = Doubt("power", why, sample_factor=SOME_MORE**2)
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
            # What a sample can show grows with its logarithm.
            factor = SOME_MORE * math.exp(min(trials.epsilon - reach, _HOPELESS))
            doubts.append(Doubt("power", why, sample_factor=factor))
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
