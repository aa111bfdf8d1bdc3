"""Ways to pair a question with a frame, from the view alone. Rehearsal shows which of them work."""

from typing import Final, Literal, NamedTuple

import numpy as np

from edgeemu.attacks.learned.view.questions import Questions, places_among_equals
from edgeemu.attacks.learned.view.traffic import Traffic
from edgeemu.maths import Ints

NONE: Final = -1


class Lane(NamedTuple):
    """The frames of one kind that may bear on a question."""

    kind: int
    end: str = ""
    """`sender` or `receiver` keeps only those with the question's `who` at that end."""
    who: str = ""
    """`node` or `cell`."""


class Pairing(NamedTuple):
    """Picks one frame of a lane for each question."""

    lane: Lane
    rule: Literal["next", "queue", "exact", "ticket"]
    """`next` takes the first frame from the offset on. `queue` takes the first that no earlier
    question took. `exact` takes the first at just one of the offsets. `ticket` takes the first that
    carries the request's ticket."""
    offsets: tuple[int, ...] = (0,)
    """Nanoseconds after the question."""
    skip: int = 0
    """It moves on by this many frames."""


class Sorted(NamedTuple):
    """A lane's frames by their end and then by time, and the run of them that each question has."""

    rows: Ints
    keys: Ints
    bases: Ints
    """A question's key for the frame in row 0."""
    starts: Ints
    stops: Ints


class Window:
    """Some questions, with the traffic around them."""

    def __init__(self, traffic: Traffic, questions: Questions) -> None:
        self.traffic = traffic
        self.questions = questions
        self._lanes: dict[Lane, Sorted] = {}
        self._picks: dict[Pairing, Ints] = {}
        self._tickets: dict[int, Ints] = {}

    def sorted(self, lane: Lane) -> Sorted:
        if lane not in self._lanes:
            frames = self.traffic.only(lane.kind)
            room = len(frames) + 1
            keys = np.arange(len(frames))
            bases = np.zeros(len(self.questions), np.int64)
            if lane.end:
                keys = keys + room * frames.columns[lane.end]
                bases = room * getattr(self.questions, lane.who)
            rows = np.argsort(keys)
            keys = keys[rows]
            ends = np.searchsorted(keys, bases), np.searchsorted(keys, bases + room)
            self._lanes[lane] = Sorted(rows, keys, bases, *ends)
        return self._lanes[lane]

    def place(self, lane: Lane, times: Ints) -> Ints:
        """For each question, the place in the sorted lane of its first frame from a time on."""
        rows = np.searchsorted(self.traffic.only(lane.kind).time, times)
        if not lane.end:
            return rows
        ordered = self.sorted(lane)
        return np.searchsorted(ordered.keys, ordered.bases + rows)

    def pick(self, pairing: Pairing) -> Ints:
        """For each question, a row among the frames of the kind, or `NONE`."""
        if pairing not in self._picks:
            ordered = self.sorted(pairing.lane)
            places = self._places(pairing)
            moved = places + pairing.skip
            found = (places != NONE) & (moved >= ordered.starts) & (moved < ordered.stops)
            rows = np.append(ordered.rows, NONE)
            self._picks[pairing] = rows[np.where(found, moved, NONE)]
        return self._picks[pairing]

    def ticket_places(self, kind: int) -> Ints:
        """Where each question's ticket first stands among the kind's `numbers`, or `NONE`."""
        if kind not in self._tickets:
            numbers, _ = self.traffic.only(kind).messages.numbers
            distinct, firsts = np.unique(numbers, return_index=True)
            places = np.searchsorted(distinct, self.questions.ticket)
            found = np.append(distinct, 0)[places] == self.questions.ticket
            self._tickets[kind] = np.where(found, np.append(firsts, NONE)[places], NONE)
        return self._tickets[kind]

    def _places(self, pairing: Pairing) -> Ints:
        lane = pairing.lane
        if pairing.rule == "ticket":
            _, starts = self.traffic.only(lane.kind).messages.numbers
            return np.searchsorted(starts, self.ticket_places(lane.kind), "right") - 1
        if pairing.rule == "exact":
            return self._exact(lane, pairing.offsets)
        places = self.place(lane, self.questions.time + pairing.offsets[0])
        return self._queue(lane, places) if pairing.rule == "queue" else places

    def _exact(self, lane: Lane, offsets: tuple[int, ...]) -> Ints:
        ordered = self.sorted(lane)
        times = np.append(self.traffic.only(lane.kind).time[ordered.rows], NONE)
        found = np.full(len(self.questions), NONE)
        for offset in sorted(offsets, reverse=True):
            due = self.questions.time + offset
            places = self.place(lane, due)
            found = np.where((times[places] == due) & (places < ordered.stops), places, found)
        return found

    def _queue(self, lane: Lane, places: Ints) -> Ints:
        """Each question takes the later of its own place and the one after the last taken."""
        bases = self.sorted(lane).bases
        turns = places_among_equals(bases)
        order = np.argsort(bases, kind="stable")
        # Lifting each queue above the one before it lets a single running maximum serve them all.
        lift = np.cumsum(turns[order] == 0) * (len(self.traffic) + len(places) + 1)
        taken = np.empty_like(places)
        taken[order] = np.maximum.accumulate((places - turns)[order] + lift) - lift
        return taken + turns
