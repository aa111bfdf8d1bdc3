"""The cells in range of each request, where users move.

Users walk on the workload's clock, so where a request is made depends on its number alone. Every
host and every meter works out the same answer, with no shared state.
"""

from dataclasses import replace
from typing import Final

import numpy as np

from edgeemu.engine import Dice
from edgeemu.engine.rng import derive
from edgeemu.maths import Ints
from edgeemu.scenario.movement.model import take
from edgeemu.scenario.movement.walk import Walk, Walkers
from edgeemu.scenario.topology import reach
from edgeemu.scenario.topology.model import Topology
from edgeemu.scenario.topology.reach import Reaches
from edgeemu.scenario.workload.requests import Requests

_PAGE: Final = 1 << 14
"""Requests that are located together, so that short epochs are no slower than long ones."""


def walkers_of(walk: Walk, request_dice: Dice, users: int) -> Walkers:
    """The walking users of a run, given the dice that draw the run's requests."""
    return Walkers(walk, Dice(derive(request_dice.key, "walks")), users)


def standing(topology: Topology, reaches: Reaches) -> Topology:
    """The same cells, with one user who stands still for each row of `reaches`."""
    users = len(reaches[0]) - 1
    return replace(topology, users=users, reaches=reaches, movement=None, share=None, user_ids=None)


class Itinerary:
    """Locates one stage's requests, in rising order."""

    def __init__(self, topology: Topology, requests: Requests) -> None:
        assert topology.movement is not None
        self._topology = topology
        self._movement = topology.movement
        self._requests = requests
        self._walkers: Walkers | None = None
        self._page = -1
        self._clock = 0
        self._reaches: Reaches = np.zeros(1, np.int64), np.zeros(0, np.int64)

    def at(self, numbers: Ints) -> Topology:
        """A topology whose user i stands where the request `numbers[i]` is made."""
        pages, rows = np.divmod(numbers - self._requests.first, _PAGE)
        counts = [np.zeros(1, np.int64)]
        cells = [np.zeros(0, np.int64)]
        for page in np.unique(pages).tolist():
            assert page >= self._page
            while self._page < page:
                self._turn_page()
            starts, reached = take(self._reaches, rows[pages == page])
            counts.append(np.diff(starts))
            cells.append(reached)
        return standing(self._topology, (np.cumsum(np.concatenate(counts)), np.concatenate(cells)))

    def homes(self, numbers: Ints) -> Ints:
        """The nearest cell in range of each of these requests, or -1."""
        return self.at(numbers).home(np.arange(len(numbers)))

    def _turn_page(self) -> None:
        self._page += 1
        requests = self._requests
        movement = self._movement
        start = self._page * _PAGE
        stop = min(start + _PAGE, requests.count)
        if movement.walk is not None:
            self._reaches = self._walked(movement.walk, start, stop)
        elif requests.trace is not None:
            locations = requests.trace.locations
            assert locations is not None and locations.reaches is not None
            self._reaches = take(locations.reaches, locations.places[start:stop])
        else:  # an adversary's rehearsal, which has only the long-run shares
            dice = Dice(derive(requests.dice.key, "spots"))
            spots = dice.choices(movement.shares, np.arange(start, stop))
            self._reaches = take(movement.reaches, spots)

    def _walked(self, walk: Walk, start: int, stop: int) -> Reaches:
        requests = self._requests
        if self._walkers is None:
            self._walkers = walkers_of(walk, requests.dice, requests.users)
        blocks = list(requests.blocks(start, stop))
        times = self._clock + np.concatenate([times for _, times, _, _ in blocks])
        users = np.concatenate([users for _, _, users, _ in blocks])
        self._clock = int(times[-1])
        sites = self._topology.cell_positions
        ranges = self._topology.cell_range
        assert sites is not None and ranges is not None
        return reach.within_range(sites, ranges, self._walkers.positions(users, times))
