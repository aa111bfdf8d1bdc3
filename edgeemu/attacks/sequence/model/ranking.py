"""Keeps the heaviest entries in each row of a sparse table."""

import numpy as np

from edgeemu.maths import Floats, Ints


def heaviest(rows: Ints, weights: Floats, most: int) -> Ints:
    """The places of at most `most` entries for each row, by row and then by falling weight."""
    order = np.lexsort((-weights, rows))
    sorted_rows = rows[order]
    is_kept = np.ones(len(order), bool)
    is_kept[most:] = sorted_rows[most:] != sorted_rows[:-most]
    return order[is_kept]
