"""Writes tables of frames as JSON Lines or CSV, a slice at a time so that memory stays flat."""

from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any, BinaryIO, Final

import msgspec
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from edgeemu.errors import InputError
from edgeemu.trace.export.spreadsheet import spreadsheet_text
from edgeemu.trace.fields import as_json, decode
from edgeemu.trace.store.writer import write_whole

_SLICE_ROWS: Final = 8192


def slices(tables: Iterable[pa.Table]) -> Iterator[pa.RecordBatch]:
    """The same rows in pieces small enough to turn into Python objects."""
    for table in tables:
        yield from table.to_batches(_SLICE_ROWS)


def values(column: pa.Array) -> list[Any]:
    """A column as Python objects, by a far quicker way than `to_pylist` where there is one."""
    if pa.types.is_dictionary(column.type):
        column = column.dictionary_decode()
    is_list = pa.types.is_list(column.type)
    objects: list[Any]
    if is_list and not len(column.flatten()):
        objects = [[] for _ in range(len(column))]
    elif is_list or column.null_count:
        objects = column.to_pylist()
    else:
        objects = column.to_numpy(zero_copy_only=False).tolist()
    return objects


def write_jsonl(tables: Iterable[pa.Table], schema: pa.Schema, out: BinaryIO) -> None:
    """An object for each row. A payload is hexadecimal, and `fields` holds it decoded."""
    encoder = msgspec.json.Encoder()
    for batch in slices(tables):
        columns = {key: values(batch[key]) for key in schema.names}
        if payloads := columns.get("payload"):
            columns["fields"] = [as_json(decode(payload)) for payload in payloads]
            columns["payload"] = [payload.hex() for payload in payloads]
        rows = zip(*columns.values(), strict=True)
        out.write(encoder.encode_lines(dict(zip(columns, row, strict=True)) for row in rows))


def write_objects(objects: Iterable[dict[str, Any]], out: BinaryIO) -> None:
    """A line of JSON for each."""
    out.writelines(msgspec.json.encode(as_json(each)) + b"\n" for each in objects)


def write_csv(tables: Iterable[pa.Table], schema: pa.Schema, out: BinaryIO) -> None:
    """A header, then a line for each row. A payload is hexadecimal, and spaces split `missed`."""
    out.write(",".join(schema.names).encode() + b"\n")
    options = pyarrow.csv.WriteOptions(include_header=False)
    for batch in slices(tables):
        text = pa.BufferOutputStream()
        columns = {key: _csv_column(batch[key]) for key in schema.names}
        pyarrow.csv.write_csv(pa.table(columns), text, options)
        out.write(text.getvalue())


def _csv_column(column: pa.Array) -> pa.Array:
    if pa.types.is_dictionary(column.type):
        used = pc.dictionary_encode(column.indices)
        return _csv_column(column.dictionary.take(used.dictionary)).take(used.indices)
    if pa.types.is_list(column.type):
        joined = pc.binary_join(column, " ")
        return _csv_column(joined) if len(column.flatten()) else joined
    if pa.types.is_binary(column.type):
        return pa.array([payload.hex() for payload in values(column)], pa.string())
    if pa.types.is_string(column.type):
        return pa.array([text and spreadsheet_text(text) for text in values(column)], pa.string())
    return column


def write_file(path: Path, write: Callable[[BinaryIO], object]) -> None:
    """Has `write` fill a file, which appears whole or not at all."""

    def fill(draft: Path) -> None:
        draft.unlink(missing_ok=True)  # a stranger's folder may hold a link under this name
        with draft.open("xb") as file:
            write(file)

    try:
        write_whole(path, fill)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}. Give another --out.") from None
