"""Why `difference` named a file or a group: the sum that it went by, and the frames behind it."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np

from edgeemu.extend import GuessLog, cell
from edgeemu.maths import Floats, Ints
from edgeemu.protocols.routing.theory.entries import Entries


class Evidence(NamedTuple):
    """A frame that told of one cell's upload, and which files and groups it bore on."""

    place: int  # in the adversary's view
    files: int  # a bit for each
    users: int

    @classmethod
    def of(cls, place: int, entries: Entries, files: int) -> "Evidence":
        users, named = np.divmod(entries.places[entries.values != 0], files)
        return cls(place, _bits(named), _bits(users))


class Naming(NamedTuple):
    """Files or groups, of which those are named whose shares add up to more than a threshold."""

    candidates: Ints
    sums: Floats
    threshold: float

    @property
    def named(self) -> Ints:
        return self.candidates[self.sums > self.threshold]


NO_NAMING = Naming(np.zeros(0, np.int64), np.zeros(0), 0.0)


def _bits(numbers: Ints) -> int:
    return int.from_bytes(np.packbits(np.bincount(numbers) > 0, bitorder="little"), "little")


def save_names(
    log: GuessLog,
    number: int,
    kind: Literal["file", "user"],
    naming: Naming,
    true: Ints,
    evidence: Sequence[Evidence],
) -> None:
    """A guess for each file or group that was named for this cell, or should have been."""
    if not log.saving:
        return
    listed = np.union1d(naming.named, true)
    sums = dict(zip(naming.candidates.tolist(), naming.sums.tolist(), strict=True))
    scores = [sums.get(each, 0.0) for each in listed.tolist()]
    is_file = kind == "file"
    masks = [(frame.place, frame.files if is_file else frame.users) for frame in evidence]
    shares = "of this file" if is_file else "of the named files for this user"
    log.add(
        [f"caches file {each}" if is_file else f"serves user-{each}" for each in listed],
        np.isin(listed, naming.named),
        np.isin(listed, true),
        node=cell(number),
        file=listed if is_file else None,
        score=scores,
        reason=[
            f"these frames put the cell's shares {shares} at {score:.4g} in all, and it names "
            f"what is above {naming.threshold:.4g}"
            for score in scores
        ],
        places=[[place for place, mask in masks if mask >> each & 1] for each in listed.tolist()],
    )
