"""Lays sampled frames out as sequence diagrams: the whole truth, and each adversary's view."""

import itertools
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Final

from edgeemu.engine import ALL_CELLS, ALL_USERS, BS, CELL, PROVIDER, ROGUE, USER, role
from edgeemu.engine.addresses import parse
from edgeemu.report.numbers import counted
from edgeemu.report.run.frame_sample import Frame, Sample
from edgeemu.report.run.frames import fields, loss, milliseconds
from edgeemu.report.run.traffic import volume

_MOST_LANES: Final = 12
_FIELD_WIDTH: Final = 140
_ORDER: Final = (PROVIDER, BS, ALL_CELLS, CELL, ALL_USERS, USER, ROGUE)
_OTHERS: Final = {CELL: "other cells", USER: "other users", ROGUE: "other rogues"}
_ANONYMOUS_LANES: Final = ("towards the provider", "towards the users")
"""For a view that shows a frame's direction, and not its ends."""
_ANONYMOUS_ENDS: Final = {"up": (1, 0), "down": (0, 1), "across": (1, 1)}


@dataclass(frozen=True)
class Arrow:
    """One frame. `start` and `end` are lanes."""

    start: int
    end: int
    link: str
    title: str
    size: str
    time: str
    lost: bool
    header: Mapping[str, str]
    fields: Mapping[str, str] | None
    """None where the payload is hidden."""


@dataclass(frozen=True)
class Diagram:
    """Lanes, and stretches of arrows under their headings."""

    lanes: Sequence[str]
    stretches: Sequence[tuple[str, Sequence[Arrow]]]


def whole(sample: Sample) -> Diagram:
    """Each request's frames stay together, though others' were sent in between."""
    firsts: dict[int, int] = {}
    for place, frame in enumerate(sample.frames):
        firsts.setdefault(frame["request"], place)

    def position(place: int) -> int:
        request = sample.frames[place]["request"]
        return place if request is None else firsts[request]

    order = sorted(range(len(sample.frames)), key=position)
    frames = [sample.frames[at] for at in order]

    def heading(frame: Frame) -> str:
        if (request := frame["request"]) is None:
            return str(frame["phase"])
        shown = sum(f["request"] == request for f in frames)
        caused = sample.caused.get(request, 0)
        cut = f", {shown} of its {counted(caused, 'frame')}" if shown < caused else ""
        return f"request {request}{cut}"

    return _diagram(frames, _lanes(sample.frames), list(map(heading, frames)))


def seen_by(sample: Sample, adversary: str) -> Diagram:
    """Only what the adversary's view holds, which says nothing of requests."""
    frames = sample.views[adversary]
    lanes = _lanes(frames) if frames and "sender" in frames[0] else None
    return _diagram(frames, lanes, [frame["phase"] for frame in frames])


def _lanes(frames: Sequence[Frame]) -> dict[str, str]:
    """The lane of each node, from the core outwards. In a crowd, the quietest nodes share one."""
    nodes = Counter(frame[end] for frame in frames for end in ("sender", "receiver"))
    addresses = {node: parse(node) or 0 for node in nodes}
    crowd = [node for node, _ in nodes.most_common() if role(addresses[node]) in _OTHERS]
    spare = _MOST_LANES - (len(nodes) - len(crowd))
    shared = set(crowd[spare - 2 :]) if len(crowd) > spare else set()

    def rank(node: str) -> tuple[int, bool]:
        return _ORDER.index(role(addresses[node])), node in shared

    def lane(node: str) -> str:
        if node in shared:
            return _OTHERS[role(addresses[node])]
        return f"all {node}" if addresses[node] >= ALL_CELLS else node

    return {node: lane(node) for node in sorted(nodes, key=rank)}


def _diagram(
    frames: Sequence[Frame], lanes: Mapping[str, str] | None, headings: Sequence[str]
) -> Diagram:
    names = list(dict.fromkeys(lanes.values() if lanes else _ANONYMOUS_LANES))
    arrows = []
    for frame in frames:
        if lanes:
            start = names.index(lanes[frame["sender"]])
            end = names.index(lanes[frame["receiver"]])
        else:
            start, end = _ANONYMOUS_ENDS[frame["direction"]]
        arrows.append(_arrow(frame, start, end))
    runs = itertools.groupby(zip(headings, arrows, strict=True), lambda pair: pair[0])
    return Diagram(names, [(heading, [arrow for _, arrow in run]) for heading, run in runs])


def _arrow(frame: Frame, start: int, end: int) -> Arrow:
    header: dict[str, str] = {
        key: frame[key] for key in ("sender", "receiver", "link", "direction") if key in frame
    }
    header |= {
        key: f"{milliseconds(frame[key])} ms" for key in ("sent", "received") if key in frame
    }
    header["length"] = counted(frame["length"], "byte")
    if lost := loss(frame):
        header["lost"] = lost
    return Arrow(
        start,
        end,
        link=frame.get("link", "unknown"),
        title=frame.get("type", ""),
        size=volume(frame["length"]),
        time=f"{frame['sent'] / 1e6:,.3f}",
        lost=bool(frame.get("dropped")),
        header=header,
        fields=fields(frame["payload"], _FIELD_WIDTH) if "payload" in frame else None,
    )
