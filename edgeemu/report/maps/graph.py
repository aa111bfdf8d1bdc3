"""A graph of cells, with each cache's hits and each link's load."""

from typing import Any, Final, NamedTuple

import numpy as np

from edgeemu.engine import BS, CELL
from edgeemu.maths import Floats, Ints
from edgeemu.report.maps.layout import lay_out
from edgeemu.report.maps.loads import Loads
from edgeemu.report.maps.network import Taps

_WIDTH: Final = 860
_HEIGHT: Final = 740
_ROW: Final = 90
_MARGIN: Final = 44
_MOST_NODES: Final = 1_200
_MOST_EDGES: Final = 3_000
_MOST_LABELS: Final = 80
_LONGEST_LABEL: Final = 14
_MOST_ROWS: Final = 100
_WIDEST_LINE: Final = 9.0


class Cell(NamedTuple):
    """One node, as it is drawn and listed."""

    number: int
    name: str
    label: str
    x: float
    y: float
    radius: float
    cache: int
    lookups: int
    hits: int
    is_origin: bool
    tappers: list[int]


class Edge(NamedTuple):
    """One link, as it is drawn and listed."""

    name: str
    path: str
    width: float
    latency: int
    frames: int
    bytes: int
    tappers: list[int]


def draw_graph(loads: Loads, taps: Taps) -> dict[str, Any]:
    """Of a large graph it draws the origin, what is tapped, and the busiest cells and links."""
    count = len(loads.names)
    largest = float(np.clip(130 / np.sqrt(count), 3, 15))
    size = _WIDTH - 2 * _MARGIN, _HEIGHT - 2 * _MARGIN
    places, is_map = lay_out(loads.points, loads.ends, loads.next_hops, size, 2.8 * largest)
    if not is_map:  # a shallow tree needs less height
        places[:, 1] *= min(1, _ROW * len(np.unique(places[:, 1])) / size[1])
    places = (places - [0, places[:, 1].min()] + _MARGIN).round(1)

    roots = np.flatnonzero(loads.next_hops < 0)
    origin = int(roots[0]) if len(roots) == 1 else -1
    through = np.bincount(loads.ends.ravel(), np.repeat(loads.bytes, 2), count)
    wanted = np.isin(CELL + np.arange(count), [CELL + origin, *taps.ends])
    chosen = np.lexsort((-through, ~wanted))[:_MOST_NODES]
    radii = largest * (0.35 + 0.65 * np.sqrt(loads.hits / max(loads.hits.max(), 1)))
    cells = [
        Cell(
            cell,
            loads.names[cell],
            _label(loads.names[cell]) if count <= _MOST_LABELS or wanted[cell] else "",
            float(places[cell, 0]),
            float(places[cell, 1]),
            round(float(radii[cell]), 1),
            int(loads.cache[cell]),
            int(loads.lookups[cell]),
            int(loads.hits[cell]),
            cell == origin,
            taps.nodes.get(CELL + cell, []) + taps.single.get((BS, CELL + cell), []),
        )
        for cell in chosen.tolist()
    ]
    edges = _edges(loads, taps, places, chosen, min(_WIDEST_LINE, largest * 0.7))
    shown = [
        f"{len(drawn):,} of {total:,} {noun}"
        for drawn, total, noun in ((cells, count, "cells"), (edges, len(loads.ends), "links"))
        if len(drawn) < total
    ]
    return {
        "width": _WIDTH,
        "height": round(places[:, 1].max() + _MARGIN),
        "is_map": is_map,
        "unplaced": int(np.isnan(loads.points).any(axis=1).sum()) if is_map else 0,
        "has_origin": origin >= 0,
        "cells": cells,
        "edges": edges,
        "best_cells": sorted(cells, key=lambda cell: (-cell.hits, cell.number))[:_MOST_ROWS],
        "busiest_edges": edges[:_MOST_ROWS],
        "shown": " and ".join(shown),
    }


def _label(name: str) -> str:
    return name if len(name) <= _LONGEST_LABEL else name[: _LONGEST_LABEL - 1] + "…"


def _edges(loads: Loads, taps: Taps, places: Floats, cells: Ints, widest: float) -> list[Edge]:
    """The links between the drawn cells, the busiest first."""
    among = np.flatnonzero(np.isin(loads.ends, cells).all(axis=1))
    busiest = among[np.argsort(-loads.bytes[among], kind="stable")][:_MOST_EDGES]
    most = max(int(loads.bytes.max(initial=0)), 1)
    edges = []
    for edge in busiest.tolist():
        one, other = loads.ends[edge].tolist()
        size = int(loads.bytes[edge])
        tappers = taps.classes["transit"] + taps.single.get((CELL + one, CELL + other), [])
        tappers += taps.nodes.get(CELL + one, []) + taps.nodes.get(CELL + other, [])
        edges.append(
            Edge(
                f"{loads.names[one]} \N{EN DASH} {loads.names[other]}",
                "M{} {}L{} {}".format(*places[one], *places[other]),
                round(0.8 + widest * size / most, 1),
                int(loads.latencies[edge]),
                int(loads.frames[edge]),
                size,
                tappers,
            )
        )
    return edges
