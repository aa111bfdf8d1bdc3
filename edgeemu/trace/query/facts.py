"""Reads what nodes logged, in the order of time."""

import heapq
from collections import defaultdict
from collections.abc import Iterator, Sequence
from operator import itemgetter
from typing import Any, Final

import numpy as np
import pyarrow as pa

from edgeemu.engine import name
from edgeemu.engine.record import FACT_SLOTS, Columns
from edgeemu.errors import InputError, nearest
from edgeemu.maths import Ints
from edgeemu.trace.fields import readable
from edgeemu.trace.query.filters import Filters
from edgeemu.trace.query.selection import Selection
from edgeemu.trace.store.folder import RunFolder, reading

Logged = dict[str, Any]
"""One fact: its `time`, `stage`, `node`, `request`, the name of the `fact`, and its `fields`."""

_Moments = dict[tuple[str, int], list[tuple[int | None, Sequence[str]]]]
"""By node or group and time: the request of each frame there, and the members that missed it."""

_SLICE_ROWS: Final = 1024


def facts(run: RunFolder, filters: Filters, times: Ints | None = None) -> Iterator[Logged]:
    """The facts that pass the filters, whatever the limit. With `times`, only those logged then.

    Where a filter fits only frames, they are those logged where and when a matching frame was
    sent or arrived.
    """
    moments = _moments(run, filters) if filters.fits_only_frames else None
    kinds = [kind for kind in run.fact_types if not filters.types or kind in filters.types]
    for part in run.trace:
        if filters.stages and part.stage not in filters.stages:
            continue
        streams = [
            _logged(run, part.stage, kind, columns, _rows(columns, filters, times), filters)
            for kind, columns in run.truth(part, kinds).items()
        ]
        for fact in heapq.merge(*streams, key=itemgetter("time")):
            if moments is None or _is_at(fact, moments):
                yield fact


def fact_table(run: RunFolder, kind: str) -> pa.Table:
    """All the facts of one type, as they are saved."""
    if kind not in run.fact_types:
        raise InputError(f"this run has no fact {kind!r}. {nearest(str(kind), run.fact_types)}")
    files = [f"truth/{kind}/{part.name}" for part in run.parts]
    tables = [run.table(file) for file in files if (run.path / file).exists()]
    with reading(run.path / "truth" / kind):
        return pa.concat_tables(tables, promote_options="permissive")


def last_request(run: RunFolder) -> int | None:
    """The highest number of a request that left a frame or a fact."""
    numbers = [ends[1] for part in run.trace if (ends := part.spans["request"])]
    for part in reversed(run.trace):
        truth = run.truth(part, run.fact_types).values()
        if (most := max((int(each["request"].max(initial=-1)) for each in truth), default=-1)) >= 0:
            return max([most, *numbers])
    return max(numbers, default=None)


def _rows(columns: Columns, filters: Filters, times: Ints | None) -> Ints:
    keep = (columns["time"] >= filters.since) & (columns["time"] < filters.until)
    if times is not None:
        keep &= np.isin(columns["time"], times)
    if filters.nodes:
        keep &= np.isin(columns["node"], filters.nodes)
    if filters.follow is not None:
        keep &= columns["request"] == filters.follow
    return np.flatnonzero(keep)


def _logged(
    run: RunFolder, stage: str, kind: str, columns: Columns, rows: Ints, filters: Filters
) -> Iterator[Logged]:
    formats = run.formats(stage, kind)
    for start in range(0, len(rows), _SLICE_ROWS):
        chosen = [column[rows[start : start + _SLICE_ROWS]].tolist() for column in columns.values()]
        for values in zip(*chosen, strict=True):
            fields = dict(zip(columns, values, strict=True))
            _, time, node, request = map(fields.pop, FACT_SLOTS)
            shown = readable(fields, formats)
            if all(condition.holds(fields, shown) for condition in filters.where):
                yield {
                    "time": time,
                    "stage": stage,
                    "node": name(node),
                    "request": request if request >= 0 else None,
                    "fact": kind,
                    "fields": shown,
                }


def _moments(run: RunFolder, filters: Filters) -> _Moments:
    """Each end that a matching frame was at, with the time."""
    moments: _Moments = defaultdict(list)
    keys = ["sender", "sent", "receiver", "received", "request", "dropped", "missed"]
    for table in Selection(run, filters).tables(keys):
        for frame in table.to_pylist():
            moments[frame["sender"], frame["sent"]].append((frame["request"], ()))
            if not frame["dropped"]:
                arrival = frame["receiver"], frame["received"]
                moments[arrival].append((frame["request"], frame["missed"]))
    return moments


def _is_at(fact: Logged, moments: _Moments) -> bool:
    """One instant may hold several requests, and each keeps its own facts."""
    node = fact["node"]
    return any(
        node not in missed and (None in (request, fact["request"]) or request == fact["request"])
        for end in (node, node.partition("-")[0] + "s")
        for request, missed in moments.get((end, fact["time"]), ())
    )
