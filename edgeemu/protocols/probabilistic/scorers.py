"""Judges the guesses against the policy's claim, and says what would repair a leak."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from edgeemu.extend import CELL, Adversary, Batch, Doubt, Finding, Guesses, GuessScorer, SizedStage
from edgeemu.maths import Ints
from edgeemu.protocols.probabilistic.messages import Chunks
from edgeemu.protocols.probabilistic.settings import ProbabilisticSettings
from edgeemu.protocols.probabilistic.theory.held_out import held_out_error
from edgeemu.protocols.probabilistic.theory.placements import Policy
from edgeemu.protocols.probabilistic.theory.policies import published_policy
from edgeemu.protocols.probabilistic.theory.premises import (
    REPEATED,
    Departures,
    claim_on,
    tapped_cells,
    timed_out,
)
from edgeemu.protocols.probabilistic.theory.sizes import best_error

REPAIRS = {
    "sizes": "Use jpc, dpc or spc, and lower redraw_every.",
    "headers": 'Set against = "cell-aware", and lower redraw_every.',
    "payloads": "Encrypt the backhaul, as the scheme assumes.",
}
"""By what the adversary sees."""


class MapScorer(GuessScorer):
    """Eq. 12 predicts the error, over the cells whose links the adversary taps."""

    stage: SizedStage[ProbabilisticSettings]

    def __init__(self, stage: SizedStage[ProbabilisticSettings], adversary: Adversary) -> None:
        super().__init__(stage, adversary)
        self._departures = Departures.of(stage)
        self._granted = False
        self._guesses = 0
        self._replies = 0
        # By request: the length of its reply in view, or 0, and the cell if that is seen too.
        self._seen = np.zeros((stage.requests.count, 2), np.int64)

    def grant(self, batch: Batch, rows: Ints) -> Mapping[str, Any] | None:
        """What the paper's adversary knows, where the published policy does not say it."""
        if self._granted:
            return None
        self._granted = True
        granted: dict[str, Any] = {}
        if self.stage.catalog.lengths is not None:
            granted["lengths"] = self.stage.lengths.padded
        if self._departures.estimate:
            granted["popularity"] = self.stage.catalog.popularity
        return granted or None

    def feed(self, batch: Batch, rows: Ints) -> None:
        super().feed(batch, rows)
        frames = batch.frames
        requests = self.stage.requests
        replies = rows[frames.of(Chunks)[rows] & (frames.request[rows] >= requests.first)]
        self._replies += len(replies)
        places = frames.request[replies] - requests.first
        np.maximum.at(self._seen[:, 0], places, frames.length[replies])
        if self.access.sees != "sizes":
            np.maximum.at(self._seen[:, 1], places, frames.receiver[replies] - CELL)

    def score(self, answer: Guesses) -> None:
        super().score(answer)
        self._guesses += len(answer.frames)

    def predicted(self, published: Mapping[str, Any]) -> float | None:
        policy = self._heard(published)
        if policy is None:
            return None
        if self.access.sees == "payloads":
            return 0.0
        departures = self._departures
        if departures.tastes or departures.faults or departures.backhaul_loss or departures.walking:
            return None
        if self._timed_out or departures.dependence:
            return None
        sees_cell = self.access.sees == "headers"
        return best_error(
            policy, self.stage.catalog.popularity, self.stage.lengths.padded, sees_cell
        )

    def finish(self, published: Mapping[str, Any]) -> Finding:
        finding = super().finish(published)
        sees = self.access.sees
        if (policy := self._heard(published)) is not None:
            finding = replace(finding, claim=claim_on(self.stage, policy, sees))
        finding = replace(finding, evidence=self._guesses, repair=REPAIRS[sees])
        if self._timed_out:
            finding = replace(finding, beyond=[REPEATED])
        if sees == "payloads":
            return finding
        if why := self._departures.dependence:
            remark = f"There is no prediction, since {why}."
            finding = replace(finding, learned=f"{finding.learned} {remark}")
        granted = []
        if self._departures.estimate:
            granted.append("It was granted the true popularity, as the paper's adversary is.")
        if self._departures.sizes:
            granted.append("It was granted the files' sizes.")
            finding = replace(finding, repair='Set probabilistic.padding = "largest".')
        doubts = self._doubts() or self._misled(finding)
        return replace(finding, granted=" ".join(granted), doubts=doubts)

    @property
    def _timed_out(self) -> bool:
        return timed_out(self.stage, int(np.count_nonzero(self._seen[:, 0])), self._replies)

    def _heard(self, published: Mapping[str, Any]) -> Policy | None:
        """The policy among the tapped cells, or None if no reply is to be expected from them."""
        if "policy" not in published:
            return None
        policy = published_policy(published["policy"])
        tapped = tapped_cells(self.access.taps, len(policy.shares))
        return policy.among(tapped) if np.any(policy.shares, where=tapped) else None

    def _doubts(self) -> list[Doubt]:
        """Where the attack's priors are wrong, it may fail against an unprotected cache too."""
        doubts = []
        if self._departures.tastes and self._departures.dependence:
            why = (
                "the attack guesses from one popularity, which the cells' requests do not follow. "
                "Use more users for each cell, or a lower share of tastes or drift."
            )
            doubts.append(Doubt("power", why))
        elif self._departures.tastes:
            why = (
                "the attack guesses from one popularity, which the log's cells do not share. "
                "Draw the requests from the catalog, in place of workload.from."
            )
            doubts.append(Doubt("power", why))
        if self._departures.off_plan:
            why = (
                "the attack guesses cells by their long-run shares, which these walks are too "
                "short to reach. Lower workload.rate, or use more users."
            )
            doubts.append(Doubt("power", why))
        if self._departures.faults:
            why = "the attack does not allow for the requests that a fault diverts. Remove it."
            doubts.append(Doubt("power", why))
        return doubts

    def _misled(self, finding: Finding) -> list[Doubt]:
        """The attack trusts the published policy, so it can miss that cells do not follow it.

        Before a claim holds, the ground truth is therefore searched for a better rule.
        """
        claim = finding.claim
        if claim is None or claim.unprotected is None:
            return []
        if claim.judge(finding.metrics["error"]) != "holds":
            return []
        places = np.flatnonzero(self._seen[:, 0])
        if not len(places):
            return []
        requests = places + self.stage.requests.first
        even = self.stage.units(requests) % 2 == 0
        error = held_out_error(self._seen[places], self.secrets.of(requests), even)
        if error > (claim.bound + claim.unprotected) / 2:
            return []
        why = (
            f"the attack trusts the published policy, and a rule fitted to the real replies errs "
            f'only {error:.3g} of the time. Use attack = "learned".'
        )
        return [Doubt("power", why)]


class PlacementScorer(MapScorer):
    """No closed form predicts what an epoch teaches."""

    def predicted(self, published: Mapping[str, Any]) -> float | None:
        return None
