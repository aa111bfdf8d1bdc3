"""Cuts each user's replies into visits."""

from dataclasses import dataclass
from typing import Final

import numpy as np

from edgeemu.engine import SECOND
from edgeemu.maths import Bools, Ints

LONGEST_PAUSE: Final = 30 * 60 * SECOND
"""A longer one ends a visit."""


@dataclass(frozen=True)
class Tapped:
    """Replies as an eavesdropper sees them, in order of time."""

    users: Ints
    times: Ints
    """In nanoseconds."""
    lengths: Ints

    def rows(self, rows: Bools | Ints) -> "Tapped":
        return Tapped(self.users[rows], self.times[rows], self.lengths[rows])

    def visits(self) -> tuple[Ints, Bools]:
        """The rows in order of visit, and which of those open one."""
        order = np.argsort(self.users, kind="stable")
        opens = np.ones(len(order), bool)
        opens[1:] = (np.diff(self.users[order]) != 0) | (np.diff(self.times[order]) > LONGEST_PAUSE)
        return order, opens


def extents(opens: Bools) -> tuple[Ints, Ints]:
    """Where each visit starts, and how many replies it has."""
    starts = np.flatnonzero(opens)
    return starts, np.diff(starts, append=len(opens))


def positions(sizes: Ints) -> Ints:
    """Each reply's place in its visit, from 0, for visits of these sizes."""
    return np.arange(sizes.sum()) - np.repeat(np.cumsum(sizes) - sizes, sizes)


def closes(opens: Bools) -> Bools:
    """Which replies end a visit."""
    return np.roll(opens, -1)
