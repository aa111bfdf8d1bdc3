"""The differences between two runs, as text for a terminal."""

from collections.abc import Mapping, Sequence
from typing import Any, Final

from edgeemu.report.numbers import counted, measured, number
from edgeemu.report.run.frames import (
    LONGEST_FIELD_NAME,
    MOST_FIELDS,
    NUMBER_COLUMNS,
    TEXT_COLUMNS,
    frame_lines,
)
from edgeemu.report.terminal import aligned, printable
from edgeemu.scheme.plots import Picture, Series
from edgeemu.trace.fields import decode
from edgeemu.trace.query import diff
from edgeemu.trace.store.folder import RunFolder, reading
from edgeemu.trace.store.manifest import Measure, figures

_SETTING_WIDTH: Final = 48
_SETTING_CONTEXT: Final = 12
"""Characters shown before the first that differs."""
_IN_TABLE: Final = (*TEXT_COLUMNS, *NUMBER_COLUMNS, "dropped", "missed")


def diff_lines(one: RunFolder, other: RunFolder) -> list[str]:
    """The text of `edgeemu diff`."""
    lines = aligned([("A", one.path), ("B", other.path)])
    settings = [(key, *_excerpts(*pair)) for key, pair in diff.settings(one, other).items()]
    lines += _section("settings", settings)
    if files := diff.inputs(one, other):
        lines += ["", "input files that differ", *aligned([[file] for file in files], "  ")]
    results = [
        (key, _result(one, first), _result(other, second))
        for key, (first, second) in diff.results(one, other).items()
    ]
    lines += _section("metrics", results)
    return [*lines, "", *_divergence(diff.divergence(one, other))]


def _section(title: str, rows: Sequence[tuple[str, str, str]]) -> list[str]:
    table = aligned([(title, "A", "B"), *((f"  {key}", *rest) for key, *rest in rows)])
    return ["", *(table if rows else [f"{title}: the same"])]


def _excerpts(one: str | None, other: str | None) -> tuple[str, str]:
    """Two values, cut down to the stretch in which they first differ."""
    first = one or "-"
    second = other or "-"
    common = _common_length(first, second)
    start = common - _SETTING_CONTEXT if common > _SETTING_WIDTH - _SETTING_CONTEXT else 0
    return _excerpt(first, start), _excerpt(second, start)


def _common_length(first: str, second: str) -> int:
    for place, (one, other) in enumerate(zip(first, second, strict=False)):
        if one != other:
            return place
    return min(len(first), len(second))


def _excerpt(text: str, start: int) -> str:
    stop = start + _SETTING_WIDTH
    before = ".." if start > 0 else ""
    after = ".." if len(text) > stop else ""
    return before + text[start:stop] + after


def _result(run: RunFolder, value: object) -> str:
    if not isinstance(value, Measure):
        return number(value)
    with reading(run.path / "result.json"):
        predicted = "" if value.predicted is None else f", predicted {number(value.predicted)}"
        return (measured(figures(value)) + predicted).removeprefix("-, ")


def _divergence(divergence: diff.Divergence | None) -> list[str]:
    if divergence is None:
        return ["traces: the same, frame for frame"]
    head = f"traces: they part after {counted(divergence.shared, 'frame')} in common"
    first, second = divergence.frames
    present = {mark: f for mark, f in zip("AB", divergence.frames, strict=True) if f is not None}
    table = ["  " + line for line in frame_lines(list(present.values()), list(present))]
    if first is None or second is None:
        return [f"{head}, where {'A' if first is None else 'B'} ends", *table]
    differing = [_difference(key, first, second) for key in first if first[key] != second[key]]
    return [head, *table, printable(f"  differs in: {', '.join(differing)}")]


def _difference(key: str, first: Mapping[str, Any], second: Mapping[str, Any]) -> str:
    """Names a column in which two frames differ, with whatever the table does not show."""
    if key in _IN_TABLE:
        return key
    if key != "payload":
        return f"{key} ({first[key]} and {second[key]})"
    one = decode(first[key]) or {}
    other = decode(second[key]) or {}
    changed = [field for field in one | other if one.get(field) != other.get(field)]
    names = [field[:LONGEST_FIELD_NAME] for field in changed[:MOST_FIELDS]]
    return f"payload ({', '.join(names)})" if names else key


def common_pictures(one: RunFolder, other: RunFolder) -> list[Picture]:
    """A pair of bars for each metric that both runs measured, and in which they differ."""
    pictures = []
    for key, pair in diff.results(one, other).items():
        measures = [
            each for each in pair if isinstance(each, Measure) and each.measured is not None
        ]
        if len(measures) == 2:
            owner, _, metric = key.rpartition(".")
            values, lows, highs = (
                [float(_end(each, end)) for each in measures] for end in ("measured", "low", "high")
            )
            bars = Series("", [0, 1], values, "bars", lows, highs)
            ticks = [f"A: {one.path.name}", f"B: {other.path.name}"]
            pictures.append(
                Picture(
                    printable(owner),
                    "",
                    printable(metric),
                    [bars],
                    ticks=list(map(printable, ticks)),
                )
            )
    return pictures


def _end(measure: Measure, end: str) -> Any:
    """One of a metric's figures. With no interval, both ends are the measured value."""
    value = figures(measure)[end]
    return measure.measured if value is None else value
