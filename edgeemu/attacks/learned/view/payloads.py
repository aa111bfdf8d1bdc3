"""Reads messages of an unknown type as whole numbers: their fields, list items and bytes."""

import re
import struct
import zlib
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property, reduce
from operator import xor
from typing import Any, Final, NamedTuple

import msgpack
import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from edgeemu.maths import Ints

MISSING: Final = -(1 << 63)
"""The value of what is not there."""
MOST_BYTES: Final = 1024
MOST_ITEMS: Final = 256
"""Of a list of numbers."""
MOST_PARTS: Final = 16
"""Of any other list, of a string in a list, and from the end of a string."""
_SAMPLE: Final = 500  # messages from which their shape is taken
_MOST_WORDS: Final = 12
_WORD: Final = re.compile(rb"[0-9]+|[A-Za-z]+")
_LONGEST_NUMBER: Final = 18
_LOW_BITS: Final = (1 << 63) - 1

Path = tuple[str | int, ...]


class Field(NamedTuple):
    """One number in a message: a `part` of the value that some keys and indices lead to."""

    path: Path
    part: str = "value"
    """Or `size`, `rank`, `sum`, `xor`, or with a `place`: `byte` or `word`."""
    place: int = 0

    def words(self, message: str) -> str:
        """Such as "byte 11 of Note.text"."""
        steps = (f"[{step}]" if isinstance(step, int) else f".{step}" for step in self.path)
        name = message + "".join(steps)
        if self.part in ("byte", "word"):
            end = " from the end" if self.place < 0 else ""
            return f"{self.part} {abs(self.place)}{end} of {name}"
        if self.part == "rank":
            return f"how common the value of {name} is"
        return name if self.part == "value" else f"the {self.part} of {name}"


class Payloads:
    """Messages of one type."""

    def __init__(self, payload: pa.Array) -> None:
        decoded = [msgpack.unpackb(each, strict_map_key=False) for each in payload.to_pylist()]
        self._values: dict[Path, list[Any]] = {(): decoded}
        self._columns: dict[Field, Ints] = {}
        self._bytes: dict[tuple[Path, bool], tuple[NDArray[np.uint8], Ints]] = {}

    @property
    def names(self) -> list[str]:
        """Of their fields."""
        return [name for message in self._values[()][:1] for name in message]

    def fields(self) -> list[Field]:
        """What there is to read in them."""
        messages = self._values[()]
        return list(_fields((), messages[:: max(1, len(messages) // _SAMPLE)]))

    def read(self, field: Field, rows: Ints) -> Ints:
        """A field of the messages in these rows."""
        if field.part == "byte":
            table, sizes = self._table(field.path, from_end=field.place < 0)
            place = field.place if field.place >= 0 else -field.place - 1
            if place >= table.shape[1]:
                return np.full(len(rows), MISSING)
            return np.where(place < sizes[rows], table[rows, place].astype(np.int64), MISSING)
        return self._column(field)[rows]

    @cached_property
    def numbers(self) -> tuple[Ints, Ints]:
        """Every whole number in every message, in order, and where each message's begin."""
        found: list[int] = []
        starts = [0]
        for message in self._values[()]:
            _gather(message, found)
            starts.append(len(found))
        return np.array(found, np.int64), np.array(starts)

    @cached_property
    def listed(self) -> tuple[Ints, Ints]:
        """Like `numbers`, for those that stand in lists."""
        found: list[int] = []
        starts = [0]
        for message in self._values[()]:
            _gather([value for value in message.values() if isinstance(value, list)], found)
            starts.append(len(found))
        return np.array(found, np.int64), np.array(starts)

    def _column(self, field: Field) -> Ints:
        if field not in self._columns:
            if field.part == "rank":
                self._columns[field] = _ranks(self._column(Field(field.path)))
            else:
                read = _READERS[field.part]
                numbers = (read(value, field.place) for value in self._at(field.path))
                self._columns[field] = np.fromiter(numbers, np.int64)
        return self._columns[field]

    def _at(self, path: Path) -> list[Any]:
        if path not in self._values:
            self._values[path] = [_step(value, path[-1]) for value in self._at(path[:-1])]
        return self._values[path]

    def _table(self, path: Path, *, from_end: bool) -> tuple[NDArray[np.uint8], Ints]:
        """A row of bytes for each message, and how many of them are real."""
        if (path, from_end) not in self._bytes:
            strings = list(map(_as_bytes, self._at(path)))
            if from_end:
                strings = [string[-MOST_PARTS:][::-1] for string in strings]
            sizes = np.fromiter(map(len, strings), np.int64)
            width = min(int(sizes.max(initial=0)), MOST_BYTES if len(path) == 1 else MOST_PARTS * 4)
            joined = b"".join(string[:width].ljust(width) for string in strings)
            table = np.frombuffer(joined, np.uint8).reshape(len(strings), width)
            self._bytes[path, from_end] = table, sizes
        return self._bytes[path, from_end]


def _fields(path: Path, values: Sequence[Any]) -> Iterator[Field]:
    maps = [value for value in values if isinstance(value, dict)]
    lists = [value for value in values if isinstance(value, list)]
    strings = [value for value in values if isinstance(value, bytes | str)]
    if path:
        yield Field(path)
        if len(path) == 1 or strings:
            yield Field(path, "rank")
    if path and (maps or lists or strings):
        yield Field(path, "size")
    keys = dict.fromkeys(key for each in maps for key in each if isinstance(key, str | int))
    steps: list[str | int] = list(keys)[:MOST_ITEMS]
    if lists:
        flat = not any(isinstance(v, list | dict | bytes | str) for each in lists for v in each[:1])
        longest = max(map(len, lists))
        steps += range(min(longest, MOST_ITEMS if flat and len(path) == 1 else MOST_PARTS))
        steps += [-1] if longest else []
        if flat:
            yield from (Field(path, "sum"), Field(path, "xor"))
    for step in steps:
        yield from _fields((*path, step), [_step(value, step) for value in (*maps, *lists)])
    if strings:
        yield from _string_fields(path, strings)


def _string_fields(path: Path, strings: Sequence[bytes | str]) -> Iterator[Field]:
    encoded = list(map(_as_bytes, strings))
    longest = max(map(len, encoded))
    most = MOST_BYTES if len(path) == 1 else MOST_PARTS * 4
    yield from (Field(path, "byte", place) for place in range(min(longest, most)))
    if longest > min(most, *map(len, encoded)):
        yield from (Field(path, "byte", -back) for back in range(1, min(longest, MOST_PARTS) + 1))
    if len(path) == 1 and all(each.isascii() for each in encoded):
        words = max(len(_WORD.findall(each[:MOST_BYTES])) for each in encoded)
        yield from (Field(path, "word", place) for place in range(min(words, _MOST_WORDS)))
        yield from (Field(path, "word", -back) for back in range(1, min(words, 3) + 1))


def _step(value: Any, step: str | int) -> Any:
    if isinstance(value, dict):
        return value.get(step)
    if isinstance(value, list) and isinstance(step, int) and -len(value) <= step < len(value):
        return value[step]
    return None


def _as_bytes(value: object) -> bytes:
    if isinstance(value, str):
        return value.encode()
    return value if isinstance(value, bytes) else b""


def _number(value: object, place: int = 0) -> int:
    """Numbers keep their order, and anything else becomes a checksum."""
    if value is None:
        return MISSING
    if isinstance(value, int):
        return value if value <= _LOW_BITS else value & _LOW_BITS
    if isinstance(value, float):
        bits: int = struct.unpack("q", struct.pack("d", value))[0]
        return bits if bits >= 0 else -(bits & _LOW_BITS)
    return zlib.crc32(msgpack.packb(value))


def _size(value: Any, place: int) -> int:
    return len(value) if isinstance(value, list | dict | bytes | str) else MISSING


def _word(value: object, place: int) -> int:
    word = _step(_WORD.findall(_as_bytes(value)[:MOST_BYTES]), place)
    is_number = word is not None and word.isdigit() and len(word) <= _LONGEST_NUMBER
    return _number(int(word) if is_number else word)


def _sum(value: object, place: int) -> int:
    return sum(_gather(value, [])) & _LOW_BITS


def _xor(value: object, place: int) -> int:
    return int(reduce(xor, _gather(value, []), 0)) & _LOW_BITS


_READERS: Final[dict[str, Callable[[Any, int], int]]] = {
    "value": _number,
    "size": _size,
    "word": _word,
    "sum": _sum,
    "xor": _xor,
}


def _gather(value: object, found: list[int]) -> list[int]:
    if isinstance(value, int):
        found.append(_number(value))
    elif isinstance(value, list | dict):
        for item in value.values() if isinstance(value, dict) else value:
            _gather(item, found)
    return found


def _ranks(values: Ints) -> Ints:
    """0 for the commonest value, and so on. It undoes a fixed renaming, whatever its key."""
    _, which, counts = np.unique(values, return_inverse=True, return_counts=True)
    commoner = np.searchsorted(np.sort(-counts), -counts)
    return np.where(counts > 1, commoner, MISSING)[which]
