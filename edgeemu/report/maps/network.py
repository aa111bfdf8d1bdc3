"""What the maps are drawn from: the nodes' places, and who taps which link."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Final

import numpy as np

from edgeemu.engine import CELL, USER
from edgeemu.engine.addresses import parse
from edgeemu.engine.links import LINK_CLASSES, WIRELESS, classes_at, link_class
from edgeemu.maths import Floats, Ints
from edgeemu.trace.store.folder import RunFolder, reading
from edgeemu.trace.store.manifest import Listener, link_ends

_LARGEST_VALUE: Final = 1e18
_MOST_CORNERS: Final = 1_000


@dataclass(frozen=True)
class Wire:
    """Links of one class as an SVG path, with the numbers of the adversaries that tap them."""

    link: str
    path: str
    tappers: list[int]


@dataclass(frozen=True)
class Places:
    """A role's first nodes. `points` are metres east and north, where the scenario places them."""

    count: int
    points: Floats | None
    range_or_home: Floats
    """A cell's range, or a user's home cell."""


class Taps:
    """Who taps what. Adversaries are numbered in their order."""

    def __init__(
        self, adversaries: Mapping[str, Listener], used: Collection[str], next_hops: Ints | None
    ) -> None:
        """`used` are the classes of link that carried frames, and `next_hops` a graph's."""
        no_backhaul = () if next_hops is None else CELL + np.flatnonzero(next_hops >= 0)
        self.classes: dict[str, list[int]] = {link: [] for link in LINK_CLASSES}
        self.single: dict[tuple[int, int], list[int]] = {}
        self.nodes: dict[int, list[int]] = {}
        self.aerials: dict[int, tuple[float, float, float]] = {}
        """By adversary: x, y and range."""
        self.names: dict[str, list[str]] = {link: [] for link in LINK_CLASSES}
        for number, (who, listener) in enumerate(adversaries.items()):
            access = listener.access
            if access.at is not None and access.range is not None:
                self.aerials[number] = access.at[0], access.at[1], access.range
                for link in set(WIRELESS) & set(used):
                    self.names[link].append(f"{who} (in range)")
            for tap in listener.taps:
                if ends := link_ends(tap):
                    self.single.setdefault((min(ends), max(ends)), []).append(number)
                    self.names[link_class(*ends) or ""].append(f"{who} ({tap})")
                elif (node := parse(tap)) is not None:
                    self.nodes.setdefault(node, []).append(number)
                    for link in classes_at(node) & set(used):
                        if link != "backhaul" or node not in no_backhaul:
                            self.names[link].append(f"{who} (at {tap})")
                else:
                    self.classes[tap].append(number)
                    self.names[tap].append(who)

    @property
    def ends(self) -> list[int]:
        """The tapped nodes, and the ends of singly tapped links."""
        return [*self.nodes, *(end for ends in self.single for end in ends)]


def read_places(run: RunFolder) -> dict[int, Places]:
    """The cells and users, as far as the folder lists them."""
    places = {}
    for first, kind, key in ((CELL, "cells", "range"), (USER, "users", "home")):
        file = f"network/{kind}.parquet"
        count = getattr(run.manifest, kind)
        with reading(run.path / file):
            if run.manifest.status != "complete" and not (run.path / file).exists():
                places[first] = Places(count, None, np.empty(0))
                continue
            table = run.table(file)[:count]
            keys = [each for each in ("x", "y", key) if each in table.column_names]
            columns = {each: table[each].cast("float64").to_numpy() for each in keys}
            if not all((abs(column) < _LARGEST_VALUE).all() for column in columns.values()):
                raise ValueError("it has a value that no run writes")
            points = np.stack([columns["x"], columns["y"]], axis=1) if "x" in keys else None
            places[first] = Places(count, points, columns.get(key, np.zeros(len(table))))
    return places


def read_paths(run: RunFolder) -> list[Floats]:
    """The corners of a few users' paths, if users move."""
    file = "network/paths.parquet"
    if not (run.path / file).exists():
        return []
    with reading(run.path / file):
        table = run.table(file)[:_MOST_CORNERS]
        users, east, north = (table[each].cast("float64").to_numpy() for each in ("user", "x", "y"))
        points = np.stack([east, north], axis=1)
        if not (abs(points) < _LARGEST_VALUE).all():
            raise ValueError("it has a value that no run writes")
        return [path for path in np.split(points, np.flatnonzero(np.diff(users)) + 1) if len(path)]
