"""Answers to `edgeemu trace`'s questions, as text: causes, effects, facts and guesses."""

import heapq
import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from itertools import chain as chained
from itertools import islice
from operator import itemgetter
from typing import Any, Final

from edgeemu.report.numbers import counted
from edgeemu.report.run.frames import Frame, frame_lines, frames_of, milliseconds, pages
from edgeemu.report.terminal import aligned, printable
from edgeemu.trace.fields import brief, decode, readable
from edgeemu.trace.query.causes import no_causes
from edgeemu.trace.query.conditions import Condition
from edgeemu.trace.query.facts import Logged, facts, last_request
from edgeemu.trace.query.filters import Filters
from edgeemu.trace.query.guesses import granted, guesses
from edgeemu.trace.query.selection import Selection
from edgeemu.trace.store.columns import TRACE_SCHEMA
from edgeemu.trace.store.folder import RunFolder

_WIDEST_MARK: Final = 40
_MOST_FRAMES: Final = 6
_GRANT_WIDTH: Final = 60
_SAMPLE_WIDTH: Final = 40


def chain(selection: Selection) -> Iterator[str]:
    """The frames that led to one, and what began them."""
    frames = list(frames_of(selection))
    if not frames:
        yield selection_is_empty(selection)
        return
    yield from frame_lines(frames, causes=True)
    first = frames[0]
    if first["cause_sender"] is None:
        origin = f"the start of {first['phase']}, or a timer that no frame set"
        if first["request"] is not None:
            origin = f"request {first['request']}"
        yield f"{_label(first)} follows from no frame, but from {origin}."
    yield from _past_limit(selection, len(frames))


def tree(selection: Selection) -> Iterator[str]:
    """Each frame under the one that led to it. One whose cause is not shown starts a branch."""
    frames = {_label(frame): frame for frame in frames_of(selection)}
    if not frames:
        yield selection_is_empty(selection)
        return
    earlier: set[str] = set()
    children: defaultdict[str | None, list[str]] = defaultdict(list)
    for key, frame in frames.items():
        cause = f"{frame['cause_sender']}:{frame['cause_id']}"
        children[cause if cause in earlier else None].append(key)
        earlier.add(key)
    rows = []
    marks = []
    waiting = _branches(children[None], "")
    while waiting:
        key, mark, indent = waiting.pop()
        rows.append(frames[key])
        marks.append(f"{mark[-_WIDEST_MARK:]}*")
        waiting += _branches(children[key], indent)
    yield from frame_lines(rows, marks, causes=True)
    yield from _past_limit(selection, len(frames))


def _past_limit(selection: Selection, shown: int) -> Iterator[str]:
    if shown == selection.filters.limit and (more := selection.count() - shown):
        yield f"... and {counted(more, 'more frame')}. Raise --limit."


def _branches(keys: list[str], indent: str) -> list[tuple[str, str, str]]:
    """Frames with one cause, the last first: each with its mark, and the indent of its effects.

    An only effect stays in its cause's column, so that a long chain does not run off the page.
    """
    if len(keys) < 2:
        return [(key, indent, indent) for key in keys]
    *others, last = keys
    rest = [(key, f"{indent}+-", f"{indent}| ") for key in reversed(others)]
    return [(last, f"{indent}`-", f"{indent}  "), *rest]


def _label(frame: Frame) -> str:
    return f"{frame['sender']}:{frame['id']}"


def selection_is_empty(selection: Selection) -> str:
    """Why there is nothing to show."""
    filters = selection.filters
    if absence := _request_without_frames(selection.run, filters):
        return absence
    if filters.adversary is not None:  # a sample of a field may be from outside its view
        return "No frame matches."
    return " ".join(
        ["No frame matches.", *(_sample(selection.run, each) for each in filters.where)]
    )


def _request_without_frames(run: RunFolder, filters: Filters) -> str | None:
    request = filters.follow
    if request is None or Selection(run, Filters(follow=request)).count():
        return None
    if fact := next(facts(run, Filters(follow=request)), None):
        if filters.adversary is not None:
            return f"Request {request} caused no frame."
        return (
            f"Request {request}, made by {fact['node']}, caused no frame. "
            "Add --facts to see what became of it."
        )
    last = last_request(run)
    there_are = "it has none" if last is None else f"its last is number {last}"
    return f"This run has no request {request}: {there_are}."


def _sample(run: RunFolder, condition: Condition, with_facts: bool = False) -> str:
    """Whether a condition's field exists, and what its values look like."""
    key = condition.key
    having = Filters(where=(Condition(key, "!=", "", math.nan),), limit=1)  # nothing equals NaN
    found = chained(
        (
            readable(decode(frame["payload"]) or {}, frame["formats"])
            for frame in frames_of(Selection(run, having))
        ),
        (fact["fields"] for fact in (facts(run, having) if with_facts else ())),
    )
    for fields in found:
        for value in condition.values(fields):
            return printable(f"The field {key} has values such as {brief(value, _SAMPLE_WIDTH)}.")
    if key in TRACE_SCHEMA.names:
        return f"{key} is a column, and --where tests fields. Use another filter, or an export."
    return printable(f"None has a field {key}. Without --where, the table shows the fields.")


def with_facts(selection: Selection) -> Iterator[str]:
    """Frames and facts in one table, by time. At one instant, facts come first."""
    limit = selection.filters.limit
    unlimited = replace(selection.filters, limit=None)
    logged = map(_as_row, facts(selection.run, unlimited))
    frames = frames_of(Selection(selection.run, unlimited))
    rows = heapq.merge(logged, frames, key=itemgetter("sent"))
    shown = 0
    for page in pages(islice(rows, limit)):
        yield from frame_lines(page)
        shown += len(page)
    if next(rows, None):
        yield "... and more. Raise --limit, or export the facts with --format jsonl."
    elif not shown:
        samples = (_sample(selection.run, each, with_facts=True) for each in unlimited.where)
        absence = _request_without_frames(selection.run, unlimited)
        yield absence or " ".join(["No frame or fact matches.", *samples])


def _as_row(fact: Logged) -> Frame:
    blank = dict.fromkeys(("phase", "receiver", "id", "length"), "")
    shared = {key: fact[key] for key in ("stage", "request", "fields")}
    own = {"sent": fact["time"], "link": "(fact)", "sender": fact["node"], "type": fact["fact"]}
    return blank | shared | own


def guess_lines(run: RunFolder, adversary: str, filters: Filters) -> Iterator[str]:
    """The table of `--guesses`, without the columns that this attack leaves empty."""
    tables = guesses(run, adversary, replace(filters, limit=None))
    rows = (row for table in tables for part in table.to_batches(256) for row in part.to_pylist())
    shown = 0
    for page in pages(islice(rows, filters.limit)):
        cells = list(map(_guess_cells, page))
        keys = [key for key in cells[0] if any(row[key] is not None for row in cells)]
        body = [["-" if row[key] is None else row[key] for key in keys] for row in cells]
        yield from aligned([keys, *body])
        shown += len(page)
    if next(rows, None):
        yield "... and more. Raise --limit, filter with --where, or export with --format."
    elif not shown and next(guesses(run, adversary), None):
        yield " ".join(["No guess matches.", *_blank_columns(run, adversary, filters)])
    elif not shown:
        yield printable(f"{adversary} has no saved guesses: its attack made or logged none.")


def _blank_columns(run: RunFolder, adversary: str, filters: Filters) -> Iterator[str]:
    """Says where a filter tested a column that guesses leave empty."""
    keys = [each.key for each in filters.where] + ["node"] * bool(filters.nodes)
    blanks = Counter[str]()
    total = 0
    for table in guesses(run, adversary) if keys else ():
        blanks.update({key: table[key].null_count for key in keys})
        total += len(table)
    for key, count in (+blanks).items():
        yield (
            f"The column {key} is empty in {count:,} of {counted(total, 'row')}: "
            f"--where {key}=null lists those."
        )


def _guess_cells(guess: Mapping[str, Any]) -> dict[str, Any]:
    frames = list(map(str, guess["frames"] or ()))
    if len(frames) > _MOST_FRAMES:
        frames[_MOST_FRAMES:] = [f".. {len(frames):,} in all"]
    return {
        "time (ms)": None if guess["time"] is None else milliseconds(guess["time"]),
        **{key: guess[key] for key in ("node", "request", "question", "guess", "truth")},
        "right": {True: "right", False: "wrong", None: None}[guess["right"]],
        "about file": guess["file"],
        "score": None if guess["score"] is None else f"{guess['score']:.4g}",
        "frames": " ".join(frames) or None,
        "reason": guess["reason"],
    }


def grant_lines(run: RunFolder, adversary: str) -> Iterator[str]:
    """What an adversary knew beside its view: each item as it first came, and how often."""
    firsts: dict[str, str] = {}
    times = Counter[str]()
    for knowledge in granted(run, adversary):
        times.update(knowledge.keys())
        for key in knowledge.keys() - firsts.keys():
            firsts[key] = brief(knowledge[key], _GRANT_WIDTH)
    rows = [
        [
            key,
            firsts[key]
            + (f", and more with {counted(count - 1, 'later part')}" if count > 1 else ""),
        ]
        for key, count in times.items()
    ]
    entry = run.manifest.attacks.get(adversary)
    sentences = entry.granted if entry else ""
    yield printable(f"granted: {sentences or ('' if rows else 'nothing')}".rstrip())
    yield from aligned(rows, "  ")
    published = run.json("published.json").get(run.adversaries[adversary].stage)
    if isinstance(published, dict) and published:
        yield "published to every adversary:"
        yield from aligned(
            [[key, brief(each, _GRANT_WIDTH)] for key, each in published.items()], "  "
        )


def notes(run: RunFolder, filters: Filters) -> Iterable[str]:
    """What a reader should know of the folder before its answer."""
    if (status := run.manifest.status) != "complete":
        yield f"this run's status is {status}, so its trace stops early."
    if filters.follow is not None and not run.has_causes:
        yield no_causes(run)
