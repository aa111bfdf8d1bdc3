"""`optimal`: the padding that leaks the fewest bits, within a bound on each file's growth."""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterable, Iterator
from fractions import Fraction
from itertools import pairwise
from typing import Final

import numpy as np

from edgeemu.maths import Floats, Ints

_TIE: Final = 1e-9
"""The most bits that `optimal` gives away to save bytes: enough to outweigh rounding."""

_Cost = Callable[[int, int], float]
"""The least cost of all sizes up to a `top`, if the last group runs from `bottom` to that `top`."""


def least_entropy(sizes: Ints, popularity: Floats, max_padding: float) -> Ints:
    """The padding of least entropy within the bound, and of fewest bytes among those.

    The per-object scheme of Reed and Reiter, "Optimally hiding object sizes with constrained
    padding". A size that nobody requests leaks nothing and hides nothing, so it stays as it is.
    """
    if not max_padding >= 0:
        raise ValueError(f"max_padding must be a share of 0 or more, not {max_padding}")
    distinct, group = np.unique(sizes, return_inverse=True)
    mass = np.bincount(group, popularity)
    requested = mass > 0
    padded = distinct.copy()
    if requested.any():
        shares = mass[requested] / mass.sum()
        padded[requested] = _pad_in_groups(distinct[requested], shares, max_padding)
    return padded[group]


def _pad_in_groups(sizes: Ints, shares: Floats, max_padding: float) -> Ints:
    """Cuts sorted, distinct sizes into the cheapest groups, and pads each group to its top."""
    lowest = _lowest_bottoms(sizes.tolist(), max_padding)
    below: list[float] = [0.0, *np.cumsum(shares).tolist()]
    highest = np.searchsorted(lowest, np.arange(len(sizes)), side="right") - 1
    most_bytes = float(np.sum(shares * sizes[highest])) or 1.0
    price: list[float] = (_TIE * sizes / most_bytes).tolist()
    least = [0.0] + [math.inf] * len(sizes)  # the cost of the first so many sizes
    bottoms = [0] * len(sizes)

    def cost(bottom: int, top: int) -> float:
        share = below[top + 1] - below[bottom]
        if not share:  # too rare to show in the running sum
            return least[bottom]
        return least[bottom] + share * (price[top] - math.log2(share))

    for tops, offers in _sweeps(lowest):
        for top, bottom in zip(tops, _best_bottoms(tops, offers, cost), strict=True):
            total = cost(bottom, top)
            if total < least[top + 1]:
                least[top + 1] = total
                bottoms[top] = bottom

    padded = np.empty_like(sizes)
    top = len(sizes) - 1
    while top >= 0:
        padded[bottoms[top] : top + 1] = sizes[top]
        top = bottoms[top] - 1
    return padded


def _lowest_bottoms(sizes: list[int], max_padding: float) -> list[int]:
    """For each of the sorted sizes, the place of the smallest that may grow to it."""
    # The decimal as written, so that 15% lets 100 grow to 115. The cap makes infinity finite.
    numerator, denominator = Fraction(str(min(max_padding, sizes[-1]))).as_integer_ratio()
    limits = [size + size * numerator // denominator for size in sizes]
    return [bisect_left(limits, size) for size in sizes]


def _sweeps(lowest: list[int]) -> Iterator[tuple[range, Iterable[Iterable[int]]]]:
    """Orders the tops so that a bottom, once offered, stays within the bound for its sweep.

    A block is as many sizes as fit in one group. A sweep down it offers the bottoms below the
    block as they come within the bound, and a sweep up it offers those inside.
    """
    start = 0
    while start < len(lowest):
        end = bisect_right(lowest, start)
        edges = [start + 1, *reversed(lowest[start:end])]
        down = range(end - 1, start - 1, -1)
        yield down, (reversed(range(low, high)) for high, low in pairwise(edges))
        if end - start > 1:
            up = range(start + 1, end)
            yield up, ((top,) for top in up)
        start = end


def _best_bottoms(tops: range, offers: Iterable[Iterable[int]], cost: _Cost) -> Iterator[int]:
    """For each top in turn, the cheapest bottom offered so far, in n log n steps in all.

    A group's entropy is concave in its share, so a newer bottom that has lost to an older one
    never leads again. The leaders thus form a stack, each with the last turn that it leads.
    """
    leaders: list[int] = []
    last_turns: list[int] = []
    turns = range(len(tops))

    def loses(turn: int) -> bool:
        return cost(bottom, tops[turn]) >= cost(leaders[-1], tops[turn])

    for turn, offered in enumerate(offers):
        for bottom in offered:
            if leaders and loses(turn):
                continue
            while leaders and not loses(last_turns[-1]):
                leaders.pop()
                last_turns.pop()
            lost = len(turns)
            if leaders:
                lost = bisect_left(turns, True, turn + 1, last_turns[-1], key=loses)
            leaders.append(bottom)
            last_turns.append(lost - 1)
        yield leaders[-1]
        while leaders and last_turns[-1] <= turn:
            leaders.pop()
            last_turns.pop()
