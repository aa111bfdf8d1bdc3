"""What padded lengths cost, and what they still say about the files."""

import numpy as np

from edgeemu.maths import Bools, Floats, Ints


def overhead(sizes: Ints, padded: Ints, popularity: Floats) -> float:
    """Extra bytes over true bytes, weighted by popularity. It is 0 if no byte is requested."""
    true = float(np.sum(popularity * sizes))
    extra = float(np.sum(popularity * (padded - sizes)))
    return extra / true if true else 0.0


def best_error(lengths: Ints, weights: Floats) -> float:
    """The error of guessing, for each length, the heaviest row that has it."""
    total = float(weights.sum())
    if not total:
        return 0.0
    distinct, group = np.unique(lengths, return_inverse=True)
    heaviest = np.zeros(len(distinct), weights.dtype)
    np.maximum.at(heaviest, group, weights)
    missed = np.bincount(group, weights) - heaviest
    return float(missed.sum()) / total


def entropy(lengths: Ints, weights: Floats) -> float:
    """The bits in a length. The row decides the length, so they are all about the row."""
    _, group = np.unique(lengths, return_inverse=True)
    mass = np.bincount(group, weights)
    shares = mass[mass > 0] / mass.sum()
    return abs(float(np.sum(shares * np.log2(shares))))


def named(files: Ints, lengths: Ints, weights: Floats) -> float:
    """The share of replies whose file the best guess names. A pair may have several rows."""
    _, distinct, summed = summed_pairs(files, lengths, weights)
    return 1 - best_error(distinct, summed)


def certain(files: Ints, lengths: Ints, weights: Floats) -> Bools:
    """Which rows have a length that no other requested file has."""
    requested = weights > 0
    _, of_pairs, _ = summed_pairs(files[requested], lengths[requested], weights[requested])
    distinct, sharers = np.unique(of_pairs, return_counts=True)
    return requested & np.isin(lengths, distinct[sharers == 1])


def summed_pairs(files: Ints, lengths: Ints, weights: Floats) -> tuple[Ints, Ints, Floats]:
    """The same table with one row for each pair, in order of file and then of length."""
    order = np.lexsort((lengths, files))
    files, lengths = files[order], lengths[order]
    is_first = np.ones(len(order), bool)
    is_first[1:] = (files[1:] != files[:-1]) | (lengths[1:] != lengths[:-1])
    summed = np.bincount(np.cumsum(is_first) - 1, weights[order]).astype(np.float64)
    return files[is_first], lengths[is_first], summed
