"""The tiers of caches that a request meets on its way to the origin."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Final, Protocol

from edgeemu.engine import BS, cell
from edgeemu.engine.links import LinkClass
from edgeemu.scenario.model import Scenario


@dataclass(frozen=True)
class Tier:
    """One level of caches."""

    prefix: str
    """What the names of this tier's metrics start with."""
    link: str
    """The class of link that it adds to the way of a miss."""


CELLS: Final = Tier("", "backhaul")
UPSTREAM: Final = Tier("upstream_", "transit")
"""On a graph: all caches beyond the user's own cell, taken together."""
PARENT: Final = Tier("parent_", "core")


@dataclass(frozen=True)
class Stop:
    """One node at which a request may end."""

    address: int
    onward: LinkClass
    """The link over which it fetches a miss."""


class _Declaring(Protocol):
    scenario: Scenario
    has_parent: bool


def cache_tiers(stage: _Declaring) -> tuple[Tier, ...]:
    """A stage's tiers, from the users upwards."""
    tiers = [CELLS]
    if stage.scenario.topology.graph is not None:
        tiers.append(UPSTREAM)
    if stage.has_parent is True:  # a plug-in may have an attribute of its own by that name
        tiers.append(PARENT)
    return tuple(tiers)


def miss_path(stage: _Declaring) -> list[str]:
    """The classes of link that a request crosses if it misses in every tier."""
    return ["access", *(tier.link for tier in cache_tiers(stage))]


def stops(stage: _Declaring, home: int) -> list[Stop]:
    """The way of a request from the cell numbered `home`, if it misses everywhere."""
    topology = stage.scenario.topology
    links = stage.scenario.links
    path = topology.path(home)
    found = []
    if (graph := topology.graph) is not None:
        found += [Stop(cell(here), graph.link(here, hop)) for here, hop in pairwise(path)]
    found.append(Stop(cell(path[-1]), links["backhaul"]))
    if PARENT in cache_tiers(stage):
        found.append(Stop(BS, links["core"]))
    return found
