"""What differs between two runs: settings, input files, results, and the first frame."""

import filecmp
import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from edgeemu.trace.query.filters import Filters
from edgeemu.trace.query.selection import Selection
from edgeemu.trace.store.columns import SENT_COLUMNS, TRACE_SCHEMA
from edgeemu.trace.store.folder import RunFolder, reading

Changes = dict[str, tuple[Any, Any]]
"""For each dotted key that differs, its two values. None stands for a key that one run lacks."""


@dataclass(frozen=True)
class Divergence:
    """Where two traces first differ."""

    shared: int
    """How many frames they have in common before it."""
    frames: tuple[dict[str, Any] | None, dict[str, Any] | None]
    """The next frame of each, or None for a trace that ends there."""


def settings(one: RunFolder, other: RunFolder) -> Changes:
    """The keys of the resolved scenarios that differ, with their values as text."""
    return _changes(_settings(one), _settings(other))


def inputs(one: RunFolder, other: RunFolder) -> list[str]:
    """The saved input files that only one run has, or whose bytes differ."""
    files = _input_files(one) | _input_files(other)
    _, unequal, absent = filecmp.cmpfiles(one.path, other.path, files, shallow=False)
    return sorted(unequal + absent)


def _input_files(run: RunFolder) -> set[str]:
    with reading(run.path / "inputs"):
        found = (run.path / "inputs").rglob("*")
        return {str(path.relative_to(run.path)) for path in found if path.is_file()}


def results(one: RunFolder, other: RunFolder) -> Changes:
    """The metrics and verdicts that differ."""
    names = counterparts(one, other)
    return _changes(_results(one, names), _results(other, names))


def counterparts(one: RunFolder, other: RunFolder) -> dict[str, str]:
    """Where each run has one stage that the other lacks, the name that both of those go by."""
    stages = [one.manifest.stages, other.manifest.stages]
    own = [[name for name in mine if name not in theirs] for mine, theirs in (stages, stages[::-1])]
    serving = [
        [name for name in names if "requests" in entries[name].metrics]
        for names, entries in zip(own, stages, strict=True)
    ]
    if any(len(names) != 1 for names in serving):
        return {}
    (first,), (second,) = serving
    return dict.fromkeys((first, second), f"{first}/{second}")


def divergence(one: RunFolder, other: RunFolder) -> Divergence | None:
    """The first frame in which the traces differ, wherever their files happen to end."""
    streams = [Selection(run, Filters()).tables() for run in (one, other)]
    if one.manifest.digest and one.manifest.digest == other.manifest.digest:
        return None
    unread = [TRACE_SCHEMA.empty_table()] * 2
    shared = 0
    while True:
        for side, stream in enumerate(streams):
            if not len(unread[side]):
                unread[side] = next(stream, unread[side]).cast(TRACE_SCHEMA)
        count = min(map(len, unread))
        same = _equal_rows(unread[0][:count], unread[1][:count])
        shared += same
        unread = [table[same:] for table in unread]
        if same < count or not count:
            break
    if not any(map(len, unread)):
        return None
    return Divergence(shared, (_first_row(unread[0]), _first_row(unread[1])))


def _first_row(table: pa.Table) -> dict[str, Any] | None:
    return table[:1].to_pylist()[0] if len(table) else None


def _equal_rows(one: pa.Table, other: pa.Table) -> int:
    """How many rows from the start are equal, but for their causes, which older formats lack."""
    if one.select(SENT_COLUMNS).equals(other.select(SENT_COLUMNS)):
        return len(one)
    differs = np.zeros(len(one), bool)
    for key in SENT_COLUMNS:
        columns = [table[key] for table in (one, other)]
        if key == "missed":
            columns = [pc.binary_join(column, " ") for column in columns]
        elif key == "request":
            columns = [column.fill_null(-1) for column in columns]
        differs |= pc.not_equal(*columns).to_numpy(zero_copy_only=False)
    return int(differs.argmax())


def _changes(one: Mapping[str, Any], other: Mapping[str, Any]) -> Changes:
    pairs = {key: (one.get(key), other.get(key)) for key in [*one, *other]}
    return {key: pair for key, pair in pairs.items() if pair[0] != pair[1]}


def _settings(run: RunFolder) -> dict[str, str]:
    with reading(run.path / "scenario.toml"):
        return dict(_flatten(run.scenario, ""))


def _flatten(value: object, key: str) -> Iterator[tuple[str, str]]:
    if isinstance(value, dict):
        for inner, each in value.items():
            yield from _flatten(each, f"{key}.{inner}" if key else inner)
    elif isinstance(value, list) and value and all(isinstance(each, dict) for each in value):
        for number, each in enumerate(value, 1):
            yield from _flatten(each, f"{key}[{number}]")
    else:
        yield key, json.dumps(value, ensure_ascii=False, default=str)


def _results(run: RunFolder, names: Mapping[str, str]) -> dict[str, Any]:
    manifest = run.manifest
    found: dict[str, Any] = {"status": manifest.status, "messages": manifest.messages}
    for stage, entry in manifest.stages.items():
        found |= {
            f"{names.get(stage, stage)}.{key}": metric for key, metric in entry.metrics.items()
        }
    for name, attack in manifest.attacks.items():
        outcome = {**attack.metrics, "claim": attack.claim, "verdict": attack.verdict}
        found |= {f"adversary.{name}.{key}": each for key, each in outcome.items()}
    return found
