"""Hits as the cells decided them, beside what theory predicts."""

from collections.abc import Callable, Mapping
from functools import cache
from typing import TYPE_CHECKING, Any

import numpy as np

from edgeemu.audit.metrics import Mean, Metric, Outcome, Picture, Series
from edgeemu.engine import SECOND
from edgeemu.protocols.replacement.messages import Lookup, Withheld
from edgeemu.protocols.replacement.theory import OCCUPANCY, hit_curve
from edgeemu.serving.stage import STRETCHES, ServingMeter
from edgeemu.serving.users import Requested
from edgeemu.trace.batch import Batch

if TYPE_CHECKING:
    from edgeemu.protocols.replacement.stage import Replacement


class ReplacementMeter(ServingMeter):
    """Hits leave out the warm-up, retries and an adversary's probes."""

    stage: "Replacement"

    def __init__(self, stage: "Replacement") -> None:
        super().__init__(stage)
        self._hits, self._lookups = np.zeros((2, STRETCHES), np.int64)
        self._delayed = 0
        self._withheld, self._asked = np.zeros((2, STRETCHES), np.int64)

    def feed(self, batch: Batch) -> None:
        super().feed(batch)
        stage, lookups = self.stage, batch.facts(Lookup)
        counted = stage.counted(lookups["request"])
        units = stage.units(lookups["request"][counted])
        self._lookups += np.bincount(units, minlength=STRETCHES)
        self._hits += np.bincount(units[lookups["hit"][counted]], minlength=STRETCHES)
        self._delayed += int(lookups["delayed"][counted].sum())
        if stage.settings.hide_hits:
            withheld, asked = batch.facts(Withheld), batch.facts(Requested)["request"]
            counted = stage.counted(withheld["request"])
            units = stage.units(withheld["request"][counted])
            np.add.at(self._withheld, units, withheld["delay"][counted])
            np.add.at(self._asked, stage.units(asked[stage.counted(asked)]), 1)

    def finish(self, published: Mapping[str, Any]) -> Outcome:
        stretches, predicted = np.arange(STRETCHES), self._predicted(published)
        ratio, added = Mean(0, 1), Mean(0)
        ratio.add(self._hits, stretches, self._lookups)
        added.add(self._withheld, stretches, self._asked)
        metrics = {
            "hits": Metric(int(self._hits.sum())),
            "hit_ratio": ratio.metric(predicted),
            "delayed_hits": Metric(self._delayed),
        } | super().finish(published).metrics
        if self.stage.settings.hide_hits:
            metrics["added_latency"] = added.metric(scale=1 / SECOND)
        return Outcome(metrics, pictures=self._pictures(predicted))

    def _predicted(self, published: Mapping[str, Any]) -> float | None:
        """A trace's requests are not independent, so it has no prediction."""
        stage, policy, shares = self.stage, self.stage.settings.policy, self.stage.cell_shares
        if policy not in OCCUPANCY or stage.requests.trace is not None or not shares.any():
            return None
        first, last = stage.requests.warmup, stage.requests.count

        @cache
        def curve(capacity: int) -> Callable[[float], float]:
            return hit_curve(policy, stage.catalog.popularity, capacity)

        @cache
        def ratio(capacity: int, share: float) -> float:
            hits = curve(capacity)
            return (hits(share * last) - hits(share * first)) / (share * (last - first))

        # Shares are rounded, so that thousands of cells make few cases.
        cells = zip(published.get("caches", stage.topology.cache.tolist()), shares, strict=True)
        ratios = [ratio(size, float(f"{share:.2g}")) if share else 0 for size, share in cells]
        return float(np.average(ratios, weights=shares))

    def _pictures(self, predicted: float | None) -> list[Picture]:
        seen = np.flatnonzero(self._lookups)
        if not len(seen):
            return []
        x = ((seen + 1) * self.stage.requests.count / STRETCHES).tolist()
        series = [Series("measured", x, (self._hits[seen] / self._lookups[seen]).tolist())]
        if predicted is not None:
            series.append(Series("predicted mean", [x[0], x[-1]], [predicted] * 2))
        return [Picture("Hit ratio over the run", "requests so far", "hit ratio", series)]
