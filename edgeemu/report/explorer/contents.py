"""What a page holds, as plain JSON values. One frame refers to another by its label, SENDER:ID."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import Any, Final

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from edgeemu.report.explorer.field_texts import FieldTexts
from edgeemu.report.explorer.stretch import Stretch
from edgeemu.report.run.frames import Frame, loss
from edgeemu.report.run.questions import grant_lines
from edgeemu.report.run.verdicts import saw
from edgeemu.trace.fields import as_json
from edgeemu.trace.query.facts import facts
from edgeemu.trace.query.filters import Filters
from edgeemu.trace.query.guesses import guesses
from edgeemu.trace.query.selection import viewed, watch
from edgeemu.trace.store.folder import RunFolder
from edgeemu.trace.store.manifest import Listener

MOST_GUESSES: Final = 20_000
MOST_FACTS: Final = 100_000
"""For each stage."""
_SHOWN: Final = (
    *("sent", "received", "stage", "phase", "epoch", "direction", "link"),
    *("type", "sender", "receiver", "length", "request"),
)
Json = dict[str, Any]


def as_seen(run: RunFolder, adversary: str, stretches: Sequence[Stretch]) -> Json:
    """The contents of a page for one adversary. `stretches` are of its view."""
    frames = [frame for stretch in stretches for frame in stretch.frames]
    fields = FieldTexts(len(frames))
    seen = [_columns(frame, fields) | {"label": str(at)} for at, frame in enumerate(frames)]
    view = _about(run, adversary) | {"frames": seen}
    return {"trace": None, "views": [view], "fields": fields.texts}


def whole(run: RunFolder, stretches: Sequence[Stretch], is_all: bool) -> Json:
    """The contents of a page with the ground truth. `is_all` says that no frame is left out."""
    fields = FieldTexts(sum(len(stretch.frames) for stretch in stretches))
    trace = []
    logged: list[Json] = []
    omissions = []
    for stretch in stretches:
        frames = [_columns(frame, fields) | _truth(frame) for frame in stretch.frames]
        found = _facts(run, stretch.stage, frames)
        for fact, places in islice(found, MOST_FACTS):
            for place in places:
                frames[place].setdefault("facts", []).append(len(logged))
            logged.append(fact | {"fields": fields.shown(fact["fields"])})
        if next(found, None):
            omissions.append(f"Only the first {MOST_FACTS:,} facts of {stretch.stage} are here.")
        trace += frames
    views = []
    for name, listener in run.adversaries.items():
        frames = [frame for frame in trace if frame["stage"] == listener.stage]
        seen = [_columns(each, fields) | {"label": at} for at, each in _view(run, listener, frames)]
        views.append(_about(run, name) | {"frames": seen} | _guesses(run, name, frames, is_all))
    return {
        "trace": trace,
        "facts": logged,
        "views": views,
        "fields": fields.texts,
        "hasCauses": run.has_causes,
        "isAll": is_all,
        "omissions": omissions,
    }


def _columns(frame: Frame, fields: FieldTexts) -> Json:
    shown = {key: frame[key] for key in _SHOWN if frame.get(key) is not None}
    if "payload" in frame:
        shown["fields"] = fields.place(frame)
    return shown


def _truth(frame: Frame) -> Json:
    truth = {"label": f"{frame['sender']}:{frame['id']}"}
    if frame["cause_sender"] is not None:
        truth["cause"] = f"{frame['cause_sender']}:{frame['cause_id']}"
    if lost := loss(frame):
        truth["loss"] = lost
    return truth


def _facts(run: RunFolder, stage: str, frames: Sequence[Json]) -> Iterator[tuple[Json, list[int]]]:
    """Each fact that was logged where and when a frame left or arrived, with those frames."""
    moments: defaultdict[tuple[str, int], list[int]] = defaultdict(list)
    for place, frame in enumerate(frames):
        moments[frame["sender"], frame["sent"]].append(place)
        if "received" in frame and frame.get("loss") != "dropped":
            moments[frame["receiver"], frame["received"]].append(place)
    if not moments:
        return
    times = np.array([time for _, time in moments])
    for fact in facts(run, Filters(stages=(stage,)), times):
        ends = fact["node"], fact["node"].partition("-")[0] + "s"
        places = {place for end in ends for place in moments.get((end, fact["time"]), ())}
        # One instant may hold several requests, and each keeps its own facts.
        own = [place for place in places if frames[place].get("request") == fact["request"]]
        if fact["request"] is not None:
            places = set(own) or {place for place in places if "request" not in frames[place]}
        if places:
            yield fact, sorted(places)


def _about(run: RunFolder, adversary: str) -> Json:
    return {
        "name": adversary,
        "saw": saw(run.adversaries[adversary]),
        "granted": "\n".join(grant_lines(run, adversary)),
    }


def _view(
    run: RunFolder, listener: Listener, frames: Sequence[Json]
) -> Iterator[tuple[str, Frame]]:
    """An adversary's view of these frames, each with its label in the trace."""
    if not frames:
        return
    labels = pa.array([frame["label"] for frame in frames])
    times = [frame["sent"] for frame in frames]
    span = Filters(stages=(listener.stage,), since=min(times), until=max(times) + 1)
    for part in filter(span.may_match, run.trace):
        rows, seen = watch(part, listener, viewed(listener), {})
        ends = [each.take(rows).cast(pa.string()) for each in part.read(["sender", "id"]).values()]
        table = pa.table(seen | {"label": pc.binary_join_element_wise(*ends, ":")})
        for frame in table.filter(pc.is_in(table["label"], labels)).to_pylist():
            if "payload" in frame:
                frame["formats"] = run.formats(part.stage, frame["type"])
            yield frame["label"], frame


def _guesses(run: RunFolder, adversary: str, frames: Sequence[Json], is_all: bool) -> Json:
    """The guesses that bear on these frames, each with its row in the file, and the file's size."""
    kept: list[Json] = []
    total = 0
    if run.has_causes and run.manifest.status == "complete":
        labels = pa.array([frame["label"] for frame in frames], pa.string())
        times = [frame["sent"] for frame in frames]
        span = (min(times), max(times)) if times else None
        for table in guesses(run, adversary):
            rows = np.arange(len(table)) if is_all else _bearing(table, labels, span)
            rows = rows[: MOST_GUESSES - len(kept)]
            for row, guess in zip(rows.tolist(), table.take(rows).to_pylist(), strict=True):
                known = {key: value for key, value in guess.items() if value is not None}
                kept.append(as_json(known) | {"row": total + row})
            total += len(table)
    return {"guesses": kept, "allGuesses": total}


def _bearing(table: pa.Table, labels: pa.Array, span: tuple[int, int] | None) -> Any:
    """The rows that went by one of the frames, or by none and at no time outside their span."""
    if span is None:
        return np.empty(0, np.int64)
    lists = table["frames"].combine_chunks()
    went_by = pc.list_parent_indices(lists).filter(pc.is_in(lists.flatten(), labels)).to_numpy()
    first, last = span
    time = table["time"].fill_null(first).to_numpy()
    frameless = pc.list_value_length(lists).fill_null(0).to_numpy() == 0
    return np.union1d(went_by, np.flatnonzero(frameless & (first <= time) & (time <= last)))
