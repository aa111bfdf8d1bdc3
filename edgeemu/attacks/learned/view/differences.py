"""Where two views differ, whose runs had the same coins and times but other secrets."""

from collections.abc import Iterator, Mapping
from typing import Any, Final, NamedTuple

import numpy as np

from edgeemu.attacks.learned.view.payloads import Field
from edgeemu.attacks.learned.view.questions import places_among_equals
from edgeemu.attacks.learned.view.traffic import ANY, Traffic
from edgeemu.maths import Ints

_WORDS: Final = {
    "count": "the number of {} frames",
    "timing": "the timing of {} frames",
    "length": "the lengths of {} frames",
    "sender": "the senders of {} frames",
    "receiver": "the receivers of {} frames",
    "order": "the order of {} frames",
    "published": "the published value {}",
    "late": "frames late in a run of full length",
}


class Place(NamedTuple):
    """Somewhere that a secret can show."""

    message: str
    aspect: str
    """`field`, or what else of the frames differs."""
    field: str = ""

    def __str__(self) -> str:
        if self.aspect == "field":
            return f"{self.message}.{self.field}"
        return _WORDS[self.aspect].format(self.message)


def differences(one: Traffic, other: Traffic, names: Mapping[int, str]) -> set[Place]:
    """It is empty only if the views are equal."""
    same_columns = all(np.array_equal(one.columns[key], other.columns[key]) for key in one.columns)
    if same_columns and (one.payload is None or one.payload.equals(other.payload)):
        return set()
    kinds = np.union1d(one.columns["kind"], other.columns["kind"]).tolist()
    found = {
        place for kind in kinds for place in _within(one.only(kind), other.only(kind), names[kind])
    }
    return found or {Place(names[ANY], "order")}


def published_differences(one: Mapping[str, Any], other: Mapping[str, Any]) -> set[Place]:
    """What nodes publish is in every adversary's view."""
    same = {name for name in one.keys() & other.keys() if one[name] == other[name]}
    return {Place(name, "published") for name in (one.keys() | other.keys()) - same}


def _within(one: Traffic, other: Traffic, name: str) -> Iterator[Place]:
    rows, other_rows = _at_the_same_time(one.time, other.time)
    if len(one) != len(other):
        yield Place(name, "count")
    elif len(rows) < len(one):
        yield Place(name, "timing")
    if not len(one) or not len(other):
        return

    def differ(values: Ints, others: Ints) -> bool:
        if not np.array_equal(values[rows], others[other_rows]):
            return True
        return len(one) == len(other) and not np.array_equal(np.sort(values), np.sort(others))

    for column in ("length", "sender", "receiver"):
        if column in one.columns and differ(one.columns[column], other.columns[column]):
            yield Place(name, column)
    if one.payload is None or one.payload.equals(other.payload):
        return
    for key in dict.fromkeys([*one.messages.names, *other.messages.names]):
        if differ(
            *(each.messages.read(Field((key,)), np.arange(len(each))) for each in (one, other))
        ):
            yield Place(name, "field", key)


def _at_the_same_time(times: Ints, others: Ints) -> tuple[Ints, Ints]:
    """The rows of the frames that have a partner in the other view, and of those partners."""
    partners = np.searchsorted(others, times) + places_among_equals(times)
    found = partners < np.searchsorted(others, times, "right")
    return np.flatnonzero(found), partners[found]
