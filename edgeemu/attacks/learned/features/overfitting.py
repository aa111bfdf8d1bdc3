"""Weeds out features that fit the rehearsals only by the luck of a key that lasts a whole run.

Such a feature is right or wrong for a whole run at once, so a run's interval would be far too
narrow. Here each seed counts as one trial.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Final

import numpy as np

from edgeemu.attacks.learned.features.kinds import Feature
from edgeemu.attacks.learned.rehearsals import Example
from edgeemu.maths import Ints

MOST_SECRETS: Final = 64
"""With more, no key is likely enough to come up again."""
FIRST_SEEDS: Final = 4
MOST_SEEDS: Final = 16
"""The rest are tried only if some feature swings between the first."""
_SWING: Final = 10  # the variance between seeds, over what the questions alone would give
_STANDARD_ERRORS: Final = 3
_MOST_VALUES: Final = 256
_BINS: Final = 32

Gains = Callable[[Example], Ints]
"""For each question: 1 where a feature beats the blind guess, -1 where it loses, and else 0."""


def lucky(
    gains: Mapping[Feature, Gains], known: Sequence[Example], further: Callable[[int], Example]
) -> set[Feature]:
    """The features whose gain swings from seed to seed, and is not clearly above 0 on new ones.

    They were picked on the `known` rehearsals, of which it takes as much as a `further` one has.
    """
    suspects = set(gains)
    for seeds in (FIRST_SEEDS, MOST_SEEDS):
        fresh = [
            each for each in map(further, range(seeds if suspects else 0)) if len(each.secrets)
        ]
        if len(fresh) < 2:
            return set()
        length = max(len(example.secrets) for example in fresh)
        trials = {feature: list(map(gain, fresh)) for feature, gain in gains.items()}
        suspects = {
            feature
            for feature, gain in gains.items()
            if _swings([*trials[feature], *(gain(example)[:length] for example in known)])
        }
    return {feature for feature in suspects if not _pays(trials[feature])}


def coder(column: Ints) -> Callable[[Ints], Ints]:
    """Bins a feature of many values. A table would learn those by heart, and so seem lucky."""
    if len(np.unique(column)) <= _MOST_VALUES:
        return np.asarray
    edges = np.sort(column)[:: len(column) // _BINS]
    return lambda values: np.searchsorted(edges, values)


def _swings(trials: Sequence[Ints]) -> bool:
    between = np.var([trial.mean() for trial in trials], ddof=1)
    within = np.mean([trial.var() / len(trial) for trial in trials])
    return bool(between > _SWING * within)


def _pays(trials: Sequence[Ints]) -> bool:
    means = np.array([trial.mean() for trial in trials])
    return bool(means.mean() > _STANDARD_ERRORS * means.std(ddof=1) / np.sqrt(len(means)))
