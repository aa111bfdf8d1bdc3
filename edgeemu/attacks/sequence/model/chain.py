"""Which file follows which: a first-order Markov chain."""

from dataclasses import dataclass
from typing import Final

import numpy as np
from scipy.sparse import csr_array

from edgeemu.attacks.sequence.model.ranking import heaviest
from edgeemu.maths import Bools, Floats, Ints

MOST_SUCCESSORS: Final = 256
"""Bounds the work for each reply. A file's rarer successors are left to popularity."""


@dataclass(frozen=True)
class Chain:
    """After file `f`, file `g` has the chance `steps[f, g]`, and what the row leaves of 1 is shared
    out by popularity. One more row, the last, is for the start of a visit."""

    steps: csr_array

    @classmethod
    def learn(cls, files: Ints, opens: Bools, count: int) -> "Chain":
        """From visits over `count` files, with Witten-Bell smoothing: a file that was followed by
        many different files is the likelier to be followed by yet another."""
        before = np.where(opens, count, np.roll(files, 1))
        pairs, times = np.unique(before * count + files, return_counts=True)
        before, after = np.divmod(pairs, count)
        totals = np.bincount(before, times + 1.0)
        chances = times / totals[before]
        kept = heaviest(before, chances, MOST_SUCCESSORS)
        return cls(csr_array((chances[kept], (before[kept], after[kept])), (count + 1, count)))


def smoothed_popularity(files: Ints, count: int) -> Floats:
    """Each file's share of the requests, with Witten-Bell's share for those not yet seen."""
    times = np.bincount(files, minlength=count)
    distinct = max(int(np.count_nonzero(times)), 1)
    return (times + distinct / count) / (len(files) + distinct)
