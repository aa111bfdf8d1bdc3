"""Cost, refills and hit ratio from the backhaul's frames, beside what the policy predicts."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from msgspec.structs import replace

from edgeemu.extend import (
    DRAWN_FILES,
    STRETCHES,
    Batch,
    Mean,
    Metric,
    Outcome,
    Picture,
    Requested,
    Series,
    SizedMeter,
    SizedStage,
    Unleased,
    frame_length,
)
from edgeemu.maths import Floats, Ints
from edgeemu.protocols.probabilistic.messages import EMPTY_REPLY, Chunks, Fill, Looked
from edgeemu.protocols.probabilistic.settings import ProbabilisticSettings
from edgeemu.protocols.probabilistic.theory.fills import padded_refill
from edgeemu.protocols.probabilistic.theory.placements import Policy
from edgeemu.protocols.probabilistic.theory.policies import published_policy
from edgeemu.protocols.probabilistic.theory.premises import Departures, timed_out
from edgeemu.protocols.probabilistic.theory.sizes import best_error, chunk_bytes

_SHORTFALL = 1e-6  # less than this is the solver's rounding


def epoch_of(stage: SizedStage[ProbabilisticSettings], requests: Ints) -> Ints:
    """The epoch of each of these requests."""
    return (requests - stage.requests.first) // stage.per_epoch


class ProbabilisticMeter(SizedMeter):
    """Means are per request that has a home cell. Bytes count in files of the mean length."""

    def __init__(self, stage: SizedStage[ProbabilisticSettings], departures: Departures) -> None:
        super().__init__(stage)
        self._departures = departures
        units = stage.epochs if stage.redraws else STRETCHES
        self._sent = np.zeros(units, np.int64)  # bytes, by unit
        self._asked = np.zeros(units, np.int64)  # requests past the warm-up, by unit
        self._replies = 0  # to those requests
        self._hits = Mean(0, 1, skewed=stage.skewed_units)
        self._looked_up = np.zeros(stage.requests.count, bool)  # by request
        self._filled = np.zeros(stage.epochs, np.int64)  # bytes, by epoch
        self._served = np.zeros(stage.epochs, np.int64)  # requests, by epoch

    def feed(self, batch: Batch) -> None:
        super().feed(batch)
        frames = batch.frames
        stage = self.stage
        asked = batch.facts(Requested)
        covered = asked["request"][asked["cell"] >= 0]
        np.add.at(self._served, epoch_of(stage, covered), 1)
        np.add.at(self._asked, stage.units(covered[stage.counted(covered)]), 1)
        replies = frames.of(Chunks) & stage.counted(frames.request)
        self._replies += int(replies.sum())
        carried = frames.length[replies] - EMPTY_REPLY
        np.add.at(self._sent, stage.units(frames.request[replies]), carried)
        self._count_hits(batch)
        fills = frames.of(Fill)
        for fill, length in zip(frames.decode(Fill, fills), frames.length[fills], strict=True):
            header = frame_length(fill) - sum(map(len, fill.data))
            self._filled[fill.epoch] += length - header

    def _count_hits(self, batch: Batch) -> None:
        """Only a request's first look counts, since misses are retried more often than hits."""
        stage = self.stage
        looked = batch.facts(Looked)
        rows = np.flatnonzero(stage.counted(looked["request"]))
        requests, firsts = np.unique(looked["request"][rows], return_index=True)
        new = ~self._looked_up[requests - stage.requests.first]
        self._looked_up[requests - stage.requests.first] = True
        self._hits.add(looked["hit"][rows[firsts[new]]], stage.units(requests[new]))

    def finish(self, published: Mapping[str, Any]) -> Outcome:
        served = super().finish(published)
        if "policy" not in published:  # the provider never answered
            return served
        stage = self.stage
        policy = published_policy(published["policy"])
        popularity = stage.catalog.popularity[policy.ranking]
        mean_bytes = float(popularity @ _in_whole_chunks(policy, stage.lengths.sizes))
        per_file = 1 / mean_bytes if mean_bytes else 1.0
        on_wire = _in_whole_chunks(policy, stage.lengths.padded).astype(np.float64) * per_file
        privacy = best_error(
            policy, stage.catalog.popularity, stage.lengths.padded, stage.settings.cell_aware
        )
        metrics = {
            "cost": self._cost(policy).metric(policy.cost(popularity * on_wire), per_file),
            "refill": self._refill(policy, on_wire, per_file),
            "hit_ratio": self._hits.metric(policy.hit_ratio(popularity)),
            "privacy": Metric(predicted=privacy),
        }
        notes = [*served.notes, *self._notes(policy, privacy, metrics["refill"])]
        for cause, names in self._unpredictable().items():
            for name in names:
                metrics[name] = replace(metrics[name], predicted=None)
            notes.append(f"There is no prediction of {', '.join(names)}, since {cause}.")
        details = {
            "chunks": policy.chunks,
            "epochs": stage.epochs,
            "dummy": policy.dummy,
            "cached": self._cached(policy),
        }
        pictures = [*served.pictures, _picture(policy)]
        return Outcome(metrics | served.metrics, details, pictures, notes)

    @property
    def _timed_out(self) -> bool:
        return timed_out(self.stage, int(self._asked.sum()), self._replies)

    def _unpredictable(self) -> dict[str, tuple[str, ...]]:
        """The metrics whose formulas do not apply, by the cause."""
        departures = self._departures
        if departures.faults:
            return {"faults divert requests": ("cost", "refill", "hit_ratio", "privacy")}
        found: dict[str, tuple[str, ...]] = {}
        if departures.walking:
            cause = "walking users give the cells other shares than those of the long run"
            alike = len(np.unique(self.stage.topology.cache)) == 1 and not self.stage.receives(
                Unleased
            )
            found[cause] = (
                ("refill", "privacy") if alike else ("cost", "refill", "hit_ratio", "privacy")
            )
        if departures.dependence:
            found[departures.dependence] = ("cost", "hit_ratio", "privacy")
        elif departures.tastes:
            cause = "the log's cells do not share the catalog's popularity"
            found[cause] = ("cost", "hit_ratio", "privacy")
        if departures.backhaul_loss:
            found["lost frames are sent again"] = ("cost", "refill", "privacy")
        elif self._timed_out:
            found["requests time out and are sent again"] = ("cost", "privacy")
        elif departures.access_loss:
            found["lost frames are sent again"] = ("cost",)
        return found

    def _notes(self, policy: Policy, privacy: float, refill: Metric) -> list[str]:
        notes = []
        if self._departures.estimate and privacy < policy.target - _SHORTFALL:
            notes.append(
                f"The policy was planned on an estimate for a privacy of {policy.target:.4f}. "
                f"Under the true popularity it has {privacy:.4f}."
            )
        if self.stage.redraws and refill.low is None:
            notes.append("Refill and latency have too few epochs for an interval.")
        return notes

    def _cost(self, policy: Policy) -> Mean:
        """Bytes of chunks per request. Only retries can take that past the longest file."""
        departures = self._departures
        retries = departures.faults or departures.backhaul_loss or departures.access_loss
        retries = retries or self._timed_out
        longest = float(_in_whole_chunks(policy, self.stage.lengths.padded).max())
        cost = Mean(0, math.inf if retries else longest, skewed=self.stage.skewed_units)
        cost.add(self._sent, np.arange(len(self._sent)), self._asked)
        return cost

    def _refill(self, policy: Policy, on_wire: Floats, per_file: float) -> Metric:
        """The files sent to fill caches, per request. `on_wire` is each file's length, by rank."""
        stage = self.stage
        epochs = np.arange(stage.epochs)
        refill = Mean(0, skewed=True)
        refill.add(self._filled, epochs, count=0)
        refill.add(np.zeros(len(epochs)), epochs, count=self._served)
        expected_requests = stage.requests.count * float(stage.cell_shares.sum())
        predicted = float(policy.refill(stage.epochs) @ on_wire) / expected_requests
        if stage.settings.pads_fills:
            sent = stage.epochs * padded_refill(policy, stage.lengths.padded)
            predicted = sent * per_file / expected_requests
        metric = refill.metric(predicted, per_file)
        if (
            not stage.redraws
            or metric.measured is None
            or metric.low is None
            or metric.high is None
        ):
            return Metric(metric.measured, predicted=predicted)
        # A placement bears on its own refill and the next, which at most doubles the variance.
        low = metric.measured - math.sqrt(2) * (metric.measured - metric.low)
        high = metric.measured + math.sqrt(2) * (metric.high - metric.measured)
        return Metric(metric.measured, max(low, 0.0), high, predicted)

    def _cached(self, policy: Policy) -> dict[str, float]:
        """The mean share of each file that a cell holds, by the file's id."""
        shares = _shares_cached(policy)[policy.kinds].mean(axis=0)
        return {
            self.stage.catalog.id(file): share
            for file, share in zip(policy.ranking, shares, strict=True)
            if share
        }


def _in_whole_chunks(policy: Policy, lengths: Ints) -> Ints:
    """The files' lengths by rank, each rounded up to fill its last chunk."""
    return policy.chunks * chunk_bytes(lengths[policy.ranking], policy.chunks)


def _shares_cached(policy: Policy) -> Floats:
    return policy.mean_chunks() / policy.chunks


def _picture(policy: Policy) -> Picture:
    """What the busiest, the median and the quietest cell hold."""
    cached = _shares_cached(policy)[:, :DRAWN_FILES]
    ranks = np.arange(1.0, cached.shape[1] + 1).tolist()
    busiest = np.argsort(-np.array(policy.shares), kind="stable")
    shown = busiest[[0, len(busiest) // 2, -1]].tolist()
    series = []
    for number in dict.fromkeys(shown):
        label = f"cell-{number} ({policy.shares[number]:.1%} of requests)"
        series.append(Series(label, ranks, cached[policy.kinds[number]].tolist(), "steps"))
    return Picture(
        "Cache probabilities", "file, by rank of popularity", "mean share cached", series
    )
