"""JSON Lines: an object on each line. A JSON array of objects is read the same way.

A key within an object is a column too, such as `request.uri`.
"""

import json
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any

import msgspec
import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from edgeemu.errors import InputError
from edgeemu.tables.grid import Cells, Grid
from edgeemu.tables.io.decoding import decode_text
from edgeemu.tables.io.limits import MAX_COLUMNS, check_columns
from edgeemu.tables.io.text import sample, text_blocks
from edgeemu.tables.io.unpacking import Content

Record = dict[str, Any]
KeyPath = tuple[str, ...]

_SAMPLE_LENGTH = 4096
_SAMPLED_RECORDS = 2000
_DEEPEST = 4
# Numbers stay as they were written, so that the id 1.50 and a time in nanoseconds come through.
_FAST = msgspec.json.Decoder(Record, float_hook=str)
_LENIENT = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=str)


@dataclass(frozen=True)
class _Batch:
    records: list[Record]
    lines: list[int]
    damaged: list[int]
    guessed_code_page: bool = False


@dataclass(frozen=True)
class JsonFormat:
    is_lenient: Callable[[list[str]], bool] = lambda keys: False
    """Whether lines with these keys are a running program's, so that damaged ones are skipped."""
    may_be_cut: bool = False
    """Whether the file may still be growing, so that a last line that is not whole is skipped."""

    def matches(self, content: Content) -> bool:
        """Whether an object starts within the first lines, or most lines are objects."""
        text = sample(content)
        if re.match(r'\s*(?:[^\n"]*\n){0,2}[\s\[]*\{\s*["}\']', text[:_SAMPLE_LENGTH]):
            return True
        return len(re.findall(r'\}\n\{ ?"', text)) > text.count("\n") / 2

    def grids(self, content: Content) -> Iterator[Grid]:
        return _grids(content, self)


def _grids(content: Content, rules: JsonFormat) -> Iterator[Grid]:
    is_array = bool(re.match(r"\s*\[\s*[{\]]", sample(content)))
    array = [_array_batch(content)] if is_array else []
    first = array[0] if array else next(_line_batches(content, lenient=True), _Batch([], [], []))
    # Records of another kind may come first, so each set of keys is sampled too.
    kinds = {tuple(record): record for record in first.records}
    sampled = [*first.records[:_SAMPLED_RECORDS], *islice(kinds.values(), _SAMPLED_RECORDS)]
    inner = dict.fromkeys(path for record in sampled for path in _inner_paths(record, ()))
    outer = {key: None for record in first.records for key in record}
    lenient = not is_array and rules.is_lenient([*outer, *map(".".join, inner)])

    def batches() -> Iterator[_Batch]:
        return iter(array) if array else _line_batches(content, lenient, rules.may_be_cut)

    if not lenient:  # Any record may bring a new key.
        for batch in batches():
            for record in batch.records:
                outer.update(record)
            check_columns(len(outer), content.path)
    paths = [*((key,) for key in outer), *islice(inner, MAX_COLUMNS)]
    parents = {path[:-1] for path in inner}

    def read(positions: Sequence[int]) -> Iterator[Cells]:
        for batch in batches():
            yield Cells(
                [as_column(_values(batch.records, paths[at])) for at in positions],
                np.array(batch.lines, np.int64),
                damaged=np.array(batch.damaged, np.int64),
                guessed_code_page=batch.guessed_code_page,
            )

    yield Grid(
        content.path,
        read,
        names=as_names([".".join(path) for path in paths]),
        unit="record" if is_array else "line",
        nested=frozenset(at for at, path in enumerate(paths) if path in parents),
        lenient=lenient,
    )


def first_keys(content: Content) -> list[str]:
    first = next(_line_batches(content, lenient=True), _Batch([], [], []))
    return list({key: None for record in first.records for key in record})


def as_names(keys: Sequence[str]) -> list[str]:
    """JSON can spell half of a surrogate pair, and UTF-8 cannot."""
    return [key.encode(errors="backslashreplace").decode() for key in keys]


def as_column(values: list[Any]) -> pa.Array:
    texts = [each if each is None else str(each) for each in values]
    try:
        column = pa.array(texts, pa.string())
    except UnicodeEncodeError:  # JSON can spell half of a surrogate pair, and UTF-8 cannot.
        escaped = [each and each.encode(errors="backslashreplace") for each in texts]
        column = pa.array(escaped, pa.string())
    return pc.utf8_trim_whitespace(column)


def parse(text: str, path: Path, line: int) -> Any:
    """The JSON value in `text`, which starts at this `line` of its file."""
    try:
        return _LENIENT.decode(text.rstrip())
    except json.JSONDecodeError as error:
        line = line + error.lineno - 1
        reason = error.msg.lower()
    except RecursionError:
        reason = "nested too deeply"
    raise InputError(
        f"{path}, line {line}: this is not valid JSON ({reason}). Write one whole object on each "
        "line. If this is the last line, the file may be cut short."
    )


def _inner_paths(record: Record, above: KeyPath) -> Iterator[KeyPath]:
    for key, value in record.items():
        if above:
            yield (*above, key)
        if isinstance(value, dict) and len(above) + 1 < _DEEPEST:
            yield from _inner_paths(value, (*above, key))


def _values(records: list[Record], path: KeyPath) -> list[Any]:
    values: list[Any] = records
    for key in path:
        values = [each.get(key) if isinstance(each, dict) else None for each in values]
    return values


def _line_batches(content: Content, lenient: bool, may_be_cut: bool = False) -> Iterator[_Batch]:
    cut: tuple[int, InputError] | None = None
    has_records = False
    for block in text_blocks(content, lenient):
        batch = _Batch([], [], [], block.guessed_code_page)
        for number, line in enumerate(block.text.split("\n"), block.line):
            if not line or line.isspace():
                continue
            if cut:  # It was not the last line.
                raise cut[1]
            try:
                batch.records.append(_line_record(line, content.path, number))
                batch.lines.append(number)
                has_records = True
            except InputError as error:
                if lenient:
                    batch.damaged.append(number)
                elif may_be_cut and has_records and line.lstrip().startswith("{"):
                    cut = number, error
                else:
                    raise
        yield batch
    if cut:
        yield _Batch([], [], [cut[0]])


def _line_record(line: str, path: Path, number: int) -> Record:
    try:
        return _FAST.decode(line)
    except (msgspec.DecodeError, RecursionError):
        return _object(parse(line, path, number), path, f"line {number}")


def _array_batch(content: Content) -> _Batch:
    path = content.path
    items = parse(decode_text(content.whole(), path), path, 1)
    records = [_object(each, path, f"record {n}") for n, each in enumerate(items, 1)]
    return _Batch(records, list(range(1, len(records) + 1)), [])


def _object(value: Any, path: Path, where: str) -> Record:
    if not isinstance(value, dict):
        raise InputError(
            f'{path}, {where}: this is no JSON object. Write each row as {{"name": value, ...}}.'
        )
    return value
