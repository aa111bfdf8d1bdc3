"""The input files of one scenario: found, read once, and kept for the run folder."""

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from edgeemu.errors import InputError, nearest
from edgeemu.logs.columns.sent import SENT
from edgeemu.logs.kinds import log_kind, table_kind
from edgeemu.scenario.catalog.folder import Folder
from edgeemu.scenario.schema.tables import ReadingKeys
from edgeemu.tables import Column, Options, Rows, read_table
from edgeemu.tables.columns.sizes import is_unclear_size
from edgeemu.tables.io.files import matches
from edgeemu.tables.values.size_units import BYTES_IN, stated_unit

_SIZE_HEADER = b"size header"


@dataclass(frozen=True)
class Reading:
    """A table's rows as the reader gave them, with the columns that it was asked for."""

    wanted: Sequence[Column]
    chosen: Mapping[Any, Any]
    rows: Rows


@dataclass
class Inputs:
    """Reads what a scenario's keys point to, and gathers what there is to say about it."""

    base: Path
    tables: dict[str, pa.Table] = field(default_factory=dict)
    """By the key that named the file, such as `catalog.from`."""
    folder: Folder | None = None
    """The real files of `catalog.folder`."""
    paths: dict[str, Path] = field(default_factory=dict)
    """Where each file or folder was found, by the path that the scenario gives."""
    notes: list[str] = field(default_factory=list)
    """Sentences for the user on how the input was read. A stage may add its own."""
    warnings: list[str] = field(default_factory=list)
    """Sentences for the user on what is doubtful. A stage may add its own."""
    unread: dict[str, list[str]] = field(default_factory=dict)
    """The names of each table's other columns."""
    blank_sizes: dict[str, str] = field(default_factory=dict)
    """Where a table lacks sizes, in words. What becomes of them depends on `catalog.lengths`."""
    unclear_units: list[str] = field(default_factory=list)
    """Why columns that are named like a size were passed over."""
    readings: dict[str, Reading] = field(default_factory=dict)
    """Files that the caller has just read, by key. Each saves reading its file once more."""

    def again(self, tables: Mapping[str, pa.Table] | None = None) -> "Inputs":
        """For loading a changed scenario from the same tables, or from these in their place."""
        return replace(self, tables={**self.tables, **(tables or {})}, notes=[], warnings=[])

    def path(self, key: str, given: str) -> Path:
        """The file or folder that a key names, which must exist, or a pattern that matches."""
        for spelling in (given, given.replace("\\", "/")):
            try:
                path = self.base / Path(spelling).expanduser()
                if path.exists():
                    self.paths[spelling] = path
                    return path
                if found := matches(path):
                    self.paths |= {os.path.relpath(each, self.base): each for each in found}
                    return path
                others = [each.name for each in path.parent.glob("*")]
            except (OSError, ValueError, RuntimeError) as error:
                raise InputError.about(key, f"cannot use the path {given!r}: {error}") from None
        hint = nearest(path.name, others)
        if not hint.startswith("Did"):
            hint = "Paths are relative to the scenario file."
        raise InputError.about(key, f"there is no {path}. {hint}")

    def table(
        self, key: str, given: str, wanted: Sequence[Column], chosen: Mapping[Any, str | int]
    ) -> Rows:
        """Reads the table that `key` names. The `columns` key beside it overrides its header."""
        return self.read(key, given, wanted, chosen, ReadingKeys())

    def read(
        self,
        key: str,
        given: str | list[str],
        wanted: Sequence[Column],
        chosen: Mapping[Any, Any],
        settings: ReadingKeys,
        refine: Callable[[Rows], Rows] | None = None,
    ) -> Rows:
        """As `table`, with the keys beside a `from`. `refine` changes the rows that are kept."""
        if key in self.tables:  # an adversary's rehearsal, perhaps on a machine without the file
            return Rows(self.tables[key], np.arange(len(self.tables[key])) + 1, [], [])
        owner = key.rpartition(".")[0]
        if not given:
            raise InputError.about(key, "it names no file. Name one, or remove the key.")
        paths = [self.path(key, each) for each in ([given] if isinstance(given, str) else given)]
        given = named(given)
        options = options_of(owner, settings, wanted)
        rows = self._read_before(key, wanted, chosen)
        rows = rows or read_table(paths, wanted, chosen, f"{owner}.columns", options)
        if refine:
            rows = refine(rows)
        if settings.guessed:
            pairs = ", ".join(f"{column} = {place}" for column, place in chosen.items())
            self.warnings.append(
                f"{given} has no header, so {owner}.columns = {{ {pairs} }} is a guess. "
                f"Check it against the file, and then remove {owner}.guessed."
            )
        self.notes += rows.notes
        self.warnings += rows.warnings
        for name in rows.table.column_names:
            if rows.table[name].null_count and name != SENT:  # which falls back on the size
                rows = self._handle_blanks(key, given, rows, name)
        if "size" in rows.table.column_names:
            # On the table itself, the unit goes wherever the table does.
            noted = rows.table.replace_schema_metadata({_SIZE_HEADER: rows.headers["size"]})
            rows = replace(rows, table=noted)
        elif any(column.in_bytes for column in wanted):
            passed_over = unclear_units(given, rows)
            self.unclear_units += passed_over
            self.warnings += passed_over
        self.unread[key] = rows.unread
        self.tables[key] = rows.table
        return rows

    def _read_before(
        self, key: str, wanted: Sequence[Column], chosen: Mapping[Any, Any]
    ) -> Rows | None:
        reading = self.readings.pop(key, None)
        if reading is None or (list(reading.wanted), reading.chosen) != (list(wanted), chosen):
            return None
        return reading.rows

    def warn_of_repeats(self, given: str, repeats: int) -> None:
        """Says how many rows of a table have the id of an earlier one, if any do."""
        if repeats:
            self.warnings.append(
                f"{given}: {repeats:,} rows repeat an earlier id. The first row of each id counts."
            )

    def _handle_blanks(self, key: str, given: str, rows: Rows, name: str) -> Rows:
        """Deals with blanks in an optional column. Only a size can be done without."""
        table = rows.table
        column = rows.table[name]
        known = np.asarray(column.is_valid())
        if not known.any():
            self.warnings.append(f"{given}: the column for {name} is empty, and is ignored.")
            return replace(rows, table=table.drop_columns(name))
        first_line = rows.lines[~known][0]
        blanks = f"{given}: {column.null_count:,} rows have no {name}, first at line {first_line}"
        if name != "size":
            self.warnings.append(f"{blanks}. They are skipped.")
            return replace(rows, table=table.filter(known), lines=rows.lines[known])
        self.blank_sizes[key] = blanks
        return rows


def named(given: str | list[str]) -> str:
    """What messages call the files of one `from`."""
    if isinstance(given, str):
        return given
    return given[0] if len(given) == 1 else f"{given[0]} and {len(given) - 1:,} more"


def options_of(table: str, settings: ReadingKeys, wanted: Sequence[Column]) -> Options:
    """How to read the `from` of the scenario's `table`."""
    if settings.separator is not None and settings.format not in (None, "csv"):
        raise InputError.about(
            f"{table}.separator", f"the format {settings.format!r} takes none. Remove one of them."
        )
    # A shell passes \t on as two characters.
    separator = settings.separator and settings.separator.replace("\\t", "\t")
    kind = log_kind() if table == "workload" else table_kind(wanted)
    return Options(settings.format, separator, kind)


def columns_for(columns: Sequence[Column], lengths: str) -> list[Column]:
    """Equal lengths look for no sizes under names with a unit, since sizes also price a lease."""
    in_bytes = () if lengths == "equal" else ("size", SENT)
    return [replace(each, in_bytes=each.name in in_bytes) for each in columns]


def unclear_units(given: str, rows: Rows) -> list[str]:
    """A warning for each column that was not taken as the size because of its unit."""
    return [
        f"{given}: the column {header!r} gives no sizes, as its unit is not clearly one of "
        f"{', '.join(BYTES_IN)}. If it should, write its header as 'size (MB)'."
        for header in rows.unread
        if is_unclear_size(header)
    ]


def size_header(table: pa.Table) -> str:
    """What the user's file calls the `size` column of a table that `Inputs` has read."""
    header: bytes = (table.schema.metadata or {}).get(_SIZE_HEADER, b"")
    return header.decode()


def with_size_unit(table: pa.Table) -> pa.Table:
    """The table as it is saved: the name of its `size` column states the unit."""
    unit = stated_unit(size_header(table))
    if unit == "":
        return table
    name = f"size ({unit or 'unknown unit'})"
    return table.rename_columns([name if each == "size" else each for each in table.column_names])
