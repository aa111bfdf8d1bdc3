"""What can be said of a frame with no knowledge of its protocol, as whole numbers."""

import zlib
from collections import defaultdict

import msgpack
import numpy as np

from edgeemu.engine import Ints
from edgeemu.trace.view import View

LIST_ITEMS = 8


class Features:
    """Describes the frames of one view, batch by batch."""

    def __init__(self) -> None:
        self._last: dict[int, int] = {}  # when each pair of nodes was last heard

    def describe(self, view: View) -> tuple[Ints, dict[str, Ints]]:
        """Each frame's kind, and its value of every feature. A field that it lacks is 0."""
        kinds = 3 * view.phase + view.direction + 1
        found, pairs = {"length": view.length}, np.zeros(len(view), np.int64)
        if view.sees("headers"):
            kinds = kinds + 9 * (view.more["link"] + 8 * view.more["type"])
            found |= {"sender": view.sender, "receiver": view.receiver}
            pairs = (np.minimum(view.sender, view.receiver) << 32) + np.maximum(
                view.sender, view.receiver
            )
        gaps = []
        for pair, time in zip(pairs.tolist(), view.time.tolist(), strict=True):
            gaps.append(time - self._last.get(pair, time))
            self._last[pair] = time
        found["gap"] = (2 * np.log2(np.array(gaps) + 1.0)).astype(np.int64)
        if view.sees("payloads"):
            found |= _fields(view)
        return kinds, found


def _fields(view: View) -> dict[str, Ints]:
    columns: defaultdict[str, Ints] = defaultdict(lambda: np.zeros(len(view), np.int64))
    for row, payload in enumerate(view.payload.to_pylist()):
        for name, value in msgpack.unpackb(payload).items():
            columns[f"payload.{name}"][row] = _number(value)
            for place, item in enumerate(value[:LIST_ITEMS] if isinstance(value, list) else ()):
                columns[f"payload.{name}[{place}]"][row] = _number(item)
    return columns


def _number(value: object) -> int:
    return value if isinstance(value, int) else zlib.crc32(msgpack.packb(value))
