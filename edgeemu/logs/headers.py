"""Whether a log's sizes count the replies' headers."""

from collections.abc import Sequence
from typing import Final

from edgeemu.logs.formats.proxies import ELB, HAPROXY
from edgeemu.logs.formats.squid import SQUID
from edgeemu.tables.columns.column import folded

_COLUMNS: Final = (
    "bytes_sent",
    "sc-bytes",
    "EdgeResponseBytes",
    "httpRequest.responseSize",
    "properties.responseBytes",
    "response.size",
)
_FORMATS: Final = (SQUID, HAPROXY, ELB)


def counts_headers(column: str, notes: Sequence[str]) -> bool:
    """By the name of the size's column, or by the format that the reader's `notes` name.

    Apache's `%O` counts them too, but nothing in the log tells it from `%b`.
    """
    if folded(column) in map(folded, _COLUMNS):
        return True
    return any(f": {each.dialect.name}, " in note for each in _FORMATS for note in notes)
