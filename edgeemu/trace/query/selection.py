"""Reads the frames that pass a set of filters, one part of the trace at a time."""

from collections import Counter, deque
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, Final, TypeVar

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from edgeemu.engine.links import LINK_CLASSES, OUTWARDS
from edgeemu.engine.messages import type_code
from edgeemu.maths import Bools, Ints
from edgeemu.trace.batch import PHASES, Frames
from edgeemu.trace.fields import decode, readable
from edgeemu.trace.query.filters import Filters
from edgeemu.trace.store import vantage
from edgeemu.trace.store.columns import TRACE_SCHEMA, labels, node_addresses, node_names
from edgeemu.trace.store.folder import Part, RunFolder
from edgeemu.trace.store.manifest import AttackEntry, Listener
from edgeemu.trace.view import ACROSS, DOWN, UP, View, Viewer

T = TypeVar("T")
DIRECTIONS: Final = {UP: "up", DOWN: "down", ACROSS: "across"}
_SIZES: Final = ("sent", "stage", "phase", "epoch", "direction")
_HEADERS: Final = ("link", "type", "sender", "receiver")
_VIEWED: Final = {
    "sizes": (*_SIZES, "length"),
    "headers": (*_SIZES, *_HEADERS, "length"),
    "payloads": (*_SIZES, *_HEADERS, "length", "payload"),
}
_TAPPED: Final = ("phase", "link", "sender", "receiver")
"""The columns that settle whether an adversary sees a frame."""
_READERS: Final = 2


class Selection:
    """The matching frames of a run, whole or as one adversary sees them."""

    def __init__(self, run: RunFolder, filters: Filters) -> None:
        self.run = run
        self.filters = filters
        self._listener = None if filters.adversary is None else run.adversaries[filters.adversary]
        self._parts = [part for part in run.trace if filters.may_match(part)]
        if self._listener:
            self._parts = [part for part in self._parts if part.stage == self._listener.stage]
        keys = _VIEWED[self._listener.sees] if self._listener else TRACE_SCHEMA.names
        types = {"direction": pa.string()} | {field.name: field.type for field in TRACE_SCHEMA}
        self.schema: pa.Schema = pa.schema({key: types[key] for key in keys})

    def tables(self, keys: Sequence[str] | None = None) -> Iterator[pa.Table]:
        """The frames up to the limit, in order, with names as dictionary arrays."""
        left = self.filters.limit
        if left == 0:
            return
        wanted = keys or self.schema.names
        for table in in_order(lambda part: self._read(part, wanted), self._parts):
            if table is None:
                continue
            yield table[:left]
            if left is not None:
                left -= len(table)
                if left <= 0:
                    return

    def table(self) -> pa.Table:
        """All of `tables` in memory, with plain types."""
        plain = [table.cast(self.schema) for table in self.tables()]
        return pa.concat_tables(plain or [self.schema.empty_table()])

    def count(self) -> int:
        """How many frames match, whatever the limit."""
        whole_view = Filters(adversary=self.filters.adversary, limit=self.filters.limit)
        if isinstance(self._listener, AttackEntry) and self.filters == whole_view:
            return self._listener.frames  # the run counted them as it fed the attack
        return sum(in_order(lambda part: len(self._rows(part)[0]), self._parts))

    def summary(self) -> pa.Table:
        """Frames and bytes by stage, link and type, or by what an adversary has in their place."""
        keys = ["stage", "link", "type"] if "type" in self.schema.names else ["stage", "direction"]
        frames = Counter[tuple[str, ...]]()
        sizes = Counter[tuple[str, ...]]()
        for table in self.tables([*keys, "length"]):
            kinds, kind_of_row = group([table[key].chunk(0) for key in keys])
            counts = np.bincount(kind_of_row)
            lengths = np.bincount(kind_of_row, table["length"].to_numpy())
            for kind, count, length in zip(kinds, counts, lengths, strict=True):
                frames[kind] += int(count)
                sizes[kind] += int(length)
        types = dict.fromkeys(keys, pa.string()) | {"frames": pa.int64(), "bytes": pa.int64()}
        rows = [
            dict(zip(types, (*kind, frames[kind], sizes[kind]), strict=True))
            for kind in _summary_order(list(frames))
        ]
        return pa.Table.from_pylist(rows, pa.schema(types))

    def _rows(self, part: Part, keys: Sequence[str] = ()) -> tuple[Ints, Mapping[str, pa.Array]]:
        """The matching rows of a part, and the columns `keys` of just those rows."""
        columns = part.read(self.filters.needs(part))
        keep = self.filters.mask(columns, part.rows)
        if self.filters.where and keep.any():
            keep[keep] = self._meet_conditions(part, np.flatnonzero(keep))
        if not keep.any():
            return np.empty(0, np.int64), {}
        if self._listener:
            rows, seen = watch(part, self._listener, keys, columns)
            chosen = np.flatnonzero(keep[rows])
            return rows[chosen], {key: seen[key].take(chosen) for key in keys}
        rows = np.flatnonzero(keep)
        columns |= part.read([key for key in keys if key not in columns])
        whole = len(rows) == part.rows
        return rows, {key: columns[key] if whole else columns[key].take(rows) for key in keys}

    def _meet_conditions(self, part: Part, rows: Ints) -> Bools:
        """Which of these frames pass `where`. Only those that may have its fields are decoded."""
        columns = part.read(["type", "payload"])
        payloads = columns["payload"].take(rows)
        kinds = columns["type"].indices.to_numpy()[rows]
        formats = [
            self.run.formats(part.stage, each) for each in columns["type"].dictionary.to_pylist()
        ]
        has_table = np.array(["table" in each.fields.values() for each in formats])[kinds]
        meets = np.ones(len(rows), bool)
        for condition in self.filters.where:
            named = pc.match_substring(payloads, condition.key.encode(errors="replace"))
            meets &= has_table | named.to_numpy(zero_copy_only=False)
        places = np.flatnonzero(meets)
        for place, payload in zip(places.tolist(), payloads.take(places).to_pylist(), strict=True):
            fields = decode(payload) or {}
            shown = readable(fields, formats[kinds[place]])
            meets[place] = all(each.holds(fields, shown) for each in self.filters.where)
        return meets

    def _read(self, part: Part, keys: Sequence[str]) -> pa.Table | None:
        rows, columns = self._rows(part, keys)
        return pa.table(columns) if len(rows) else None


def _summary_order(kinds: list[tuple[str, ...]]) -> list[tuple[str, ...]]:
    """By stage as they ran, then by link from the core outwards or by direction, then by type."""
    stages = list(dict.fromkeys(kind[0] for kind in kinds))
    outwards = [*OUTWARDS, *DIRECTIONS.values()]

    def rank(kind: tuple[str, ...]) -> tuple[int, int, list[str]]:
        stage, link, *rest = kind
        return stages.index(stage), outwards.index(link), rest

    return sorted(kinds, key=rank)


def in_order(work: Callable[[Part], T], parts: Iterable[Part]) -> Iterator[T]:
    """Maps `work` over parts on a few threads, never more than a few parts ahead."""
    with ThreadPoolExecutor(_READERS) as pool:
        ahead: deque[Future[T]] = deque()
        for part in parts:
            ahead.append(pool.submit(work, part))
            if len(ahead) > _READERS:
                yield ahead.popleft().result()
        while ahead:
            yield ahead.popleft().result()


def group(columns: Sequence[pa.Array]) -> tuple[list[tuple[str, ...]], Ints]:
    """The distinct rows of some dictionary arrays, by first appearance, and which each row is."""
    # Each row becomes one number, with a digit for each column.
    code = np.zeros(len(columns[0]), np.int64)
    words = [column.dictionary.to_pylist() for column in columns]
    for column, names in zip(columns, words, strict=True):
        code = code * len(names) + column.indices.to_numpy()
    encoded = pc.dictionary_encode(pa.array(code))
    places = np.unravel_index(encoded.dictionary.to_numpy(), [len(names) or 1 for names in words])
    named = [[names[at] for at in place] for names, place in zip(words, places, strict=True)]
    return list(zip(*named, strict=True)), encoded.indices.to_numpy()


def watch(
    part: Part, listener: Listener, keys: Sequence[str], known: Mapping[str, pa.Array]
) -> tuple[Ints, dict[str, pa.Array]]:
    """The rows of a part that an adversary sees, and the columns `keys` of its view.

    The view comes from the `Viewer` that feeds attacks. `known` has columns that were read already.
    With no `keys`, the rows are in no particular order.
    """
    needed = list(_TAPPED)
    if keys:
        needed += ["sent", "epoch", "length", "type"]
    if "payload" in keys:
        needed.append("payload")
    unread = [key for key in needed if key not in known]
    frames = _frames({**known, **part.read(unread)})
    viewer = Viewer(listener.access, listener.own, vantage.next_hops(part))
    view, rows = viewer.cut(frames, vantage.in_range(part, listener))
    return rows, {key: _view_column(view, key, part.stage, frames.types) for key in keys}


def viewed(listener: Listener) -> Sequence[str]:
    """The columns of an adversary's view."""
    return _VIEWED[listener.sees]


def _frames(columns: Mapping[str, pa.Array]) -> Frames:
    """Frames for a `Viewer`. Columns that were not read are left blank."""

    def numbered(key: str, number: Callable[[str], int]) -> Ints:
        numbers = np.array([number(each) for each in columns[key].dictionary.to_pylist()], np.int64)
        return np.asarray(numbers.take(columns[key].indices.to_numpy()))

    count = len(columns["phase"])
    blank: Any = np.broadcast_to(0, count)

    def integers(key: str) -> Ints:
        return np.asarray(columns[key].to_numpy() if key in columns else blank)

    types = columns["type"].dictionary.to_pylist() if "type" in columns else []
    return Frames(
        sent=integers("sent"),
        epoch=integers("epoch"),
        length=integers("length"),
        received=blank,
        dropped=blank,
        id=blank,
        request=blank,
        phase=numbered("phase", PHASES.index),
        link=numbered("link", LINK_CLASSES.index),
        type=numbered("type", type_code) if types else blank,
        sender=node_addresses(columns["sender"]),
        receiver=node_addresses(columns["receiver"]),
        payload=columns.get("payload", pa.nulls(count)),
        missed={},
        types={type_code(each): each for each in types},
    )


def _view_column(view: View, key: str, stage: str, types: Mapping[int, str]) -> pa.Array:
    match key:
        case "sent":
            return pa.array(view.time)
        case "stage":
            return labels(np.zeros(len(view), np.int64), [stage])
        case "phase":
            return labels(view.phase, PHASES)
        case "direction":
            return labels(view.direction, DIRECTIONS)
        case "link":
            return labels(view.more[key], LINK_CLASSES)
        case "type":
            return labels(view.more[key], types)
        case "sender" | "receiver":
            return node_names(view.more[key])
        case "payload":
            return view.payload
    return pa.array(getattr(view, key))
