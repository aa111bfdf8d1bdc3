"""Makes a simple, connected graph of what a file lists, and warns of each change."""

import math

from edgeemu.engine import CELL
from edgeemu.engine.addresses import parse
from edgeemu.engine.links import LINK_CLASSES
from edgeemu.errors import InputError, nearest
from edgeemu.scenario.topology.graph.listing import Edge, Listing, some


def simplified(listing: Listing, source: str, said: list[str]) -> Listing:
    """Without loops, and with the fastest edge between any two nodes."""
    kept: dict[frozenset[str], Edge] = {}
    loops = []
    parallel = []
    for edge in listing.edges:
        ends = frozenset((edge.one, edge.other))
        if len(ends) == 1:
            loops.append(edge.one)
        elif ends in kept:
            parallel.append(f"{edge.one}:{edge.other}")
            kept[ends] = min(kept[ends], edge, key=_slowness)
        else:
            kept[ends] = edge
    if not kept:
        raise InputError(f"{source}: no edge joins two nodes. Give a graph with at least one.")
    if loops:
        said.append(f"{source}: edges from a node to itself are left out, at {some(loops)}.")
    if parallel:
        said.append(
            f"{source}: parallel edges join {some(list(dict.fromkeys(parallel)))}. Of each set "
            "the one of least latency, then of highest rate, is kept, and carries both directions."
        )
    return Listing(listing.nodes, list(kept.values()))


def _slowness(edge: Edge) -> tuple[float, float]:
    return edge.latency or math.inf, -(edge.rate or 0)


def connected(listing: Listing, origin: str | None, source: str, said: list[str]) -> Listing:
    """Only the piece that holds the origin or, with none named, the largest."""
    import networkx as nx

    graph = nx.Graph()
    graph.add_nodes_from(listing.nodes)
    graph.add_edges_from((edge.one, edge.other) for edge in listing.edges)
    if origin is None:
        piece = max(nx.connected_components(graph), key=len)
    elif origin in graph:
        piece = nx.node_connected_component(graph, origin)
    else:
        raise InputError.about(
            "network.origin",
            f"{source} has no node named {some([origin])}. {nearest(origin, listing.nodes)} "
            "Without the key, the most central node is taken.",
        )
    if origin is not None and len(piece) == 1:
        raise InputError.about(
            "network.origin", f"{some([origin])} has no edge in {source}. Name another node."
        )
    if cut_off := [name for name in listing.nodes if name not in piece]:
        said.append(
            f"{source}: {len(cut_off):,} of {len(graph):,} nodes have no path to the origin, and "
            f"are left out: {some(cut_off)}."
        )
    nodes = {name: degrees for name, degrees in listing.nodes.items() if name in piece}
    return Listing(nodes, [edge for edge in listing.edges if edge.one in piece])


def warn_of_taken_names(labels: list[str], source: str, said: list[str]) -> None:
    """Taps and faults read a label such as `core` or `cell-1` as the name that it also is."""
    taken = [
        f"{label} is cell-{number}"
        for number, label in enumerate(labels)
        if label in LINK_CLASSES or parse(label) not in (None, CELL + number)
    ]
    if taken:
        said.append(
            f"{source}: some labels also name another node or a class of link, and a tap or a "
            f"fault takes them for that. Relabel them, or use their numbers: {some(taken)}."
        )
