"""Paths of least latency, and centrality. Nodes are numbered from 0, and `ends` has a row for
each edge."""

from typing import Any, Final

import numpy as np

from edgeemu.maths import Floats, Ints

_MOST_STEPS: Final = 4_000_000
"""Betweenness takes a search from every node. Past this many nodes and edges in all searches,
it is estimated from some."""
_DIGITS: Final = 12
"""Nodes that are placed alike must come out equal, in whatever order their sums were made."""


def _network(nodes: int) -> Any:
    import networkx as nx

    return nx.empty_graph(nodes)


def next_hops(nodes: int, ends: Ints, latencies: list[int], origin: int) -> Ints:
    """Each node's neighbour on its way to the origin, and -1 for the origin itself.

    Of paths with equal latency it takes the one of fewest hops, and then the lowest neighbour.
    """
    import networkx as nx

    graph = _network(nodes)
    # A path has fewer hops than there are nodes, so hops only ever break ties.
    weights = [latency * nodes + 1 for latency in latencies]
    graph.add_weighted_edges_from(zip(*ends.T.tolist(), weights, strict=True))
    before, _ = nx.dijkstra_predecessor_and_distance(graph, origin)
    return np.array([min(before[node], default=-1) for node in range(nodes)])


def betweenness(nodes: int, ends: Ints) -> Floats:
    """For each node, the share of the paths of fewest hops between two others that cross it."""
    import networkx as nx

    graph = _network(nodes)
    graph.add_edges_from(ends.tolist())
    sources = _MOST_STEPS // (nodes + len(ends))
    shares = nx.betweenness_centrality(graph, sources if sources < nodes else None, seed=0)
    return np.round([shares[node] for node in range(nodes)], _DIGITS)
