"""Costs that all serving stages share: bytes on each class of link, and the tail of latency."""

from collections import Counter
from typing import Final

import numpy as np

from edgeemu.engine import ROGUE, role
from edgeemu.engine.links import LINK_CLASSES
from edgeemu.maths import Ints, grown
from edgeemu.trace.batch import Frames

NO_REQUEST: Final = -1
ADVERSARY_REQUEST: Final = -2
"""Marks what an adversary's own request causes, which is no cost of the scheme."""
_BINS_PER_DOUBLING: Final = 1024


class LinkBytes:
    """The bytes sent on each class of link, in every phase, lost frames included."""

    def __init__(self, first_counted: int) -> None:
        """Requests before number `first_counted` are the warm-up, and are left out."""
        self._first_counted = first_counted
        self.sent: Counter[str] = Counter()

    def feed(self, frames: Frames) -> None:
        counted = (frames.request >= self._first_counted) | (frames.request == NO_REQUEST)
        counted &= (role(frames.sender) != ROGUE) & (role(frames.receiver) != ROGUE)
        for number, link in enumerate(LINK_CLASSES):
            self.sent[link] += int(frames.length.sum(where=counted & (frames.link == number)))


class Quantiles:
    """Quantiles of positive whole numbers, to within a thousandth, in flat memory."""

    def __init__(self) -> None:
        self._counts = np.zeros(0, np.int64)
        self._largest = np.zeros(0, np.int64)

    def add(self, values: Ints) -> None:
        if not len(values):
            return
        bins = (np.log2(values + 1.0) * _BINS_PER_DOUBLING).astype(np.int64)
        self._counts = grown(self._counts, int(bins.max()) + 1)
        self._largest = grown(self._largest, len(self._counts))
        self._counts += np.bincount(bins, minlength=len(self._counts))
        np.maximum.at(self._largest, bins, values)

    def at(self, share: float) -> int | None:
        """A value that this share of all do not exceed, or None if there is none."""
        below = np.cumsum(self._counts)
        if not len(below):
            return None
        return int(self._largest[np.searchsorted(below, share * below[-1])])
