"""Who reaches how many cells: the paper's γ, from the scenario's own cells and users."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from edgeemu.extend import Topology
from edgeemu.maths import Bools, Floats, Ints


@dataclass(frozen=True)
class Coverage:
    """Only cells that cache count as reached."""

    shares: Floats
    """The share of requests from users who reach 0, 1, 2 ... cells."""
    traffic: Floats
    """The same shares, split by home cell (rows). Users who have no home are in no row."""

    @property
    def reach(self) -> int:
        """S: the most cells in range of any user, even one who requests nothing."""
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


def cells_reached(topology: Topology, caching: Bools) -> Ints:
    """How many caching cells each user reaches."""
    if topology.reaches is None:
        return caching[topology.home(np.arange(topology.users))].astype(np.int64)
    starts, cells = topology.reaches
    return np.diff(np.append(0, np.cumsum(caching[cells]))[starts])
