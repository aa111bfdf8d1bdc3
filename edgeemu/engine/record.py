"""What a host has seen since it last reported: frames, facts and published parameters.

The hot path only appends tuples. They become columns here, once for many thousands.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from operator import attrgetter, itemgetter
from typing import Any, Final

import msgspec
import numpy as np
from numpy.typing import NDArray

from edgeemu.engine.addresses import Ints
from edgeemu.engine.errors import RunError
from edgeemu.engine.messages import TYPE_NAMES, Fact

COUNTER_BITS: Final = 33  # an event's order is its sender, then the sender's counter

Event = tuple[int, int, int, int, int, Any, int]
"""Time due, order, receiver, time sent, code, payload and request. A frame is its own trace row."""
Columns = dict[str, NDArray[Any]]

_FRAME_SLOTS: Final = {"received": 0, "order": 1, "receiver": 2, "sent": 3, "code": 4, "request": 6}
_FACT_SLOTS: Final = {"step": 0, "time": 1, "node": 2, "request": 3}
_DTYPES: Final = {int: np.int64, float: np.float64, bool: np.bool_, bytes: object}


@dataclass(frozen=True)
class Chunk:
    """One host's records, in no particular order."""

    frames: Columns
    payloads: bytes
    missed: dict[int, Ints]  # by the order of a broadcast
    types: dict[int, str]
    facts: dict[str, Columns]
    published: dict[str, Any]


def concatenate(parts: Sequence[Columns]) -> Columns:
    """The rows of all parts, which have the same columns."""
    if len(parts) == 1:
        return parts[0]
    return {key: np.concatenate([part[key] for part in parts]) for key in parts[0]}


def fact_dtypes(kind: type[Fact]) -> dict[str, Any]:
    """The columns of a table of facts."""
    fields = msgspec.structs.fields(kind)
    for field in fields:
        if field.name in _FACT_SLOTS or field.type not in _DTYPES:
            raise RunError(
                f"{kind.__name__}.{field.name}: a fact's fields are int, float, bool or bytes, "
                f"and none is named {', '.join(_FACT_SLOTS)}"
            )
    return dict.fromkeys(_FACT_SLOTS, np.int64) | {f.name: _DTYPES[f.type] for f in fields}


def _column(values: Iterable[Any], count: int, dtype: Any = np.int64) -> NDArray[Any]:
    return np.fromiter(values, dtype, count)


class Record:
    """The buffers of one host."""

    def __init__(self) -> None:
        self.frames: list[Event] = []
        self.facts: defaultdict[type[Fact], list[tuple[int, int, int, int, Fact]]]
        self.facts = defaultdict(list)
        self.missed: dict[int, Ints] = {}
        self.published: dict[str, Any] = {}
        self.room = 0  # how much lies in the blocks below, or in large payloads, counted in frames
        self._steps = [(0, 0)]  # each step, and how many frames came before it
        self._frame_blocks: list[tuple[Columns, bytes]] = []
        self._fact_blocks: defaultdict[type[Fact], list[Columns]] = defaultdict(list)

    def __len__(self) -> int:
        return len(self.frames) + self.room

    def mark(self, step: int) -> None:
        """Notes that the frames from here on belong to `step`."""
        self._steps.append((step, len(self.frames)))

    def add_frames(self, payloads: bytes, **columns: int | Ints) -> None:
        """Adds frames that are columns already."""
        arrays = np.broadcast_arrays(self._steps[-1][0], *columns.values())
        self._frame_blocks.append((dict(zip(["step", *columns], arrays, strict=True)), payloads))
        self.room += len(arrays[0])

    def add_facts(
        self, kind: type[Fact], step: int, now: int, nodes: Ints, fields: Mapping[str, Any]
    ) -> None:
        """Adds facts that are columns already."""
        given = {"step": step, "time": now, "node": nodes, "request": -1, **fields}
        block = {
            key: np.broadcast_to(np.asarray(given[key], dtype), len(nodes)).copy()
            for key, dtype in fact_dtypes(kind).items()
        }
        self._fact_blocks[kind].append(block)

    def drain(self) -> Chunk:
        """Hands everything over, and starts afresh."""
        rows, count = self.frames, len(self.frames)
        payloads = list(map(itemgetter(5), rows))
        frames = {k: _column(map(itemgetter(at), rows), count) for k, at in _FRAME_SLOTS.items()}
        frames["length"] = _column(map(len, payloads), count)
        steps, starts = zip(*self._steps, strict=True)
        frames["step"] = np.repeat(steps, np.diff([*starts, count]))
        for kind, logged in self.facts.items():
            facts, block = list(map(itemgetter(4), logged)), {}
            for key, dtype in fact_dtypes(kind).items():
                if key in _FACT_SLOTS:
                    values = map(itemgetter(_FACT_SLOTS[key]), logged)
                else:
                    values = map(attrgetter(key), facts)
                block[key] = _column(values, len(logged), dtype)
            self._fact_blocks[kind].append(block)
        chunk = Chunk(
            concatenate([frames, *(block for block, _ in self._frame_blocks)]),
            b"".join([*payloads, *(data for _, data in self._frame_blocks)]),
            self.missed,
            dict(TYPE_NAMES),
            {kind.__name__: concatenate(blocks) for kind, blocks in self._fact_blocks.items()},
            self.published,
        )
        # The hot path holds these two, so they are emptied in place.
        self.frames.clear()
        self.facts.clear()
        self.missed, self.published, self.room = {}, {}, 0
        self._steps, self._frame_blocks = [(steps[-1], 0)], []
        self._fact_blocks.clear()
        return chunk
