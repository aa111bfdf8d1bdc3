"""One reader for every table that a user brings: catalogs, sites, users, demand and traces."""

from edgeemu.tables.columns.names import Column
from edgeemu.tables.io.decoding import decode_text
from edgeemu.tables.io.limits import MAX_INPUT_BYTES
from edgeemu.tables.reader import Options, read_table
from edgeemu.tables.rows import Rows

__all__ = ["MAX_INPUT_BYTES", "Column", "Options", "Rows", "decode_text", "read_table"]
