"""Who reaches how many cells: the paper's γ, from the scenario's own cells and users."""

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import scipy

from edgeemu.extend import Topology
from edgeemu.maths import Bools, Floats, Ints

_INWARDS = 1e-7
"""Ranges shrink by this share, since a point where they only touch is no place to stand."""


@dataclass(frozen=True)
class Coverage:
    """Only cells that cache count as reached."""

    shares: Floats
    """The share of requests from users who reach 0, 1, 2 ... cells."""
    traffic: Floats
    """The same shares, split by home cell (rows). Users who have no home are in no row."""

    @property
    def reach(self) -> int:
        """The most cells in range of any user, even one who requests nothing."""
        return len(self.shares) - 1


def cover(topology: Topology, shares: Floats, caching: Bools) -> Coverage:
    """The coverage by the `caching` cells, when the first users have these `shares` of requests."""
    reached = cells_reached(topology, caching)
    columns = int(reached.max()) + 1
    homes = topology.home(np.arange(len(shares)))
    # Row 0 is for users with no home, which is cell -1.
    slots = (homes + 1) * columns + reached[: len(shares)]
    totals = np.bincount(slots, shares, (topology.cells + 1) * columns).astype(np.float64)
    split = totals.reshape(-1, columns)
    return Coverage(split.sum(axis=0), split[1:])


def places(topology: Topology) -> dict[tuple[int, ...], int]:
    """Each set of cells that is in range where some user stands, with the number of such users."""
    if topology.reaches is None:
        counts = np.bincount(topology.home(np.arange(topology.users)))
        return {(number,): users for number, users in enumerate(counts.tolist())}
    found = Counter(tuple(sorted(topology.reach(user))) for user in range(topology.users))
    return {cells: users for cells, users in sorted(found.items()) if cells}


def most_in_range(topology: Topology, caching: Bools) -> int:
    """S: the most caching cells in range of any location, as Definition 1 asks."""
    at_users = int(cells_reached(topology, caching).max())
    return max([at_users, *map(len, fullest_places(topology, caching))])


def fullest_places(topology: Topology, caching: Bools) -> Iterator[tuple[int, ...]]:
    """For each placed caching cell, the most caching cells that one point on its border has in
    range, whether or not a user stands there.

    Wherever the most ranges overlap, the border of one of them bounds the overlap. So no location
    has more cells in range than the largest of these sets.
    """
    if topology.cell_positions is None or topology.cell_range is None or not caching.any():
        return
    numbers = np.flatnonzero(caching)
    sites = topology.cell_positions[numbers]
    ranges = topology.cell_range[numbers] * (1 - _INWARDS)
    tree = scipy.spatial.KDTree(sites)
    longest = ranges.max()
    for site, radius in zip(sites, ranges, strict=True):
        near = np.array(tree.query_ball_point(site, radius + longest, return_sorted=True))
        in_range = _most_on_circle(radius, sites[near] - site, ranges[near])
        yield tuple(numbers[near[in_range]].tolist())


def _most_on_circle(radius: float, centres: Floats, ranges: Floats) -> Bools:
    """Which discs hold the point of a circle about the origin that is in most of them."""
    gaps = np.hypot(*centres.T)
    holding: Bools = gaps + radius <= ranges
    crossing = np.flatnonzero((np.abs(radius - ranges) < gaps) & (gaps < radius + ranges))
    crossing = crossing[~holding[crossing]]
    if not len(crossing):
        return holding
    # Each of these discs holds an arc of the circle, and most arcs overlap where one begins.
    gaps = gaps[crossing]
    cosines = (gaps**2 + radius**2 - ranges[crossing] ** 2) / (2 * gaps * radius)
    halves = np.arccos(np.clip(cosines, -1, 1))
    east, north = centres[crossing].T
    starts = (np.arctan2(north, east) - halves) % math.tau
    ends = starts + 2 * halves
    turns = (starts, starts + math.tau)  # an arc may end on the second turn
    begun = sum(np.searchsorted(np.sort(starts), turn, "right") for turn in turns)
    ended = sum(np.searchsorted(np.sort(ends), turn) for turn in turns)
    best = starts[np.argmax(begun - ended)]
    holding[crossing] = ((starts <= best) & (best <= ends)) | (best + math.tau <= ends)
    return holding


def cells_reached(topology: Topology, caching: Bools) -> Ints:
    """How many caching cells each user reaches."""
    if topology.reaches is None:
        return caching[topology.home(np.arange(topology.users))].astype(np.int64)
    starts, cells = topology.reaches
    return np.diff(np.append(0, np.cumsum(caching[cells]))[starts])
