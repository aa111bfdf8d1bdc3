"""Writes the scenario that a search or an audit has chosen."""

import os
import textwrap
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import tomli_w

from edgeemu.report.terminal import printable
from edgeemu.scenario.source import Source
from edgeemu.trace.store.writer import write_whole

_COMMENT_WIDTH = 98


def write_scenario_at(path: Path, source: Source, input_keys: Iterable[str], about: str) -> None:
    """`input_keys` name input files. Their paths are made relative to the new scenario."""
    moved = {}
    for key in [*input_keys, "catalog.folder"]:
        table, _, field = key.partition(".")
        if given := source.tables.get(table, {}).get(field):
            moved[key] = _seen_from(path.parent.resolve(), source.base, given)
    comment = [f"# {line}\n" for line in textwrap.wrap(printable(about), _COMMENT_WIDTH)]
    text = "".join(comment) + tomli_w.dumps(source.changed(moved).tables)
    write_whole(path, lambda draft: draft.write_text(text, encoding="utf-8"))


def _seen_from(folder: Path, base: Path, given: Any) -> Any:
    if isinstance(given, list):
        return [_seen_from(folder, base, each) for each in given]
    path = Path(os.path.normpath(base / Path(given).expanduser()))
    near = len(Path(os.path.commonpath([folder, path])).parts) > 1
    return os.path.relpath(path, folder) if near else str(path)
