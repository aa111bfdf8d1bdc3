"""Matches whole visits against items, whose parts are fetched in turn."""

import numpy as np

from edgeemu.attacks.sequence.model.ranking import heaviest
from edgeemu.attacks.sequence.model.visits import extents, positions
from edgeemu.maths import Bools, Floats, Ints


def row_kinds(table: Ints) -> Ints:
    """A number for each row, which equal rows share."""
    return np.unique(table, axis=0, return_inverse=True)[1].ravel()


def match_items(
    item_lengths: Ints, popularity: Floats, lengths: Ints, opens: Bools
) -> tuple[Ints, Ints]:
    """Runs of replies that have just an item's lengths, and the most popular such item for each.

    `item_lengths` has a row for each item. A visit may be several items in a row.
    """
    items, parts = item_lengths.shape
    _, sizes = extents(opens)
    places = positions(sizes)
    fits = (places % parts == 0) & (places + parts <= np.repeat(sizes, sizes))
    runs = np.flatnonzero(fits)[:, None] + np.arange(parts)
    kinds = row_kinds(np.concatenate([item_lengths, lengths[runs]]))
    favourites = heaviest(kinds[:items], popularity, 1)
    item_of_kind = np.full(len(kinds), -1)
    item_of_kind[kinds[favourites]] = favourites
    found = item_of_kind[kinds[items:]]
    return runs[found >= 0], found[found >= 0]
