"""The base of stages whose caches fill on demand."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, TypeVar

import numpy as np

from edgeemu.engine import BS, PROVIDER, Message, Node, cell
from edgeemu.engine.links import LinkClass
from edgeemu.errors import InputError
from edgeemu.maths import Ints
from edgeemu.scenario.inputs import Inputs
from edgeemu.scenario.model import Scenario
from edgeemu.scenario.schema.settings import Settings
from edgeemu.scenario.topology.caches import parse_capacity
from edgeemu.scheme.caching.hiding import HidingConfig
from edgeemu.scheme.caching.messages import Borrow, Enquiry, Holding, RankedRequest
from edgeemu.scheme.caching.meter import CachingMeter
from edgeemu.scheme.caching.node import Cache, CacheConfig
from edgeemu.scheme.caching.origin import Origin
from edgeemu.scheme.caching.placement import ByChance, Central, Down, Placement
from edgeemu.scheme.caching.routes import Routes, lenders, patience, ranks
from edgeemu.scheme.caching.settings import CachingSettings
from edgeemu.scheme.eviction import EvictionPolicy
from edgeemu.scheme.serving.origin import Station
from edgeemu.scheme.serving.revalidation import Pacing
from edgeemu.scheme.serving.tiers import stops
from edgeemu.scheme.serving.users import Request, make_ticket
from edgeemu.scheme.sizes.lengths import ReplyLengths, frame_length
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
    links: ClassVar[tuple[str, ...]] = (*SizedStage.links, "transit")
    takes_graph = True
    takes_moving_users = True
    takes_logged_lengths = True
    counts_files = False
    quantities: ClassVar[Mapping[str, Quantity]] = {
        "hits": Quantity("requests", "Those whose file was in the cache of the user's cell."),
        "hit_ratio": Quantity("of requests", "Hits, over the requests that reached a cell."),
        "hit_bytes": Quantity("bytes", "The unpadded size of the files that were hits."),
        "byte_hit_ratio": Quantity("of bytes", "Those bytes, over all that cells were asked for."),
        "delayed_hits": Quantity("requests", "Hits that waited for a file still on its way."),
        "parent_hit_ratio": Quantity("of requests", "The share of all that the parent serves."),
        "network_hit_ratio": Quantity("of requests", "The share of all that any cache serves."),
        "hops": Quantity("per request", "On a graph: the transit links crossed, one way."),
        "core_bytes": Quantity("B per request", "With a parent: what crosses the core link."),
        "added_latency": Quantity("s", "With hide_hits: the mean time that a reply is held back."),
    }

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        self.hides_hits = self.settings.hide_hits
        self.has_parent = self.settings.parent_cache is not None

    @property
    def why_hits_show(self) -> str | None:
        """Why `hide_hits` makes no claim here, if it makes none."""
        if not self.settings.ask_neighbours:
            return None
        return (
            "hide_hits makes no claim with ask_neighbours, since a miss waits for the neighbours "
            f"and a loan comes sooner than a fetch. Remove {self.name}.ask_neighbours."
        )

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

    @cached_property
    def _routes(self) -> Routes:
        return Routes.of(self.topology, self.capacities)

    @cached_property
    def _ranks(self) -> Ints:
        return ranks(self.topology)

    def check(self, inputs: Inputs) -> None:
        self._policy()
        if self.parent is not None:
            self._check_parent(self.parent, inputs)
        if self.topology.graph is None:
            self._check_star()
        elif self.settings.copy == "central":
            _ = self._ranks  # they take long, so every host's copy of the stage gets them ready

    def _check_star(self) -> None:
        if self.settings.ask_neighbours:
            raise InputError(
                f"{self.name}.ask_neighbours: in a star, a cell has no neighbours. Give a graph, "
                "with network.from, network.tree or network.within, or remove ask_neighbours."
            )
        if self.parent is None and self.settings.copy not in (None, "random"):
            raise InputError(
                f"{self.name}.copy: it says which of the caches on a path keep a file, and there "
                f"is only the cell. Set {self.name}.parent_cache, such as "
                f"{self.catalog.files // 2}, give a [network], or remove copy."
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
        if self.parent is None:
            return super().provider()
        return Origin(self.catalog, self.lengths, self._pacing("core"))

    def base_station(self) -> Node | None:
        if self.parent is not None:
            return self.cache(self.parent_config(self.parent))
        return self._paced(super().base_station())

    def _paced(self, station: Node | None) -> Node | None:
        """Has a base station that holds every file answer the cells' revalidations."""
        if isinstance(station, Station):
            station._pacing = self._pacing("backhaul")
        return station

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
            placement=self._parent_placement(),
            hiding=self._parent_hiding(),
            own_tickets=self.topology.graph is not None,
        )

    def cell_config(self, number: int) -> CacheConfig:
        topology = self.topology
        hop = topology.next_hop(number)
        asked = lenders(topology, self.capacities, number) if self.settings.ask_neighbours else []
        return CacheConfig(
            settings=self.settings,
            capacity=int(self.capacities[number]),
            policy=self._policy(),
            lengths=self.lengths,
            footprints=self.footprints,
            upstream=BS if hop is None else cell(hop),
            placement=self._cell_placement(number),
            hiding=self._cell_hiding(number),
            own_tickets=topology.graph is not None,
            neighbours=tuple(map(cell, asked)),
            patience=patience(topology, number, asked),
        )

    def _parent_placement(self) -> Placement:
        """Every path crosses the parent, so it is the most central cache."""
        if self.settings.copy == "random":
            return ByChance(self.settings.copy_chance, BS)
        return Down(topmost=True) if self.settings.copy in ("down", "central") else Placement()

    def _cell_placement(self, number: int) -> Placement:
        topmost = self.parent is None and not self._routes.cached_above[number]
        match self.settings.copy:
            case "down":
                return Down(topmost)
            case "central":
                return Central(topmost, int(self._ranks[number]))
            case "random":
                return ByChance(self.settings.copy_chance, cell(number))
        return Placement()

    def _pacing(self, link: str) -> Pacing | None:
        return Pacing(self.scenario.links[link].ns_per_byte) if self.settings.hide_hits else None

    def _parent_hiding(self) -> HidingConfig | None:
        return self._hiding([self.scenario.links["core"]], {}) if self.settings.hide_hits else None

    def _cell_hiding(self, number: int) -> HidingConfig | None:
        if not self.settings.hide_hits:
            return None
        byte_times = {}
        if (graph := self.topology.graph) is not None:
            for each in self.topology.neighbours(number):
                byte_times[cell(each)] = graph.link(number, each).ns_per_byte
        return self._hiding([stop.onward for stop in stops(self, number)], byte_times)

    def _hiding(self, way: list[LinkClass], byte_times: dict[int, float]) -> HidingConfig:
        """For a cache whose misses may cross these links."""
        steady = not self._lossy and not any(link.jitter for link in way)
        return HidingConfig(
            upstream=way[0],
            reckons=steady and len(way) == 1,
            merges=steady,
            byte_time=self.scenario.links["backhaul"].ns_per_byte,
            byte_times=byte_times,
        )

    @cached_property
    def _lossy(self) -> bool:
        return self.scenario.lossy

    def _policy(self) -> Callable[[int], EvictionPolicy]:
        return self.eviction_policy(self.settings.policy, self.settings.decay)

    def meter(self) -> Meter:
        return CachingMeter(self)

    def reply_lengths(self, link: str, published: Mapping[str, Any]) -> ReplyLengths | None:
        if link == "core" and self.parent is None:
            return None
        if link == "transit" and self.topology.graph is None:
            return None
        replies = super().reply_lengths(link, published)
        if replies is None or link != "transit" or not self.settings.ask_neighbours:
            return replies
        # Enquiries and loans go every way, so only its length marks a frame as a reply.
        ticket = make_ticket(cell(self.topology.cells - 1), 1)
        file = self.catalog.files - 1
        others: list[Message] = [kind(ticket, file) for kind in (Request, Enquiry, Borrow)]
        others += [Holding(ticket, True)]
        if self.settings.copy == "central":
            others += [RankedRequest(ticket, file, self.topology.cells)]
        return replace(replies, direction=None, shortest=1 + max(map(frame_length, others)))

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
        enquiries = 0.0
        if (graph := self.topology.graph) is not None:
            misses = self.requests.count * (1 - hit_ratio)
            hops = float(self.cell_shares @ graph.hops)
            trips += misses * hops
            if self.settings.ask_neighbours:
                enquiries = misses * (1 + hops) * 2 * len(graph.ends) / self.topology.cells
        sent = trips * (payload + _BYTES_PER_TRIP) + enquiries * _BYTES_PER_TRIP + stock
        return replace(super().forecast(), frames=2 * (trips + enquiries), bytes=sent)
