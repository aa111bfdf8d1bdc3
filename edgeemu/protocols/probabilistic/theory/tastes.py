"""Whether requests meet the paper's premise that all cells see one popularity."""

import numpy as np
import scipy

from edgeemu.maths import Floats, Ints

TOP_FILES = 100
"""This many are tested one by one, and the rest together."""
_FALSE_ALARM = 0.001


def tally(cells: Ints, files: Ints, cell_count: int) -> Ints:
    """For each cell, its requests for each of the top files, and then for all others."""
    width = TOP_FILES + 1
    places = cells * width + np.minimum(files, TOP_FILES)
    return np.bincount(places, minlength=cell_count * width).reshape(cell_count, width)


def strays(counts: Ints, popularity: Floats) -> bool:
    """Whether some count of a `tally` is further from `popularity` than chance explains."""
    columns = np.minimum(np.arange(len(popularity)), TOP_FILES)
    chances = np.minimum(np.bincount(columns, popularity), 1)
    counts = counts[counts.any(axis=1), : len(chances)]
    totals = counts.sum(axis=1, keepdims=True)
    so_few = scipy.special.bdtr(counts, totals, chances)
    so_many = scipy.special.bdtrc(counts - 1, totals, chances)
    return bool((2 * counts.size * np.minimum(so_few, so_many) < _FALSE_ALARM).any())
