"""The lengths of refills, and what they say of a placement.

A `Fill` lists the new placement's files, and carries the chunks that the last one lacked. So a
short one means that the two are alike, which the likeliest placements often are. Files are by rank
here, and a length leaves out the bytes of an empty `Fill`.
"""

from dataclasses import dataclass

import numpy as np

from edgeemu.maths import Floats, Ints
from edgeemu.protocols.probabilistic.messages import FILL_ENTRY
from edgeemu.protocols.probabilistic.theory.placements import Policy
from edgeemu.protocols.probabilistic.theory.sizes import chunk_bytes

MOST_NEIGHBOURS = 256  # placements that stand for those of the epochs before and after
_UNFORESEEN = 1e-3  # the weight of a length that no sampled neighbour explains


def longest_fills(policy: Policy, padded: Ints) -> list[int]:
    """For each kind of cell, a length that no refill exceeds. `padded` is by file."""
    chunk = chunk_bytes(padded[policy.ranking], policy.chunks)
    longest = []
    for chances, mean in zip(np.array(policy.held), policy.mean_chunks(), strict=True):
        most = ((chances > 0) * np.arange(policy.chunks + 1)).max(axis=1)
        room = round(mean.sum())
        carried = np.sort(np.repeat(chunk, most))[::-1][:room].sum()
        longest.append(int(carried + FILL_ENTRY * min(room, np.count_nonzero(most))))
    return longest


def padded_refill(policy: Policy, padded: Ints) -> float:
    """The mean bytes of chunks and padding that one epoch's longest refills take to all cells."""
    listed = (1 - np.array(policy.held)[:, :, 0]).sum(axis=1)
    return float((longest_fills(policy, padded) - FILL_ENTRY * listed)[policy.kinds].sum())


@dataclass(frozen=True)
class FillOdds:
    """By how much a refill of each length raises the odds of each of some placements."""

    into: dict[int, Floats]
    """For the refill that leads to the placement."""
    out_of: dict[int, Floats]
    """For the refill that replaces it."""

    @classmethod
    def of(cls, placements: Ints, prior: Floats, chunk: Ints) -> "FillOdds":
        """`placements` has a row of chunk counts for each, and `chunk` each file's bytes in one."""
        used = placements.any(axis=0)
        placements = placements[:, used]
        chunk = chunk[used]
        listing = FILL_ENTRY * np.count_nonzero(placements, axis=1)
        neighbours = np.argsort(-prior, kind="stable")[:MOST_NEIGHBOURS]
        into = []
        out_of = []
        for other in neighbours:
            growth = placements - placements[other]
            into.append(listing + np.maximum(growth, 0) @ chunk)
            out_of.append(listing[other] + np.maximum(-growth, 0) @ chunk)
        weights = prior[neighbours]
        return cls(_odds(np.array(into), weights, prior), _odds(np.array(out_of), weights, prior))


def _odds(lengths: Ints, weights: Floats, prior: Floats) -> dict[int, Floats]:
    """`lengths` is by neighbour (rows, which have `weights`) and by placement."""
    distinct, counts = np.unique(lengths, return_counts=True)
    odds = {}
    # Where files differ in size, nearly every pair has a length of its own.
    for length in distinct[np.argsort(-counts, kind="stable")[:MOST_NEIGHBOURS]].tolist():
        chances = weights @ (lengths == length)
        odds[length] = chances / (chances @ prior) + _UNFORESEEN
    return odds
