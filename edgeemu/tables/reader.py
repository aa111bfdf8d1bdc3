"""From files in any format to the wanted columns."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow as pa

from edgeemu.errors import InputError
from edgeemu.tables.columns.layout import Chosen, Layout, count_known_names, find_layout
from edgeemu.tables.columns.names import Column
from edgeemu.tables.formats import FormatName, find_grids
from edgeemu.tables.gathering import Gathered, gather
from edgeemu.tables.grid import BadValues, Grid, Integers, Mask, Place
from edgeemu.tables.io.files import find_files
from edgeemu.tables.io.limits import Limits
from edgeemu.tables.io.unpacking import Content, contents
from edgeemu.tables.rows import Rows, joined
from edgeemu.tables.selection import Selection
from edgeemu.tables.values.conversion import convert, present
from edgeemu.tables.values.encoded import Codes, Encoded
from edgeemu.tables.values.size_units import BYTES_IN, stated_unit

_MOST_NAMED = 3


@dataclass(frozen=True)
class Options:
    """How to read, where the content alone should not decide."""

    format: FormatName | None = None
    separator: str | None = None
    trace: bool = False
    """A log may be far larger than other tables, and its text comes as dictionaries."""


class _NoRows(InputError):
    """A file is empty. Among several, as after a log's rotation, that is no fault."""


def read_table(
    paths: Path | Sequence[Path],
    wanted: Sequence[Column],
    chosen: Chosen,
    key: str,
    options: Options | None = None,
) -> Rows:
    """Read the `wanted` columns of the table in files, folders or patterns. It has a row at least.

    `chosen` fixes columns by header name or by position from 1, and messages call it `key`.
    A row that lacks a required or chosen value is skipped, and counted in a warning.
    """
    options = options or Options()
    limits = Limits.of(options.trace)
    paths = [paths] if isinstance(paths, Path) else paths
    files = dict.fromkeys(file for path in paths for file in find_files(path))
    found = [content for file in files for content in contents(file, limits)]
    limits.check(paths[0], sum(content.size for content in found))
    for content in found:
        content.check_size()
    parts = []
    empty = []
    count = 0
    for content in found:
        try:
            rows = _read_content(content, wanted, chosen, key, options)
        except _NoRows as error:
            if len(found) == 1:
                raise InputError(str(error)) from None
            empty.append(str(content.path))
            continue
        parts.append((str(content.path), rows))
        count += len(rows.table)
        limits.check(paths[0], rows=count)
    if not parts:
        raise InputError(f"{paths[0]}: it is empty. Add the table's rows.")
    rows = joined(parts)
    if empty:
        named = ", ".join(empty[:_MOST_NAMED])
        rows.warnings.append(f"skipped {len(empty):,} file(s) with no rows, such as {named}.")
    return rows


def _read_content(
    content: Content, wanted: Sequence[Column], chosen: Chosen, key: str, options: Options
) -> Rows:
    refusals = []
    by_position = any(not isinstance(at, str) and not _are_names(at) for at in chosen.values())
    known_names = partial(count_known_names, wanted, chosen)
    for grid in find_grids(content, options.format, options.separator, by_position, known_names):
        if not (grid.head or grid.names):
            continue
        try:
            layout = find_layout(grid, wanted, chosen, key)
        except InputError as refusal:
            refusals.append(refusal)
            continue
        _check_units(grid, layout, wanted, key)
        needed = [c.name for c in wanted if c.required or (c.name in chosen and _is_needed(c))]
        columns = [c for c in wanted if c.name in layout.positions]
        gathered = gather(content, grid, layout, columns)
        grid = replace(grid, guessed_code_page=gathered.guessed_code_page)
        return _rows(grid, layout, gathered, columns, needed, options.trace)
    raise (
        refusals[0] if refusals else _NoRows(f"{content.path}: it is empty. Add the table's rows.")
    )


def _are_names(at: int | Sequence[str | int]) -> bool:
    return not isinstance(at, int) and all(isinstance(each, str) for each in at)


def _is_needed(column: Column) -> bool:
    """Whether a blank costs its row, in a column that the user chose."""
    return not column.in_bytes and column.name not in ("method", "status", "repeats")


def _check_units(grid: Grid, layout: Layout, wanted: Sequence[Column], key: str) -> None:
    for name in (c.name for c in wanted if c.in_bytes and c.name in layout.positions):
        if stated_unit(layout.header(name)) is None:
            raise InputError(
                f"{grid.path}: {key}.{name} names {layout.label(name)}, whose unit is not clearly "
                f"one of {', '.join(BYTES_IN)}. Name another, or write its header as 'size (MB)'."
            )


def _rows(
    grid: Grid,
    layout: Layout,
    gathered: Gathered,
    columns: list[Column],
    needed: list[str],
    as_dictionaries: bool,
) -> Rows:
    selection = Selection(grid, gathered)
    if not len(gathered.lines):
        raise _NoRows(f"{grid.path}: it has a header but no rows. Add the table's rows.")
    filled = _select(selection, layout, gathered, columns, needed)

    said = [layout.dialect] if layout.dialect else []
    said += grid.notes
    if layout.start > 1:
        said.append(f"header at {grid.unit} {gathered.header_line}")
    elif layout.names is None:
        said.append("no header")
    converted = {}
    for column in columns:
        cells = gathered.columns.pop(column.name)
        place = Place(grid.path, grid.unit, layout.label(column.name), gathered.lines)
        if found := _convert(cells, filled[column.name], column, place, grid, selection):
            values, codes, how = found
            converted[column.name] = values, codes
            if column.in_bytes:
                how = f"in {stated_unit(layout.header(column.name)) or 'B'}"
            said.append(f"{column.name} from {place.label}" + (f" ({how})" if how else ""))
    selection.warn_of_damage()

    table = {}
    for column in columns:
        if column.name in converted:
            as_dictionary = as_dictionaries and column.kind == "text"
            table[column.name] = _expanded(
                *converted.pop(column.name), selection.kept, as_dictionary
            )
    notes = [f"{grid.path}: {', '.join(said)}."]
    headers = {name: layout.header(name) for name in table}
    taken = {at for name in table for at in layout.joins[name].positions}
    taken |= set(layout.positions.values())
    unread = [name for at, name in enumerate(layout.names or []) if at not in taken]
    lines = gathered.lines if selection.kept.all() else gathered.lines[selection.kept]
    warnings = [*layout.warnings, *selection.warnings]
    return Rows(pa.table(table), lines, notes, warnings, headers, unread)


def _select(
    selection: Selection,
    layout: Layout,
    gathered: Gathered,
    columns: list[Column],
    needed: list[str],
) -> dict[str, Mask]:
    """Skips the rows that are no data. Returns which rows have a value in each column."""
    for reason, rows in gathered.skipped.items():
        selection.skip(selection.among(rows), reason)
    filled = {}
    for column in columns:
        cells = gathered.columns[column.name]
        filled[column.name] = present(cells.values, column)[cells.codes]
    for name in needed:
        selection.skip(~filled[name], f"with no {name} in {layout.label(name)}")
    selection.skip(~np.any(list(filled.values()), axis=0), "with no value")
    selection.warn(
        selection.kept & selection.among(gathered.too_long),
        "kept",
        "with more cells than the header",
        " If a cell holds the separator, put it in quotes, or later cells are misread.",
    )
    return filled


def _convert(
    cells: Encoded, filled: Mask, column: Column, place: Place, grid: Grid, selection: Selection
) -> tuple[pa.Array, Codes, str] | None:
    """A column's values, each row's place among them or -1, and a word on how they were read.

    In a log, a value that cannot be read costs its row. In any other table it is refused.
    """
    while (rows := filled & selection.kept).any():
        used, first_rows = cells.within(rows)
        lines: Integers = place.lines[first_rows]
        where = replace(place, lines=lines, codes=used.codes)
        try:
            values, how = convert(used.values, column, where, grid, selection.warnings)
        except BadValues as error:
            if not grid.is_log:
                raise InputError(str(error)) from None
            rows[rows] = error.wrong[used.codes]
            selection.skip_damaged(rows, InputError(str(error)))
            continue
        codes = np.full(len(rows), -1, np.int32)
        codes[rows] = used.codes
        return values, codes, how
    return None


def _expanded(values: pa.Array, codes: Codes, kept: Mask, as_dictionary: bool) -> pa.Array:
    codes = codes[kept]
    indices = pa.array(codes, mask=codes < 0)
    if not as_dictionary:
        return values.take(indices)
    distinct = values.dictionary_encode()
    return pa.DictionaryArray.from_arrays(distinct.indices.take(indices), distinct.dictionary)
