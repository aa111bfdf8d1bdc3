"""Which cells each user reaches: as the scenario lists them, or by distance."""

from typing import Final

import numpy as np
import scipy

from edgeemu.errors import InputError
from edgeemu.maths import Floats, Ints
from edgeemu.scenario.schema import limits

Reaches = tuple[Ints, Ints]
"""Where each user's cells start, and all the cells, as in `Topology.reaches`."""

_STANDARD_ERRORS: Final = 5
"""How far past the limit an estimate must be for a scenario to be refused on it."""


def as_listed(lists: list[list[int]], cells: int) -> Reaches:
    """The cells that `users.cells` gives each user."""
    for user, reached in enumerate(lists):
        if any(cell >= cells for cell in reached) or len(set(reached)) < len(reached):
            raise InputError.about(
                "users.cells", f"user {user} has {reached}. Name each once, from 0 to {cells - 1}."
            )
    starts = np.cumsum([0, *map(len, lists)])
    return starts, np.array([cell for reached in lists for cell in reached], np.int64)


def dealt_over(cells: Ints, users: int) -> Reaches:
    """Users take these cells in turn."""
    limits.PLACED_USERS.check(users, "users.count")
    return np.arange(users + 1), cells[np.arange(users) % len(cells)]


def within_range(sites: Floats, ranges: Floats, user_positions: Floats) -> Reaches:
    """The cells in whose range each user stands, nearest first."""
    site_tree = scipy.spatial.KDTree(sites)
    user_tree = scipy.spatial.KDTree(user_positions)
    _check_links(site_tree.count_neighbors(user_tree, ranges.max()))
    # Each pair has a cell `i`, a user `j` and their distance `v`.
    pairs = site_tree.sparse_distance_matrix(user_tree, ranges.max(), output_type="ndarray")
    pairs = pairs[pairs["v"] <= ranges[pairs["i"]]]
    pairs = pairs[np.lexsort((pairs["i"], pairs["v"], pairs["j"]))]
    starts = np.searchsorted(pairs["j"], np.arange(len(user_positions) + 1))
    return starts, pairs["i"].astype(np.int64)


def check_estimated_links(sites: Floats, ranges: Floats, sample: Floats, users: int) -> None:
    """Refuses a network that a sample of its users' positions shows to be plainly too dense."""
    reached = scipy.spatial.KDTree(sites).query_ball_point(sample, ranges.max(), return_length=True)
    margin = _STANDARD_ERRORS * reached.std() / np.sqrt(len(sample))
    fewest_links = (reached.mean() - margin) * users
    if fewest_links > limits.ACCESS_LINKS.most:
        rounded = float(f"{reached.mean() * users:.3g}")
        _check_links(rounded)


def _check_links(links: float) -> None:
    limits.ACCESS_LINKS.check(links, "cells.range", "Shorten it.")
