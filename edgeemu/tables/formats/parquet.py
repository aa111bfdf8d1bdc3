"""Parquet files, whose columns come named and typed."""

import uuid
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from edgeemu.errors import InputError
from edgeemu.tables.grid import Cells, Grid, quoted
from edgeemu.tables.io.limits import check_bytes
from edgeemu.tables.io.unpacking import Content

_BATCH = 2**17


def matches(content: Content) -> bool:
    start = content.start
    return start.startswith(b"PAR1\x15") or (start.startswith(b"PAR1") and start.endswith(b"PAR1"))


def grids(content: Content) -> Iterator[Grid]:
    path = content.path
    with _opened(content) as source:
        plain = pq.ParquetFile(source)
        names = plain.schema_arrow.names
        kinds = plain.schema_arrow.types
        metadata = plain.metadata
        # Not by column: Arrow aborts the process when asked about a damaged column chunk.
        groups = map(metadata.row_group, range(metadata.num_row_groups))
        size = sum(group.total_byte_size for group in groups)
    content.limits.check(path, size, metadata.num_rows)
    nested = frozenset(at for at, kind in enumerate(kinds) if pa.types.is_nested(kind))

    def read(positions: Sequence[int]) -> Iterator[Cells]:
        for position in nested.intersection(positions):
            raise InputError(
                f"{path}: column {quoted(names[position])} holds lists or records. "
                "Choose a column of single values."
            )
        wanted = [names[each] for each in positions]
        first = 1
        expanded = 0
        with _opened(content) as source:
            # One long string may stand in a million rows, so measure before expanding.
            file = pq.ParquetFile(source, read_dictionary=wanted)
            for batch in file.iter_batches(_BATCH, columns=list(dict.fromkeys(wanted))):
                batch.validate(full=True)
                columns = [
                    _named(batch, names[at], names[:at].count(names[at])) for at in positions
                ]
                text_size = sum(map(_text_size, columns))
                expanded += text_size
                content.limits.check(path, expanded)
                check_bytes(text_size, path)
                content.done = content.size * first // max(metadata.num_rows, 1)
                yield Cells(list(map(_expanded, columns)), first + np.arange(len(batch)))
                first += len(batch)

    yield Grid(path, read, names=names, unit="row", nested=nested)


def _named(batch: pa.RecordBatch, name: str, occurrence: int) -> pa.Array:
    return batch.column(batch.schema.get_all_field_indices(name)[occurrence])


def _is_text(kind: pa.DataType) -> bool:
    return "string" in str(kind) or "binary" in str(kind)


def _text_size(column: pa.Array) -> int:
    if not (pa.types.is_dictionary(column.type) and _is_text(column.type.value_type)):
        return 0
    return pc.sum(pc.binary_length(column.dictionary).take(column.indices)).as_py() or 0


def _expanded(column: pa.Array) -> pa.Array:
    if pa.types.is_dictionary(column.type):
        column = column.dictionary_decode()
    if isinstance(column, pa.ExtensionArray):
        if column.type.extension_name == "arrow.uuid":
            values = column.storage.to_pylist()
            return pa.array([each and str(uuid.UUID(bytes=each)) for each in values], pa.string())
        column = column.storage
    if "binary" in str(column.type):
        column = pa.array(map(_binary_id, column.to_pylist()), pa.string())
    return pc.utf8_trim_whitespace(column.cast(pa.string())) if _is_text(column.type) else column


def _binary_id(value: bytes | None) -> str | None:
    """Some writers store text as bytes. Other bytes, such as a hash, are spelt in hexadecimal."""
    if value is None:
        return None
    text = value.decode(errors="surrogateescape")
    return text if text.isprintable() else value.hex()


@contextmanager
def _opened(content: Content) -> Iterator[Any]:
    try:
        if content.packing:
            yield pa.BufferReader(content.whole())
        else:
            with content.file.open("rb") as file:
                yield file
    except (pa.ArrowException, OSError, UnicodeDecodeError):
        raise InputError(
            f"{content.path}: this Parquet file is cut short or damaged. "
            "Download or write it again."
        ) from None
