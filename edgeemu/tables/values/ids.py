"""Ids as numbers, counted in order of first appearance."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from edgeemu.maths import Ints
from edgeemu.tables.io import limits


def text_type(*columns: pa.Array) -> pa.DataType:
    """The narrowest type that holds the text of all these columns together."""
    size = sum(pc.sum(pc.binary_length(each)).as_py() or 0 for each in columns)
    return pa.string() if size <= limits.MAX_ID_BYTES else pa.large_string()


def number_ids(column: pa.ChunkedArray) -> tuple[list[str], Ints]:
    """The distinct ids in order of first appearance, and each row's place among them."""
    encoded = pc.dictionary_encode(column.combine_chunks())
    # A dictionary from the reader has the file's order, and ids whose rows are gone.
    renumbered = pc.dictionary_encode(encoded.indices)
    ids = encoded.dictionary.take(renumbered.dictionary).to_pylist()
    return ids, renumbered.indices.to_numpy().astype(np.int64)


def first_rows(numbers: Ints) -> Ints:
    """The row in which each number first appears, from the lowest number to the highest."""
    first = np.full(numbers.max(initial=-1) + 1, len(numbers))
    np.minimum.at(first, numbers, np.arange(len(numbers)))
    return first[first < len(numbers)]
