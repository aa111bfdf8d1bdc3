"""What a saved run's graph is drawn from: its nodes and edges, and the traffic on each."""

from dataclasses import dataclass
from typing import Final

import numpy as np
import pyarrow as pa

from edgeemu.engine import CELL, index, role
from edgeemu.maths import Floats, Ints
from edgeemu.scenario.schema.units import format_quantity
from edgeemu.trace.query.selection import in_order
from edgeemu.trace.store.columns import node_addresses, table_to_facts
from edgeemu.trace.store.folder import GRAPH_EDGES, Part, RunFolder, read_parquet, reading

_NODES: Final = "network/graph/nodes.parquet"
_LARGEST_VALUE: Final = 1e18


@dataclass(frozen=True)
class Loads:
    """A run's graph. Counts are over all stages, with the warm-up and adversaries' requests."""

    names: list[str]
    cache: Ints
    next_hops: Ints
    points: Floats
    """Metres east and north, or NaN."""
    lookups: Ints
    hits: Ints
    ends: Ints
    latencies: Ints
    frames: Ints
    """For each edge, both ways."""
    bytes: Ints
    unlike: dict[str, str | float]
    """What to say of the edges' latency and rate, in place of the settings of their class."""


def read_loads(run: RunFolder) -> Loads | None:
    """None for a star."""
    if not (run.path / GRAPH_EDGES).exists():
        return None
    cells = run.manifest.cells
    with reading(run.path / "network" / "cells.parquet"):
        table = run.table("network/cells.parquet")
        names = [str(each) for each in table["id"].to_pylist()]
        cache = _whole(table["cache"], 0, _LARGEST_VALUE, cells)
    with reading(run.path / _NODES):
        table = run.table(_NODES)
        next_hops = _whole(table["next_hop"], -1, cells, cells)
        points = np.stack([table[key].cast("float64").to_numpy() for key in "xy"], axis=1)
        if (abs(points) >= _LARGEST_VALUE).any() or not cells:
            raise ValueError("it has a value that no run writes")
    with reading(run.path / GRAPH_EDGES):
        table = run.table(GRAPH_EDGES)
        ends = np.stack([_whole(table[key], 0, cells, len(table)) for key in ("from", "to")], 1)
        latencies = _whole(table["latency"], 1, _LARGEST_VALUE, len(table))
        unlike = {"latency": _span(latencies, "time"), "rate": _span(table["rate"], "rate")}
    lookups, hits = _count_lookups(run)
    frames, sizes = _count_frames(run, ends)
    return Loads(
        names, cache, next_hops, points, lookups, hits, ends, latencies, frames, sizes, unlike
    )


def _span(values: Ints | pa.ChunkedArray, dimension: str) -> str | float:
    distinct = np.unique(np.asarray(values, np.float64))
    return format_quantity(distinct[0].item(), dimension) if len(distinct) == 1 else "by edge"


def _whole(column: pa.ChunkedArray, least: int, stop: float, count: int) -> Ints:
    values = np.asarray(column.cast("int64").fill_null(least - 1).to_numpy())
    if len(values) != count or ((values < least) | (values >= stop)).any():
        raise ValueError("it has a value that no run writes")
    return values


def _count_lookups(run: RunFolder) -> tuple[Ints, Ints]:
    cells = run.manifest.cells
    lookups = np.zeros(cells, np.int64)
    hits = np.zeros(cells, np.int64)
    for part in run.trace:
        path = run.path / "truth" / "Lookup" / part.path.name
        if path.exists():
            with reading(path):
                facts = table_to_facts(read_parquet(path))
                at_cells = role(facts["node"]) == CELL
                numbers = index(facts["node"][at_cells])
                np.add.at(lookups, numbers, 1)
                np.add.at(hits, numbers[facts["hit"][at_cells].astype(bool)], 1)
    return lookups, hits


def _count_frames(run: RunFolder, ends: Ints) -> tuple[Ints, Ints]:
    cells = run.manifest.cells
    keys = np.append(ends[:, 0] * cells + ends[:, 1], np.iinfo(np.int64).max)
    order = np.argsort(keys)

    def count(part: Part) -> Ints:
        columns = part.read(["sender", "receiver", "length"])
        pairs = np.sort([node_addresses(columns[key]) for key in ("sender", "receiver")], axis=0)
        transit = (role(pairs) == CELL).all(axis=0)
        low, high = index(pairs[:, transit])
        edges = order[np.searchsorted(keys, low * cells + high, sorter=order)]
        lengths = columns["length"].to_numpy()[transit]
        sums = [np.bincount(edges, weights, len(keys)) for weights in (None, lengths)]
        return np.array(sums, np.int64)

    parts = [part for part in run.trace if part.rows]
    frames, sizes = sum(in_order(count, parts), np.zeros((2, len(keys)), np.int64))
    return frames[:-1], sizes[:-1]
