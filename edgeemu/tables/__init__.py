"""Any table in, typed columns out: one reader for catalogs, sites, users, demand and logs.

A caller lists the `Column`s that it wants, and `read_table` takes each file through five steps:

1. `io` finds the files, unpacks them, and gives their bytes or text a block at a time.
2. `formats` tells the format by the content, and reduces the file to a `Grid` of cells.
3. `columns` finds the header, and where each wanted column is. The result is a `Layout`.
4. `scan` reads the grid once, and keeps only those columns. `selection` then drops the rows that
   are no data, and counts each reason in a warning.
5. `values` turns each distinct cell into text, a number or a time.

`rows` joins the files into one `Rows`. Throughout, what can be read in two ways is refused or
warned of, and a refusal names the file, the line and the fix.

Nothing here knows a server or a request. A package that does, such as `logs`, hands in a
`TableKind` with its own formats, rules for columns, and limits.
"""

from edgeemu.tables.columns.column import Column
from edgeemu.tables.io.decoding import decode_text
from edgeemu.tables.io.limits import MAX_INPUT_BYTES
from edgeemu.tables.reader import Options, read_table
from edgeemu.tables.rows import Rows

__all__ = ["MAX_INPUT_BYTES", "Column", "Options", "Rows", "decode_text", "read_table"]
