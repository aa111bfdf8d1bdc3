"""The seam through which another package teaches the reader its own kind of table."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

from edgeemu.tables.columns.guesser import ColumnRules
from edgeemu.tables.formats import detection
from edgeemu.tables.grid import Grid
from edgeemu.tables.io.limits import Limits, table_limits
from edgeemu.tables.io.unpacking import Content
from edgeemu.tables.rows import CompareFiles


@dataclass(frozen=True)
class TableKind:
    """All that the reader knows of a kind of table. The defaults are those of an ordinary one."""

    find_grids: Callable[[Content, detection.Hints], Iterator[Grid]] = detection.find_grids
    """Tells a file's format, and gives the tables that the file may hold, likeliest first."""
    rules: ColumnRules = field(default_factory=ColumnRules)
    limits: Limits = field(default_factory=table_limits)
    text_as_dictionaries: bool = False
    """Whether text comes as Arrow dictionaries, which suit values that repeat."""
    compare_files: CompareFiles | None = None
