"""What ties one drawn request to another: visits, tastes and drift.

Users pick *items*. An item is `parts` files in a row, and without `workload.visit` it is one file.
"""

import math
from dataclasses import dataclass

import numpy as np

from edgeemu.engine import SECOND
from edgeemu.maths import Floats
from edgeemu.scenario.schema.tables import Drift, Tastes, UserSettings, Visit, WorkloadSettings


@dataclass(frozen=True)
class Memory:
    """The keys that make requests depend on each other. At least one is set."""

    visit: Visit | None = None
    tastes: Tastes | None = None
    drift: Drift | None = None

    @classmethod
    def of(cls, workload: WorkloadSettings, users: UserSettings) -> "Memory | None":
        """None if no key changes anything, as with one part or a share of 0."""
        memory = cls(
            workload.visit if workload.visit and workload.visit.parts > 1 else None,
            users.tastes if users.tastes and users.tastes.share else None,
            workload.drift if workload.drift and workload.drift.share else None,
        )
        return memory if memory.keys else None

    @property
    def keys(self) -> list[str]:
        """The keys that are set, as a scenario names them."""
        named = {
            "workload.visit": self.visit,
            "users.tastes": self.tastes,
            "workload.drift": self.drift,
        }
        return [key for key, value in named.items() if value is not None]

    @property
    def parts(self) -> int:
        """The files in an item."""
        return 1 if self.visit is None else self.visit.parts

    @property
    def gap(self) -> int:
        """The nanoseconds between two requests of a visit."""
        return 0 if self.visit is None else self.visit.gap

    @property
    def duration(self) -> int:
        """The nanoseconds from a visit's first request to its last."""
        return (self.parts - 1) * self.gap

    def item_popularity(self, popularity: Floats) -> Floats:
        """Each item's share of the visits, from each file's share of the requests."""
        shares: Floats = popularity.reshape(-1, self.parts).sum(axis=1)
        return shares

    def traded(self, items: int) -> int:
        """How many of the items trade ranks at each step of the drift."""
        return 0 if self.drift is None else round(self.drift.share * items)

    def frequencies(self, popularity: Floats, start: float, stop: float) -> Floats:
        """Each file's expected share of the visits that start between two times, in seconds.

        The mean is over all favourites and trades, so it gives away neither. Favourites are drawn
        by popularity, which they leave as it is. Each step of the drift evens it out a little.
        """
        if self.drift is None:
            return popularity
        items = len(popularity) // self.parts
        kept_by_a_step = 1 - self.traded(items) / (items - 1)
        first, last = (each * SECOND / self.drift.every for each in (start, stop))
        steps = np.arange(math.floor(first), math.floor(last) + 1)
        lengths = np.minimum(steps + 1, last) - np.maximum(steps, first)
        kept = float(np.average(kept_by_a_step**steps, weights=lengths))
        loyal = 0 if self.tastes is None else self.tastes.share
        kept = loyal + (1 - loyal) * kept
        return kept * popularity + (1 - kept) / len(popularity)
