"""What the built-in stages leave for later ones. A stage lists these in `takes` and `leaves`."""

from dataclasses import dataclass

from edgeemu.maths import Floats
from edgeemu.maths.dbitflip import Mechanism


@dataclass(frozen=True)
class Estimate:
    """The provider's belief about popularity, by file. It may be unsorted, and hold zeros.

    Files are numbered by their true popularity, so a plan must not break its ties by number.
    """

    popularity: Floats
    """Each file's estimated share of the requests."""


@dataclass(frozen=True)
class RawEstimate:
    """A survey's estimate before it is made a distribution, and how much stands behind it.

    The provider keeps it for a stage that allows for the estimate's error.
    """

    popularity: Floats
    """By file. It is unbiased, so it may have negative entries and need not sum to 1."""
    mechanism: Mechanism
    """How the reports were randomised."""
    reporters: int
    """How many users were heard from."""
    reports: int
    """How many different reports they made. With none, `popularity` has all files alike."""


@dataclass(frozen=True)
class Unleased:
    """The cells that may not cache. The base station knows all of them, and a cell only itself."""

    cells: frozenset[int]
    """Their numbers."""
