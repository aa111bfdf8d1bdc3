"""From files in any format to the wanted columns."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow as pa

from edgeemu.errors import InputError
from edgeemu.tables.columns.chosen import has_positions
from edgeemu.tables.columns.column import Chosen, Column
from edgeemu.tables.columns.guess import Role, Roles
from edgeemu.tables.columns.guesser import find_layout
from edgeemu.tables.columns.header import count_known_names
from edgeemu.tables.columns.layout import Layout
from edgeemu.tables.formats.detection import Hints
from edgeemu.tables.grid import BadValues, Grid, Integers, Mask, Place
from edgeemu.tables.io.files import find_files
from edgeemu.tables.io.unpacking import Content, contents
from edgeemu.tables.kind import TableKind
from edgeemu.tables.rows import Rows, joined
from edgeemu.tables.scan import Scanned, scan
from edgeemu.tables.selection import Selection
from edgeemu.tables.values.conversion import convert, present
from edgeemu.tables.values.encoded import Codes, Encoded
from edgeemu.tables.values.size_units import BYTES_IN, stated_unit

_MOST_NAMED = 3


@dataclass(frozen=True)
class Options:
    """How to read, where the content alone should not decide."""

    format: str | None = None
    separator: str | None = None
    kind: TableKind = field(default_factory=TableKind)


class _NoRows(InputError):
    """A file is empty. Among several files, that is no fault."""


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
    limits = options.kind.limits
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
    rows = joined(parts, options.kind.compare_files)
    if empty:
        named = ", ".join(empty[:_MOST_NAMED])
        rows.warnings.append(f"skipped {len(empty):,} file(s) with no rows, such as {named}.")
    return rows


def _read_content(
    content: Content, wanted: Sequence[Column], chosen: Chosen, key: str, options: Options
) -> Rows:
    """Reads the first of the file's grids that has the wanted columns."""
    refusals = []
    kind = options.kind
    known_names = partial(count_known_names, wanted, chosen, kind.rules.roles)
    hints = Hints(options.format, options.separator, has_positions(chosen), known_names)
    for grid in kind.find_grids(content, hints):
        if not (grid.head or grid.names):
            continue
        try:
            layout = find_layout(grid, wanted, chosen, key, kind.rules)
        except InputError as refusal:
            refusals.append(refusal)
            continue
        _check_units(grid, layout, wanted, key)
        needed = [c.name for c in wanted if _is_needed(c, chosen, kind.rules.roles)]
        columns = [c for c in wanted if c.name in layout.positions]
        scanned = scan(content, grid, layout, columns)
        grid = replace(grid, guessed_code_page=scanned.guessed_code_page)
        return _rows(grid, layout, scanned, columns, needed, kind.text_as_dictionaries)
    raise (
        refusals[0] if refusals else _NoRows(f"{content.path}: it is empty. Add the table's rows.")
    )


def _is_needed(column: Column, chosen: Chosen, roles: Roles) -> bool:
    """Whether a blank in this column costs its row."""
    role = roles.get(column.name, Role())
    may_be_blank = column.in_bytes or column.unknown is not None or role.may_be_blank
    return column.required or (column.name in chosen and not may_be_blank)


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
    scanned: Scanned,
    columns: list[Column],
    needed: list[str],
    as_dictionaries: bool,
) -> Rows:
    selection = Selection(grid, scanned)
    if not len(scanned.lines):
        raise _NoRows(f"{grid.path}: it has a header but no rows. Add the table's rows.")
    filled = _select(selection, layout, scanned, columns, needed)

    said = [layout.description] if layout.description else []
    said += grid.notes
    if layout.start > 1:
        said.append(f"header at {grid.unit} {scanned.header_line}")
    elif layout.names is None:
        said.append("no header")
    converted = {}
    for column in columns:
        cells = scanned.columns.pop(column.name)
        place = Place(grid.path, grid.unit, layout.label(column.name), scanned.lines)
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
    lines = scanned.lines if selection.kept.all() else scanned.lines[selection.kept]
    warnings = [*layout.warnings, *selection.warnings]
    return Rows(pa.table(table), lines, notes, warnings, headers, unread)


def _select(
    selection: Selection,
    layout: Layout,
    scanned: Scanned,
    columns: list[Column],
    needed: list[str],
) -> dict[str, Mask]:
    """Skips the rows that are no data. Returns which rows have a value in each column."""
    for reason, rows in scanned.skipped.items():
        selection.skip(selection.among(rows), reason)
    filled = {}
    for column in columns:
        cells = scanned.columns[column.name]
        filled[column.name] = present(cells.values, column)[cells.codes]
    for name in needed:
        selection.skip(~filled[name], f"with no {name} in {layout.label(name)}")
    selection.skip(~np.any(list(filled.values()), axis=0), "with no value")
    selection.warn(
        selection.kept & selection.among(scanned.too_long),
        "kept",
        "with more cells than the header",
        " If a cell holds the separator, put it in quotes, or later cells are misread.",
    )
    return filled


def _convert(
    cells: Encoded, filled: Mask, column: Column, place: Place, grid: Grid, selection: Selection
) -> tuple[pa.Array, Codes, str] | None:
    """A column's values, each row's place among them or -1, and a word on how they were read.

    A value that cannot be read costs its row if the grid is lenient, and is refused otherwise.
    """
    while (rows := filled & selection.kept).any():
        used, first_rows = cells.within(rows)
        lines: Integers = place.lines[first_rows]
        where = replace(place, lines=lines, codes=used.codes)
        try:
            values, how = convert(used.values, column, where, grid, selection.warnings)
        except BadValues as error:
            if not grid.lenient:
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
