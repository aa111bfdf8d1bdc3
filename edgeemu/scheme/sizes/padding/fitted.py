"""`fitted`: the buckets that let the fewest requests be named, for a budget of bytes.

Buckets are a path along the sorted lengths, so this is a shortest path with a constraint. With a
price on bytes in place of the budget, a dynamic program solves it, but the best path may jump far
across the budget as the price moves. So a second program keeps, at each edge, every path that no
other beats in both requests named and bytes. The price bounds what a path can still reach, which
rules out most of them.
"""

from dataclasses import dataclass
from typing import Final

import numpy as np

from edgeemu.maths import Floats, Ints
from edgeemu.scheme.sizes.padding.candidates import Buckets, candidate_edges
from edgeemu.scheme.sizes.padding.replies import Replies

MOST_EDGES: Final = 1024
"""The search takes time and memory in the square of this."""
_MOST_PATHS: Final = 2**17
"""Shared evenly among the edges. The search is exact while no edge has more than its share."""
_CURVE_EDGES: Final = 512
_PRICES: Final = 12
"""How many prices are tried at once."""
_ROUNDS: Final = 3
_TIE: Final = 1e-12
"""Shares of the requests that differ by less are equal but for rounding."""


def fitted_edges(replies: Replies, allowance: float) -> Ints:
    """The upper edges of the best buckets whose padding, summed by weight, is within `allowance`.

    Among buckets that let equally few be named, it takes those of the fewest bytes.
    """
    if not allowance >= 0:
        raise ValueError(f"padding_budget must be a share of 0 or more, not {allowance}")
    requested = _requested(replies)
    edges, spent = candidate_edges(requested, MOST_EDGES, allowance)
    if not 1 < len(edges) <= MOST_EDGES or spent >= allowance:
        return edges
    buckets = Buckets.between(edges, requested)
    left = allowance - spent
    if buckets.extra[-1, 0] <= left:  # one bucket hides all, but fewer bytes may hide as much
        left = float(buckets.extra[-1, 0])
    shares = Buckets(buckets.named / requested.weights.sum(), buckets.extra)
    return edges[_best_tops(shares, left)]


def fitted_curve(replies: Replies, prices: Floats) -> list[Ints]:
    """Quickly, the edges for a range of budgets.

    A price is the share of the requests that must be hidden to make doubling the bytes worthwhile.
    """
    requested = _requested(replies)
    if not requested.total_bytes:
        return []
    edges, _ = candidate_edges(requested, _CURVE_EDGES, np.inf)
    per_byte = prices * (requested.weights.sum() / requested.total_bytes)
    priced = _Priced.solve(Buckets.between(edges, requested), per_byte)
    return [edges[priced.tops(row)] for row in range(len(prices))]


def _requested(replies: Replies) -> Replies:
    rows = replies.weights > 0
    weights = replies.weights[rows].astype(np.float64)
    return Replies(replies.files[rows], replies.lengths[rows], weights)


@dataclass(frozen=True)
class _Priced:
    """The best buckets from each edge upwards, with a row for each of some prices on bytes."""

    cost: Floats
    """The weight named, plus the price of the bytes."""
    first_top: Ints
    """Where the first of those buckets ends."""

    @classmethod
    def solve(cls, buckets: Buckets, prices: Floats) -> "_Priced":
        count = len(buckets.named)
        cost = np.zeros((len(prices), count + 1))
        first_top = np.zeros((len(prices), count), np.int64)
        for bottom in reversed(range(count)):
            costs = np.outer(prices, buckets.extra[bottom:, bottom])
            costs += buckets.named[bottom:, bottom].copy()
            costs += cost[:, bottom + 1 :]
            first_top[:, bottom] = bottom + costs.argmin(axis=1)
            cost[:, bottom] = costs.min(axis=1)
        return cls(cost, first_top)

    def tops(self, row: int) -> Ints:
        first_top = self.first_top[row].tolist()
        tops = [first_top[0]]
        while tops[-1] + 1 < len(first_top):
            tops.append(first_top[tops[-1] + 1])
        return np.array(tops)


def _totals(buckets: Buckets, tops: Ints) -> tuple[float, float]:
    """The weight named, and the bytes."""
    bottoms = np.append(0, tops[:-1] + 1)
    return float(buckets.named[tops, bottoms].sum()), float(buckets.extra[tops, bottoms].sum())


def _best_tops(buckets: Buckets, allowance: float) -> Ints:
    price, ahead, affordable = _lowest_price(buckets, allowance)
    most_named, _ = _totals(buckets, affordable)
    ceilings = most_named + price * allowance - ahead + _TIE
    found = _search(buckets, allowance, price, ceilings)
    if found is None or _totals(buckets, found)[0] > most_named + _TIE:
        return affordable
    return found


def _lowest_price(buckets: Buckets, allowance: float) -> tuple[float, Floats, Ints]:
    """About the lowest price whose buckets are affordable, its costs, and those buckets' tops."""
    # At the highest price, overspending costs more than naming every request.
    low, high = 1e-9 / allowance, 2 / allowance
    for _ in range(_ROUNDS):
        prices = np.geomspace(low, high, _PRICES)
        priced = _Priced.solve(buckets, prices)
        row = _PRICES - 1
        while row and _totals(buckets, priced.tops(row - 1))[1] <= allowance:
            row -= 1
        low, high = float(prices[max(row - 1, 0)]), float(prices[row])
    return high, priced.cost[row], priced.tops(row)


def _search(buckets: Buckets, allowance: float, price: float, ceilings: Floats) -> Ints | None:
    """The tops of the best path found. One that covers `n` edges is given up if its cost at the
    price is above `ceilings[n]`."""
    count = len(buckets.named)
    room = _MOST_PATHS // count
    named, extra = np.zeros((2, count * room + 1))
    covered, parent = np.zeros((2, count * room + 1), np.int64)
    # The paths that cover n edges are those from starts[n] to starts[n + 1]. The first is empty.
    starts = np.zeros(count + 2, np.int64)
    starts[1] = 1
    cheapest = np.zeros(count + 1)
    for top in range(count):
        more_named, more_extra = buckets.named[top, : top + 1], buckets.extra[top, : top + 1]
        least = cheapest[: top + 1] + more_named + price * more_extra
        bottoms = np.flatnonzero((least <= ceilings[top + 1]) & (more_extra <= allowance))
        paths = _ranges(starts[bottoms], starts[bottoms + 1])
        new_named = named[paths] + more_named[covered[paths]]
        new_extra = extra[paths] + more_extra[covered[paths]]
        costs = new_named + price * new_extra
        kept = np.flatnonzero((costs <= ceilings[top + 1]) & (new_extra <= allowance))
        if len(kept) > room:
            kept = kept[_spread(costs[kept], new_extra[kept], room)]
        kept = kept[_unbeaten(new_named[kept], new_extra[kept])][:room]
        starts[top + 2] = starts[top + 1] + len(kept)
        new = slice(starts[top + 1], starts[top + 2])
        named[new], extra[new] = new_named[kept], new_extra[kept]
        covered[new], parent[new] = top + 1, paths[kept]
        cheapest[top + 1] = costs[kept].min(initial=np.inf)

    whole = np.arange(starts[count], starts[count + 1])
    if not len(whole):
        return None
    path = whole[np.argmax(named[whole] <= named[whole].min() + _TIE)]
    tops = []
    while path:
        tops.append(covered[path] - 1)
        path = parent[path]
    return np.array(tops[::-1])


def _ranges(starts: Ints, ends: Ints) -> Ints:
    """All the numbers from each start up to its end."""
    counts = ends - starts
    return np.arange(counts.sum()) + np.repeat(ends - np.cumsum(counts), counts)


def _spread(costs: Floats, extra: Floats, room: int) -> Ints:
    """The cheapest paths in each of `room` even bands of bytes."""
    above = extra - extra.min()
    bands = (above / (above.max() or 1.0) * (room - 1)).astype(np.int64)
    least = np.full(room, np.inf)
    np.minimum.at(least, bands, costs)
    return np.flatnonzero(costs == least[bands])


def _unbeaten(named: Floats, extra: Floats) -> Ints:
    """The paths that name fewer than any with no more bytes, from the fewest bytes up."""
    order = np.lexsort((named, extra))
    fewest_before = np.minimum.accumulate(np.append(np.inf, named[order]))[:-1]
    return order[named[order] < fewest_before]
