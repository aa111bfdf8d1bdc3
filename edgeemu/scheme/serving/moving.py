"""Where a stage's requests come from, and how often moving users change cells."""

import math
from dataclasses import dataclass
from typing import Final

import numpy as np

from edgeemu.engine import SECOND, Dice, index
from edgeemu.maths import Floats
from edgeemu.scenario.movement.itinerary import Itinerary, standing
from edgeemu.scenario.movement.walk import Walkers, sites_passed
from edgeemu.scenario.schema import limits
from edgeemu.scenario.topology.model import Topology
from edgeemu.scenario.workload.requests import Requests
from edgeemu.scheme.metrics import Mean, Metric
from edgeemu.scheme.serving.users import Requested
from edgeemu.trace.batch import Batch

_MOST_VISITS: Final = 1 << 18
_NO_REQUEST_YET: Final = 0
_CELL_OFFSET: Final = 2  # so that no cell, which is -1, differs from no request
_USER_GROUPS: Final = 100


@dataclass(frozen=True)
class Spots:
    """Places from which requests come. For users who stand still, these are the users."""

    topology: Topology
    """The cells, with a user who stands still at each place."""
    shares: Floats
    """The first places' shares of the requests."""

    @classmethod
    def in_the_long_run(cls, topology: Topology, requests: Requests) -> "Spots":
        movement = topology.movement
        if movement is None:
            return cls(topology, requests.shares())
        return cls(standing(topology, movement.reaches), movement.shares)

    @classmethod
    def visited(cls, topology: Topology, requests: Requests) -> "Spots":
        """Of moving users: where this run's requests are made, or an even sample of them."""
        stride = math.ceil(requests.count / _MOST_VISITS)
        numbers = requests.first + np.arange(0, requests.count, stride)
        shares = np.full(len(numbers), 1 / len(numbers))
        return cls(Itinerary(topology, requests).at(numbers), shares)

    def cell_shares(self) -> Floats:
        """The share of all requests that has each cell as its home."""
        homes = self.topology.home(np.arange(len(self.shares)))
        shares = np.bincount(homes + 1, self.shares, self.topology.cells + 1)
        return shares[1:].astype(np.float64)


def cells_on_walks(
    topology: Topology, dice: Dice, walks: int, duration: int, key: str
) -> list[tuple[int, ...]]:
    """The cells that come in range on each of some walks like the users'. `key` sets `duration`."""
    assert topology.movement is not None and topology.movement.walk is not None
    assert topology.cell_positions is not None and topology.cell_range is not None
    walk = topology.movement.walk
    limits.LEGS_IN_A_PATH.check(walk.most_legs(duration / SECOND), key, "Shorten it.")
    walkers = Walkers(walk, dice, walks)
    paths = (walkers.path(each, duration, 2 * limits.LEGS_IN_A_PATH.most) for each in range(walks))
    passed = (sites_passed(path, topology.cell_positions, topology.cell_range) for path in paths)
    return [tuple(np.flatnonzero(each).tolist()) for each in passed]


def keeps_logged_users(requests: Requests) -> bool:
    """Whether each user of the run is one user of the log. Made-up or merged ones seem to jump."""
    if requests.trace is None or requests.trace.users is None:
        return False
    return int(requests.trace.users[: requests.count].max(initial=0)) < requests.users


class Handovers:
    """Of the requests that follow another by the same user, the share with another home."""

    def __init__(self, requests: Requests, walking: bool) -> None:
        self._first_counted = requests.first + requests.warmup
        self._walking = walking
        self._last = np.zeros(requests.users, np.int32)  # untouched pages are free
        self._changes = Mean(0, 1)

    def feed(self, batch: Batch) -> None:
        requested = batch.facts(Requested)
        if not len(requested["cell"]):
            return
        order = np.argsort(requested["node"], kind="stable")
        users = index(requested["node"][order])
        cells = requested["cell"][order] + _CELL_OFFSET
        same_user = users[1:] == users[:-1]
        before = self._last[users]
        before[1:][same_user] = cells[:-1][same_user]
        latest = np.append(~same_user, True)
        self._last[users[latest]] = cells[latest]
        counted = (before != _NO_REQUEST_YET) & (requested["request"][order] >= self._first_counted)
        # Walks are independent of each other, and one walk's handovers are not.
        self._changes.add((cells != before)[counted], users[counted] % _USER_GROUPS)

    def metric(self) -> Metric:
        """A log's handovers are a plain count, so they have no interval."""
        metric = self._changes.metric()
        return metric if self._walking else Metric(metric.measured)
