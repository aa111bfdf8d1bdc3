"""The network from above, where the scenario gives its nodes places."""

import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any, Final

import numpy as np

from edgeemu.engine import CELL, USER, index, role
from edgeemu.maths import Floats, Ints
from edgeemu.report.maps.network import Places, Taps, Wire
from edgeemu.report.numbers import counted

_SIDE: Final = 400
_MARGIN: Final = 14
_SLACK: Final = 1.06
"""The map's extent, over that of its nodes."""
_MOST_NODES: Final = {CELL: 2500, USER: 600}
_CROWDED_CELLS: Final = 60
_LARGEST_RADIUS: Final = 4 * _SIDE
_FARTHEST: Final = 1e6

_Positions = Mapping[int, str]
"""Each drawn node's "X Y", by address."""


def draw_ground(
    places: Mapping[int, Places], used: Collection[str], taps: Taps, walks: Sequence[Floats] = ()
) -> dict[str, Any] | None:
    """The placed nodes from above. The base station has no place, so its links show as halos."""
    points = {first: p.points for first, p in places.items() if p.points is not None and p.count}
    every = np.concatenate([np.empty((0, 2)), *points.values(), *walks])
    if not len(every):
        return None
    least = every.min(axis=0)
    most = every.max(axis=0)
    metres = max(float((most - least).max()) * _SLACK, 1.0)
    scale = (_SIDE - 2 * _MARGIN) / metres

    def drawn(positions: Floats) -> list[str]:
        spots = (positions - (least + most) / 2) * [scale, -scale] + _SIDE / 2
        return [f"{x:.1f} {y:.1f}" for x, y in spots]

    at: dict[int, str] = {}
    for first, own in points.items():
        numbers = _choose(first, len(own), taps)
        at |= zip((first + numbers).tolist(), drawn(own[numbers]), strict=True)
    cells = [node for node in at if role(node) == CELL]
    users = [node for node in at if role(node) == USER]
    access = _access_path(at, users, places[USER].range_or_home)
    paths = {"backhaul": _dots(at, cells), "access": access}
    paths |= dict.fromkeys(("macro", "d2d", "secure"), _dots(at, users))
    radii = {
        cell: min(places[CELL].range_or_home[index(cell)] * scale, _LARGEST_RADIUS)
        for cell in cells
    }
    return {
        "cells": _dots(at, cells),
        "users": _dots(at, users),
        "walks": ["M" + "L".join(drawn(walk)) for walk in walks if len(walk) > 1],
        "crowded": len(cells) > _CROWDED_CELLS,
        "access": access if "access" in used else "",
        "ranges": [(*at[cell].split(), f"{max(radius, 0):.1f}") for cell, radius in radii.items()],
        "marks": _tapped_wires(at, paths, taps),
        "aerials": [
            (number, *drawn(np.array([[x, y]]))[0].split(), round(min(reach * scale, _FARTHEST), 1))
            for number, (x, y, reach) in taps.aerials.items()
        ],
        "bar": _scale_bar(metres / 4, scale),
        "shown": " and ".join(
            f"{len(row):,} of {counted(places[first].count, noun)}"
            for row, first, noun in ((cells, CELL, "cell"), (users, USER, "user"))
            if 0 < len(row) < places[first].count
        ),
    }


def _choose(first: int, count: int, taps: Taps) -> Ints:
    """The numbers of a role's nodes to draw: an even spread, and the ends of tapped links."""
    stride = max(math.ceil(count / _MOST_NODES[first]), 1)
    tapped = [index(end) for end in taps.ends if role(end) == first]
    numbers: Ints = np.union1d(np.arange(0, count, stride), np.array(tapped, np.int64))
    return numbers[numbers < count]


def _dots(at: _Positions, nodes: Iterable[int]) -> str:
    return "".join(f"M{at[node]}h0" for node in nodes if node in at)


def _access_path(at: _Positions, users: Iterable[int], homes: Floats) -> str:
    lines = []
    for user in users:
        cell = CELL + int(homes[index(user)])
        if cell in at and role(cell) == CELL:
            lines.append(f"M{at[user]}L{at[cell]}")
    return "".join(lines)


def _tapped_wires(at: _Positions, class_paths: Mapping[str, str], taps: Taps) -> list[Wire]:
    wires = [Wire(link, path, taps.classes[link]) for link, path in class_paths.items()]
    for (one, other), tappers in taps.single.items():
        path = f"M{at[one]}L{at[other]}" if one in at and other in at else _dots(at, [one, other])
        wires.append(Wire("backhaul", path, tappers))
    wires += [Wire("backhaul", _dots(at, [node]), tappers) for node, tappers in taps.nodes.items()]
    return [wire for wire in wires if wire.path and wire.tappers]


def _scale_bar(longest: float, scale: float) -> tuple[float, str]:
    """The drawn length and the label of a round distance, of at most `longest` metres."""
    power = 10 ** math.floor(math.log10(longest))
    metres = max(digit * power for digit in (1, 2, 5) if digit * power <= longest)
    label = f"{metres / 1000:g} km" if metres >= 1000 else f"{metres:g} m"
    return round(metres * scale, 1), label
