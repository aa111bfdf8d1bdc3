"""An exact table from a few features to the secret that most often went with them.

It is the frequentist estimate of Cherubin, Chatzikokolakis and Palamidessi, "F-BLEAU: fast
black-box leakage estimation". It needs no more than a sort, however many secrets there are.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Final

import numpy as np

from edgeemu.attacks.learned.features.kinds import Feature
from edgeemu.maths import Bools, Ints

MOST_FEATURES: Final = 6
RUNNERS_UP: Final = 12
"""How many features stay in the running after each round."""
SIGNIFICANCE: Final = 2.5
"""Standard errors by which a richer model must be better."""
_TIE: Final = 0.001  # within this much error, the feature that is offered first wins

Columns = Mapping[Feature, Ints]


def better(right: Bools, before: Bools) -> bool:
    """Whether it is right significantly more often, by McNemar's test."""
    gained = int(right.sum()) - int(before.sum())
    return bool(gained > SIGNIFICANCE * np.sqrt(np.count_nonzero(right != before)))


@dataclass(frozen=True)
class Table:
    """A level for each further feature. Values that one has not seen fall to the one before."""

    features: Sequence[Feature]
    levels: Sequence[tuple[Ints, Ints]]

    @classmethod
    def fit(cls, features: Sequence[Feature], columns: Columns, labels: Ints) -> "Table":
        """Labels count from 0 for the commonest secret, which also wins ties."""
        keys = np.zeros(len(labels), np.int64)
        levels = []
        for feature in features:
            keys = joined(keys, columns[feature])
            levels.append(_commonest(keys, labels))
        return cls(features, levels)

    def predict(self, columns: Columns, count: int) -> Ints:
        keys = np.zeros(count, np.int64)
        labels = np.zeros(count, np.int64)
        for feature, level in zip(self.features, self.levels, strict=True):
            keys = joined(keys, columns[feature])
            labels = _look_up(level, keys, labels)
        return labels


def choose(
    offered: Sequence[Feature], columns: Columns, labels: Ints, held: Bools
) -> tuple[list[Feature], Bools]:
    """Adds features while they help on the `held` samples. Also says which it gets right."""
    chosen: list[Feature] = []
    keys = np.zeros(len(labels), np.int64)
    truth = labels[held]
    best = np.zeros(len(truth), np.int64)
    while offered and len(chosen) < MOST_FEATURES:
        tried = {}
        for feature in offered:
            both = joined(keys, columns[feature])
            tried[feature] = _look_up(_commonest(both[~held], labels[~held]), both[held], best)
        errors = {feature: np.mean(guesses != truth) for feature, guesses in tried.items()}
        near_best = min(errors.values()) + _TIE
        winner = next(feature for feature in offered if errors[feature] <= near_best)
        if not better(tried[winner] == truth, best == truth):
            break
        chosen.append(winner)
        keys = joined(keys, columns[winner])
        best = tried[winner]
        rest = sorted(offered, key=errors.__getitem__)[: RUNNERS_UP + 1]
        offered = [feature for feature in offered if feature in rest and feature != winner]
    return chosen, best == truth


def _commonest(keys: Ints, labels: Ints) -> tuple[Ints, Ints]:
    """The distinct keys in rising order, and the label that each has most often."""
    distinct, codes = np.unique(keys, return_inverse=True)
    width = int(labels.max()) + 1
    pairs, counts = np.unique(codes * width + labels, return_counts=True)
    starts = np.flatnonzero(np.diff(pairs // width, prepend=-1))
    merits = counts * width - pairs % width
    return distinct, -np.maximum.reduceat(merits, starts) % width


def joined(keys: Ints, values: Ints) -> Ints:
    """One key for each pair of a key and a value."""
    return (keys ^ (keys >> 29)) * 0x5851F42D4C957F2D + values  # a hash: it wraps on purpose


def _look_up(level: tuple[Ints, Ints], keys: Ints, fallback: Ints) -> Ints:
    known, labels = level
    places = np.minimum(np.searchsorted(known, keys), len(known) - 1)
    return np.where(known[places] == keys, labels[places], fallback)
