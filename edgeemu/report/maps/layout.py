"""Where a graph's nodes are drawn: as on a map if most have a position, and else as a tree."""

from typing import Final

import numpy as np
import scipy

from edgeemu.maths import Bools, Floats, Ints

_SETTLING_ROUNDS: Final = 30
_SPREADING_ROUNDS: Final = 60
_MOST_SPREAD: Final = 400
_MOST_LEAVES_IN_A_ROW: Final = 24
_GOLDEN_ANGLE: Final = np.pi * (3 - np.sqrt(5))


def lay_out(
    points: Floats, ends: Ints, next_hops: Ints, size: tuple[int, int], gap: float
) -> tuple[Floats, bool]:
    """Each node's place within `size`, and whether that is a map. On one, nodes that would lie
    nearer than `gap` are moved apart."""
    known = np.isfinite(points.sum(axis=1))
    if known.mean() <= 0.5 or not np.ptp(points[known], axis=0).any():
        return _fitted(_tree(next_hops), size, keep_shape=False), False
    places = _fitted(_among_neighbours(points, known, ends) * [1, -1], size, keep_shape=True)
    if len(places) <= _MOST_SPREAD:
        places = _spread(places, gap, size)
    return places, True


def _among_neighbours(points: Floats, known: Bools, ends: Ints) -> Floats:
    """A node with no position settles at the mean of its neighbours."""
    missing = ~known
    places = np.where(missing[:, None], points[~missing].mean(axis=0), points)
    one, other = np.concatenate([ends, ends[:, ::-1]]).T
    degrees = np.maximum(np.bincount(one, minlength=len(points)), 1)
    for _ in range(_SETTLING_ROUNDS if missing.any() else 0):
        sums = np.stack([np.bincount(one, axis[other], len(points)) for axis in places.T], axis=1)
        places[missing] = (sums / degrees[:, None])[missing]
    return places


def _spread(places: Floats, gap: float, size: tuple[int, int]) -> Floats:
    turns = np.arange(len(places)) * _GOLDEN_ANGLE
    places = places.copy()
    places += np.stack([np.cos(turns), np.sin(turns)], axis=1) / 10  # no two coincide
    for _ in range(_SPREADING_ROUNDS):
        one, other = scipy.spatial.KDTree(places).query_pairs(gap, output_type="ndarray").T
        steps = places[one] - places[other]
        distances = np.maximum(np.hypot(*steps.T), 1e-9)[:, None]
        pushes = steps / distances * (gap - distances) / 4
        np.add.at(places, one, pushes)
        np.add.at(places, other, -pushes)
        np.clip(places, 0, size, out=places)
    return places


def _tree(next_hops: Ints) -> Floats:
    """Each node under its next hop, in rows or, with many leaves, in rings around the origin."""
    children: list[list[int]] = [[] for _ in range(len(next_hops) + 1)]  # the last has the roots
    for node, hop in enumerate(next_hops.tolist()):
        children[hop].append(node)
    across, depths = np.zeros((2, len(next_hops)))
    visited = []
    leaves = 0
    stack = children[-1][::-1]
    while stack:
        node = stack.pop()
        visited.append(node)
        depths[children[node]] = depths[node] + 1
        stack += children[node][::-1]
        if not children[node]:
            across[node] = leaves
            leaves += 1
    for node in reversed(visited):
        if children[node]:
            across[node] = across[children[node]].mean()
    if leaves <= _MOST_LEAVES_IN_A_ROW:
        return np.stack([across, depths], axis=1)
    angles = 2 * np.pi * across / leaves
    return np.stack([depths * np.cos(angles), depths * np.sin(angles)], axis=1)


def _fitted(points: Floats, size: tuple[int, int], *, keep_shape: bool) -> Floats:
    scales = size / np.maximum(np.ptp(points, axis=0), 1e-9)
    centred = points - (points.min(axis=0) + points.max(axis=0)) / 2
    fitted: Floats = centred * (scales.min() if keep_shape else scales) + np.divide(size, 2)
    return fitted
