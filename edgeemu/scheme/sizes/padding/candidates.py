"""The edges among which `fitted` chooses, and what each bucket between two of them would do."""

from dataclasses import dataclass
from typing import Final

import numpy as np

from edgeemu.maths import Bools, Floats, Ints
from edgeemu.scheme.sizes.padding.measures import summed_pairs
from edgeemu.scheme.sizes.padding.replies import Replies

_ROUND: Final = 0.25
"""The share of the edges that one round of thinning considers dropping."""


@dataclass(frozen=True)
class Buckets:
    """Every bucket that some edges can form. `[top, bottom]` indexes the one that holds the
    lengths of the edges `bottom` to `top`, and means nothing where `bottom` is the greater."""

    named: Floats
    """The weight of its heaviest file, which is the best guess."""
    extra: Floats
    """The weighted bytes that it adds, beyond padding each length to the next edge."""

    @classmethod
    def between(cls, edges: Ints, replies: Replies) -> "Buckets":
        places = np.searchsorted(edges, replies.lengths)
        mass = np.bincount(places, replies.weights, len(edges))
        # Raising a bucket's top by a step pads all that it holds by that step. Sums of such
        # terms keep their precision, which differences of running totals would lose.
        held = np.cumsum(np.tril(np.broadcast_to(mass[:, None], (len(edges),) * 2)), axis=0)
        extra = np.zeros(held.shape)
        np.cumsum(held[:-1] * np.diff(edges)[:, None], axis=0, out=extra[1:])
        return cls(_heaviest(*summed_pairs(replies.files, places, replies.weights)), extra)


def _heaviest(files: Ints, places: Ints, weights: Floats) -> Floats:
    """Enters each run of one file's rows at the bucket that just holds it, and then passes the
    greatest entry on to the buckets around."""
    count = int(places.max()) + 1
    heaviest = np.zeros((count, count))
    following = np.append(files[1:], -1)
    bottoms, rows, sums = places, np.arange(len(files)), weights
    while len(rows):
        np.maximum.at(heaviest.ravel(), places[rows] * count + bottoms, sums)
        goes_on = following[rows] == files[rows]
        bottoms, rows = bottoms[goes_on], rows[goes_on] + 1
        sums = sums[goes_on] + weights[rows]
    heaviest = np.maximum.accumulate(heaviest, axis=0)
    return np.maximum.accumulate(heaviest[:, ::-1], axis=1)[:, ::-1].copy()


def candidate_edges(replies: Replies, most: int, allowance: float) -> tuple[Ints, float]:
    """The replies' lengths, thinned to `most`, and the weighted bytes that the thinning costs.

    It drops first the edges whose loss hides most for each byte. It stops early, with more edges
    than `most`, where dropping the next would go over the `allowance`.
    """
    _, lengths, weights = summed_pairs(replies.files, replies.lengths, replies.weights)
    edges, places = np.unique(lengths, return_inverse=True)
    mass = np.bincount(places, weights).astype(np.float64)
    heaviest: Floats = np.zeros(len(edges))
    np.maximum.at(heaviest, places, weights)
    spent = 0.0
    while len(edges) > most:
        costs = mass[:-1] * np.diff(edges)
        with np.errstate(over="ignore"):
            prices = costs / np.minimum(heaviest[:-1], heaviest[1:])
        cheap = (prices <= np.quantile(prices, _ROUND, method="lower")) & (
            spent + costs <= allowance
        )
        dropped = np.flatnonzero(_every_other(cheap))
        dropped = dropped[np.argsort(prices[dropped], kind="stable")][: len(edges) - most]
        totals = spent + np.cumsum(costs[dropped])
        dropped = dropped[totals <= allowance]
        if not len(dropped):
            break
        spent = float(totals[len(dropped) - 1])
        mass[dropped + 1] += mass[dropped]
        heaviest[dropped + 1] = np.maximum(heaviest[dropped + 1], heaviest[dropped])
        kept = np.delete(np.arange(len(edges)), dropped)
        edges, mass, heaviest = edges[kept], mass[kept], heaviest[kept]
    return edges, spent


def _every_other(marked: Bools) -> Bools:
    """The first, third and so on of each run of marks: dropping an edge reprices its neighbours."""
    places = np.arange(len(marked))
    last_unmarked = np.maximum.accumulate(np.where(marked, -1, places))
    alternate: Bools = (places - last_unmarked) % 2 == 1
    return alternate
