"""Finds a scenario's text, parses it, and applies `--set`."""

import copy
import os
import re
import tomllib
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Final

from edgeemu.errors import InputError, nearest
from edgeemu.scenario.bundled import topologies
from edgeemu.scenario.schema import limits
from edgeemu.tables import decode_text

ScenarioLike = str | os.PathLike[str] | Mapping[str, Any]
"""A TOML file, a run folder, the name of a bundled topology, or the tables themselves."""
_DEEPEST: Final = 32
_MOST_BITS: Final = 4096
_LONGEST_SHOWN: Final = 60
_SURROGATE: Final = re.compile("[\ud800-\udfff]")
# Parsing a dotted key takes time and memory that grow with the square of its parts.
_DEEP_KEY: Final = re.compile(
    rf"""(?:\.[ \t]*+(?:[\w-]++|"(?:\\.|[^"\\\n])*+"|'[^'\n]*+')[ \t]*+){{{_DEEPEST}}}"""
)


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
            _check_plain({key: value}, "", len(path))
            table = tables
            for part in path:
                table = table.setdefault(part, {})
                if not isinstance(table, dict):
                    raise InputError.about(key, f"{part} is no table. Set {part} as a whole.")
            if value is None:
                table.pop(last, None)
            else:
                table[last] = copy.deepcopy(value)
        return replace(self, tables=tables)


def find(scenario: ScenarioLike) -> Source:
    """Reads and parses a scenario."""
    if isinstance(scenario, Mapping):
        _check_plain(scenario)
        return Source("scenario", "scenario", Path.cwd(), copy.deepcopy(dict(scenario)))
    path = Path(scenario)
    bundled = topologies()
    name = path.stem
    try:
        if (path / "scenario.toml").is_file():
            name = path.resolve().name
            path = path / "scenario.toml"
        elif not path.is_file() and str(scenario) in bundled:
            path = bundled[str(scenario)]
        elif not path.is_file():
            beside = [str(each) for each in path.parent.glob("*.toml")]
            raise InputError(
                f"{scenario}: no such scenario file or bundled topology. "
                + nearest(str(scenario), [*bundled, *beside])
            )
        limits.SCENARIO_BYTES.check(path.stat().st_size, str(path), "Put lists in tables.")
        text = decode_text(path.read_bytes(), path)
    except OSError as error:
        raise InputError(f"{path}: cannot read it: {error.strerror}.") from None
    try:
        tables = _parse(text)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: not valid TOML: {error}. {_hint(text, str(error))}") from None
    if path.name == "scenario.toml" and (path.parent / "result.json").is_file():
        _keep_saved_filler(tables)
    return Source(name, str(scenario), path.resolve().parent, tables)


def _keep_saved_filler(tables: dict[str, Any]) -> None:
    """A run folder names every key, so a folder with no `filler` was run with zeros."""
    catalog = tables.get("catalog")
    if isinstance(catalog, dict) and "folder" in catalog:
        catalog.setdefault("filler", "zeros")


def _hint(text: str, error: str) -> str:
    """Pasted text brings characters that look right, or cannot be seen at all."""
    rest = _rest_of_line(text, error)
    if rest.startswith("```"):
        return "Delete the lines of backticks."
    if not rest[:1].isascii() and not rest[0].isalnum():
        what = unicodedata.name(rest[0], f"U+{ord(rest[0]):04X}").lower()
        return f"The character there is a {what}. Retype it with plain spaces, quotes and signs."
    return 'Text needs plain quotes, as in latency = "5 ms"; write paths with forward slashes.'


def _rest_of_line(text: str, error: str) -> str:
    """The line from where the parser's message points, or "" if it names no place."""
    place = re.search(r"line (\d+), column (\d+)\)$", error)
    if place is None:
        return ""
    line, column = map(int, place.groups())
    return text.split("\n")[line - 1][column - 1 :]


def parse_value(text: str) -> Any:
    """A value from the command line: TOML, or else a bare string."""
    try:
        parsed = _parse(f"value = {text}")
    except (ValueError, RecursionError):
        return text.strip()
    return parsed["value"] if len(parsed) == 1 else text


def _parse(text: str) -> dict[str, Any]:
    if found := _DEEP_KEY.search(text):
        line = text.count("\n", 0, found.start()) + 1
        raise InputError(f"line {line}: a key is past the limit of {_DEEPEST} parts. Shorten it.")
    tables = tomllib.loads(text)
    _check_plain(tables)
    return tables


def _check_plain(value: object, key: str = "", depth: int = 0) -> None:
    """Refuses what could not be copied, shown in a message, or saved with the run."""
    if depth > _DEEPEST:
        raise InputError(
            f"{key[:_LONGEST_SHOWN]}: it is nested past the limit of {_DEEPEST} levels. Flatten it."
        )
    if isinstance(value, int) and value.bit_length() > _MOST_BITS:
        raise InputError.about(key, "the number is far too large. Lower it.")
    if isinstance(value, str) and _SURROGATE.search(value):
        raise InputError.about(
            key, f"{value[:_LONGEST_SHOWN]!a} is not UTF-8. Retype it, or rename the file."
        )
    if isinstance(value, Mapping):
        for name, each in value.items():
            _check_plain(name, key or "a key", depth)
            _check_plain(each, f"{key}.{name}" if key else str(name), depth + 1)
    elif isinstance(value, list):
        for each in value:
            _check_plain(each, key, depth + 1)
