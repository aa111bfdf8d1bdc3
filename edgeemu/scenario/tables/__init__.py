"""One reader for every table that a user brings: catalogs, sites, users, demand and traces."""

from edgeemu.scenario.tables.columns import Column
from edgeemu.scenario.tables.decoding import decode_text
from edgeemu.scenario.tables.limits import MAX_INPUT_BYTES
from edgeemu.scenario.tables.reader import Rows, read_table

__all__ = ["MAX_INPUT_BYTES", "Column", "Rows", "decode_text", "read_table"]
