"""Tables of files and the lengths of their replies."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import Final

import numpy as np

from edgeemu.maths import Floats, Ints
from edgeemu.scheme.sizes.lengths import ReplyLengths
from edgeemu.scheme.sizes.padding import entropy
from edgeemu.scheme.sizes.padding.measures import summed_pairs

RULE_OF_THUMB: Final = 0.1
"""The weight of a table that is not exact, where that of the rehearsal is 1."""


class Decoder:
    """The likeliest file for each length of reply."""

    def __init__(self, table: ReplyLengths) -> None:
        order = np.lexsort((-table.weights, table.lengths))
        self.lengths, firsts = np.unique(table.lengths[order], return_index=True)
        self._files = table.files[order][firsts]
        self.favourite = int(np.bincount(table.files, table.weights).argmax())
        """The likeliest file, whatever the length."""

    def files(self, lengths: Ints) -> Ints:
        """A length that no file has gets the file of the next longer one."""
        return self._files[self._places(lengths)]

    def nearest_files(self, lengths: Ints) -> Ints:
        """For lengths that vary both ways, as with a date in a page or in its headers."""
        above = self._places(lengths)
        below = np.maximum(above - 1, 0)
        is_below = lengths - self.lengths[below] < self.lengths[above] - lengths
        return self._files[np.where(is_below, below, above)]

    def explains(self, lengths: Ints) -> int:
        """How many of these lengths some file has."""
        return int((self.lengths[self._places(lengths)] == lengths).sum())

    def _places(self, lengths: Ints) -> Ints:
        return np.minimum(np.searchsorted(self.lengths, lengths), len(self.lengths) - 1)


def information(files: Ints, lengths: Ints, weights: Floats) -> float:
    """The mutual information between file and length, in bits. Each pair has one row."""
    joint = entropy(np.arange(len(weights)), weights)
    return max(0.0, entropy(lengths, weights) + entropy(files, weights) - joint)


def held_out_error(expected: ReplyLengths, halves: Sequence[Counter[tuple[int, int]]]) -> float:
    """The error if each half of the replies is attacked with the other half's popularity.

    `halves` count pairs of file and length. Files that tie share the guess.
    """
    files_of_length = Counter(expected.lengths.tolist())
    right = 0.0
    for known, attacked in (halves, halves[::-1]):
        most = Counter[int]()
        for (_, length), count in known.items():
            most[length] = max(most[length], count)
        ties = Counter(length for (_, length), count in known.items() if count == most[length])
        for (file, length), count in attacked.items():
            if known[file, length] == most[length]:
                right += count / (ties[length] or files_of_length[length] or np.inf)
    return 1 - right / sum(half.total() for half in halves)


def merged(table: ReplyLengths) -> ReplyLengths:
    """The same table, with one row for each pair of file and length."""
    files, lengths, weights = summed_pairs(table.files, table.lengths, table.weights)
    return replace(table, files=files, lengths=lengths, weights=weights)


def blended(table: ReplyLengths, files: Ints, lengths: Ints) -> ReplyLengths:
    """The replies of a rehearsal, with a rule of thumb for the rare files that it did not show.

    The rehearsal also shows how much longer than expected a reply's header is.
    """
    if not len(files):
        return table
    longest = np.zeros(table.files.max() + 1, np.int64)
    np.maximum.at(longest, table.files, table.lengths)
    shifts, counts = np.unique(lengths - longest[files], return_counts=True)
    shift = shifts[counts.argmax()] if 2 * counts.max() > len(files) else 0
    weights = table.weights * (RULE_OF_THUMB * len(files) / table.weights.sum())
    both = replace(
        table,
        files=np.concatenate([table.files, files]),
        lengths=np.concatenate([table.lengths + shift, lengths]),
        weights=np.concatenate([weights, np.ones(len(files))]),
    )
    return merged(both)
