"""An adversary's view: the frames that it taps, cut down to what it sees.

This is the only way by which traffic reaches an attack, live or replayed.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Any, Final

import numpy as np
import pyarrow as pa

from edgeemu.engine import ALL_CELLS, BS, CELL, ROGUE, USER, Message, index, role
from edgeemu.engine.addresses import group_of, link_directions, parse, split_link
from edgeemu.engine.links import LINK_CLASSES, WIRELESS, classes_at, link_class
from edgeemu.errors import RunError
from edgeemu.maths import Bools, Ints
from edgeemu.scenario.schema.tables import AdversarySettings
from edgeemu.trace.batch import PHASES, Frames, M, decode_rows, of_type

LEVELS: Final = ("sizes", "headers", "payloads")
UP = 1
"""The direction of a frame that moves towards the provider."""
ACROSS = 0
DOWN = -1
"""The direction of a frame that moves away from the provider."""
_HEADER_COLUMNS: Final = ("sender", "receiver", "link", "type")
_ADDED_COLUMN: Final = {"headers": "sender", "payloads": "payload"}
"""For each level above the lowest, a column that it adds."""


@dataclass(frozen=True)
class View:
    """The next frames that an adversary sees. A column beyond its level is absent."""

    first: int
    """How many frames it saw before these."""
    time: Ints
    """When each frame was sent, in nanoseconds."""
    direction: Ints
    """`UP` towards the provider, `DOWN`, or `ACROSS` between users or off a cell's path."""
    length: Ints
    """Each frame's bytes on the wire."""
    phase: Ints
    """With `epoch`, the place in the public timetable."""
    epoch: Ints
    """How many phases of that name came before."""
    more: Mapping[str, Any]
    """The columns that `headers` and `payloads` add."""
    published: Mapping[str, Any] = field(default_factory=dict)
    """The parameters that the stage's nodes have made public."""
    granted: Mapping[str, Any] = field(default_factory=dict)
    """Side knowledge that the scenario grants along with these frames."""

    def __len__(self) -> int:
        return len(self.time)

    def sees(self, level: str) -> bool:
        """Whether it sees at least this much."""
        return level not in _ADDED_COLUMN or _ADDED_COLUMN[level] in self.more

    @property
    def sender(self) -> Ints:
        """Addresses, from `headers` on."""
        return np.asarray(self._column("sender", "headers"))

    @property
    def receiver(self) -> Ints:
        """Addresses, from `headers` on."""
        return np.asarray(self._column("receiver", "headers"))

    @property
    def payload(self) -> pa.Array:
        """The bytes, with `payloads`."""
        return self._column("payload", "payloads")

    def of(self, *kinds: type[Message]) -> Bools:
        """Which frames are of these types, from `headers` on."""
        return of_type(self._column("type", "headers"), kinds)

    def on(self, link: str) -> Bools:
        """Which frames are on this class of link, from `headers` on."""
        return np.asarray(self._column("link", "headers") == LINK_CLASSES.index(link))

    def during(self, phase: str) -> Bools:
        """Which frames were sent in a phase of this name."""
        return np.equal(self.phase, PHASES.index(phase))

    def decode(self, kind: type[M], rows: Bools | Ints) -> list[M]:
        """The messages in these rows, which are all of one type, with `payloads`."""
        return decode_rows(self.payload, kind, rows)

    def _column(self, name: str, level: str) -> Any:
        if name not in self.more:
            raise RunError(f'it reads each frame\'s {name}, which takes sees = "{level}"')
        return self.more[name]


class Viewer:
    """Cuts a stage's frames, batch by batch, down to one adversary's view."""

    def __init__(
        self, access: AdversarySettings, own: range = range(0), next_hops: Ints | None = None
    ) -> None:
        """An active adversary also sees the frames of its `own` nodes.

        On a graph, the cells' `next_hops` tell which way is up.
        """
        self._next_hops = next_hops
        self._access = access
        self._own = own
        self._seen = 0

    def cut(self, frames: Frames, in_range: Ints | None = None) -> tuple[View, Ints]:
        """The view and, for the scorer alone, the row of `frames` behind each of its rows.

        `in_range` are the rows that reach the adversary's aerial, if it has one.
        """
        assert (in_range is None) == (self._access.at is None)
        sees = self._access.sees
        direction = self._directions(frames)
        rows = self._visible_rows(frames, direction, in_range)
        more: dict[str, Any] = {}
        if sees == "sizes":
            rows = _hide_sender_order(frames, direction, rows)
        else:
            more = {key: getattr(frames, key)[rows] for key in _HEADER_COLUMNS}
        if sees == "payloads":
            more["payload"] = frames.payload.take(rows)
        view = View(
            first=self._seen,
            time=frames.sent[rows],
            direction=direction[rows],
            length=frames.length[rows],
            phase=frames.phase[rows],
            epoch=frames.epoch[rows],
            more=more,
        )
        self._seen += len(rows)
        return view, rows

    def _directions(self, frames: Frames) -> Ints:
        direction: Ints = np.sign(_depth(frames.sender) - _depth(frames.receiver))
        if self._next_hops is not None:
            rows = np.flatnonzero(frames.on("transit"))
            ends = index(frames.sender[rows]), index(frames.receiver[rows])
            up, down = self._next_hops.take(ends, mode="clip") == ends[::-1]
            direction[rows] = np.select([up, down], [UP, DOWN], ACROSS)
        return direction

    def _visible_rows(self, frames: Frames, direction: Ints, in_range: Ints | None) -> Ints:
        access = self._access
        seen = self._tapped(frames)
        if in_range is not None:
            seen[in_range] = True
        seen &= np.isin(frames.phase, [PHASES.index(phase) for phase in access.phases or PHASES])
        if access.direction == "up":
            seen &= direction != DOWN
        elif access.direction == "down":
            seen &= direction != UP
        return np.flatnonzero(seen)

    def _tapped(self, frames: Frames) -> Bools:
        seen = np.zeros(len(frames), bool)
        if self._own:
            for end in (frames.sender, frames.receiver):
                seen |= (end >= self._own.start) & (end < self._own.stop)
        for tap in self._access.taps:
            if tap in LINK_CLASSES:
                seen |= frames.on(tap)
            elif (node := parse(tap)) is not None:
                seen |= (frames.sender == node) | _addressed_to(frames, node)
            else:
                for sender, receiver in tap_directions(tap):
                    heard = (frames.sender == sender) & _addressed_to(frames, receiver)
                    seen |= heard & ~frames.on("secure")
        return seen


def _addressed_to(frames: Frames, node: int) -> Bools:
    addressed: Bools = (frames.receiver == node) | (frames.receiver == group_of(node))
    return addressed


def _hide_sender_order(frames: Frames, direction: Ints, rows: Ints) -> Ints:
    """Sorts each instant's rows by direction and length.

    The trace orders one instant's frames by sender, which `sizes` must not reveal.
    """
    timetable = frames.phase[rows] + len(PHASES) * frames.epoch[rows]
    step = np.cumsum(np.diff(timetable, prepend=-1) != 0)
    return rows[np.lexsort((frames.length[rows], direction[rows], frames.sent[rows], step))]


def tap_class(tap: str) -> str | None:
    """The one class of link that a checked tap lies on, or None for a node."""
    if tap in LINK_CLASSES:
        return tap
    return None if parse(tap) is not None else link_class(*_ends(tap))


def tap_classes(tap: str, links: Collection[str]) -> set[str]:
    """The classes of link that a checked tap lies on. A node has those of `links` that reach it."""
    if (node := parse(tap)) is not None:
        return classes_at(node).intersection(links)
    return {str(tap_class(tap))}


def heard_classes(access: AdversarySettings, links: Collection[str]) -> list[str]:
    """The classes of link of which an adversary hears any part, where `links` are in use."""
    by_aerial = set() if access.at is None else set(WIRELESS).intersection(links)
    return sorted(by_aerial.union(*(tap_classes(tap, links) for tap in access.taps)))


def aerial_name(access: AdversarySettings) -> str:
    """What a run folder calls an aerial: its `x`, `y` and range in metres."""
    return " ".join(repr(float(each)) for each in (*(access.at or ()), access.range or 0))


def tap_directions(tap: str) -> list[tuple[int, int]]:
    """The senders and receivers that a checked tap names.

    A class of link names none, and a node only a cell's backhaul.
    """
    if tap in LINK_CLASSES:
        return []
    if (node := parse(tap)) is not None:
        return [(BS, node), (node, BS)] if role(node) == CELL else []
    return link_directions(tap, *_ends(tap))


def _ends(tap: str) -> tuple[int, int]:
    one, other = (parse(end) or 0 for end in split_link(tap))
    return one, other


def _depth(addresses: Ints) -> Ints:
    """How far from the provider each address is. A group is as far as its members."""
    roles = role(addresses)
    return np.select([roles == ALL_CELLS, roles >= ROGUE], [CELL, USER], roles)
