"""From a file in any format to the wanted columns."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyarrow as pa

from edgeemu.scenario.errors import InputError
from edgeemu.scenario.tables.columns import Column
from edgeemu.scenario.tables.decoding import GUESSED_CODE_PAGE, decode
from edgeemu.scenario.tables.delimited import delimited_grid
from edgeemu.scenario.tables.grid import Grid, Integers, Mask, Place
from edgeemu.scenario.tables.jsonlines import json_grid
from edgeemu.scenario.tables.layout import Layout, find_layout
from edgeemu.scenario.tables.limits import check_rows
from edgeemu.scenario.tables.parquet import parquet_grid
from edgeemu.scenario.tables.unpacking import read_bytes
from edgeemu.scenario.tables.values import convert, present
from edgeemu.scenario.tables.workbook import sheet_grids


@dataclass(frozen=True)
class Rows:
    """The rows of a table, in the file's order."""

    table: pa.Table
    """The columns found, under their wanted names. An optional one may hold nulls."""
    lines: Integers
    """Each row's line in the file, from 1; in a sheet or Parquet file, its row."""
    notes: list[str]
    warnings: list[str]


def read_table(
    path: Path, wanted: Sequence[Column], chosen: Mapping[str, str | int], key: str
) -> Rows:
    """Read the `wanted` columns of the table in `path`. It has at least one row.

    `chosen` fixes columns by header name or by position from 1, and messages call it `key`.
    A row that lacks a required or chosen value is skipped, and counted in a warning.
    """
    refusals = []
    for grid in _grids(path):
        if not (grid.head or grid.names):
            continue
        try:
            layout = find_layout(grid, wanted, chosen, key)
        except InputError as refusal:
            refusals.append(refusal)
            continue
        needed = [c.name for c in wanted if c.required or c.name in chosen]
        return _rows(grid, layout, [c for c in wanted if c.name in layout.positions], needed)
    raise refusals[0] if refusals else InputError(f"{path}: it is empty. Add the table's rows.")


def _grids(path: Path) -> Iterator[Grid]:
    data = read_bytes(path)
    if data.startswith(b"PAR1\x15") or (data.startswith(b"PAR1") and data.endswith(b"PAR1")):
        yield parquet_grid(data, path)
    elif data.startswith(b"PK\x03\x04"):
        yield from sheet_grids(data, path)
    else:
        text, encoding = decode(data, path)
        del data
        check_rows(text.count("\n"), path)
        is_json = re.match(r'\s*(\[\s*)?\{\s*["}]', text)
        grid = json_grid(text, path) if is_json else delimited_grid(text, path)
        if encoding == GUESSED_CODE_PAGE:
            grid.notes.append("Windows-1252 text")
        yield grid


def _rows(grid: Grid, layout: Layout, columns: list[Column], needed: list[str]) -> Rows:
    cells = grid.read([layout.positions[column.name] for column in columns])
    lines = cells.lines[layout.start :]
    raw = {c.name: each[layout.start :] for c, each in zip(columns, cells.columns, strict=True)}
    if not len(lines):
        raise InputError(f"{grid.path}: it has a header but no rows. Add the table's rows.")
    filled = {column.name: present(raw[column.name], column) for column in columns}
    warnings: list[str] = []
    kept = np.ones(len(lines), dtype=np.bool_)

    def skip(rows: Mask, reason: str) -> None:
        if count := int((rows := rows & kept).sum()):
            kept[rows] = False
            first = f"{grid.unit} {lines[rows.argmax()]}"
            if not kept.any():
                raise InputError(
                    f"{grid.path}, {first}: no row is left after those {reason}. "
                    "Fill in the values, or choose other columns."
                )
            warnings.append(
                f"{grid.path}: skipped {count:,} of {len(lines):,} rows {reason}, first at {first}."
            )

    for name in needed:
        skip(~filled[name], f"with no {name} in {layout.label(name)}")
    skip(~np.any(list(filled.values()), axis=0), "with no value")

    table, said = {}, []
    for column in columns:
        rows = filled[column.name] & kept
        if not rows.any():
            continue
        place = Place(grid.path, grid.unit, layout.label(column.name), lines[rows])
        values, how = convert(raw[column.name].filter(rows), column, place, grid, warnings)
        if len(values) < kept.sum():
            values = values.take(pa.array(np.cumsum(rows[kept]) - 1, mask=~rows[kept]))
        table[column.name] = values
        said.append(f"{column.name} from {place.label}" + (f" ({how})" if how else ""))
    notes = [f"{grid.path}: {', '.join([*grid.notes, *said])}."]
    return Rows(pa.table(table), lines[kept], notes, warnings)
