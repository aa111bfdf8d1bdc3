"""The state of one search for a table's columns, and the evidence that such a search takes."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

from edgeemu.tables.columns.column import Chosen, Column
from edgeemu.tables.columns.joins import Join
from edgeemu.tables.columns.samples import FirstValues, first_values
from edgeemu.tables.grid import Grid

_MAX_GUESSED_WIDTH = 50


@dataclass(frozen=True)
class Role:
    """All the evidence for one role that a column can play, such as the time or the id."""

    names: str = ""
    """The usual headers, best first, with spaces between them."""
    resembles: str = ""
    """A pattern for headers that are worth suggesting to the user, but are never just taken."""
    doubt: Callable[[str, list[str]], str | None] | None = None
    """From a header and its first cells to the reason why the header misleads, if it does."""
    score: Callable[[Column, list[str]], float] | None = None
    """With no header, how typical of the role some cells are. None scores by the column's kind."""
    shows_in_values: bool = False
    """Whether the role is guessed with no header even where its column is optional."""
    pick: Callable[["Guess", Mapping[str, int]], dict[str, int]] | None = None
    """Replaces `score` for a role that is known by elimination. It adds to the other positions."""
    may_be_blank: bool = False
    """Whether a row with a blank here is kept, although the user chose the column."""


Roles = Mapping[str, Role]
"""By the name of the wanted column."""


@dataclass
class Guess:
    """What is known so far of where the wanted columns are. Positions count from 0."""

    grid: Grid
    header: list[str] | None
    start: int
    """How many rows come before the data."""
    wanted: Sequence[Column]
    chosen: Chosen
    key: str
    """What messages call `chosen`, such as `catalog.columns`."""
    roles: Roles
    found: dict[str, Join] = field(default_factory=dict)
    taken: set[int] = field(default_factory=set)
    """The positions that the user or the format has settled."""
    ruled_out: set[str] = field(default_factory=set)
    """The optional columns that are no longer looked for."""
    description: str = ""
    """What the table turned out to be, in words for the user."""
    warnings: list[str] = field(default_factory=list)

    @property
    def missing(self) -> list[Column]:
        """The wanted columns that are still looked for."""
        return [
            column
            for column in self.wanted
            if column.name not in self.found
            and (column.required or column.name not in self.ruled_out)
        ]

    @cached_property
    def names(self) -> list[str]:
        """The header, with a blank for each column that holds lists or records."""
        return ["" if at in self.grid.nested else name for at, name in enumerate(self.header or [])]

    @cached_property
    def body(self) -> list[list[str]]:
        """The first rows of data, in a format whose header has to be looked for."""
        return self.grid.head[self.start :]

    @cached_property
    def values(self) -> FirstValues:
        return first_values(self.grid, self.start)

    @property
    def candidates(self) -> range:
        """The positions that are considered where there is no header."""
        return range(min(max(map(len, self.body), default=0), _MAX_GUESSED_WIDTH))

    def role(self, column: Column) -> Role:
        return self.roles.get(column.name, Role())
