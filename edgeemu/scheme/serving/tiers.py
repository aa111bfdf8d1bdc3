"""The tiers of caches that a request meets on its way to the origin."""

from dataclasses import dataclass
from typing import Final, Protocol

from edgeemu.engine import BS, cell


@dataclass(frozen=True)
class Tier:
    """One level of caches. A miss there goes on to the next tier, or to the origin."""

    prefix: str
    """What the names of this tier's metrics start with."""
    upstream: str
    """The class of link over which it fetches a miss."""
    shared: int | None = None
    """The address of its one cache, where all cells share one."""

    def cache_for(self, home: int) -> int:
        """The address of the cache that a request from the cell numbered `home` meets here."""
        return cell(home) if self.shared is None else self.shared


CELLS: Final = Tier("", "backhaul")
PARENT: Final = Tier("parent_", "core", shared=BS)


class _Declaring(Protocol):
    has_parent: bool


def cache_tiers(stage: _Declaring) -> tuple[Tier, ...]:
    """A stage's tiers, from the users upwards."""
    # `is True`, since a plug-in may have an attribute of its own by that name.
    return (CELLS, PARENT) if stage.has_parent is True else (CELLS,)


def miss_path(stage: _Declaring) -> list[str]:
    """The classes of link that a request crosses if it misses in every tier."""
    return ["access", *(tier.upstream for tier in cache_tiers(stage))]
