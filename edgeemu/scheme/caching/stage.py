"""The base of stages whose caches fill on demand."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, ClassVar, NamedTuple, TypeVar

import numpy as np

from edgeemu.engine import BS, PROVIDER, Node
from edgeemu.errors import InputError
from edgeemu.maths import Ints
from edgeemu.scenario.inputs import Inputs
from edgeemu.scenario.model import Scenario
from edgeemu.scenario.schema.settings import Settings
from edgeemu.scenario.topology.caches import parse_capacity
from edgeemu.scheme.caching.hiding import Hiding, SlowestFetch
from edgeemu.scheme.caching.meter import CachingMeter
from edgeemu.scheme.caching.node import Cache, CacheConfig
from edgeemu.scheme.caching.origin import Origin
from edgeemu.scheme.caching.placement import Down, Placement
from edgeemu.scheme.caching.settings import CachingSettings
from edgeemu.scheme.eviction import EvictionPolicy
from edgeemu.scheme.sizes.lengths import ReplyLengths
from edgeemu.scheme.sizes.stage import SizedStage
from edgeemu.scheme.stage import Forecast, Meter, Quantity
from edgeemu.scheme.stage_outputs import Estimate

S = TypeVar("S", bound=CachingSettings)
_BYTES_PER_TRIP = 60  # for the forecast: a request and its reply, beside the file


class ParentCache(NamedTuple):
    """The room at the base station."""

    capacity: int
    """In bytes or in files."""
    footprints: Ints
    """What each file takes up, in the same unit."""


class CachingStage(SizedStage[S]):
    """Every cell is a `Cache`, and so is the base station if it has a `parent_cache`."""

    cache: type[Cache] = Cache
    """The class of its caches."""
    default_settings: ClassVar[type[Settings]] = CachingSettings
    takes: ClassVar[tuple[type, ...]] = (Estimate,)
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
    def parent(self) -> ParentCache | None:
        """The base station's cache, unless the base station holds every file."""
        given = self.settings.parent_cache
        if given is None:
            return None
        if isinstance(given, str):
            capacity = parse_capacity(given, f"{self.name}.parent_cache")
            return ParentCache(capacity, self.lengths.sizes)
        return ParentCache(given, np.broadcast_to(np.int64(1), self.catalog.files))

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

    def _check_parent(self, parent: ParentCache, inputs: Inputs) -> None:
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
        return (
            self.cache(self.parent_config(self.parent)) if self.parent else super().base_station()
        )

    def cell(self, number: int) -> Node:
        return self.cache(self.cell_config(number))

    def parent_config(self, parent: ParentCache) -> CacheConfig:
        return CacheConfig(
            settings=self.settings,
            capacity=parent.capacity,
            policy=self._policy(),
            lengths=self.lengths,
            footprints=parent.footprints,
            upstream=PROVIDER,
            placement=Down(topmost=True) if self.settings.copy == "down" else Placement(),
            hiding=self._hiding(self.scenario.links["core"].ns_per_byte),
        )

    def cell_config(self, number: int) -> CacheConfig:
        crossed = ("backhaul", "core") if self.parent else ("backhaul",)
        return CacheConfig(
            settings=self.settings,
            capacity=int(self.capacities[number]),
            policy=self._policy(),
            lengths=self.lengths,
            footprints=self.footprints,
            upstream=BS,
            placement=Down(topmost=False) if self.settings.copy == "down" else Placement(),
            hiding=self._hiding(sum(self.scenario.links[link].ns_per_byte for link in crossed)),
        )

    def _hiding(self, byte_time: float) -> Callable[[], Hiding] | None:
        return partial(SlowestFetch, self.lengths.padded, byte_time) if self.hides_hits else None

    def _policy(self) -> Callable[[int], EvictionPolicy]:
        return self.eviction_policy(self.settings.policy, self.settings.decay)

    def meter(self) -> Meter:
        return CachingMeter(self)

    def reply_lengths(self, link: str, published: Mapping[str, Any]) -> ReplyLengths | None:
        if link == "core" and self.parent is None:
            return None
        return super().reply_lengths(link, published)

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
