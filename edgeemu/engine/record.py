"""What a host has seen since it last reported: frames, facts and published parameters.

A kernel packs each row onto the end of a buffer, so that no object outlives its event. Rows
become columns once for many thousands.
"""

import struct
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Final

import msgspec
import numpy as np
from numpy.typing import NDArray

from edgeemu.engine.events import Event
from edgeemu.engine.messages import TYPE_NAMES, Fact, field_formats
from edgeemu.errors import RunError
from edgeemu.maths import Ints

Columns = dict[str, NDArray[Any]]

_HEADER: Final = struct.Struct("=9q")
_HEADER_FIELDS: Final = (
    *("received", "order", "receiver", "code", "request", "cause", "sent"),
    *("length", "captured"),  # the bytes that the frame stands for, and those that it carries
)
BYTES_LIKE_A_FRAME: Final = 512
FACT_SLOTS: Final = ("step", "time", "node", "request")
_PACKED: Final[dict[type, str]] = {np.int64: "q", np.float64: "d", np.bool_: "?", object: "q"}
_DTYPES: Final = {int: np.int64, float: np.float64, bool: np.bool_, bytes: object}


@dataclass(frozen=True)
class Chunk:
    """One host's records, in no particular order."""

    frames: Columns
    payloads: bytearray
    missed: dict[int, Ints]  # by the order of a broadcast
    types: dict[int, str]
    facts: dict[str, Columns]
    published: dict[str, Any]
    kernel: str
    """The name of the kernel that the host runs."""
    formats: dict[str, dict[str, str]]
    """How fields print, by type of message or fact."""
    warnings: frozenset[str] = frozenset()  # about its nodes


def concatenate(parts: Sequence[Columns]) -> Columns:
    """The rows of all parts, which have the same columns."""
    if len(parts) == 1:
        return parts[0]
    return {key: np.concatenate([part[key] for part in parts]) for key in parts[0]}


def fact_dtypes(kind: type[Fact]) -> dict[str, Any]:
    """The columns of a table of facts."""
    fields = msgspec.structs.fields(kind)
    for field in fields:
        if field.name in FACT_SLOTS or field.type not in _DTYPES:
            raise RunError(
                f"{kind.__name__}.{field.name}: a fact's fields are int, float, bool or bytes, "
                f"and none is named {', '.join(FACT_SLOTS)}"
            )
    return dict.fromkeys(FACT_SLOTS, np.int64) | {f.name: _DTYPES[f.type] for f in fields}


def _column(values: Any, dtype: Any, rows: int) -> NDArray[Any]:
    """A copy of one field of many facts. A single value stands for all rows."""
    with np.errstate(invalid="ignore"):
        column = np.asarray(values, dtype)
    if dtype is np.int64 and not np.array_equal(column, values):
        raise ValueError("a field of int takes whole numbers below 2**63")
    if column.shape not in ((), (1,), (rows,)):
        raise ValueError(f"it has the shape {column.shape}, for {rows} members")
    column = np.broadcast_to(column, rows).copy()
    if dtype is object:
        column[:] = list(map(_checked_bytes, column))
    return column


def _checked_bytes(value: object) -> bytes:
    if not isinstance(value, bytes | bytearray | memoryview):
        raise TypeError(f"a field of bytes got {type(value).__name__}")
    return bytes(value)


class _Log:
    """One type of fact, as packed rows. A field of bytes is a place in a list of them."""

    def __init__(self, kind: type[Fact]) -> None:
        self.dtypes = fact_dtypes(kind)
        self.types = [field.type for field in msgspec.structs.fields(kind)]
        self.rows = bytearray()
        self.blobs: list[bytes] = []
        self.blocks: list[Columns] = []
        self._row = struct.Struct("=" + "".join(_PACKED[dtype] for dtype in self.dtypes.values()))

    def add(self, step: int, now: int, node: int, request: int, fact: Fact) -> None:
        values = msgspec.structs.astuple(fact)
        try:
            if bytes in self.types:
                values = tuple(map(self._place, values, self.types))
            self.rows += self._row.pack(step, now, node, request, *values)
        except (struct.error, TypeError) as error:
            raise RunError(f"{fact!r:.200} cannot be logged: {error}") from None

    def _place(self, value: object, declared: type) -> object:
        if declared is not bytes:
            return value
        self.blobs.append(_checked_bytes(value))
        return len(self.blobs) - 1

    def columns(self) -> Columns:
        packed = np.frombuffer(self.rows, [(k, _PACKED[dtype]) for k, dtype in self.dtypes.items()])
        blobs = np.fromiter(self.blobs, object, len(self.blobs))
        rows = {
            key: blobs[packed[key]] if dtype is object else packed[key].astype(dtype)
            for key, dtype in self.dtypes.items()
        }
        return concatenate([rows, *self.blocks])


class _Logs(dict[type[Fact], _Log]):
    def __missing__(self, kind: type[Fact]) -> _Log:
        log = _Log(kind)
        for other, earlier in self.items():
            if other.__name__ == kind.__name__:  # a table is known by its name alone
                if list(earlier.dtypes.items()) != list(log.dtypes.items()):
                    raise RunError(f"two facts named {kind.__name__} differ in fields: rename one")
                log = earlier
        self[kind] = log
        return log


class Record:
    """The buffers of one host."""

    def __init__(self) -> None:
        self.formats: dict[str, dict[str, str]] = {}  # of the messages that this stage handles
        self._clear(0)

    def _clear(self, step: int) -> None:
        self.headers = bytearray()
        self.payloads = bytearray()
        self.facts = _Logs()
        self.missed: dict[int, Ints] = {}
        self.published: dict[str, Any] = {}
        self._steps = [(step, 0)]  # each step, and how many frames came before it

    def __len__(self) -> int:
        """The size of the record, in frames. A large payload counts as several."""
        return len(self.headers) // _HEADER.size + len(self.payloads) // BYTES_LIKE_A_FRAME

    def mark(self, step: int) -> None:
        """Notes that the frames from here on belong to `step`."""
        self._steps.append((step, len(self.headers) // _HEADER.size))

    def add_frame(self, frame: Event, cause: int, sent: int, length: int) -> None:
        """Adds one frame."""
        captured = len(frame.payload)
        self.headers += _HEADER.pack(
            frame.due,
            frame.order,
            frame.receiver,
            frame.code,
            frame.request,
            cause,
            sent,
            length,
            captured,
        )
        self.payloads += frame.payload

    def add_frames(self, payloads: bytes, **columns: int | Ints) -> None:
        """Adds frames that are columns already."""
        arrays = np.broadcast_arrays(*(columns[key] for key in _HEADER_FIELDS))
        self.headers += np.stack(arrays, axis=1, dtype=np.int64).data
        self.payloads += payloads

    def add_facts(
        self, kind: type[Fact], step: int, now: int, nodes: Ints, fields: Mapping[str, Any]
    ) -> None:
        """Adds facts that are columns already."""
        given = {"step": step, "time": now, "node": nodes, "request": -1, **fields}
        log = self.facts[kind]
        block = {}
        for key, dtype in log.dtypes.items():
            try:
                if key not in given:
                    raise ValueError(f"log_each got no `{key}=`")
                block[key] = _column(given[key], dtype, len(nodes))
            except (ValueError, TypeError, OverflowError) as error:
                raise RunError(f"{kind.__name__}.{key} cannot be logged: {error}") from None
        log.blocks.append(block)

    def drain(self, kernel: str) -> Chunk:
        """Hands everything over, and starts afresh."""
        rows = np.frombuffer(self.headers, np.int64).reshape(-1, len(_HEADER_FIELDS))
        frames = dict(zip(_HEADER_FIELDS, rows.T.copy(), strict=True))
        steps, starts = zip(*self._steps, strict=True)
        frames["step"] = np.repeat(steps, np.diff([*starts, len(rows)]))
        facts = {kind.__name__: log.columns() for kind, log in self.facts.items()}
        types = dict(TYPE_NAMES)
        formats = self.formats | field_formats(self.facts)
        chunk = Chunk(
            frames, self.payloads, self.missed, types, facts, self.published, kernel, formats
        )
        self._clear(steps[-1])
        return chunk
