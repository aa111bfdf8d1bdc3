"""What reading gives, and how the rows of several files become one table."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from edgeemu.errors import InputError
from edgeemu.tables.grid import Integers
from edgeemu.tables.values.ids import text_type
from edgeemu.tables.values.size_units import stated_unit

CompareFiles = Callable[[Sequence[tuple[str, pa.Table]]], list[str]]
"""From the names and tables of several files with times, oldest first, to warnings about them."""


@dataclass(frozen=True)
class Rows:
    """The rows of a table, in the file's order."""

    table: pa.Table
    """The columns found, under their wanted names. An optional one may hold nulls."""
    lines: Integers
    """Each row's line in the file, from 1; in a sheet or Parquet file, its row."""
    notes: list[str]
    warnings: list[str]
    headers: dict[str, str] = field(default_factory=dict)
    """What the file calls each column found, or "" with no header."""
    unread: list[str] = field(default_factory=list)
    """The names of its other columns."""


def joined(parts: Sequence[tuple[str, Rows]], compare: CompareFiles | None) -> Rows:
    """One table from several files, each given with its name. Those with times go oldest first."""
    if len(parts) == 1:
        return parts[0][1]
    _check_alike(parts)
    doubts = []
    if all("time" in rows.headers for _, rows in parts):
        # Where one file ends in the second in which the next begins, ties keep their order.
        parts = sorted(parts, key=lambda part: _time_range(part[1]))
        if compare is not None:
            doubts = compare([(name, rows.table) for name, rows in parts])
    tables = [rows for _, rows in parts]
    table = pa.concat_tables(_widened([rows.table for rows in tables]), promote_options="default")
    return Rows(
        table.unify_dictionaries().combine_chunks(),
        np.concatenate([rows.lines for rows in tables]),
        [*tables[0].notes, f"{len(tables):,} files are read as one table."],
        [*doubts, *(warning for rows in tables for warning in rows.warnings)],
        {name: header for rows in tables for name, header in rows.headers.items()},
        list(dict.fromkeys(name for rows in tables for name in rows.unread)),
    )


def _widened(tables: list[pa.Table]) -> list[pa.Table]:
    """The tables, with each dictionary in a type that has room for the ids of them all."""
    ids: dict[str, list[pa.Array]] = defaultdict(list)
    for table in tables:
        for name in table.column_names:
            if pa.types.is_dictionary(table[name].type):
                ids[name] += [chunk.dictionary for chunk in table[name].chunks]
    types = {name: pa.dictionary(pa.int32(), text_type(*each)) for name, each in ids.items()}
    return [
        table.cast(pa.schema((f.name, types.get(f.name, f.type)) for f in table.schema))
        for table in tables
    ]


def _time_range(rows: Rows) -> tuple[int, int]:
    ends = pc.min_max(rows.table["time"].cast(pa.int64())).as_py()
    return ends["min"], ends["max"]


def _check_alike(parts: Sequence[tuple[str, Rows]]) -> None:
    units = {
        stated_unit(rows.headers["size"]) or "B": name
        for name, rows in parts
        if "size" in rows.headers
    }
    if len(units) > 1:
        (unit, name), (other_unit, other) = list(units.items())[:2]
        raise InputError(
            f"{name} has sizes in {unit}, but {other} in {other_unit}. Use one unit throughout."
        )
