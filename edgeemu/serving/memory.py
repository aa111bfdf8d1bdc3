"""What nodes remember from one stage to the next."""

from dataclasses import dataclass

from edgeemu.engine import Floats


@dataclass(frozen=True)
class Estimate:
    """The provider's belief about popularity, by file. It may be unsorted, and hold zeros."""

    popularity: Floats


@dataclass(frozen=True)
class Unleased:
    """The cells that may not cache. The base station knows all of them, and a cell only itself."""

    cells: frozenset[int]
