"""The tables of `network/`: the id, and the place or popularity, behind each number in a trace."""

from typing import Any, Final

import numpy as np
import pyarrow as pa

from edgeemu.maths import Floats
from edgeemu.scenario.model import Scenario
from edgeemu.scenario.topology.graph.model import Graph
from edgeemu.trace.store.paths import first_places, paths_table

_MOST_GENERATED_USERS: Final = 100_000
"""Users with no ids of their own are listed only this far, which is enough for a map."""


def numbering_tables(scenario: Scenario) -> dict[str, pa.Table]:
    """A table each for the files, the cells and the users, a graph, and moving users' paths."""
    catalog = scenario.catalog
    topology = scenario.topology
    users = topology.users if topology.user_ids else min(topology.users, _MOST_GENERATED_USERS)
    positions, homes = first_places(scenario, users)
    paths = paths_table(scenario)
    tables = {
        "files": _table(
            catalog.files,
            catalog.ids,
            popularity=catalog.popularity,
            size=catalog.sizes,
            length=catalog.lengths,
        ),
        "cells": _table(
            topology.cells,
            topology.cell_ids,
            topology.cell_positions,
            cache=topology.cache,
            cache_bytes=topology.cache_bytes,
            range=topology.cell_range,
        ),
        "users": _table(users, topology.user_ids, positions, home=homes),
    }
    if topology.graph is not None:
        tables |= _graph_tables(topology.graph, topology.cell_positions)
    return tables if paths is None else tables | {"paths": paths}


def _graph_tables(graph: Graph, sites: Floats | None) -> dict[str, pa.Table]:
    """A node with no position has NaN for `x` and `y`."""
    if sites is None:
        sites = graph.sites
    nodes = {"number": np.arange(len(sites)), "next_hop": graph.next_hops}
    edges = {
        "from": graph.ends[:, 0],
        "to": graph.ends[:, 1],
        "latency": np.array([link.latency for link in graph.links], np.int64),
        "rate": np.array([link.rate for link in graph.links], np.float64),
    }
    return {
        "graph/nodes": pa.table(nodes | {"x": sites[:, 0], "y": sites[:, 1]}),
        "graph/edges": pa.table(edges),
    }


def _table(
    count: int, ids: list[str] | None, positions: Floats | None = None, **more: Any
) -> pa.Table:
    """Of `more`, the columns that are None are left out."""
    numbers = pa.array(np.arange(count))
    columns = {"number": numbers, "id": numbers.cast(pa.string()) if ids is None else ids}
    if positions is not None:
        columns["x"] = positions[:count, 0]
        columns["y"] = positions[:count, 1]
    columns |= {key: column for key, column in more.items() if column is not None}
    return pa.table(columns)
