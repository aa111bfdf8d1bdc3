"""The chance of each length, given the file."""

from typing import Final

import numpy as np
from scipy.sparse import csr_array

from edgeemu.attacks.sequence.model.ranking import heaviest
from edgeemu.maths import Floats, Ints
from edgeemu.scheme.sizes.padding.measures import summed_pairs

_NEAR: Final = 0.02
"""A new length stands for an unusual one that is within this share of it."""
_LEAST_UNUSUAL: Final = 0.5
"""Counted on top of the unusual replies, so that no length is impossible."""


class Emissions:
    """A file has its usual length, those that it was seen with, and now and then one
    that was unusual for another file, such as a 304's.

    Lengths are numbered as *symbols*. The last symbol stands for any length that is not known.
    """

    def __init__(
        self, usual: Ints, files: Ints, lengths: Ints, popularity: Floats, beam: int
    ) -> None:
        """`usual` is by file. `files` and `lengths` are the replies to learn from."""
        count = self._count = len(popularity)
        self._popularity = popularity
        self._lengths = np.union1d(usual, lengths)
        symbols = np.searchsorted(self._lengths, lengths)
        is_unusual = lengths != usual[files]
        self._unusual_lengths = np.unique(lengths[is_unusual])
        unusual = np.bincount(symbols[is_unusual], minlength=len(self._lengths))
        self._unusual = np.append(unusual, 1) / (unusual.sum() + 1)
        unusual_share = (unusual.sum() + _LEAST_UNUSUAL) / (len(files) + 1)

        # Witten-Bell again: the more lengths a file had, the likelier is another.
        seen_symbols, seen_files, times = summed_pairs(symbols, files, np.ones(len(files)))
        variety = np.maximum(np.bincount(seen_files, minlength=count), 1)
        totals = np.bincount(files, minlength=count) + variety
        self._straying = unusual_share * variety / totals
        symbols, files, self._chances = summed_pairs(
            np.concatenate([seen_symbols, np.searchsorted(self._lengths, usual)]),
            np.concatenate([seen_files, np.arange(count)]),
            np.concatenate([times / totals[seen_files], (1 - unusual_share) * variety / totals]),
        )
        self._keys = symbols * count + files
        self._usual = np.searchsorted(self._lengths, usual)
        self._usual_chances = self._own_chances(self._usual, np.arange(count))
        self._varies = np.bincount(files, minlength=count) > 1

        own = np.bincount(symbols, self._chances * popularity[files], len(self._unusual))
        self.shares: Floats = own + self._unusual * np.sum(popularity * self._straying)
        """Each symbol's share of all replies."""
        kept = heaviest(symbols, self.joint(symbols, files), beam)
        marks = np.ones(len(kept))
        self._owners = csr_array((marks, (symbols[kept], files[kept])), (len(own), count))
        strays = np.argsort(-popularity * self._straying, kind="stable")[:beam]
        self._strays = csr_array(np.isin(np.arange(count), strays)[None, :].astype(float))

    def symbols(self, lengths: Ints) -> Ints:
        """A page of changing size seldom has a length twice, so a near one will do."""
        if len(self._unusual_lengths):
            nearest = _nearest(self._unusual_lengths, lengths)
            is_near = np.abs(nearest - lengths) <= _NEAR * lengths
            lengths = np.where(is_near & ~np.isin(lengths, self._lengths), nearest, lengths)
        places = np.searchsorted(self._lengths, lengths)
        return np.where(np.isin(lengths, self._lengths), places, len(self._lengths))

    def joint(self, symbols: Ints, files: Ints) -> Floats:
        """The chance of each pair, for a reply of which nothing else is known."""
        is_usual = symbols == self._usual[files]
        own = is_usual * self._usual_chances[files]
        others = np.flatnonzero(self._varies[files] & ~is_usual)  # only these need a search
        own[others] = self._own_chances(symbols[others], files[others])
        joint: Floats = self._popularity[files] * (
            own + self._straying[files] * self._unusual[symbols]
        )
        return joint

    def _own_chances(self, symbols: Ints, files: Ints) -> Floats:
        keys = symbols * self._count + files
        places = np.minimum(np.searchsorted(self._keys, keys), len(self._keys) - 1)
        return np.where(self._keys[places] == keys, self._chances[places], 0.0)

    def likeliest(self, symbols: Ints) -> csr_array:
        """A row for each symbol, which marks the files that its length alone suggests."""
        is_unusual = csr_array((self._unusual[symbols] > 0)[:, None].astype(float))
        return self._owners[symbols] + is_unusual @ self._strays


def _nearest(known: Ints, lengths: Ints) -> Ints:
    above = np.minimum(np.searchsorted(known, lengths), len(known) - 1)
    higher, lower = known[above], known[np.maximum(above - 1, 0)]
    return np.where(lengths - lower < higher - lengths, lower, higher)
