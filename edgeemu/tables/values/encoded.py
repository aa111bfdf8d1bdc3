"""Columns held as their distinct values, so that a log's text is stored and parsed only once."""

from dataclasses import dataclass

import numpy as np
import numpy.typing as npt
import pyarrow as pa

from edgeemu.tables.grid import Integers, Mask, is_text

Codes = npt.NDArray[np.int32]

_FEWEST_MERGED = 500_000
_WORTH_MERGING = 0.9


@dataclass(frozen=True)
class Encoded:
    """Row i holds `values[codes[i]]`. A value may be null, and may be listed more than once."""

    values: pa.Array
    codes: Codes

    def within(self, rows: Mask) -> tuple["Encoded", Integers]:
        """These rows alone, with values in order of appearance, and the row where each appears."""
        codes = self.codes[rows]
        first = np.full(len(self.values), len(codes), np.int32)
        np.minimum.at(first, codes, np.arange(len(codes), dtype=np.int32))
        used = np.flatnonzero(first < len(codes))
        used = used[np.argsort(first[used], kind="stable")]
        renumbered = np.zeros(len(self.values), np.int32)
        renumbered[used] = np.arange(len(used))
        within = Encoded(self.values.take(used), renumbered[codes])
        return within, np.flatnonzero(rows)[first[used]]


class Encoder:
    """Gathers one column, a block at a time."""

    def __init__(self) -> None:
        self._values: list[pa.Array] = []
        self._codes: list[Codes] = []
        self._count = 0
        self._merge_at: float = _FEWEST_MERGED

    def add(self, cells: pa.Array) -> None:
        if is_text(cells):
            encoded = cells.dictionary_encode(null_encoding="encode")
            values = encoded.dictionary.cast(pa.large_string())
            codes = encoded.indices.to_numpy()
        else:
            values = cells
            codes = np.arange(len(cells), dtype=np.int32)
        self._values.append(values)
        self._codes.append(codes + np.int32(self._count))
        self._count += len(values)
        if is_text(cells) and self._count > self._merge_at:
            self._merge()

    def finish(self) -> Encoded:
        encoded = Encoded(pa.concat_arrays(self._values), np.concatenate(self._codes))
        self._values.clear()
        self._codes.clear()
        return encoded

    def _merge(self) -> None:
        """Merges the blocks' values into one list. Merging ends if values seldom repeat."""
        merged = pa.concat_arrays(self._values).dictionary_encode(null_encoding="encode")
        renumbered = merged.indices.to_numpy()
        for codes in self._codes:
            codes[:] = renumbered[codes]
        distinct = len(merged.dictionary)
        worth_it = distinct < _WORTH_MERGING * self._count
        self._merge_at = 2 * distinct + _FEWEST_MERGED if worth_it else np.inf
        self._values = [merged.dictionary]
        self._count = distinct
