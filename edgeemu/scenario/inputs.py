"""The input files of one scenario: found, read once, and kept for the run folder."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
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
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def path(self, key: str, given: str) -> Path:
        """The file or folder that a key names, which must exist."""
        for spelling in (given, given.replace("\\", "/")):
            try:
                path = self.base / Path(spelling).expanduser()
                if path.exists():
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
        columns = key.rpartition(".")[0] + ".columns"
        rows = read_table(self.path(key, given), wanted, chosen, columns)
        self.tables[key] = rows.table
        self.notes += rows.notes
        self.warnings += rows.warnings
        return rows


def number_ids(column: pa.ChunkedArray) -> tuple[list[str], Ints]:
    """The distinct ids in order of first appearance, and each row's place among them."""
    encoded = pc.dictionary_encode(column.combine_chunks())
    return encoded.dictionary.to_pylist(), encoded.indices.to_numpy().astype(np.int64)
