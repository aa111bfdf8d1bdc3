"""Builds the graph that `[network]` names, and gives each edge its latency and rate."""

from dataclasses import replace
from typing import Final

import numpy as np
import scipy

from edgeemu.engine import MS
from edgeemu.engine.links import LinkClass
from edgeemu.errors import InputError
from edgeemu.maths import Floats, Ints
from edgeemu.scenario.inputs import Inputs, options_of
from edgeemu.scenario.schema import limits
from edgeemu.scenario.schema.tables import NetworkSettings, Tree
from edgeemu.scenario.topology.graph import edge_table, markup, paths, quirks
from edgeemu.scenario.topology.graph.listing import Listing, as_name, some
from edgeemu.scenario.topology.graph.model import Graph
from edgeemu.scenario.topology.places import great_circles
from edgeemu.tables import Rows, read_table
from edgeemu.tables.io.files import find_files
from edgeemu.tables.io.limits import Limits
from edgeemu.tables.io.unpacking import contents

KEY: Final = "network.from"
_NS_PER_METRE: Final = MS / 200_000
"""Light in fibre covers 200 km in a millisecond."""
_ONE_CITY: Final = 1_000.0
"""The metres that an edge of a file's graph is at least long."""
_TABLE_HINT: Final = (
    "A graph is GraphML, GML, or a table with an edge's two nodes in each row, for which "
    "network.columns = { from = 1, to = 2 } names the first two columns."
)
_FILE_LIMITS: Final = Limits("a graph", 64 << 20, limits.GRAPH_NODES.most + limits.GRAPH_EDGES.most)


def read_graph(
    network: NetworkSettings, transit: LinkClass, inputs: Inputs
) -> tuple[Graph, list[str]]:
    """The graph of `network.from`, and its nodes' names."""
    source = network.source or ""
    origin = None if network.origin is None else as_name(network.origin)
    listing = quirks.simplified(_read_listing(network, inputs), source, inputs.warnings)
    listing = quirks.connected(listing, origin, source, inputs.warnings)
    names = list(listing.nodes)
    quirks.warn_of_taken_names(names, source, inputs.warnings)
    numbers = {name: number for number, name in enumerate(names)}
    ends = np.sort([(numbers[edge.one], numbers[edge.other]) for edge in listing.edges])
    degrees = np.array([each or (np.nan, np.nan) for each in listing.nodes.values()])

    lengths = np.full(len(ends), np.nan)
    if network.by_length:
        lengths = great_circles(degrees[ends[:, 0]], degrees[ends[:, 1]])
        _warn_of_lengths(listing, lengths, source, inputs)
    links = [
        replace(transit, latency=edge.latency or latency, rate=edge.rate or transit.rate)
        for edge, latency in zip(
            listing.edges, _latencies(np.maximum(lengths, _ONE_CITY), transit), strict=True
        )
    ]
    centrality = None
    if origin is None:
        centrality = paths.betweenness(len(names), ends)
        origin = names[int(centrality.argmax())]
        inputs.notes.append(f"{source}: the origin is {some([origin])}, the most central node.")
    hops = paths.next_hops(len(names), ends, [link.latency for link in links], numbers[origin])
    graph = Graph(ends, links, numbers[origin], hops, degrees=degrees)
    if centrality is not None:
        vars(graph)["betweenness"] = centrality  # it takes seconds in a large graph
    return graph, names


def make_tree(tree: Tree, transit: LinkClass) -> Graph:
    """Cells are numbered level by level from the root, which is the origin."""
    cells = level = 1
    for _ in range(tree.depth):
        level *= tree.branches
        cells += level
        if cells > limits.GRAPH_NODES.most:
            raise InputError.about(
                "network.tree",
                f"it is past the limit of {limits.GRAPH_NODES.most:,} nodes in a graph. "
                "Lower its depth or its branches.",
            )
    parents = (np.arange(cells) - 1) // tree.branches
    ends = np.stack([parents, np.arange(cells)], axis=1)[1:]
    return Graph(ends, [transit] * len(ends), 0, parents, np.arange(cells - level, cells))


def join_within(
    network: NetworkSettings, sites: Floats | None, transit: LinkClass, inputs: Inputs
) -> Graph:
    """Joins the cells that lie within `network.within` of each other."""
    key = "network.within"
    if sites is None:
        raise InputError.about(key, "the cells have no positions. Set cells.from or cells.grid.")
    assert network.within is not None
    limits.GRAPH_NODES.check(len(sites), key)
    index = scipy.spatial.KDTree(sites)
    reach = network.within * (1 + 1e-9)  # sites exactly that far apart are joined, however rounded
    pairs = (index.count_neighbors(index, reach) - len(sites)) // 2
    limits.GRAPH_EDGES.check(pairs, key, "Shorten it.")
    ends: Ints = np.unique(index.query_pairs(reach, output_type="ndarray"), axis=0)
    if not pairs:
        inputs.warnings.append(f"{key}: no two cells lie that near, so none has a neighbour.")
    lengths = np.hypot(*(sites[ends[:, 0]] - sites[ends[:, 1]]).T)
    if not network.by_length:
        lengths[:] = np.nan
    links = [replace(transit, latency=latency) for latency in _latencies(lengths, transit)]
    return Graph(ends, links, None, np.full(len(sites), -1))


def _latencies(lengths: Floats, transit: LinkClass) -> list[int]:
    """From lengths in metres, which are NaN where unknown."""
    latencies = np.maximum(np.round(lengths * _NS_PER_METRE), 1)
    found: list[int] = np.nan_to_num(latencies, nan=transit.latency).astype(np.int64).tolist()
    return found


def _read_listing(network: NetworkSettings, inputs: Inputs) -> Listing:
    source = network.source
    if not source:
        raise InputError.about(KEY, "it names no file. Name one, or remove the key.")
    if (table := inputs.tables.get(KEY)) is not None:  # an adversary's rehearsal
        return edge_table.read_listing(Rows(table, np.arange(len(table)), [], []), source, [])
    path = inputs.path(KEY, source)
    found = [content for file in find_files(path) for content in contents(file, _FILE_LIMITS)]
    for content in found:
        content.check_size()
    if network.format is None and any(map(markup.is_markup, found)):
        if len(found) > 1:
            raise InputError.about(KEY, f"{source} holds {len(found):,} files. Name one graph.")
        listing = markup.read_markup(found[0], source, inputs.warnings)
    else:
        options = options_of("network", network, edge_table.COLUMNS)
        chosen = {str(name): at for name, at in network.columns.items()}
        try:
            rows = read_table(path, edge_table.COLUMNS, chosen, "network.columns", options)
        except InputError as error:
            if "network.columns" not in str(error):
                raise
            raise InputError(f"{error} {_TABLE_HINT}") from None
        inputs.notes += rows.notes
        inputs.warnings += rows.warnings
        listing = edge_table.read_listing(rows, source, inputs.warnings)
    inputs.tables[KEY] = edge_table.as_table(listing)
    return listing


def _warn_of_lengths(listing: Listing, lengths: Floats, source: str, inputs: Inputs) -> None:
    unstated = [
        (edge, length)
        for edge, length in zip(listing.edges, lengths.tolist(), strict=True)
        if edge.latency is None
    ]
    ends = {end for edge, _ in unstated for end in (edge.one, edge.other)}
    if unplaced := [name for name, at in listing.nodes.items() if at is None and name in ends]:
        inputs.warnings.append(
            f"{source}: {len(unplaced):,} of {len(listing.nodes):,} nodes have no position: "
            f"{some(unplaced)}. Their edges that state no latency take that of links.transit."
        )
    if short := [f"{edge.one}:{edge.other}" for edge, length in unstated if length < _ONE_CITY]:
        inputs.warnings.append(
            f"{source}: edges join nodes in one place: {some(short)}. Each counts as 1 km long, "
            "which is 5 us."
        )
