"""Each reply's likeliest file, given all the lengths in its visit.

This is forward-backward in its two-filter form. One filter runs along the visit, and another
against it on the reversed chain. Each says by how much the replies on its side *lift* a file's
chance above what popularity gives it. The two lifts multiply.

Most files get no lift, so a filter keeps a sparse row for each reply, and follows only its `BEAM`
likeliest files. The chance of the others goes back to popularity. The work for a reply is thus
bounded, however many files share its length. Many visits advance together, a reply at a time.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Final

import numpy as np
from scipy.sparse import csr_array

from edgeemu.attacks.sequence.model.chain import Chain
from edgeemu.attacks.sequence.model.emissions import Emissions
from edgeemu.attacks.sequence.model.ranking import heaviest
from edgeemu.attacks.sequence.model.visits import closes, extents, positions
from edgeemu.maths import Bools, Floats, Ints

BEAM: Final = 64
_LEAST_CHANCE: Final = 1e-4
"""A file that is less likely than this share of the likeliest is not followed."""
_BANDS: Final = 64
_LONGEST_PIECE: Final = 500
"""A longer visit is judged in pieces, which can advance together."""
_PIECES_AT_ONCE: Final = 512
_REPLIES_AT_ONCE: Final = 50_000
_MARK: Final = 1e-100
"""Keeps a file with no lift in a sparse row."""


@dataclass(frozen=True)
class HiddenMarkovModel:
    popularity: Floats
    emissions: Emissions
    forward: Chain
    backward: Chain
    """The chain of the same visits, each read from its end."""

    def likeliest_files(self, lengths: Ints, opens: Bools) -> Ints:
        """For replies in order of visit, where `opens` marks the first of each."""
        symbols = self.emissions.symbols(lengths)
        ends = closes(opens)
        files = np.empty(len(lengths), np.int64)
        for starts, sizes in _groups(opens):
            rows = np.repeat(starts, sizes) + positions(sizes)
            firsts = np.cumsum(sizes) - sizes
            lasts = firsts + sizes - 1
            own = symbols[rows]
            ahead = self._lifts(self.forward, own, firsts, 1, sizes, opens[starts])
            behind = self._lifts(self.backward, own, lasts, -1, sizes, ends[rows[lasts]])
            both = (ahead + behind + ahead.multiply(behind)).tocoo()
            chances = (1 + both.data) * self.emissions.joint(own[both.row], both.col)
            files[rows] = both.col[heaviest(both.row, chances, 1)]
        return files

    def _lifts(
        self, chain: Chain, symbols: Ints, origins: Ints, step: int, sizes: Ints, at_edge: Bools
    ) -> csr_array:
        """A row for each reply: by what share the replies before it raise each file's chance.

        Pieces are read from their `origins`, and come longest first. `at_edge` says which origins
        are the edge of a visit, and not just of a piece.
        """
        count = len(self.popularity)
        edges = np.flatnonzero(at_edge)
        start = (np.ones(len(edges)), (edges, np.full(len(edges), count)))
        belief = csr_array(start, (len(sizes), count + 1))
        found = []
        for place in range(sizes[0]):
            replies = origins[sizes > place] + step * place
            expected = belief[: len(replies)] @ chain.steps
            pieces, files, lifts, chances = self._weigh(expected, symbols[replies])
            belief = csr_array((chances, (pieces, files)), (len(replies), count + 1))
            found.append((replies[pieces], files, lifts))
        replies, files, lifts = map(np.concatenate, zip(*found, strict=True))
        return csr_array((lifts, (replies, files)), (len(symbols), count))

    def _weigh(self, expected: csr_array, symbols: Ints) -> tuple[Ints, Ints, Floats, Floats]:
        """Takes in one reply of each piece. Returns the row, file, lift and chance of its beam."""
        left_to_popularity = 1 - expected.sum(axis=1)
        candidates = (expected + _MARK * self.emissions.likeliest(symbols)).tocoo()
        rows, files = candidates.row, candidates.col
        lifts = candidates.data / (left_to_popularity[rows] * self.popularity[files])
        joint = self.emissions.joint(symbols[rows], files)
        totals = self.emissions.shares[symbols] + np.bincount(rows, joint * lifts, len(symbols))
        chances = joint * (1 + lifts) / totals[rows]
        most = np.zeros(len(symbols))
        np.maximum.at(most, rows, chances)
        kept = np.flatnonzero(chances >= _LEAST_CHANCE * most[rows])
        kept = kept[_contenders(rows[kept], chances[kept] / most[rows[kept]], len(symbols))]
        kept = kept[heaviest(rows[kept], chances[kept], BEAM)]
        return rows[kept], files[kept], lifts[kept], chances[kept]


def _contenders(rows: Ints, shares: Floats, count: int) -> Bools:
    """Which files may be in their row's beam, by their `shares` of its greatest chance.

    To count them in bands of chance is far quicker than to sort them all.
    """
    bands = (np.log(shares) * ((_BANDS - 1) / np.log(_LEAST_CHANCE))).astype(np.int64)
    sizes = np.bincount(rows * _BANDS + bands, minlength=count * _BANDS).reshape(count, _BANDS)
    last_bands = np.count_nonzero(sizes.cumsum(axis=1) < BEAM, axis=1)
    contends: Bools = bands <= last_bands[rows]
    return contends


def _groups(opens: Bools) -> Iterator[tuple[Ints, Ints]]:
    """The starts and sizes of the pieces that advance together, longest first."""
    _, sizes = extents(opens)
    starts, sizes = extents(positions(sizes) % _LONGEST_PIECE == 0)
    order = np.argsort(-sizes, kind="stable")
    while len(order):
        width = min(_PIECES_AT_ONCE, _REPLIES_AT_ONCE // sizes[order[0]])
        yield starts[order[:width]], sizes[order[:width]]
        order = order[width:]
