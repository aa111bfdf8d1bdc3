"""What can be said of the traffic around a question, as whole numbers and in words."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Final, Protocol

import numpy as np

from edgeemu.attacks.learned.view.differences import Place
from edgeemu.attacks.learned.view.payloads import MISSING, Field
from edgeemu.attacks.learned.view.questions import places_among_equals
from edgeemu.attacks.learned.view.window import NONE, Lane, Pairing, Window
from edgeemu.engine import MS
from edgeemu.maths import Ints

Names = Mapping[int, str]
"""What each kind of frame is called."""

ENDLESS: Final = 1 << 61
"""A span that outlasts any run."""
_ASPECTS: Final = {"delay": "timing", "gap": "timing", "type": "order", "direction": "order"}
_POSITIONS: Final = {-1: "last earlier", 0: "next", 1: "second", 2: "third", 3: "fourth"}
OPERATIONS: Final[dict[str, Callable[[Ints, Ints], Ints]]] = {
    "with": lambda one, other: one * 0x9E3779B1 + other,
    "xor": np.bitwise_xor,
    "plus": np.add,
    "minus": np.subtract,
}


def _position(skip: int) -> str:
    number = skip + 1
    ending = {1: "st", 2: "nd", 3: "rd"}.get(number % 10 if number > 20 else 0, "th")
    return _POSITIONS.get(skip, f"{number}{ending}")


class Feature(Protocol):
    def values(self, window: Window) -> Ints:
        """One for each question."""

    def words(self, names: Names) -> str:
        """What it is, for a person."""

    def places(self, names: Names) -> set[Place]:
        """The places in the view that it draws on."""


@dataclass(frozen=True)
class Told:
    """The question's own `node` or `cell`."""

    who: str

    def values(self, window: Window) -> Ints:
        return np.asarray(getattr(window.questions, self.who))

    def words(self, names: Names) -> str:
        return f"the {self.who} that it is told"

    def places(self, names: Names) -> set[Place]:
        return set()


@dataclass(frozen=True)
class Count:
    """The frames of a lane, or their bytes, in a span that starts an offset after the question."""

    lane: Lane
    offset: int
    span: int | None
    """None ends it at the same offset after the next question."""
    weighs: bool = False

    def values(self, window: Window) -> Ints:
        starts = window.questions.time + self.offset
        ends = np.append(starts[1:], -MISSING - 1) if self.span is None else starts + self.span
        first = window.place(self.lane, starts)
        last = window.place(self.lane, ends)
        if not self.weighs:
            return last - first
        lengths = window.traffic.only(self.lane.kind).columns["length"]
        totals = np.append(0, np.cumsum(lengths[window.sorted(self.lane).rows]))
        return np.asarray(totals[last] - totals[first])

    def words(self, names: Names) -> str:
        what = f"the {'bytes' if self.weighs else 'number'} of {names[self.lane.kind]} frames"
        if self.span is None:
            return f"{what} before the next request"
        if self.span == 1:
            return f"{what} {self.offset / MS:.4g} ms after the request"
        if self.span == ENDLESS:
            return what
        return f"{what} within {(self.offset + self.span) / MS:.4g} ms"

    def places(self, names: Names) -> set[Place]:
        aspects = ("count", "timing", "length") if self.weighs else ("count", "timing")
        return {Place(names[self.lane.kind], aspect) for aspect in aspects}


@dataclass(frozen=True)
class Reading:
    """A column, or a field, of the frame that is paired with the question."""

    pairing: Pairing
    what: str | Field
    """A column of the view, the `delay` since the question, or the `gap` since the frame before."""

    def values(self, window: Window) -> Ints:
        rows = window.pick(self.pairing)
        frames = window.traffic.only(self.pairing.lane.kind)
        if not len(frames):
            return np.full(len(rows), MISSING)
        if isinstance(self.what, Field):
            found = frames.messages.read(self.what, rows)
        elif self.what == "delay":
            found = frames.time[rows] - window.questions.time
        elif self.what == "gap":
            before = window.pick(self.pairing._replace(skip=self.pairing.skip - 1))
            found = np.where(before == NONE, MISSING, frames.time[rows] - frames.time[before])
        else:
            found = frames.columns[self.what][rows]
        return np.where(rows == NONE, MISSING, found)

    def words(self, names: Names) -> str:
        name = names[self.pairing.lane.kind]
        position = _position(self.pairing.skip)
        if not isinstance(self.what, Field):
            what = "gap before" if self.what == "gap" else f"{self.what} of"
            return f"the {what} the {position} {name} frame"
        return self.what.words(name) + (f" in the {position} frame" if self.pairing.skip else "")

    def places(self, names: Names) -> set[Place]:
        name = names[self.pairing.lane.kind]
        if isinstance(self.what, Field):
            return {Place(name, "field", str(self.what.path[0]))}
        aspects = {"timing", "count"} if self.what == "delay" else {self.what}
        return {Place(name, _ASPECTS.get(aspect, aspect)) for aspect in aspects}


@dataclass(frozen=True)
class Entry:
    """A number in the question's own entry, where one frame lists several requests.

    Entries are found by their ticket, or else taken to be in order. They may lie one after another,
    or be spread over lists that stand `side_by_side`.
    """

    pairing: Pairing
    step: int
    side_by_side: bool
    lists: tuple[str, ...]
    """The fields that hold lists."""

    def values(self, window: Window) -> Ints:
        rows = window.pick(self.pairing)
        kind = self.pairing.lane.kind
        messages = window.traffic.only(kind).messages
        _, frame, counts = np.unique(rows, return_inverse=True, return_counts=True)
        entries = counts[frame]
        step = self.step * entries if self.side_by_side else self.step
        if self.pairing.rule == "ticket":
            numbers, starts = messages.numbers
            places = window.ticket_places(kind) + step
        else:
            numbers, starts = messages.listed
            sizes = starts[rows + 1] - starts[rows]
            width = np.where(self.side_by_side, 1, sizes // entries)
            places = np.asarray(starts[rows] + places_among_equals(rows) * width + step, np.int64)
        inside = (rows != NONE) & (places >= starts[rows]) & (places < starts[rows + 1])
        return np.append(numbers, MISSING)[np.where(inside, places, NONE)]

    def words(self, names: Names) -> str:
        name = names[self.pairing.lane.kind]
        return f"the request's own entry in {' and '.join(f'{name}.{x}' for x in self.lists)}"

    def places(self, names: Names) -> set[Place]:
        return {Place(names[self.pairing.lane.kind], "field", field) for field in self.lists}


@dataclass(frozen=True)
class Digits:
    """Some digits of a large number: what is left over, after the lowest bits are dropped."""

    whole: Feature
    modulus: int
    shift: int = 0

    def values(self, window: Window) -> Ints:
        return self.of(self.whole.values(window))

    def of(self, whole: Ints) -> Ints:
        return np.where(whole == MISSING, MISSING, (whole >> self.shift) % self.modulus)

    def words(self, names: Names) -> str:
        if self.shift:
            return f"bits {self.shift} to {self.shift + 7} of {self.whole.words(names)}"
        return f"{self.whole.words(names)}, modulo {self.modulus:,}"

    def places(self, names: Names) -> set[Place]:
        return self.whole.places(names)


@dataclass(frozen=True)
class Combination:
    """Two features, neither of which may say anything alone, such as a key and what it masks."""

    one: Feature
    operation: str
    other: Feature

    def values(self, window: Window) -> Ints:
        return self.of(self.one.values(window), self.other.values(window))

    def of(self, one: Ints, other: Ints) -> Ints:
        absent = (one == MISSING) | (other == MISSING)
        return np.where(absent, MISSING, OPERATIONS[self.operation](one, other))

    def words(self, names: Names) -> str:
        return f"{self.one.words(names)} {self.operation} {self.other.words(names)}"

    def places(self, names: Names) -> set[Place]:
        return self.one.places(names) | self.other.places(names)
