"""JSON Lines: an object on each line. A JSON array of objects is read the same way."""

import io
import json
from collections.abc import Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import Any

import msgspec
import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from edgeemu.scenario.errors import InputError
from edgeemu.scenario.tables.grid import Cells, Grid

_BATCH = 50_000
# Numbers stay as they were written, so that the id 1.50 and a time in nanoseconds come through.
_FAST = msgspec.json.Decoder(dict[str, Any], float_hook=str)
_LENIENT = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=str)


def json_grid(text: str, path: Path) -> Grid:
    is_array = text.lstrip()[0] == "["
    lines: list[int] = []
    batches: list[tuple[int, dict[str, pa.Array]]] = []
    records = _array_records(text, path) if is_array else _line_records(text, path)
    names: dict[str, None] = {}
    while batch := list(islice(records, _BATCH)):
        lines += [line for line, _ in batch]
        keys = {key: None for _, record in batch for key in record}
        names |= keys
        batches.append((len(batch), {k: _column([r.get(k) for _, r in batch]) for k in keys}))

    def read(positions: Sequence[int]) -> Cells:
        columns = [
            pa.concat_arrays(
                [found.get(name, pa.nulls(size, pa.string())) for size, found in batches]
            )
            for name in (list(names)[each] for each in positions)
        ]
        return Cells(columns, np.array(lines, dtype=np.int64))

    return Grid(path, read, names=list(names), unit="record" if is_array else "line")


def _column(values: list[Any]) -> pa.Array:
    texts = [each if each is None else str(each) for each in values]
    return pc.utf8_trim_whitespace(pa.array(texts, pa.string()))


def _line_records(text: str, path: Path) -> Iterator[tuple[int, dict[str, Any]]]:
    for number, line in enumerate(io.BytesIO(text.encode()), 1):
        try:
            yield number, _FAST.decode(line)
        except (msgspec.DecodeError, RecursionError):
            if line.strip():
                yield number, _object(_parse(line.decode(), path, number), path, f"line {number}")


def _array_records(text: str, path: Path) -> Iterator[tuple[int, dict[str, Any]]]:
    for number, each in enumerate(_parse(text, path, 1), 1):
        yield number, _object(each, path, f"record {number}")


def _parse(text: str, path: Path, line: int) -> Any:
    try:
        return _LENIENT.decode(text.rstrip())
    except json.JSONDecodeError as error:
        line, reason = line + error.lineno - 1, error.msg.lower()
    except RecursionError:
        reason = "nested too deeply"
    raise InputError(
        f"{path}, line {line}: this is not valid JSON ({reason}). Write one whole object on each "
        "line. If this is the last line, the file may be cut short."
    )


def _object(value: Any, path: Path, where: str) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise InputError(
            f'{path}, {where}: this is no JSON object. Write each row as {{"name": value, ...}}.'
        )
    return value
