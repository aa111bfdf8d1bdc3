"""Finds a scenario's text, parses it, and applies `--set`."""

import copy
import os
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from edgeemu.scenario.bundled import topologies
from edgeemu.scenario.errors import InputError, nearest
from edgeemu.scenario.limits import within
from edgeemu.scenario.tables import decode_text

ScenarioLike = str | os.PathLike[str] | Mapping[str, Any]
"""A TOML file, a run folder, the name of a bundled topology, or the tables themselves."""


@dataclass(frozen=True)
class Source:
    """A scenario's tables, unchecked."""

    name: str
    label: str  # what messages call it
    base: Path  # where its paths start
    tables: dict[str, Any]

    def changed(self, changes: Mapping[str, Any]) -> "Source":
        """The same with some dotted keys set. A value of None removes its key."""
        tables = copy.deepcopy(self.tables)
        for key, value in changes.items():
            *path, last = key.split(".")
            table = tables
            for part in path:
                table = table.setdefault(part, {})
                if not isinstance(table, dict):
                    raise InputError(f"{key}: {part} is no table. Set {part} as a whole.")
            if value is None:
                table.pop(last, None)
            else:
                table[last] = copy.deepcopy(value)
        return replace(self, tables=tables)


def find(scenario: ScenarioLike) -> Source:
    """Reads and parses a scenario."""
    if isinstance(scenario, Mapping):
        return Source("scenario", "scenario", Path.cwd(), copy.deepcopy(dict(scenario)))
    path, bundled = Path(scenario), topologies()
    name = path.stem
    try:
        if (path / "scenario.toml").is_file():
            name, path = path.resolve().name, path / "scenario.toml"
        elif not path.is_file() and str(scenario) in bundled:
            path = bundled[str(scenario)]
        elif not path.is_file():
            beside = [str(each) for each in path.parent.glob("*.toml")]
            raise InputError(
                f"{scenario}: no such scenario file or bundled topology. "
                + nearest(str(scenario), [*bundled, *beside])
            )
        within("bytes in a scenario file", path.stat().st_size, str(path), "Put lists in tables.")
        text = decode_text(path.read_bytes(), path)
    except OSError as error:
        raise InputError(f"{path}: cannot read it: {error.strerror}.") from None
    try:
        return Source(name, str(scenario), path.resolve().parent, tomllib.loads(text))
    except (ValueError, RecursionError) as error:
        hint = 'Text needs plain quotes, as in latency = "5 ms"; write paths with forward slashes.'
        raise InputError(f"{path}: not valid TOML: {error}. {hint}") from None


def parse_value(text: str) -> Any:
    """A value from the command line: TOML, or else a bare string."""
    try:
        parsed = tomllib.loads(f"value = {text}")
    except (ValueError, RecursionError):
        return text.strip()
    return parsed["value"] if len(parsed) == 1 else text
