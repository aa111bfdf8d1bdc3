"""What this package hands to the table reader: its formats, its column rules and its limits."""

from collections.abc import Sequence

from edgeemu.logs.columns.rules import LOG_RULES, rules_for
from edgeemu.logs.formats.detection import find_grids, find_log_grids
from edgeemu.logs.limits import log_limits
from edgeemu.logs.overlaps import overlaps
from edgeemu.tables import Column
from edgeemu.tables.kind import TableKind


def log_kind() -> TableKind:
    """For a request log, which may be huge, and whose files and users repeat."""
    return TableKind(
        find_log_grids, LOG_RULES, log_limits(), text_as_dictionaries=True, compare_files=overlaps
    )


def table_kind(wanted: Sequence[Column]) -> TableKind:
    """For any other input, which may still come in a log's format or use a log's names."""
    return TableKind(find_grids, rules_for(wanted), compare_files=overlaps)
