"""Narrows thousands of features down to the few that go with the secret.

A feature must go with it in the same way under two seeds. So the bytes of made-up files, and
whatever else a single run's keys decide, count for nothing.
"""

import zlib
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import combinations
from typing import Final

import numpy as np

from edgeemu.attacks.learned.features.candidates import is_shallow
from edgeemu.attacks.learned.features.kinds import Combination, Digits, Feature, Names, Reading
from edgeemu.attacks.learned.rehearsals import Example
from edgeemu.attacks.learned.view.payloads import MISSING, Field
from edgeemu.attacks.learned.view.window import Window
from edgeemu.maths import Floats, Ints

QUESTIONS: Final = 4_000
"""In each of the two halves."""
LEAST_SCORE: Final = 4.0
SHORTLIST: Final = 32
MOST_FROM_ONE_PLACE: Final = 16
MOST_COMBINED: Final = 36
"""Features of which every pair is tried."""
MOST_COMBINATIONS: Final = 6
_BYTE: Final = 256
_FEW_VALUES: Final = 16
_BINS: Final = 32
_OWN_CLASSES: Final = 24  # the commonest secrets; the rest share a few classes
_SHARED_CLASSES: Final = 8


class Screen:
    """Scores features on two halves of the rehearsals."""

    def __init__(self, examples: Sequence[Example], names: Names, files: int) -> None:
        self.windows: list[Window] = []
        self._names = names
        self._moduli = list(dict.fromkeys([_BYTE, files, 100]))
        self._scores: dict[Feature, float] = {}
        self._combinable: dict[Feature, Ints] = {}
        halves = []
        for half in (examples[::2], examples[1::2]):
            each = QUESTIONS // len(half)
            self.windows += [Window(x.window.traffic, x.window.questions[:each]) for x in half]
            halves.append(np.concatenate([example.secrets[:each] for example in half]))
        self._split = len(halves[0])
        self._secrets = np.concatenate(halves)
        _, which, counts = np.unique(self._secrets, return_inverse=True, return_counts=True)
        ranks = np.argsort(np.argsort(-counts, kind="stable"))[which]
        shared = _OWN_CLASSES + self._secrets % _SHARED_CLASSES
        self._classes = np.where(ranks < _OWN_CLASSES, ranks, shared)
        self._width = int(self._classes.max()) + 1
        self._chance = float(np.sum((counts / counts.sum()) ** 2))

    def singles(self, features: Iterable[Feature]) -> list[Feature]:
        """The best of these features and of their digits."""
        seen = set()
        for feature in features:
            values = np.concatenate([feature.values(window) for window in self.windows])
            digest = zlib.crc32(values.data), int(values.sum())
            if values.min() == values.max() or digest in seen:
                continue
            seen.add(digest)
            whole = self._scores[feature] = self.score(values)
            if _may_combine(feature):
                self._combinable[feature] = values
            for digits in self._digits(feature, values):
                if (score := self.score(digits.of(values))) > whole:
                    self._scores[digits] = score
        taken: Counter[object] = Counter()
        best = []
        for feature in _best_first(self._scores):
            place = frozenset(feature.places(self._names))
            taken[place] += 1
            if taken[place] <= MOST_FROM_ONE_PLACE:
                best.append(feature)
        return best[:SHORTLIST]

    def pairs(self) -> list[Feature]:
        """The best combinations of two features that say more than either. It follows `singles`."""
        nearest = sorted(self._combinable, key=_distance)[:MOST_COMBINED]
        few = {each for each in nearest if len(np.unique(self._combinable[each])) <= _FEW_VALUES}
        scores: dict[Feature, float] = {}
        for one, other in combinations(nearest, 2):
            found: dict[Feature, float] = {}
            for operation in ("with",) if {one, other} <= few else ("xor", "plus", "minus"):
                pair = Combination(one, operation, other)
                values = pair.of(self._combinable[one], self._combinable[other])
                if operation == "with":
                    found[pair] = self.score(values)
                    continue
                if operation != "plus" and _span(values) < _BYTE * _BYTE:
                    found[pair] = self.score(values)
                for modulus in self._moduli[:2]:
                    digits = Digits(pair, modulus)
                    found[digits] = self.score(digits.of(values))
            best = max(found, key=found.__getitem__)
            if found[best] > max(self._scores[one], self._scores[other]):
                scores[best] = found[best]
        return _best_first(scores)[:MOST_COMBINATIONS]

    def score(self, values: Ints) -> float:
        """Roughly, in standard deviations, how far the values go with the secret in both halves."""
        if _span(values) < _BYTE:
            present = values != MISSING
            least = values.min(where=present, initial=-MISSING - 1)
            return self._agreement(np.where(present, values - least + 1, 0))
        distinct, codes = np.unique(values, return_inverse=True)
        if len(distinct) <= _BYTE:
            return self._agreement(codes)
        counts = np.bincount(codes)
        bins = (np.cumsum(counts) - counts) * _BINS // len(values)
        return max(self._agreement(bins[codes]), self._neighbours(codes))

    def _agreement(self, codes: Ints) -> float:
        """Like chi-squared, but with each residual times its match in the other half."""
        cells = codes * self._width + self._classes
        size = (int(codes.max()) + 1) * self._width
        first, second = (
            _residuals(np.bincount(half, minlength=size).reshape(-1, self._width))
            for half in (cells[: self._split], cells[self._split :])
        )
        products = first * second
        return float(products.sum() / np.sqrt(np.count_nonzero(products) + 1))

    def _neighbours(self, codes: Ints) -> float:
        """By how often the nearest value in the first half has the secret of one in the second."""
        order = np.argsort(codes[: self._split], kind="stable")
        places = np.searchsorted(codes[order], codes[self._split :])
        nearest = order[np.minimum(places, len(order) - 1)]
        right = np.count_nonzero(self._secrets[nearest] == self._secrets[self._split :])
        expected = self._chance * len(nearest)
        return float((right - expected) / np.sqrt(expected + 1))

    def _digits(self, feature: Feature, values: Ints) -> Iterator[Digits]:
        span = _span(values)
        if span >= _BYTE:
            yield from (Digits(feature, modulus) for modulus in self._moduli)
        if isinstance(feature, Reading) and isinstance(feature.what, Field) and span > _BYTE:
            shifts = range(8, span.bit_length(), 8) if feature.what.part == "value" else ()
            yield from (Digits(feature, _BYTE, shift) for shift in shifts)


def _span(values: Ints) -> int:
    present = values[values != MISSING]
    return int(present.max()) - int(present.min()) if len(present) else 0


def _residuals(table: Ints) -> Floats:
    expected = np.outer(table.sum(axis=1), table.sum(axis=0)) / table.sum()
    # The 1 keeps a lone sample in a rare cell from counting for much.
    return np.asarray((table - expected) / np.sqrt(expected + 1))


def _best_first(scores: dict[Feature, float]) -> list[Feature]:
    good = [feature for feature, score in scores.items() if score >= LEAST_SCORE]
    return sorted(good, key=lambda feature: -scores[feature])


def _may_combine(feature: Feature) -> bool:
    if not isinstance(feature, Reading):
        return False
    if isinstance(feature.what, Field):
        return is_shallow(feature.what) and feature.what.part not in ("rank", "sum", "xor")
    return feature.what == "length"


def _distance(feature: Feature) -> int:
    """How far it lies from the question, in frames and in steps into a message."""
    assert isinstance(feature, Reading)
    field = feature.what
    depth = 0
    if isinstance(field, Field):
        depth = field.place + sum(step + 1 for step in field.path if isinstance(step, int))
    return 2 * abs(feature.pairing.skip) + depth
