"""A stretch of one stage's record, in the order that every way of running agrees on.

Frames sort by phase, time sent, sender and the sender's counter; facts by phase, time and node.
Where one batch ends and the next begins is arbitrary, and no result may depend on it.
"""

import builtins
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Final, TypeVar

import numpy as np
import pyarrow as pa

from edgeemu.engine import Fact, Message
from edgeemu.engine.events import COUNTER_BITS, COUNTER_MASK
from edgeemu.engine.frame_codes import LINK_MASK, LINK_SHIFT, LOST, TYPE_SHIFT
from edgeemu.engine.links import LINK_CLASSES
from edgeemu.engine.messages import CODECS, type_code
from edgeemu.engine.record import Chunk, Columns, concatenate, fact_dtypes
from edgeemu.maths import Bools, Ints

PHASES: Final = ("setup", "placement", "delivery")
M = TypeVar("M", bound=Message)
F = TypeVar("F", bound=Fact)


@dataclass(frozen=True)
class Frames:
    """Frames as columns. `phase`, `link` and `type` are numbers: test them with the methods."""

    sent: Ints
    """When each was queued, in nanoseconds."""
    received: Ints
    """When each arrived, or would have."""
    phase: Ints
    """The phase in which each was sent. Test it with `during`."""
    epoch: Ints
    """How many phases of that name came before."""
    link: Ints
    """The class of link. Test it with `on`."""
    type: Ints
    """The type of message. Test it with `of`."""
    sender: Ints
    """The senders' addresses."""
    receiver: Ints
    """The receivers' addresses, or a group for a broadcast."""
    length: Ints
    """The bytes on the wire. `payload` lacks those that the sender `omitted`."""
    payload: pa.Array
    """The encoded messages. Read them with `decode`."""
    dropped: Bools
    """Whether each was lost. It is false for a broadcast."""
    missed: dict[int, Ints]
    """For each broadcast that some members lost, its row and their addresses."""
    id: Ints
    """The sender's count of its earlier frames."""
    request: Ints
    """The request that caused the frame, or -1."""
    types: Mapping[int, str]
    """The name behind each number in `type`."""
    _cause: Ints | None = None  # the order of the frame that led to each, on its way to the folder

    def __len__(self) -> int:
        return len(self.sent)

    def of(self, *kinds: builtins.type[Message]) -> Bools:
        """Which frames are of these types."""
        return of_type(self.type, kinds)

    def on(self, link: str) -> Bools:
        """Which frames are on this class of link."""
        return np.equal(self.link, LINK_CLASSES.index(link))

    def during(self, phase: str) -> Bools:
        """Which frames were sent in a phase of this name."""
        return np.equal(self.phase, PHASES.index(phase))

    def decode(self, kind: builtins.type[M], rows: Bools | Ints) -> list[M]:
        """The messages in these rows, which are all of one type."""
        return decode_rows(self.payload, kind, rows)


def of_type(codes: Ints, kinds: Sequence[type[Message]]) -> Bools:
    """Which of the codes stand for one of these types."""
    found = np.zeros(len(codes), bool)
    for kind in kinds:
        found |= codes == type_code(kind.__name__)
    return found


def decode_rows(payloads: pa.Array, kind: type[M], rows: Bools | Ints) -> list[M]:
    """The messages in some rows of a column of payloads."""
    chosen = payloads.take(np.flatnonzero(rows) if rows.dtype == bool else rows)
    return list(map(CODECS[kind].decode, chosen.to_numpy(zero_copy_only=False)))


@dataclass(frozen=True)
class Batch:
    """Frames with the ground truth of the same stretch of time."""

    stage: str
    """The stage's name."""
    frames: Frames
    """The frames that were sent in this stretch."""
    truth: Mapping[str, Columns]
    published: Mapping[str, Any]
    """What the stage's nodes have published, at least up to the end of this batch."""

    def facts(self, kind: type[Fact]) -> Columns:
        """An array for each field of these facts, and for `time`, `node` and `request`."""
        if kind.__name__ in self.truth:
            return self.truth[kind.__name__]
        return {key: np.empty(0, dtype) for key, dtype in fact_dtypes(kind).items()}

    def logged(self, kind: type[F]) -> list[tuple[int, F]]:
        """The facts of one type as objects, each with the node that logged it."""
        facts = self.facts(kind)
        columns = (facts[name].tolist() for name in ("node", *kind.__struct_fields__))
        return [(node, kind(*fields)) for node, *fields in zip(*columns, strict=True)]


def merge(
    stage: str,
    chunks: Sequence[Chunk],
    steps: Mapping[int, tuple[str, int]],
    published: Mapping[str, Any],
) -> Batch:
    """One batch from all hosts' records of the same stretch. `steps` gives phase and epoch."""
    return Batch(stage, _merge_frames(chunks, steps), _merge_facts(chunks), published)


def _merge_frames(chunks: Sequence[Chunk], steps: Mapping[int, tuple[str, int]]) -> Frames:
    columns = concatenate([chunk.frames for chunk in chunks])
    payloads = _join_payloads(chunks, columns["captured"])
    rows = _sort_order(columns["step"], columns["sent"], columns["order"])
    columns = {key: column[rows] for key, column in columns.items()}
    code = columns["code"]
    order = columns["order"]
    step = columns["step"] - min(steps)
    phases = np.array([PHASES.index(phase) for phase, _ in steps.values()])
    epochs = np.array([epoch for _, epoch in steps.values()])
    missed = {key: lost for chunk in chunks for key, lost in chunk.missed.items()}
    lossy_rows = np.flatnonzero(np.isin(order, list(missed)))
    return Frames(
        sent=columns["sent"],
        received=columns["received"],
        phase=phases[step],
        epoch=epochs[step],
        link=(code >> LINK_SHIFT) & LINK_MASK,
        type=code >> TYPE_SHIFT,
        sender=order >> COUNTER_BITS,
        receiver=columns["receiver"],
        length=columns["length"],
        payload=payloads.take(rows),
        dropped=(code & LOST).astype(bool),
        missed={int(row): missed[order[row]] for row in lossy_rows},
        id=order & COUNTER_MASK,
        request=columns["request"],
        types={key: name for chunk in chunks for key, name in chunk.types.items()},
        _cause=columns["cause"],
    )


def _join_payloads(chunks: Sequence[Chunk], lengths: Ints) -> pa.Array:
    offsets = np.concatenate([[0], np.cumsum(lengths)])
    parts = [chunk.payloads for chunk in chunks if chunk.payloads]
    data = parts[0] if len(parts) == 1 else b"".join(parts)  # which would copy a single part
    buffers = [None, pa.py_buffer(offsets), pa.py_buffer(data)]
    return pa.Array.from_buffers(pa.large_binary(), len(lengths), buffers)


def _merge_facts(chunks: Sequence[Chunk]) -> dict[str, Columns]:
    truth = {}
    for kind in sorted({kind for chunk in chunks for kind in chunk.facts}):
        table = concatenate([chunk.facts[kind] for chunk in chunks if kind in chunk.facts])
        rows = _sort_order(table["step"], table["time"], table["node"])
        truth[kind] = {key: column[rows] for key, column in table.items()}
    return truth


def _sort_order(step: Ints, time: Ints, tie: Ints) -> Ints:
    """A stable order by the three keys. Times are nearly sorted and seldom equal, which it uses."""
    rows = np.argsort(time, kind="stable")
    same = np.flatnonzero(np.diff(time[rows]) == 0)
    if len(same):
        tied = np.zeros(len(rows), bool)
        tied[same] = True
        tied[same + 1] = True
        part = rows[tied]
        rows[tied] = part[np.lexsort((tie[part], step[part], time[part]))]
    return rows
