"""Saves one adversary's guesses as they are scored, each with the truth and what it went by.

A scorer names frames by their places in the adversary's view, maybe long after they have passed.
So the frame behind each place waits in a scratch file, and memory does not grow with the run.
"""

import os
import tempfile
import zlib
from collections.abc import Sequence
from contextlib import ExitStack
from hashlib import sha256
from pathlib import Path
from typing import Any, Final
from urllib.parse import quote

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from edgeemu.engine.events import COUNTER_BITS, COUNTER_MASK
from edgeemu.maths import Ints
from edgeemu.trace.batch import Frames
from edgeemu.trace.store.columns import node_names

GUESS_SCHEMA: Final = pa.schema(
    {
        "question": pa.string(),
        "node": pa.string(),
        "request": pa.int64(),
        "file": pa.int64(),
        "guess": pa.string(),
        "truth": pa.string(),
        "right": pa.bool_(),
        "score": pa.float64(),
        "reason": pa.string(),
        "time": pa.int64(),
        "frames": pa.list_(pa.string()),
    }
)
_GROUP_ROWS: Final = 1 << 15
_LONGEST_NAME: Final = 200
_BYTES_SHOWN: Final = 8


def guesses_path(folder: Path, adversary: str) -> Path:
    """Where an adversary's guesses are."""
    stem = quote(adversary, safe="")
    if len(stem) > _LONGEST_NAME:
        stem = f"{stem[:_LONGEST_NAME]}-{zlib.crc32(stem.encode()):08x}"
    return folder / "guesses" / f"{stem}.parquet"


class GuessLog:
    """What `edgeemu trace --guesses` lists. In a replay, or a run with no folder, it keeps none."""

    saving: bool
    """Whether guesses are kept. If not, a scorer can skip the work of describing them."""
    first: int
    """How many frames the adversary saw before those of the current batch."""

    def __init__(self, path: Path | None = None) -> None:
        self.saving = path is not None
        self.first = 0
        self._seen = 0
        self._file = None if path is None else _GuessFile(path)

    def _show(self, frames: Frames, rows: Ints) -> None:
        """Notes that these rows of a batch are the next in the adversary's view."""
        self.first = self._seen
        self._seen += len(rows)
        if self._file:
            self._file.show(frames, rows)

    def add(
        self,
        question: str | Sequence[str],
        guess: Any,
        truth: Any,
        *,
        node: Any = None,
        request: Any = None,
        file: Any = None,
        score: Any = None,
        reason: str | Sequence[str] | None = None,
        time: Any = None,
        places: Ints | Sequence[Sequence[int]] | None = None,
        counts: Ints | None = None,
        rows: Ints | None = None,
    ) -> None:
        """Saves guesses. `truth` has a value for each, and the rest have that or one for all.

        A guess or a truth is a number, a bool, text, bytes or None, and a tuple of arrays gives
        several fields. `node` is an address. The frames that a guess went by are `places` in the
        whole view or `rows` of the current batch: one each, a list each, or `counts` of them in
        turn. `time` is by default that of the last of them.
        """
        if self._file is None:
            return
        size = len(truth[0] if isinstance(truth, tuple) else truth)
        if not size:
            return
        guessed = _text(guess, size)
        true = _text(truth, size)
        columns = {
            "question": _text(question, size),
            "node": None if node is None else _nodes(node, size),
            "request": _numbers(request, size),
            "file": _numbers(file, size),
            "guess": guessed,
            "truth": true,
            "right": pc.equal(guessed, true),
            "score": _column(score, size),
            "reason": _column(reason, size),
            "time": _numbers(time, size),
            "frames": None,
        }
        if (given := places if rows is None else rows) is not None:
            flat, counts = _flattened(given, counts)
            found = self._file.at_places(flat) if rows is None else self._file.at_rows(flat)
            columns["frames"], latest = _frame_lists(found, counts)
            if time is None:
                columns["time"] = latest
        arrays = [pa.nulls(size) if each is None else each for each in columns.values()]
        self._file.write(pa.table(arrays, GUESS_SCHEMA.names).cast(GUESS_SCHEMA))

    def _close(self) -> None:
        """Gives the file its name."""
        if self._file:
            self._file.close()
        self._file = None
        self.saving = False


class _GuessFile:
    """The Parquet file, which is hidden until it is whole, and the scratch file beside it."""

    def __init__(self, path: Path) -> None:
        path.parent.mkdir(parents=True, exist_ok=True)
        self._path = path
        self._draft = path.with_name(f".{path.name}.part")
        self._waiting: list[pa.Table] = []
        self._waiting_rows = 0
        self._frames: Frames | None = None
        with ExitStack() as stack:
            self._view = stack.enter_context(tempfile.TemporaryFile(dir=path.parent))
            sink = stack.enter_context(pa.OSFile(os.fsencode(self._draft), "wb"))
            writer = pq.ParquetWriter(
                sink,
                GUESS_SCHEMA,
                use_dictionary=["question", "node", "file", "guess", "truth", "reason"],
                column_encoding=dict.fromkeys(("request", "time"), "DELTA_BINARY_PACKED"),
                store_schema=False,
                write_page_checksum=True,
                write_statistics=False,
            )
            self._writer = stack.enter_context(writer)
            self._open = stack.pop_all()

    def show(self, frames: Frames, rows: Ints) -> None:
        self._frames = frames
        self._view.write(self.at_rows(rows).tobytes())

    def at_rows(self, rows: Ints) -> Ints:
        """The order and the time of each of these frames of the current batch."""
        frames = self._frames
        assert frames is not None
        orders = (frames.sender[rows] << COUNTER_BITS) + frames.id[rows]
        return np.stack([orders, frames.sent[rows]], axis=1, dtype=np.int64)

    def at_places(self, places: Ints) -> Ints:
        """The same, for places in the whole view."""
        if not len(places):
            return np.empty((0, 2), np.int64)
        self._view.flush()
        return np.array(np.memmap(self._view, np.int64, "r").reshape(-1, 2)[places])

    def write(self, table: pa.Table) -> None:
        self._waiting.append(table)
        self._waiting_rows += len(table)
        if self._waiting_rows >= _GROUP_ROWS:
            self._flush()

    def _flush(self) -> None:
        if self._waiting:
            self._writer.write_table(pa.concat_tables(self._waiting), 4 * _GROUP_ROWS)
        self._waiting = []
        self._waiting_rows = 0

    def close(self) -> None:
        with self._open:
            self._flush()
        self._draft.replace(self._path)


def _column(values: Any, size: int) -> pa.Array | None:
    if values is None:
        return None
    if isinstance(values, list | range) or np.ndim(values):
        array = pa.array(values)
        return array if len(array) == size else pa.repeat(array[0], size)
    return pa.repeat(pa.scalar(np.asarray(values).item()), size)


def _numbers(values: Any, size: int) -> pa.Array | None:
    """A negative number stands for none."""
    if values is None:
        return None
    numbers = np.broadcast_to(np.asarray(values, np.int64), size).copy()
    return pa.array(numbers, mask=numbers < 0)


def _nodes(addresses: Any, size: int) -> pa.Array:
    numbers = np.broadcast_to(np.asarray(addresses, np.int64), size).copy()
    return node_names(numbers, numbers < 0)


def _text(values: Any, size: int) -> pa.Array:
    if isinstance(values, tuple):
        return pc.binary_join_element_wise(*(_text(each, size) for each in values), ", ")
    column = _column(values, size)
    if column is None:
        return pa.nulls(size, pa.string())
    if pa.types.is_boolean(column.type):
        return pc.if_else(column, "yes", "no")
    if pa.types.is_binary(column.type):
        return pa.array([_brief(each) for each in column.to_pylist()], pa.string())
    return column.cast(pa.string())


def _brief(data: bytes | None) -> str | None:
    """Whole files would swell the folder, and their first bytes may be known to the adversary."""
    return None if data is None else f"#{sha256(data).digest()[:_BYTES_SHOWN].hex()}"


def _flattened(given: Ints | Sequence[Sequence[int]], counts: Ints | None) -> tuple[Ints, Ints]:
    if isinstance(given, np.ndarray):
        return given, np.ones(len(given), np.int64) if counts is None else counts
    flat = np.array([place for each in given for place in each], np.int64)
    return flat, np.array([len(each) for each in given], np.int64)


def _frame_lists(found: Ints, counts: Ints) -> tuple[pa.Array, pa.Array]:
    """Each guess's frames by name, and when the last of them was sent."""
    orders, times = found.T
    senders = node_names(orders >> COUNTER_BITS).cast(pa.string())
    ids = pa.array(orders & COUNTER_MASK).cast(pa.string())
    offsets = np.append(0, np.cumsum(counts)).astype(np.int32)
    latest = np.full(len(counts), -1)
    np.maximum.at(latest, np.repeat(np.arange(len(counts)), counts), times)
    names = pa.ListArray.from_arrays(offsets, pc.binary_join_element_wise(senders, ids, ":"))
    return names, pa.array(latest, mask=latest < 0)
