"""A log's `cell`, `lat` and `lon` columns: when they count, and which cells they mean."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Final

import numpy as np
import pyarrow as pa

from edgeemu.errors import InputError, nearest
from edgeemu.maths import Floats, Ints
from edgeemu.scenario.inputs import Inputs
from edgeemu.scenario.movement.model import Locations
from edgeemu.scenario.schema import limits
from edgeemu.scenario.schema.tables import CellSettings, UserSettings
from edgeemu.scenario.topology import reach
from edgeemu.scenario.topology.model import Topology
from edgeemu.scenario.topology.places import Places, site_degrees, to_metres
from edgeemu.tables.values.ids import first_rows, number_ids

_LEAST_REQUESTS_PER_SITE: Final = 2


def placing_key(users: UserSettings) -> str | None:
    """The key that says where users are, if there is one."""
    keys = {"cells": users.cells, "disc": users.disc, "square": users.square, "from": users.source}
    return next((f"users.{key}" for key, value in keys.items() if value is not None), None)


def network_key(cells: CellSettings, users: UserSettings) -> str | None:
    """A key by which the scenario lays out its own network, so that a log's does not count."""
    if cells.count is not None:
        return "cells.count"
    if cells.grid is not None:
        return "cells.grid"
    if cells.source is None and isinstance(cells.cache, list):
        return "cells.cache"
    return placing_key(users)


def ignored(given: str, headers: Mapping[str, str], why: str) -> str:
    """The warning for location columns that do not count."""
    naming = ", ".join(f'{name} = "{header}"' for name, header in headers.items())
    return (
        f"{given}: it seems to say where each request was made, which is ignored because {why}. "
        f"To use that, set workload.columns = {{ {naming} }}."
    )


def read_locations(table: pa.Table) -> Locations | None:
    """Where each request was made. Beside a `cell`, coordinates only give that cell's site."""
    given = table.column_names
    if ("lat" in given) != ("lon" in given):
        raise InputError("workload.columns: a position takes lat and lon. Name both, or neither.")
    degrees = None
    if "lat" in given:
        degrees = np.stack([table["lat"].to_numpy(), table["lon"].to_numpy()], axis=1)
    if "cell" in given:
        ids, places = number_ids(table["cell"])
        order = sorted(range(len(ids)), key=lambda place: (len(ids[place]), ids[place]))
        places = np.argsort(order)[places]
        firsts = None if degrees is None else degrees[first_rows(places)]
        return Locations(places, [ids[place] for place in order], firsts)
    if degrees is None:
        return None
    distinct, places = np.unique(degrees[:, 0] + 1j * degrees[:, 1], return_inverse=True)
    return Locations(places, None, np.stack([distinct.real, distinct.imag], axis=1))


def location_columns(locations: Locations, rows: Ints) -> dict[str, pa.Array]:
    """The columns from which `read_locations` gets those of these requests."""
    places = locations.places[rows]
    columns = {}
    if locations.ids is not None:
        columns["cell"] = pa.array(locations.ids).take(places)
    if locations.degrees is not None:
        columns["lat"] = pa.array(locations.degrees[places, 0])
        columns["lon"] = pa.array(locations.degrees[places, 1])
    return columns


def logged_cells(locations: Locations, cells: CellSettings, inputs: Inputs) -> Places | None:
    """A cell for each of the log's places, unless the scenario has sites of its own."""
    if cells.source is not None or cells.grid is not None:
        return None
    degrees = locations.degrees
    ids = locations.ids
    if ids is None:
        assert degrees is not None
        limits.CELLS.check(len(degrees), "workload.from", "Give the sites in cells.from.")
        ids = [f"{lat!r} {lon!r}" for lat, lon in degrees.tolist()]
        if len(locations.places) < _LEAST_REQUESTS_PER_SITE * len(ids):
            inputs.warnings.append(
                f"workload.from: each of its {len(ids):,} positions is a cell, and most have one "
                "request. If they are the users' positions, give the sites in cells.from."
            )
    if cells.count not in (None, len(ids)):
        if locations.ids is None or not all(each.isdecimal() for each in ids):
            raise InputError(
                f"cells.count: it is {cells.count:,}, and the log names {len(ids):,} cells. "
                "Remove it, and the log's cells are used."
            )
        return None  # the log names cells by their numbers
    return Places(ids, None if degrees is None else to_metres(degrees, degrees))


def joined(locations: Locations, topology: Topology, inputs: Inputs) -> Locations:
    """The same locations, with the cells in range of each."""
    if locations.ids is not None:
        cells = _cell_numbers(locations.ids, topology)
        return replace(locations, reaches=(np.arange(len(cells) + 1), cells))
    degrees = locations.degrees
    assert degrees is not None
    if topology.cell_positions is None or topology.cell_range is None:
        raise InputError(
            "workload.from: it gives positions, but the cells of a graph have no range. Give a "
            "column that names each request's cell, or rename those of lat and lon."
        )
    sites = inputs.tables.get("cells.from")
    around: Floats = degrees if sites is None else site_degrees(sites)[1]
    points = to_metres(degrees, around)
    reaches = reach.within_range(topology.cell_positions, topology.cell_range, points)
    return replace(locations, reaches=reaches, points=points)


def _cell_numbers(ids: list[str], topology: Topology) -> Ints:
    numbers = {topology.cell_id(cell): cell for cell in range(topology.cells)}
    if unknown := [each for each in ids if each not in numbers]:
        has_origin = topology.graph is not None and topology.graph.origin is not None
        keys = "[network]" if has_origin else "cells.from, cells.grid and cells.count"
        more = f" and {len(unknown) - 1:,} more" if unknown[1:] else ""
        raise InputError(
            f"workload.from: it names the cell {unknown[0]!r}{more}, which the scenario's cells "
            f"lack. {nearest(unknown[0], numbers)} Add what is missing, or remove {keys} to take "
            "the cells from the log. To have the column ignored, rename it."
        )
    return np.array([numbers[each] for each in ids], np.int64)
