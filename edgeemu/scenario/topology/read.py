"""Builds the topology from a scenario's settings: how many, where, and with what caches."""

import math
from collections.abc import Mapping
from typing import Any, Final

import numpy as np
from numpy.typing import NDArray

from edgeemu.engine.links import LinkClass
from edgeemu.errors import InputError
from edgeemu.maths import Floats, Ints
from edgeemu.scenario.catalog.model import Catalog
from edgeemu.scenario.inputs import Inputs
from edgeemu.scenario.movement.speed import read_speeds, read_walk
from edgeemu.scenario.schema import limits
from edgeemu.scenario.schema.tables import CellSettings, NetworkSettings, UserSettings
from edgeemu.scenario.topology import reach
from edgeemu.scenario.topology.caches import bytes_given, mean_files
from edgeemu.scenario.topology.graph.read import join_within, make_tree, read_graph
from edgeemu.scenario.topology.model import Topology
from edgeemu.scenario.topology.places import Places, read_places, scatter

DEFAULT_CELLS = 4
DEFAULT_USERS = 100
_CATALOG_TO_CACHE_RATIO: Final = 10
"""By default a cell holds a tenth of the files."""
_SHARE_TOLERANCE: Final = 1e-3
_SAMPLED_USERS: Final = 1_000


def read_topology(
    cells: CellSettings,
    network: NetworkSettings,
    transit: LinkClass,
    users: UserSettings,
    catalog: Catalog,
    seed: int,
    trace_users: int,
    inputs: Inputs,
    logged_cells: Places | None = None,
) -> Topology:
    """`trace_users` is the number of users that the request log names, or 0.

    `logged_cells` are the log's own cells, for a scenario that has no sites.
    """
    _at_most_one("cells", {"count": cells.count, "grid": cells.grid, "from": cells.source})
    _at_most_one("users", {"disc": users.disc, "square": users.square, "from": users.source})
    cell_places, user_places = read_places(cells, users, inputs)
    cell_places = logged_cells or cell_places
    graph = None
    if network.source is not None:
        graph, labels = read_graph(network, transit, inputs)
        cell_places = Places(labels)
    elif network.tree is not None:
        graph = make_tree(network.tree, transit)
    elif network.within is not None:
        graph = join_within(network, cell_places.positions, transit, inputs)
    sites = cell_places.positions

    cell_count = _count_cells(cells, cell_places) if graph is None else len(graph.next_hops)
    user_count = _count_users(users, user_places.positions, trace_users)
    _check_per_user_lists(users, user_count)
    share = _shares(users)

    cache, cache_bytes = _cell_caches(cells, cell_count, catalog, inputs)
    _check_cache(int(cache.max(initial=0)), catalog, "cells.cache")
    _check_cache(users.cache, catalog, "users.cache")

    ranges = per_cell(cells.range, cell_count, "cells.range")
    speeds = read_speeds(users)
    if sites is not None and users.cells is None and speeds is None:
        _refuse_too_many_links(sites, ranges, users, user_places.positions, user_count, seed)
    user_places = _place_users(users, user_places, user_count, seed)
    reaches = None
    movement = None
    if speeds is not None:
        movement = read_walk(users, speeds, user_places.positions, sites, ranges, inputs)
        user_places = Places(user_places.ids)
    elif users.cells is not None:
        reaches = reach.as_listed(users.cells, cell_count)
    elif sites is not None and user_places.positions is not None:
        reaches = reach.within_range(sites, ranges, user_places.positions)
        _report_uncovered(reaches, user_count, inputs)
    elif graph is not None and graph.leaves is not None:
        reaches = reach.dealt_over(graph.leaves, user_count)
    has_log = "workload.from" in inputs.tables  # which may give each request its cell
    if graph is not None and graph.origin is not None and users.cells is None and not has_log:
        _warn_of_empty_cells(
            cell_count if graph.leaves is None else len(graph.leaves), user_count, inputs
        )

    return Topology(
        cells=cell_count,
        users=user_count,
        cache=cache.astype(np.int64),
        user_cache=users.cache,
        share=share,
        reaches=reaches,
        cell_positions=sites,
        cell_range=None if sites is None else ranges,
        user_positions=user_places.positions,
        cell_ids=cell_places.ids,
        user_ids=user_places.ids,
        cache_bytes=cache_bytes,
        movement=movement,
        graph=graph,
    )


def check_network(
    network: NetworkSettings, cells: CellSettings, stages: Mapping[str, type]
) -> None:
    """Refuses keys of `[network]` that clash, and stages that take no graph."""
    shapes = {"from": network.source, "tree": network.tree, "within": network.within}
    _at_most_one("network", shapes)
    if network.origin is not None and network.source is None:
        raise InputError.about(
            "network.origin", "only a graph from a file takes one. Remove it, or set network.from."
        )
    if network.shape is None:
        return
    own = {"count": cells.count, "grid": cells.grid, "from": cells.source}
    for key, value in own.items():
        if value is not None and network.within is None:
            raise InputError(f"{network.shape} gives the cells, so remove cells.{key}.")
    for name, stage in stages.items():
        if getattr(stage, "takes_graph", False) is not True:
            why = getattr(stage, "why_no_graph", "it does not say otherwise")
            raise InputError(
                f"{network.shape}: {name} takes no graph, since {why}. "
                "Remove [network], or that stage."
            )


def per_cell(value: Any, cells: int, key: str) -> NDArray[Any]:
    """A setting that takes one value or a list, as an array with an entry for each cell."""
    if isinstance(value, list) and len(value) != cells:
        raise InputError.about(
            key, f"{len(value)} values for {cells} cells. Give one value, or one for each cell."
        )
    return np.full(cells, value) if np.isscalar(value) else np.array(value)


def _at_most_one(table: str, values: Mapping[str, object]) -> None:
    given = [f"{table}.{key}" for key, value in values.items() if value is not None]
    if len(given) > 1:
        raise InputError(f"{' and '.join(given)} exclude each other. Keep one.")


def _count_cells(cells: CellSettings, places: Places) -> int:
    if places.positions is not None:
        count = len(places.positions)
    elif places.ids is not None:
        count = len(places.ids)
    elif cells.count is not None:
        count = cells.count
    else:
        count = DEFAULT_CELLS
    limits.CELLS.check(count, "cells")
    return count


def _count_users(users: UserSettings, listed: Floats | None, trace_users: int) -> int:
    """`users.count`, else the length of the first list of users, else the log's, or a default."""
    lengths = [len(each) for each in (listed, users.cells, users.share) if each is not None]
    if users.count is not None:
        count = users.count
    elif lengths:
        count = lengths[0]
    else:
        count = trace_users or DEFAULT_USERS
    limits.USERS.check(count, "users.count")
    if listed is not None and count > len(listed):
        raise InputError.about(
            "users.count", f"{users.source} lists only {len(listed):,}. Ask for no more."
        )
    return count


def _check_per_user_lists(users: UserSettings, count: int) -> None:
    for key, values in (("cells", users.cells), ("share", users.share)):
        if values is not None and (len(values) != count or not count):
            raise InputError(
                f"users.{key}: {len(values)} entries for {count:,} users. Give one for each user."
            )


def _shares(users: UserSettings) -> Floats | None:
    if users.share is None:
        return None
    total = sum(users.share)
    if abs(total - 1) > _SHARE_TOLERANCE:
        raise InputError.about("users.share", f"they sum to {total:g}. Make them sum to 1.")
    shares: Floats = np.array(users.share) / total
    return shares


def _cell_caches(
    cells: CellSettings, count: int, catalog: Catalog, inputs: Inputs
) -> tuple[Ints, Ints | None]:
    """What each cell holds: in files, and in bytes too if the scenario gives it so."""
    in_bytes = bytes_given(cells)
    if in_bytes is not None:
        cache_bytes = per_cell(in_bytes, count, "cells.cache").astype(np.int64)
        return mean_files(cache_bytes, catalog, inputs), cache_bytes
    in_files = cells.cache
    if in_files is None:
        in_files = max(1, catalog.files // _CATALOG_TO_CACHE_RATIO)
    return per_cell(in_files, count, "cells.cache"), None


def _check_cache(files: int, catalog: Catalog, key: str) -> None:
    if files > catalog.files:
        raise InputError.about(
            key,
            f"{files:,} files is more than the catalog's {catalog.files:,}. "
            "Lower it, or raise catalog.files.",
        )


def _refuse_too_many_links(
    sites: Floats, ranges: Floats, users: UserSettings, listed: Floats | None, count: int, seed: int
) -> None:
    """Counting all links takes long where there are far too many, so a sample decides those."""
    if count * len(sites) <= limits.ACCESS_LINKS.most:
        return
    if listed is None:
        sample = scatter(users, _SAMPLED_USERS, seed)
    else:
        stride = math.ceil(count / _SAMPLED_USERS)
        sample = listed[:count:stride]
    if sample is not None:
        reach.check_estimated_links(sites, ranges, sample, count)


def _place_users(users: UserSettings, listed: Places, count: int, seed: int) -> Places:
    """The first `count` users of `users.from`, or else users at random, if they have a place."""
    if listed.positions is None:
        return Places(positions=scatter(users, count, seed))
    ids = None if listed.ids is None else listed.ids[:count]
    return Places(ids, listed.positions[:count])


def _warn_of_empty_cells(cells: int, users: int, inputs: Inputs) -> None:
    if users < cells:
        inputs.warnings.append(
            f"users.count: {users:,} users are dealt out over {cells:,} cells, so the last "
            f"{cells - users:,} have none. For equal demand, set it to {cells:,} or a multiple."
        )


def _report_uncovered(reaches: reach.Reaches, users: int, inputs: Inputs) -> None:
    """A few users out of range are worth a note, and most of them a warning."""
    starts, _ = reaches
    uncovered = int((np.diff(starts) == 0).sum())
    if uncovered:
        messages = inputs.warnings if uncovered > users / 2 else inputs.notes
        messages.append(f"{uncovered:,} of {users:,} users reach no cell within cells.range.")
