"""A stretch of an adversary's view, sorted into kinds of frame."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Final

import numpy as np
import pyarrow as pa

from edgeemu.attacks.learned.view.payloads import Payloads
from edgeemu.engine.links import LINK_CLASSES
from edgeemu.maths import Ints
from edgeemu.trace.batch import PHASES
from edgeemu.trace.view import DOWN, View

ANY: Final = -1
"""The kind that every frame is of, besides its own."""
_DIRECTIONS: Final = 3


@dataclass
class Traffic:
    """Frames in order of time. A kind is a phase and a direction, and a link and type if seen."""

    columns: dict[str, Ints]
    payload: pa.Array | None = None
    _kinds: dict[int, "Traffic"] = field(default_factory=dict)

    @classmethod
    def of(cls, view: View) -> "Traffic":
        """All that a view shows."""
        columns = {"time": view.time, "length": view.length, "direction": view.direction}
        kind = _DIRECTIONS * view.phase + (view.direction - DOWN)
        if view.sees("headers"):
            columns |= {name: view.more[name] for name in ("sender", "receiver", "type")}
            link_and_type = view.more["link"] + len(LINK_CLASSES) * view.more["type"]
            kind = kind + _DIRECTIONS * len(PHASES) * link_and_type
        columns["kind"] = kind
        wide = {name: np.asarray(column, np.int64) for name, column in columns.items()}
        return cls(wide, view.payload if view.sees("payloads") else None)

    @classmethod
    def joined(cls, parts: Sequence["Traffic"]) -> "Traffic":
        """One or more stretches, end to end."""
        first = parts[0]
        columns = {key: np.concatenate([p.columns[key] for p in parts]) for key in first.columns}
        if first.payload is None:
            return cls(columns)
        return cls(columns, pa.concat_arrays([part.payload for part in parts]))

    def __len__(self) -> int:
        return len(self.time)

    def __getitem__(self, rows: slice | Ints) -> "Traffic":
        columns = {name: column[rows] for name, column in self.columns.items()}
        if self.payload is None:
            return Traffic(columns)
        payload = self.payload[rows] if isinstance(rows, slice) else self.payload.take(rows)
        return Traffic(columns, payload)

    @property
    def time(self) -> Ints:
        return self.columns["time"]

    def only(self, kind: int) -> "Traffic":
        """The frames of one kind."""
        if kind == ANY:
            return self
        if kind not in self._kinds:
            self._kinds[kind] = self[np.flatnonzero(self.columns["kind"] == kind)]
        return self._kinds[kind]

    @cached_property
    def messages(self) -> Payloads:
        """The decoded payloads, which are all of one kind."""
        assert self.payload is not None
        return Payloads(self.payload)
