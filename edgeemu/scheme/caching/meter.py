"""Hits as the caches decided them."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from edgeemu.engine import BS, SECOND, USER
from edgeemu.maths import Ints
from edgeemu.scheme.metrics import Mean, Metric, Outcome
from edgeemu.scheme.plots import Picture, Series
from edgeemu.scheme.serving.revalidation import Withheld
from edgeemu.scheme.serving.stage import STRETCHES
from edgeemu.scheme.serving.users import Lookup, Requested, make_ticket
from edgeemu.scheme.sizes.stage import SizedMeter, SizedStage
from edgeemu.trace.batch import Batch

FORGETFUL = ("lru", "fifo")
"""Policies that soon forget their past, so that stretches of one run vary as much as runs do.
Under the others a file that comes early may stay for good, and the whole run is one unit."""
SET_BY_HITS = (
    "hit_ratio",
    "byte_hit_ratio",
    "parent_hit_ratio",
    "network_hit_ratio",
    "hops",
    "latency",
    "added_latency",
)
_USERS_TICKETS = make_ticket(USER, 0)
"""A lower ticket is a cache's own."""


def is_forgetful(stage: SizedStage[Any]) -> bool:
    """Whether its caches soon forget their past, so that one run can give an interval."""
    policy = stage.settings.policy
    return policy in FORGETFUL and policy not in stage.scenario.policies


class _Ratio:
    """The ratio of two sums, with their terms kept apart for each stretch of the run."""

    def __init__(self, most: float = np.inf) -> None:
        self.parts = np.zeros(STRETCHES, np.int64)
        self.wholes = np.zeros(STRETCHES, np.int64)
        self._most = most

    def mean(self) -> Mean:
        mean = Mean(0, self._most)
        mean.add(self.parts, np.arange(STRETCHES), self.wholes)
        return mean


class CachingMeter(SizedMeter):
    """Also measures hit ratios, which leave out the warm-up, retries and an adversary's probes."""

    def __init__(self, stage: SizedStage[Any]) -> None:
        super().__init__(stage)
        self._hits = _Ratio(most=1)  # over lookups
        self._hit_bytes = _Ratio(most=1)  # over the bytes looked up
        self._parent_hits = _Ratio(most=1)  # over requests
        self._network_hits = _Ratio(most=1)  # over requests
        self._hops = _Ratio()  # over requests
        self._served = np.zeros(stage.requests.count, bool)  # untouched pages are free
        self._on_graph = stage.topology.graph is not None
        self._withheld = _Ratio()  # nanoseconds, over requests
        self._delayed = 0

    def feed(self, batch: Batch) -> None:
        super().feed(batch)
        self._count_lookups(batch)
        if self.stage.has_parent or self._on_graph:
            self._count_upstream(batch)
        if self.stage.hides_hits:
            self._count_withheld(batch)

    def _count_lookups(self, batch: Batch) -> None:
        stage = self.stage
        lookups = batch.facts(Lookup)
        counted = stage.counted(lookups["request"]) & (lookups["node"] != BS)
        if self._on_graph:
            counted &= lookups["ticket"] >= _USERS_TICKETS
        units = stage.units(lookups["request"][counted])
        hit = lookups["hit"][counted]
        sizes = stage.lengths.sizes[lookups["file"][counted]]
        self._hits.parts += np.bincount(units[hit], minlength=STRETCHES)
        self._hits.wholes += np.bincount(units, minlength=STRETCHES)
        np.add.at(self._hit_bytes.parts, units, sizes * hit)
        np.add.at(self._hit_bytes.wholes, units, sizes)
        self._delayed += int(lookups["delayed"][counted].sum())

    def _count_upstream(self, batch: Batch) -> None:
        lookups = batch.facts(Lookup)
        requests = lookups["request"]
        at_parent = lookups["node"] == BS
        from_a_cell = lookups["ticket"] < _USERS_TICKETS
        self._parent_hits.parts += self._by_stretch(requests[at_parent & lookups["hit"]])
        self._network_hits.parts += self._by_stretch(self._newly_served(requests[lookups["hit"]]))
        self._hops.parts += self._by_stretch(requests[from_a_cell & ~at_parent])
        made = self._by_stretch(batch.facts(Requested)["request"])
        for ratio in (self._parent_hits, self._network_hits, self._hops):
            ratio.wholes += made

    def _newly_served(self, hits: Ints) -> Ints:
        """Each request once, though it may hit again after a crash, or at the user's next cell."""
        first = self.stage.requests.first
        places = np.unique(hits[self.stage.counted(hits)]) - first
        places = places[~self._served[places]]
        self._served[places] = True
        return first + places

    def _by_stretch(self, requests: Ints) -> Ints:
        """How many of these requests count in each stretch."""
        counted = requests[self.stage.counted(requests)]
        return np.bincount(self.stage.units(counted), minlength=STRETCHES)

    def _count_withheld(self, batch: Batch) -> None:
        stage = self.stage
        withheld = batch.facts(Withheld)
        counted = stage.counted(withheld["request"])
        units = stage.units(withheld["request"][counted])
        np.add.at(self._withheld.parts, units, withheld["delay"][counted])
        self._withheld.wholes += self._by_stretch(batch.facts(Requested)["request"])

    def finish(self, published: Mapping[str, Any]) -> Outcome:
        served = super().finish(published)
        predicted, predicted_bytes = self.predicted(published)
        metrics = {
            "hits": Metric(int(self._hits.parts.sum())),
            "hit_ratio": self._hits.mean().metric(predicted),
            "hit_bytes": Metric(int(self._hit_bytes.parts.sum())),
            "byte_hit_ratio": self._hit_bytes.mean().metric(predicted_bytes),
            "delayed_hits": Metric(self._delayed),
        }
        if self.stage.has_parent:
            metrics["parent_hit_ratio"] = self._parent_hits.mean().metric()
        if self.stage.has_parent or self._on_graph:
            metrics["network_hit_ratio"] = self._network_hits.mean().metric()
        if self._on_graph:
            metrics["hops"] = self._hops.mean().metric()
        metrics |= served.metrics
        if self.stage.hides_hits:
            metrics["added_latency"] = self._withheld.mean().metric(scale=1 / SECOND)
        notes = list(served.notes)
        policy = self.stage.settings.policy
        if not is_forgetful(self.stage):
            for name in metrics.keys() & SET_BY_HITS:
                metrics[name] = Metric(metrics[name].measured)
            notes.append(
                f"Hit ratios and latency have no interval, since under {policy} the first "
                "requests may decide what stays cached. A sweep over seeds gives one."
            )
        return Outcome(metrics, pictures=served.pictures + self._pictures(predicted), notes=notes)

    def predicted(self, published: Mapping[str, Any]) -> tuple[float | None, float | None]:
        """The hit ratio and the byte hit ratio that theory expects, where a subclass has one."""
        return None, None

    def _pictures(self, predicted: float | None) -> list[Picture]:
        hits = self._hits.parts
        lookups = self._hits.wholes
        seen = np.flatnonzero(lookups)
        if not len(seen):
            return []
        x = ((seen + 1) * self.stage.requests.count / STRETCHES).tolist()
        series = [Series("measured", x, (hits[seen] / lookups[seen]).tolist())]
        if predicted is not None:
            series.append(Series("predicted mean", [x[0], x[-1]], [predicted] * 2))
        return [Picture("Hit ratio over the run", "requests so far", "hit ratio", series)]
