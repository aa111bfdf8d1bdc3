"""The input files of one scenario: found, read once, and kept for the run folder."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from edgeemu.engine import Ints
from edgeemu.scenario.errors import InputError, nearest
from edgeemu.scenario.tables import Column, Rows, read_table


@dataclass
class Inputs:
    """Reads what a scenario's keys point to, and gathers what there is to say about it."""

    base: Path
    tables: dict[str, pa.Table] = field(default_factory=dict)
    """By the key that named the file, such as `catalog.from`."""
    files: dict[str, bytes] = field(default_factory=dict)
    """The real files of `catalog.folder`, by their path in it."""
    paths: dict[str, Path] = field(default_factory=dict)
    """Where each file or folder was found, by the path that the scenario gives."""
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def path(self, key: str, given: str) -> Path:
        """The file or folder that a key names, which must exist."""
        for spelling in (given, given.replace("\\", "/")):
            try:
                path = self.base / Path(spelling).expanduser()
                if path.exists():
                    self.paths[spelling] = path
                    return path
                others = [each.name for each in path.parent.glob("*")]
            except (OSError, ValueError, RuntimeError) as error:
                raise InputError(f"{key}: cannot use the path {given!r}: {error}") from None
        hint = nearest(path.name, others)
        hint = hint if hint.startswith("Did") else "Paths are relative to the scenario file."
        raise InputError(f"{key}: there is no {path}. {hint}")

    def table(
        self, key: str, given: str, wanted: Sequence[Column], chosen: Mapping[Any, str | int]
    ) -> Rows:
        """Reads the table that `key` names. The `columns` key beside it overrides its header."""
        if key in self.tables:  # an adversary's rehearsal, perhaps on a machine without the file
            return Rows(self.tables[key], np.arange(len(self.tables[key])) + 1, [], [])
        columns = key.rpartition(".")[0] + ".columns"
        rows = read_table(self.path(key, given), wanted, chosen, columns)
        self.notes += rows.notes
        self.warnings += rows.warnings
        for name in rows.table.column_names:
            if rows.table[name].null_count:
                rows = self._mend(given, rows, name)
        self.tables[key] = rows.table
        return rows

    def _mend(self, given: str, rows: Rows, name: str) -> Rows:
        """Deals with blanks in an optional column. Only a size can be done without."""
        table, column = rows.table, rows.table[name]
        known = np.asarray(column.is_valid())
        if not known.any():
            self.warnings.append(f"{given}: the column for {name} is empty, and is ignored.")
            return replace(rows, table=table.drop_columns(name))
        blanks = f"{given}: {column.null_count:,} rows have no {name}, first at line "
        blanks += str(rows.lines[~known][0])
        if name != "size":
            self.warnings.append(f"{blanks}. They are skipped.")
            return replace(rows, table=table.filter(known), lines=rows.lines[known])
        self.warnings.append(f"{blanks}. They get the median.")
        filled = column.fill_null(float(np.median(column.drop_null())))
        return replace(rows, table=table.set_column(table.column_names.index(name), name, filled))


def number_ids(column: pa.ChunkedArray) -> tuple[list[str], Ints]:
    """The distinct ids in order of first appearance, and each row's place among them."""
    encoded = pc.dictionary_encode(column.combine_chunks())
    return encoded.dictionary.to_pylist(), encoded.indices.to_numpy().astype(np.int64)
