"""Picks the few frames of a stage that show how its protocol works.

Every kind of frame gets shown. One that a request caused brings the whole request along, and the
choice sticks to few nodes, so that the diagram has few lanes.
"""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, Final

import numpy as np
import pyarrow as pa

from edgeemu.maths import Ints
from edgeemu.report.run.traffic import Kind, Traffic
from edgeemu.trace.query.filters import Filters, among
from edgeemu.trace.query.selection import viewed, watch
from edgeemu.trace.store.manifest import Listener

Frame = dict[str, Any]
Place = tuple[int, int]
"""A part's number within its stage, and a row."""

_MOST_FRAMES = 48
_MOST_REQUESTS = 3
_CANDIDATES = 2000
_EACH_KIND: Final = 2
_EACH_KIND_OF_REQUEST: Final = 3
_LONGEST_REQUEST: Final = 24
_HEADER_COLUMNS: Final = (*Kind._fields, "sender", "receiver", "request", "dropped", "length")


@dataclass(frozen=True)
class Sample:
    """Some frames of a stage."""

    frames: list[Frame]
    """In the trace's order."""
    caused: Mapping[int, int]
    """For each request among them, how many frames it caused in all."""
    views: Mapping[str, list[Frame]]
    """For each adversary, what it sees of them, in its own order."""


def sample(traffic: Traffic, listeners: Mapping[str, Listener]) -> Sample:
    """Frames of every kind, a few typical requests, a loss, and something for each adversary."""
    picker = _Picker(traffic)
    for with_request in (True, False):  # requests settle the lanes, and the rest keeps to those
        for kind, tally in list(traffic.kinds.items())[:_MOST_FRAMES]:
            picker.show_kind(kind, traffic.parts.index(tally.part), with_request)
        if with_request:
            picker.show_typical_requests()
    if any(tally.dropped for tally in traffic.kinds.values()):
        picker.show_loss()
    for listener in listeners.values():
        picker.show_to(listener)
    frames: list[Frame] = []
    views: dict[str, list[Frame]] = {name: [] for name in listeners}
    for number in sorted({number for number, _ in picker.places}):
        part = traffic.parts[number]
        rows = sorted(r for n, r in picker.places if n == number)
        columns = part.read()
        frames += pa.table(columns).take(rows).to_pylist()
        for name, listener in listeners.items():
            seen, view = watch(part, listener, viewed(listener), columns)
            views[name] += pa.table(view).filter(np.isin(seen, rows)).to_pylist()
    return Sample(frames, picker.caused, views)


class _Picker:
    """Gathers the frames to show. A `number` is that of a part within its stage."""

    def __init__(self, traffic: Traffic) -> None:
        self.places: dict[Place, Frame] = {}
        self.caused: dict[int, int] = {}
        self._parts = traffic.parts
        self._shapes: set[frozenset[tuple[Kind, int]]] = set()
        self._headers = lru_cache(4)(lambda number: self._parts[number].read(_HEADER_COLUMNS))

    def show_kind(self, kind: Kind, number: int, with_request: bool) -> None:
        if len(self.places) >= _MOST_FRAMES or kind in map(_kind, self.places.values()):
            return
        columns = self._headers(number)
        found = (self._requests(number) >= 0) == with_request
        for key, name in kind._asdict().items():
            found &= among(columns[key], [name])
        self._show(number, np.flatnonzero(found), _EACH_KIND)

    def show_typical_requests(self) -> None:
        """The first requests meet cold caches, so the commonest sorts are sought near the end."""
        serving = [number for number, part in enumerate(self._parts) if part.spans["request"]]
        if not serving:
            return
        number = serving[max(len(serving) - 2, 0)]
        requests = self._requests(number)
        distinct, firsts, which = np.unique(requests, return_index=True, return_inverse=True)
        sizes = np.bincount(which, self._headers(number)["length"].to_numpy())[distinct >= 0]
        firsts = firsts[distinct >= 0]
        for size, count in Counter(sizes.tolist()).most_common(_MOST_REQUESTS):
            if len(self.caused) >= _MOST_REQUESTS or len(self.places) > _MOST_FRAMES // 3:
                return
            later = firsts[sizes == size][count // 2 :]
            place, frame = next(iter(self._fewest_new_lanes(number, later).items()))
            whole = self._follow(frame["request"])
            if _shape(whole.values()) not in self._shapes:
                self._add_request(whole, place)

    def show_loss(self) -> None:
        for number in range(len(self._parts)):
            if any(frame["dropped"] for frame in self.places.values()):
                return
            lost = self._headers(number)["dropped"].to_numpy(zero_copy_only=False)
            self._show(number, np.flatnonzero(lost), 1)

    def show_to(self, listener: Listener) -> None:
        if not listener.listens:
            return
        picked = sorted({number for number, _ in self.places})
        if any((n, row) in self.places for n in picked for row in self._seen(n, listener).tolist()):
            return
        for number in range(len(self._parts)):
            if len(rows := self._seen(number, listener)):
                self._show(number, rows, _EACH_KIND)
                return

    def _seen(self, number: int, listener: Listener) -> Ints:
        return np.sort(watch(self._parts[number], listener, (), self._headers(number))[0])

    def _requests(self, number: int) -> Ints:
        return np.asarray(self._headers(number)["request"].fill_null(-1).to_numpy())

    def _frames_at(self, number: int, rows: Ints) -> dict[Place, Frame]:
        frames = pa.table(self._headers(number)).take(rows).to_pylist()
        return {(number, row): frame for row, frame in zip(rows.tolist(), frames, strict=True)}

    def _fewest_new_lanes(self, number: int, rows: Ints) -> dict[Place, Frame]:
        """The first of these frames on each link, those that add the fewest lanes first."""
        lanes = {end for frame in self.places.values() for end in _ends(frame)}
        firsts: dict[tuple[str, str], tuple[Place, Frame]] = {}
        for place, frame in self._frames_at(number, rows[:_CANDIDATES]).items():
            firsts.setdefault(_ends(frame), (place, frame))
        return dict(firsts[ends] for ends in sorted(firsts, key=lambda e: len(set(e) - lanes)))

    def _show(self, number: int, rows: Ints, count: int) -> None:
        for place, frame in list(self._fewest_new_lanes(number, rows).items())[:count]:
            if frame["request"] is not None:
                self._add_request(self._follow(frame["request"]), place)
                return
            self.places[place] = frame

    def _follow(self, request: int) -> dict[Place, Frame]:
        whole: dict[Place, Frame] = {}
        for number, part in enumerate(self._parts):
            if Filters(follow=request).may_match(part):
                whole |= self._frames_at(number, np.flatnonzero(self._requests(number) == request))
        return whole

    def _add_request(self, whole: Mapping[Place, Frame], wanted: Place) -> None:
        """Adds a request's first frames of each kind, and `wanted` in any case."""
        self._shapes.add(_shape(whole.values()))
        counts: Counter[Kind] = Counter()
        kept = 0
        for place, frame in whole.items():
            self.caused[frame["request"]] = len(whole)
            counts[_kind(frame)] += 1
            fits = len(whole) <= _LONGEST_REQUEST or counts[_kind(frame)] <= _EACH_KIND_OF_REQUEST
            if place == wanted or (fits and kept < _LONGEST_REQUEST):
                self.places[place] = frame
                kept += 1


def _kind(frame: Frame) -> Kind:
    return Kind(*(frame[key] for key in Kind._fields))


def _shape(frames: Iterable[Frame]) -> frozenset[tuple[Kind, int]]:
    """The kinds and lengths of frames. In some schemes only a length tells a hit from a miss."""
    return frozenset((_kind(frame), frame["length"]) for frame in frames)


def _ends(frame: Frame) -> tuple[str, str]:
    return frame["sender"], frame["receiver"]
