"""The `replacement` stage."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np

from edgeemu.extend import (
    EvictionPolicy,
    Forecast,
    InputError,
    Inputs,
    Meter,
    Node,
    Quantity,
    ReplyLengths,
    Scenario,
    SizedStage,
    Unleased,
    parse_capacity,
)
from edgeemu.maths import Floats, Ints
from edgeemu.protocols.replacement.meter import ReplacementMeter
from edgeemu.protocols.replacement.nodes import (
    BaseStation,
    BaseStationConfig,
    CacheConfig,
    Cell,
    CopyDownCell,
    HidingCell,
    HidingCopyDownCell,
    HidingParent,
    Origin,
    Parent,
    ParentConfig,
)
from edgeemu.protocols.replacement.settings import ReplacementSettings
from edgeemu.protocols.replacement.theory.characteristic_time import OCCUPANCY, MissModel

_BYTES_PER_TRIP = 60  # for the forecast: a request and its reply, beside the file


class _ParentCache(NamedTuple):
    capacity: int
    """In bytes or in files."""
    footprints: Ints
    """What each file takes up, in the same unit."""


class Replacement(SizedStage[ReplacementSettings]):
    """Ordinary caches with an eviction policy, such as LRU, SIEVE, S3-FIFO or GDSF."""

    name = "replacement"
    takes_moving_users = True
    counts_files = False
    quantities: ClassVar[Mapping[str, Quantity]] = {
        "hits": Quantity("requests", "Those whose file was in the cell's cache."),
        "hit_ratio": Quantity("of requests", "Hits, over the requests that reached a cell."),
        "hit_bytes": Quantity("bytes", "The unpadded size of the files that were hits."),
        "byte_hit_ratio": Quantity("of bytes", "Those bytes, over all that cells were asked for."),
        "delayed_hits": Quantity("requests", "Hits that waited for a file still on its way."),
        "parent_hit_ratio": Quantity("of requests", "The share of all that the parent serves."),
        "core_bytes": Quantity("B per request", "With a parent: what crosses the core link."),
        "added_latency": Quantity("s", "With hide_hits: the mean time that a reply is held back."),
    }

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        self.hides_hits = self.settings.hide_hits
        self.has_parent = self.settings.parent_cache is not None
        self.copies_down = self.settings.copy == "down"

    @property
    def capacities(self) -> Ints:
        """What each cell holds, in bytes or in files."""
        in_bytes = self.topology.cache_bytes
        return self.topology.cache if in_bytes is None else in_bytes

    @property
    def footprints(self) -> Ints:
        """What each file takes up in a cache, in the same unit."""
        if self.topology.cache_bytes is None:
            return np.broadcast_to(np.int64(1), self.catalog.files)
        return self.lengths.sizes

    @cached_property
    def parent(self) -> _ParentCache | None:
        """The base station's cache, unless the base station holds every file."""
        given = self.settings.parent_cache
        if given is None:
            return None
        if isinstance(given, str):
            capacity = parse_capacity(given, f"{self.name}.parent_cache")
            return _ParentCache(capacity, self.lengths.sizes)
        return _ParentCache(given, np.broadcast_to(np.int64(1), self.catalog.files))

    @property
    def predictable(self) -> bool:
        """Whether theory predicts its hits. A log's requests are not independent."""
        settings = self.settings
        known = settings.policy in OCCUPANCY and settings.policy not in self.scenario.policies
        admits_every_miss = settings.ttl is None and not self.copies_down
        return known and admits_every_miss and self.requests.trace is None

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

    def check(self, inputs: Inputs) -> None:
        self._policy()
        if self.parent is not None:
            self._check_parent(self.parent, inputs)
        elif self.settings.copy is not None:
            raise InputError(
                f"{self.name}.copy: it says which of two tiers keeps a file, and there is no "
                f"parent cache. Set {self.name}.parent_cache, such as {self.catalog.files // 2}, "
                "or remove copy."
            )

    def _check_parent(self, parent: _ParentCache, inputs: Inputs) -> None:
        held = parent.capacity // self.catalog.payload
        if isinstance(self.settings.parent_cache, str) and self.catalog.lengths is None:
            inputs.warnings.append(
                f"{self.name}.parent_cache is in bytes, but files have equal lengths, so each "
                f"counts as {self.catalog.payload:,} B and the parent has room for {held:,}. "
                'Set catalog.lengths = "real", or give a count of files.'
            )

    def provider(self) -> Node | None:
        return Origin(self.catalog, self.lengths) if self.parent else super().provider()

    def base_station(self) -> Node | None:
        if self.parent:
            return self._parent_node(self.parent)
        if not self.receives(Unleased):
            return super().base_station()
        catalog = self.catalog
        config = BaseStationConfig(catalog.files, catalog.payload, self.lengths, self.capacities)
        return BaseStation(config)

    def _parent_node(self, parent: _ParentCache) -> Node:
        cache = CacheConfig(
            capacity=parent.capacity,
            policy=self._policy(),
            lengths=self.lengths,
            footprints=parent.footprints,
            ttl=self.settings.ttl,
            fetch_byte_time=self.scenario.links["core"].ns_per_byte,
        )
        leased = self.capacities if self.receives(Unleased) else None
        config = ParentConfig(cache, self.copies_down, leased)
        return HidingParent(config) if self.hides_hits else Parent(config)

    def cell(self, number: int) -> Node:
        awaits_permit = self.receives(Unleased)
        crossed = ("backhaul", "core") if self.parent else ("backhaul",)
        config = CacheConfig(
            capacity=0 if awaits_permit else int(self.capacities[number]),
            policy=self._policy(),
            lengths=self.lengths,
            footprints=self.footprints,
            ttl=self.settings.ttl,
            fetch_byte_time=sum(self.scenario.links[link].ns_per_byte for link in crossed),
        )
        if self.copies_down:
            return HidingCopyDownCell(config) if self.hides_hits else CopyDownCell(config)
        return HidingCell(config) if self.settings.hide_hits else Cell(config)

    def _policy(self) -> Callable[[int], EvictionPolicy]:
        return self.eviction_policy(self.settings.policy, self.settings.decay)

    def meter(self) -> Meter:
        if not self.predictable:
            return ReplacementMeter(self, None)
        shares = self.visited_spots().cell_shares()
        return ReplacementMeter(self, self._miss_model(shares) if shares.any() else None)

    def reply_lengths(self, link: str, published: Mapping[str, Any]) -> ReplyLengths | None:
        replies = super().reply_lengths(link, published)
        if replies is None:
            return None
        if link == "core":
            if self.parent is None:
                return None
            misses = self._parent_misses(self.parent, published)
            return replace(replies, weights=misses, exact=False)
        if link != "backhaul" or not self.cell_shares.any():
            return replies
        misses = self._miss_model(self.cell_shares).misses(published.get("caches"))
        return replace(replies, weights=misses, exact=self.predictable)

    def _parent_misses(self, parent: _ParentCache, published: Mapping[str, Any]) -> Floats:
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
            footprints=parent.footprints,
            capacities=[parent.capacity],
            shares=np.array([share]),
            counted=range(self.requests.warmup, self.requests.count),
        )
        return model.misses()

    def forecast(self) -> Forecast:
        """As a rough guess, a cache hits on the more popular half of the files that it can hold."""
        typical = int(self.cell_shares @ self.topology.cache) // 2
        hit_ratio = float(self.catalog.popularity[:typical].sum())
        trips = self.requests.count * (2 - hit_ratio)
        payload = self.catalog.payload
        stock = self.catalog.files * payload
        if self.parent:  # which is taken to serve half of the cells' misses
            trips += self.requests.count * (1 - hit_ratio) / 2
            stock = 0
        sent = trips * (payload + _BYTES_PER_TRIP) + stock
        return replace(super().forecast(), frames=2 * trips, bytes=sent)
