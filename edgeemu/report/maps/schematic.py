"""The network in tiers, from the provider down to the users."""

from collections.abc import Collection, Iterable, Mapping
from itertools import pairwise
from typing import Any, Final

import numpy as np

from edgeemu.engine import BS, CELL, PROVIDER, USER, index, name, role
from edgeemu.engine.links import link_class
from edgeemu.maths import Ints
from edgeemu.report.maps.network import Places, Taps, Wire
from edgeemu.report.numbers import counted

_WIDTH: Final = 440
_MARGIN: Final = 35
_TIER_Y: Final = {PROVIDER: 26, BS: 104, CELL: 192, USER: 278}
_MOST_NODES: Final = {CELL: 5, USER: 7}
_USERS_PER_CELL: Final = 2
_SAG: Final = 26
"""How far the control point of a link within one tier lies below it."""
_SECURE_SAG: Final = 84
_NO_HOME: Final = -1

_Positions = Mapping[int, tuple[float, int]]


def draw_schematic(
    places: Mapping[int, Places], used: Collection[str], taps: Taps
) -> dict[str, Any]:
    """The tiers, with a few of their nodes, and the classes of link that are used or tapped."""
    homes = places[USER].range_or_home.astype(np.int64)
    tapped = taps.ends
    cells = _choose(CELL, places[CELL].count, tapped)
    users = _choose(USER, places[USER].count, [*tapped, *_residents(cells, homes)])
    users.sort(key=lambda user: _home(user, homes))
    at = _positions(cells, users)
    wires = [
        Wire(link, path, taps.classes[link])
        for link, path in _class_paths(at, cells, users, homes).items()
        if path and (link in used or taps.classes[link])
    ]
    for (one, other), tappers in taps.single.items():
        if one in at and other in at:
            link = link_class(one, other) or ""
            wires.append(Wire(link, _line(at, one, other), tappers))
    for node, tappers in taps.nodes.items():
        if node in at:
            wires.append(Wire("whole", "M{:.0f} {}h0".format(*at[node]), tappers))
    parts = [
        f"{len(row)} of {counted(places[first].count, noun)}"
        for row, first, noun in ((cells, CELL, "cell"), (users, USER, "user"))
        if len(row) < places[first].count
    ]
    return {
        "wires": wires,
        "nodes": [(name(node), round(x), y) for node, (x, y) in at.items()],
        "shown": " and ".join(parts),
    }


def _choose(first: int, count: int, preferred: Iterable[int]) -> list[int]:
    """A role's nodes to draw: the preferred ones, and then the first."""
    most = _MOST_NODES[first]
    wanted = dict.fromkeys([*preferred, *range(first, first + most)])
    existing = [node for node in wanted if 0 <= node - first < count]
    return sorted(existing[:most])


def _residents(cells: list[int], homes: Ints) -> list[int]:
    """The first user of each cell, and then the second of each."""
    by_cell = [np.flatnonzero(homes == index(cell)) for cell in cells]
    return [USER + int(own[n]) for n in range(_USERS_PER_CELL) for own in by_cell if len(own) > n]


def _home(user: int, homes: Ints) -> int:
    return CELL + int(homes[index(user)]) if index(user) < len(homes) else _NO_HOME


def _positions(cells: list[int], users: list[int]) -> _Positions:
    at = {PROVIDER: (_WIDTH / 2, _TIER_Y[PROVIDER]), BS: (_WIDTH / 2, _TIER_Y[BS])}
    for row in (cells, users):
        step = (_WIDTH - 2 * _MARGIN) / max(len(row), 1)
        for place, node in enumerate(row):
            at[node] = _MARGIN + step * (place + 0.5), _TIER_Y[role(node)]
    return at


def _class_paths(at: _Positions, cells: list[int], users: list[int], homes: Ints) -> dict[str, str]:
    """An SVG path for each class of link."""
    served = [user for user in users if _home(user, homes) in cells]
    neighbours = pairwise(users)
    next_but_one = pairwise(users[::2])
    # The macro link swings out to the left, round the cells.
    top = _TIER_Y[BS]
    bottom = _TIER_Y[USER]
    left = at[users[0]][0] if users else _WIDTH / 2
    return {
        "core": _line(at, PROVIDER, BS),
        "backhaul": "".join(_line(at, BS, cell) for cell in cells),
        "macro": f"M{_WIDTH / 2} {top}C-10 {top} -10 {bottom} {left:.0f} {bottom}",
        "access": "".join(_line(at, _home(user, homes), user) for user in served),
        "d2d": "".join(_line(at, one, other) for one, other in neighbours),
        "secure": "".join(_line(at, one, other, _SECURE_SAG) for one, other in next_but_one),
    }


def _line(at: _Positions, one: int, other: int, sag: int = _SAG) -> str:
    x, y = at[one]
    to_x, to_y = at[other]
    bend = f"Q{(x + to_x) / 2:.0f} {y + sag}" if y == to_y else "L"
    return f"M{x:.0f} {y}{bend} {to_x:.0f} {to_y}"
