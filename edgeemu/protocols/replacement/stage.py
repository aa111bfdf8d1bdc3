"""The `replacement` stage."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from edgeemu.extend import CachingStage, Estimate, Meter, Node, ReplyLengths, Unleased
from edgeemu.maths import Floats, Ints
from edgeemu.protocols.replacement.meter import ReplacementMeter
from edgeemu.protocols.replacement.nodes import LeasedCache, LeasingStation
from edgeemu.protocols.replacement.settings import ReplacementSettings
from edgeemu.protocols.replacement.theory.characteristic_time import OCCUPANCY, MissModel


class Replacement(CachingStage[ReplacementSettings]):
    """Ordinary caches with an eviction policy, such as LRU, SIEVE, S3-FIFO or GDSF."""

    name = "replacement"
    takes = (Estimate, Unleased)

    @property
    def predictable(self) -> bool:
        """Whether theory predicts its hits. That takes independent requests, unlike those of a log
        or those that other cells pass on."""
        settings = self.settings
        known = settings.policy in OCCUPANCY and settings.policy not in self.scenario.policies
        admits_every_miss = settings.ttl is None and settings.copy in (None, "everywhere")
        independent = self.requests.trace is None and self.requests.dependence is None
        return known and admits_every_miss and independent and self.topology.graph is None

    def _miss_model(self, shares: Floats) -> MissModel:
        """Where theory knows no better, this is the model of LRU."""
        return MissModel(
            policy=self.settings.policy if self.predictable else "lru",
            popularity=self.catalog.popularity,
            footprints=self.footprints,
            capacities=self.capacities.tolist(),
            shares=shares,
            counted=range(self.requests.warmup, self.requests.count),
        )

    def base_station(self) -> Node | None:
        if not self.receives(Unleased):
            return super().base_station()
        if self.parent is None:
            catalog = self.catalog
            station = LeasingStation(catalog.files, catalog.payload, self.lengths, self.capacities)
            return self._paced(station)
        parent = LeasedCache(self.parent_config(self.parent))
        parent.capacities = self.capacities
        return parent

    def cell(self, number: int) -> Node:
        if not self.receives(Unleased):
            return super().cell(number)
        return LeasedCache(replace(self.cell_config(number), capacity=0))

    def meter(self) -> Meter:
        if not self.predictable:
            return ReplacementMeter(self, None)
        shares = self.visited_spots().cell_shares()
        return ReplacementMeter(self, self._miss_model(shares) if shares.any() else None)

    def reply_lengths(self, link: str, published: Mapping[str, Any]) -> ReplyLengths | None:
        replies = super().reply_lengths(link, published)
        if replies is None:
            return None
        if link == "core" and self.parent:
            misses = self._parent_misses(self.parent.capacity, self.parent.footprints, published)
            return replace(replies, weights=misses, exact=False)
        if link not in ("backhaul", "transit") or not self.cell_shares.any():
            return replies
        misses = self._miss_model(self.cell_shares).misses(published.get("caches"))
        return replace(replies, weights=misses, exact=self.predictable)

    def _parent_misses(
        self, capacity: int, footprints: Ints, published: Mapping[str, Any]
    ) -> Floats:
        """A rule of thumb, which takes the cells' misses for independent requests."""
        covered = float(self.cell_shares.sum())
        arriving = max(0.0, 1 - covered) * self.catalog.popularity
        if covered:
            arriving += covered * self._miss_model(self.cell_shares).misses(published.get("caches"))
        share = float(arriving.sum())
        if not share:
            return arriving
        model = MissModel(
            policy="lru",
            popularity=arriving / share,
            footprints=footprints,
            capacities=[capacity],
            shares=np.array([share]),
            counted=range(self.requests.warmup, self.requests.count),
        )
        return model.misses()
