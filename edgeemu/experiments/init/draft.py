"""A scenario that is being put together."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from edgeemu.scenario.inputs import Reading
from edgeemu.scenario.model import Scenario
from edgeemu.scenario.source import Source


class Draft:
    """A bundled topology's tables, as they are changed to suit the user's files."""

    def __init__(self, source: Source, original: Scenario) -> None:
        self.source = source
        self.original = original
        """The bundled topology, before any change."""
        self.user_paths: dict[str, Sequence[Path]] = {}
        """The user's files, by the dotted key that names each."""
        self.readings: dict[str, Reading] = {}
        """The user's log as it was first read, so that the check need not read it again."""
        self.remarks: dict[str, str] = {}
        """Comments to write above dotted keys."""
        self.warnings: list[str] = []
        self.locations: dict[str, Any] = {}
        """The columns of the user's trace that say where requests were made, by our names."""
        self.replies_differ = False
        """Whether the user's log has sizes, and statuses or ranges to go with them."""
        self.notes: list[str] = []
        self.per_cell_keys = list(self.lists_of(original.topology.cells, *original.stages))
        """The stages' settings that the topology tunes cell by cell."""

    def set(self, changes: Mapping[str, Any]) -> None:
        """Changes dotted keys. None removes one."""
        self.source = self.source.changed(changes)

    def set_paths(self, key: str, paths: list[str]) -> None:
        """A single path is written as it is, and several as a list."""
        self.set({key: paths[0] if len(paths) == 1 else paths})

    def drop(self, table: str, *keys: str) -> None:
        """Leaves these keys of a table at their defaults."""
        self.set({f"{table}.{key}": None for key in keys})

    def lists_of(self, count: int, *tables: str) -> dict[str, list[Any]]:
        """The settings in these tables that are lists of `count` values, by dotted key."""
        return {
            f"{table}.{key}": value
            for table in tables
            for key, value in self.source.tables.get(table, {}).items()
            if isinstance(value, list) and len(value) == count
        }
