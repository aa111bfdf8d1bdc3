"""Where each wanted column of one table is, once the guesser has settled that."""

from dataclasses import dataclass, field

from edgeemu.tables.columns.joins import Join
from edgeemu.tables.grid import quoted


@dataclass(frozen=True)
class Layout:
    names: list[str] | None
    """The header, lined up with the cells below it."""
    start: int
    """How many rows come before the data, blank ones apart."""
    joins: dict[str, Join]
    """Where each wanted column that was found comes from."""
    description: str = ""
    """What the table turned out to be, in words for the user."""
    warnings: list[str] = field(default_factory=list)

    @property
    def positions(self) -> dict[str, int]:
        """The position of the first cell of each column."""
        return {name: join.positions[0] for name, join in self.joins.items()}

    def header(self, name: str) -> str:
        return self._name(self.positions[name])

    def label(self, name: str) -> str:
        positions = self.joins[name].positions
        names = [quoted(self._name(at)) if self._name(at) else str(at + 1) for at in positions]
        return f"column{'s' if len(names) > 1 else ''} {' and '.join(names)}"

    def _name(self, at: int) -> str:
        return self.names[at] if self.names and at < len(self.names) else ""
