"""Cells and users: where they stand, what they hold, and who reaches whom."""

from dataclasses import dataclass

import numpy as np

from edgeemu.engine.links import Transit
from edgeemu.errors import RunError
from edgeemu.maths import Floats, Ints
from edgeemu.scenario.movement.model import Movement
from edgeemu.scenario.topology.graph.model import Graph


@dataclass(frozen=True)
class Topology:
    """Cells and users are numbered from 0, and positions are metres east and north."""

    cells: int
    """How many cells there are."""
    users: int
    """How many users there are."""
    cache: Ints
    """Files that each cell holds."""
    user_cache: int = 0
    """Files that each user holds."""
    share: Floats | None = None
    """Each user's share of the requests, or None for equal shares."""
    reaches: tuple[Ints, Ints] | None = None
    """Each user's cells, home first, as row starts and entries. None: cell i mod count."""
    cell_positions: Floats | None = None
    """A row for each cell, if cells are placed."""
    cell_range: Floats | None = None
    """How many metres each placed cell reaches."""
    user_positions: Floats | None = None
    """A row for each user, if users are placed."""
    cell_ids: list[str] | None = None
    """What the input called each cell, if it named them."""
    user_ids: list[str] | None = None
    """What the input called each user, if it named them."""
    cache_bytes: Ints | None = None
    """Bytes that each cell holds, if given so. `cache` is then how many mean files that is."""
    movement: Movement | None = None
    """Set if users move. They then have no one position, `reach`, `coverage` or `home`."""
    graph: Graph | None = None
    """The edges between cells, or None in a star."""

    def neighbours(self, cell: int) -> list[int]:
        """The cells that share a `transit` link with a cell, nearest first."""
        return [] if self.graph is None else list(self.graph.neighbours[cell])

    def next_hop(self, cell: int) -> int | None:
        """A cell's neighbour on its path of least latency to the origin, or None if it has a
        backhaul of its own."""
        hop = -1 if self.graph is None else int(self.graph.next_hops[cell])
        return None if hop < 0 else hop

    def path(self, cell: int) -> list[int]:
        """A cell, and then each next hop, as far as the cell that has a backhaul."""
        cells = [cell]
        while (hop := self.next_hop(cells[-1])) is not None:
            cells.append(hop)
        return cells

    def betweenness(self) -> Floats:
        """For each cell, the share of the paths of fewest hops between two others that cross it."""
        return np.zeros(self.cells) if self.graph is None else self.graph.betweenness

    @property
    def transit(self) -> Transit:
        """The latency and rate of each `transit` link, for the engine."""
        return Transit() if self.graph is None else self.graph.transit

    def reach(self, user: int) -> list[int]:
        """The cells that a user reaches, nearest first."""
        if self.reaches is None:
            self._require_standing()
            return [user % self.cells] if self.cells else []
        starts, cells = self.reaches
        reached: list[int] = cells[starts[user] : starts[user + 1]].tolist()
        return reached

    def coverage(self, users: Ints) -> Ints:
        """How many cells each of these users reaches."""
        if self.reaches is None:
            self._require_standing()
            return np.full(len(users), min(self.cells, 1))
        starts, _ = self.reaches
        return starts[users + 1] - starts[users]

    def home(self, users: Ints) -> Ints:
        """Each of these users' home cell, or -1 for one who reaches none."""
        if self.reaches is None:
            self._require_standing()
            return users % self.cells if self.cells else np.full(len(users), -1)
        starts, cells = self.reaches
        homes = np.full(len(users), -1)
        covered = self.coverage(users) > 0
        homes[covered] = cells[starts[users[covered]]]
        return homes

    def _require_standing(self) -> None:
        if self.movement is not None:
            raise RunError("users move, so only a request has cells in range, and a user has none")

    def cell_id(self, cell: int) -> str:
        """The id that the user's input gave a cell, or else its number."""
        return str(cell) if self.cell_ids is None else self.cell_ids[cell]

    def user_id(self, user: int) -> str:
        """The id that the user's input gave a user, or else its number."""
        return str(user) if self.user_ids is None else self.user_ids[user]
