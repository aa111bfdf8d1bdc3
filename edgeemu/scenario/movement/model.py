"""What is known of moving users in the long run. It holds no user's way, and no seed."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Final

import numpy as np
import scipy

from edgeemu.engine import Dice
from edgeemu.engine.rng import derive
from edgeemu.maths import Floats, Ints
from edgeemu.scenario.movement.walk import Area, Walk, Walkers
from edgeemu.scenario.topology import reach
from edgeemu.scenario.topology.reach import Reaches

_LEAST_SAMPLE: Final = 1 << 16
_SAMPLE_PER_CELL: Final = 10
_TRIAL_SAMPLE: Final = 1_000
_BORDER_POINTS: Final = 2_000
_INWARDS: Final = 1e-6
"""A corner is moved in by this share of its chord, so that rounding leaves it in both ranges."""


@dataclass(frozen=True)
class Movement:
    """A spot is all the ground that has the same cells in range, and the same one nearest."""

    reaches: Reaches
    """Each spot's cells, home first."""
    shares: Floats
    """Each spot's share of the requests, in the long run."""
    walk: Walk | None = None
    """None if a log says where its requests are made."""

    @classmethod
    def of(cls, reaches: Reaches, weights: Floats, walk: Walk | None = None) -> "Movement":
        """From places that are visited as often as their `weights`."""
        starts, cells = (each.tolist() for each in reaches)
        spots: dict[tuple[int, ...], float] = {}
        for (start, stop), weight in zip(pairwise(starts), weights.tolist(), strict=True):
            key = (*cells[start:stop][:1], *sorted(cells[start + 1 : stop]))
            spots[key] = spots.get(key, 0.0) + weight
        keys = sorted(spots)  # the order of first visits is no part of the long run
        shares = np.array([spots[key] for key in keys])
        merged = np.array([cell for key in keys for cell in key], np.int64)
        return cls((np.cumsum([0, *map(len, keys)]), merged), shares / shares.sum(), walk)

    @classmethod
    def of_walk(cls, walk: Walk, sites: Floats, ranges: Floats) -> "Movement":
        """The shares are those of a fixed sample, which a small spot may escape.

        A plan must allow for every spot, so corners and the border are added with no weight.
        """
        count = max(_LEAST_SAMPLE, _SAMPLE_PER_CELL * len(sites))
        walkers = Walkers(walk, Dice(derive("long run")), count)
        sample = walkers.positions(np.arange(count), np.zeros(count, np.int64))
        reach.check_estimated_links(sites, ranges, sample[:_TRIAL_SAMPLE], count)
        rare = [_corners(sites, ranges, walk.area), walk.area.border(_BORDER_POINTS)]
        points = np.concatenate([sample, *rare])
        weights = (np.arange(len(points)) < count).astype(np.float64)
        return cls.of(reach.within_range(sites, ranges, points), weights, walk)


def _corners(sites: Floats, ranges: Floats, area: Area) -> Floats:
    """The sites, and the points at which two ranges' circles cross, as far as the area has them."""
    near = np.hypot(*(sites - area.centre).T) <= area.diameter / 2 + ranges
    sites = sites[near]
    ranges = ranges[near]
    tree = scipy.spatial.KDTree(sites)
    one, other = tree.query_pairs(2 * ranges.max(initial=0), output_type="ndarray").T
    steps = sites[other] - sites[one]
    gaps = np.hypot(*steps.T)
    cross = (gaps > np.abs(ranges[one] - ranges[other])) & (gaps < ranges[one] + ranges[other])
    one, other, steps, gaps = (each[cross] for each in (one, other, steps, gaps))
    along = (gaps**2 + ranges[one] ** 2 - ranges[other] ** 2) / (2 * gaps)
    across = np.sqrt(np.maximum(ranges[one] ** 2 - along**2, 0)) * (1 - _INWARDS)
    middles = sites[one] + steps * (along / gaps)[:, None]
    offsets = steps[:, ::-1] * [-1, 1] * (across / gaps)[:, None]
    points = np.concatenate([sites, middles + offsets, middles - offsets])
    inside: Floats = points[area.holds(points)]
    return inside


def take(reaches: Reaches, rows: Ints) -> Reaches:
    """Some rows of a table of cells in range."""
    starts, cells = reaches
    counts = starts[rows + 1] - starts[rows]
    taken = np.append(0, np.cumsum(counts))
    entries = np.repeat(starts[rows] - taken[:-1], counts) + np.arange(taken[-1])
    return taken, cells[entries]


@dataclass(frozen=True)
class Locations:
    """Where a log's requests were made. It is part of the log, and as secret."""

    places: Ints
    """For each request, the number of its place."""
    ids: list[str] | None
    """Each place's cell, if the log names cells."""
    degrees: Floats | None
    """Each place's latitude and longitude, if the log gives them."""
    reaches: Reaches | None = None
    """Each place's cells, once the log is joined to a topology."""
    points: Floats | None = None
    """Each place in metres, once a log that gives positions and no cells is joined."""
