"""What each cell's place in the network means for its cache."""

from dataclasses import dataclass
from typing import Final

import numpy as np

from edgeemu.maths import Bools, Ints
from edgeemu.scenario.topology.model import Topology

_ROUND_TRIPS_AWAITED: Final = 2


@dataclass(frozen=True)
class Routes:
    """A row for each cell, about the other cells on its way to the base station."""

    cached_above: Bools
    """Whether any of them has a cache."""

    @classmethod
    def of(cls, topology: Topology, capacities: Ints) -> "Routes":
        routes = cls(np.zeros(topology.cells, bool))
        graph = topology.graph
        if graph is None:
            return routes
        for cell in np.argsort(graph.hops).tolist():  # so that each next hop is done first
            if (hop := topology.next_hop(cell)) is not None:
                routes.cached_above[cell] = routes.cached_above[hop] or capacities[hop] > 0
        return routes


def ranks(topology: Topology) -> Ints:
    """Each cell's place by betweenness, from 0 for the lowest. Equals share a place."""
    return np.unique(topology.betweenness(), return_inverse=True)[1]


def lenders(topology: Topology, capacities: Ints, cell: int) -> list[int]:
    """The neighbours that have a cache, less the next hop, which gets the request anyway."""
    hop = topology.next_hop(cell)
    return [each for each in topology.neighbours(cell) if each != hop and capacities[each] > 0]


def patience(topology: Topology, cell: int, neighbours: list[int]) -> int:
    """Nanoseconds for which a cell waits to hear from these neighbours, if frames can be lost."""
    graph = topology.graph
    links = [] if graph is None else [graph.link(cell, each) for each in neighbours]
    return _ROUND_TRIPS_AWAITED * max(
        (2 * (each.latency + each.jitter) for each in links), default=0
    )
