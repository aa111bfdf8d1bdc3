"""The edges between cells, and each cell's way to the base station."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from edgeemu.engine import CELL
from edgeemu.engine.links import LinkClass, Transit
from edgeemu.maths import Floats, Ints
from edgeemu.scenario.topology.graph import paths
from edgeemu.scenario.topology.places import to_metres


@dataclass(frozen=True)
class Graph:
    """Cells are numbered from 0."""

    ends: Ints
    """A row for each edge, with the lower cell first."""
    links: Sequence[LinkClass]
    """Each edge's latency and rate."""
    origin: int | None
    """The one cell that has a backhaul, or None if each has its own."""
    next_hops: Ints
    """Each cell's neighbour towards the origin, or -1 for a cell with a backhaul."""
    leaves: Ints | None = None
    """The cells that have users, if not all do."""
    degrees: Floats | None = None
    """Each cell's latitude and longitude, or NaN, where a file gave the graph."""

    @cached_property
    def sites(self) -> Floats:
        """`degrees` in metres east and north of their middle, or NaN."""
        sites = np.full((len(self.next_hops), 2), np.nan)
        if self.degrees is not None and (known := np.isfinite(self.degrees[:, 0])).any():
            sites[known] = to_metres(self.degrees[known], self.degrees[known])
        return sites

    @cached_property
    def neighbours(self) -> list[list[int]]:
        """For each cell, those that share an edge with it, by rising latency and then number."""
        found: list[list[int]] = [[] for _ in self.next_hops]
        latencies = [link.latency for link in self.links]
        for _, (one, other) in sorted(zip(latencies, self.ends.tolist(), strict=True)):
            found[one].append(other)
            found[other].append(one)
        return found

    @cached_property
    def betweenness(self) -> Floats:
        """For each cell, the share of the paths of fewest hops between two others that cross it."""
        return paths.betweenness(len(self.next_hops), self.ends)

    @cached_property
    def hops(self) -> Ints:
        """How many edges each cell's path to a backhaul has."""
        return self._along_paths((self.next_hops >= 0).astype(np.int64))

    @cached_property
    def transit(self) -> Transit:
        """The graph as the engine takes it."""
        pairs = map(tuple, (CELL + self.ends).tolist())
        edges: dict[tuple[int, int], LinkClass] = dict(zip(pairs, self.links, strict=True))
        delays = np.zeros(len(self.next_hops), np.int64)
        byte_times = np.zeros(len(self.next_hops))
        for cell, hop in enumerate(self.next_hops.tolist()):
            if hop >= 0:
                link = edges[CELL + min(cell, hop), CELL + max(cell, hop)]
                delays[cell] = link.latency + link.jitter
                byte_times[cell] = link.ns_per_byte
        # One more edge allows for a neighbour that is off the path.
        delay = max((link.latency + link.jitter for link in self.links), default=0)
        byte_time = max((link.ns_per_byte for link in self.links), default=0.0)
        return Transit(
            edges,
            None if self.origin is None else CELL + self.origin,
            delay + int(self._along_paths(delays).max(initial=0)),
            byte_time + float(self._along_paths(byte_times).max(initial=0)),
        )

    def link(self, one: int, other: int) -> LinkClass:
        """The edge between two neighbours."""
        return self.transit.edges[CELL + min(one, other), CELL + max(one, other)]

    def behind(self, cells: Ints) -> Ints:
        """These cells, and all whose paths cross one of them."""
        marks = np.zeros(len(self.next_hops), np.int64)
        marks[cells] = 1
        return np.flatnonzero(self._along_paths(marks))

    def _along_paths(self, first_steps: NDArray[Any]) -> NDArray[Any]:
        """Sums over each cell's path, by doubling the stretch that is summed."""
        sums = np.array(first_steps)
        beyond = self.next_hops.copy()
        while len(going := np.flatnonzero(beyond >= 0)):
            sums[going] += sums[beyond[going]]
            beyond[going] = beyond[beyond[going]]
        return sums
