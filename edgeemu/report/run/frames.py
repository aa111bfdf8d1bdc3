"""Frames and their counts, as text for a terminal."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from itertools import islice
from typing import Any, Final

import pyarrow as pa

from edgeemu.report.numbers import counted
from edgeemu.report.terminal import aligned
from edgeemu.trace.fields import Formats, brief, decode, readable
from edgeemu.trace.query.selection import Selection

Frame = dict[str, Any]

TEXT_COLUMNS: Final = "stage", "phase", "direction", "link", "sender", "receiver", "type"
NUMBER_COLUMNS: Final = "sent", "length", "request"
MOST_FIELDS: Final = 16
LONGEST_FIELD_NAME: Final = 80
_LISTED: Final = (*TEXT_COLUMNS[:5], "id", *TEXT_COLUMNS[5:], "length", "request")
_NO_FORMATS: Final = Formats()
_SLICE_ROWS: Final = 256
_PAGE_ROWS: Final = 5000
_FIELD_WIDTH: Final = 20
_MOST_MISSED: Final = 3


def milliseconds(nanoseconds: int) -> str:
    """A time in milliseconds, with no digit lost."""
    return f"{nanoseconds // 10**6}.{nanoseconds % 10**6:06}"


def fields(payload: bytes, width: int, formats: Formats = _NO_FORMATS) -> dict[str, str]:
    """A payload's fields, each in about `width` characters."""
    decoded = decode(payload)
    if decoded is None:
        return {"undecodable": brief(payload, width)}
    return _briefly(readable(decoded, formats), width)


def _briefly(decoded: Mapping[str, Any], width: int) -> dict[str, str]:
    first = list(decoded.items())[:MOST_FIELDS]
    shown = {key[:LONGEST_FIELD_NAME]: brief(value, width) for key, value in first}
    if len(decoded) > MOST_FIELDS:
        shown[".."] = f"{len(decoded)} fields in all"
    return shown


def loss(frame: Mapping[str, Any]) -> str:
    """Says that a frame was lost, and by whom. Empty for a frame that arrived."""
    if frame.get("dropped"):
        return "dropped"
    missed = frame.get("missed")
    if not missed:
        return ""
    text = f"missed by {', '.join(missed[:_MOST_MISSED])}"
    if len(missed) > _MOST_MISSED:
        text += f" and {len(missed) - _MOST_MISSED:,} more"
    return text


def frame_lines(
    frames: Sequence[Mapping[str, Any]], marks: Sequence[str] = (), causes: bool = False
) -> list[str]:
    """A table of frames, with the columns that they have. `marks` go before the rows."""
    keys = [key for key in _LISTED if key in frames[0]]
    if causes:
        keys.insert(keys.index("length"), "cause")
        frames = [{**frame, "cause": _cause(frame)} for frame in frames]
    has_fields = "payload" in frames[0] or "fields" in frames[0]
    rows = [["sent (ms)", *keys, "fields" if has_fields else ""]]
    for frame in frames:
        cells = ["-" if frame[key] is None else str(frame[key]) for key in keys]
        rows.append([milliseconds(frame["sent"]), *cells, _contents(frame)])
    _right_align(rows, [at for at, key in enumerate(["sent", *keys]) if key in NUMBER_COLUMNS])
    if marks:
        rows = [[mark, *row] for mark, row in zip(["", *marks], rows, strict=True)]
    return aligned(rows)


def _cause(frame: Mapping[str, Any]) -> str | None:
    return frame["cause_sender"] and f"{frame['cause_sender']}:{frame['cause_id']}"


def _contents(frame: Mapping[str, Any]) -> str:
    words = []
    if lost := loss(frame):
        words.append(f"({lost})")
    shown = _briefly(frame.get("fields", {}), _FIELD_WIDTH)
    if "payload" in frame:
        shown = fields(frame["payload"], _FIELD_WIDTH, frame.get("formats", _NO_FORMATS))
    return " ".join([*words, *(f"{key}={value}" for key, value in shown.items())])


def frames_of(selection: Selection) -> Iterator[Frame]:
    """The selected frames, each with the `formats` of its fields."""
    for table in selection.tables():
        for batch in table.to_batches(_SLICE_ROWS):
            for frame in batch.to_pylist():
                if "payload" in frame:
                    frame["formats"] = selection.run.formats(frame["stage"], frame["type"])
                yield frame


def pages(rows: Iterator[Frame]) -> Iterator[list[Frame]]:
    """Rows in lots that are aligned together."""
    while page := list(islice(rows, _PAGE_ROWS)):
        yield page


def listing(
    selection: Selection, limit: int | None, if_empty: Callable[[Selection], str] | None = None
) -> Iterator[str]:
    """The table of `edgeemu trace`, a page at a time, and how many frames lie past its limit."""
    shown = 0
    for page in pages(frames_of(selection)):
        yield from frame_lines(page)
        shown += len(page)
    more = selection.count() - shown if shown == limit else 0
    if more:
        yield f"... and {counted(more, 'more frame')}. Raise --limit, or export with --format."
    elif not shown:
        yield if_empty(selection) if if_empty else "No frame matches."


def summary_lines(summary: pa.Table) -> list[str]:
    """The table of `edgeemu trace --summary`, with its totals."""
    counts = [list(row.values()) for row in summary.to_pylist()]
    labels = summary.num_columns - 2  # frames and bytes follow them
    sums = [sum(row[at] for row in counts) for at in (-2, -1)]
    blanks = [""] * (labels - 1)
    rows = [summary.column_names]
    for row in [*counts, ["total", *blanks, *sums]]:
        rows.append([*row[:labels], *(f"{count:,}" for count in row[labels:])])
    _right_align(rows, [-2, -1])
    return aligned(rows)


def _right_align(rows: list[list[str]], places: Iterable[int]) -> None:
    for place in places:
        width = max(len(row[place]) for row in rows)
        for row in rows:
            row[place] = row[place].rjust(width)
