"""Finds fields that depend on the secret and that the guesser makes no use of.

A cleverer attack might read such a field, so the claim cannot be said to hold.
"""

from collections.abc import Collection
from typing import Final

import numpy as np

from edgeemu.attacks.learned.features.kinds import Names
from edgeemu.attacks.learned.rehearsals import Example
from edgeemu.attacks.learned.training.table import joined
from edgeemu.attacks.learned.view.differences import Place
from edgeemu.attacks.learned.view.payloads import Field
from edgeemu.maths import Ints

LEAST_REPEATS: Final = 30
"""Requests that must repeat what an earlier one sent, before a field counts as following it."""
_MOST_EXCEPTIONS: Final = 0.01
_OFFSET: Final = 0x3C6EF372FE94F82B


def blind_spots(
    unused: Collection[Place], used: Collection[Place], example: Example, names: Names
) -> list[Place]:
    """The `unused` fields and published values, less the fields that repeat the `used` ones.

    A reply that carries the file which an `Ask` named adds nothing to that `Ask`.
    """
    read = np.zeros(len(example.secrets), np.int64)
    for place in sorted(used):
        if place.aspect == "field":
            read = joined(read, _by_question(place, example, names))
    fields = [place for place in unused if place.aspect == "field"]
    free = [place for place in fields if not _follows(_by_question(place, example, names), read)]
    return free + [place for place in unused if place.aspect == "published"]


def _by_question(place: Place, example: Example, names: Names) -> Ints:
    """A checksum of the field in each request's own frames, or 0 where there are none."""
    traffic = example.window.traffic
    sums = np.zeros(len(example.secrets) + 1, np.int64)  # the last is for frames of no request
    for kind in np.unique(traffic.columns["kind"]).tolist():
        if names[kind] == place.message:
            questions = example.causes[traffic.columns["kind"] == kind]
            values = traffic.only(kind).messages.read(
                Field((place.field,)), np.arange(len(questions))
            )
            scrambled = joined(values + _OFFSET, values)  # so that few sums are equal, or 0
            np.add.at(sums, questions, scrambled)
    return sums[:-1]


def _follows(values: Ints, keys: Ints) -> bool:
    """Whether requests with equal keys have equal values, where they have any."""
    rows = np.flatnonzero(values)
    rows = rows[np.argsort(keys[rows], kind="stable")]
    repeats = np.diff(keys[rows]) == 0
    exceptions = np.diff(values[rows])[repeats] != 0
    return len(exceptions) >= LEAST_REPEATS and bool(exceptions.mean() <= _MOST_EXCEPTIONS)
