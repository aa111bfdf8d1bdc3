"""The points of a sweep on disk, so that it can resume."""

import hashlib
import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from edgeemu.errors import InputError
from edgeemu.plugins.shipping import Plugin
from edgeemu.runtime.tasks import Attempt
from edgeemu.scenario.source import Source
from edgeemu.trace.store.folder import reading
from edgeemu.trace.store.writer import FORMAT, write_json
from edgeemu.version import __version__

_HASH_DIGITS = 16


def fingerprint(value: object) -> str:
    """A short hash of plain values."""
    return hashlib.sha256(json.dumps(value, sort_keys=True, default=str).encode()).hexdigest()[
        :_HASH_DIGITS
    ]


def file_hash(path: Path) -> str:
    """A hash of a file, or of all the files in a folder."""
    if path.is_dir():
        return fingerprint({each.name: file_hash(each) for each in path.iterdir()})
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()[:_HASH_DIGITS]
    except OSError:
        return ""


@dataclass(frozen=True)
class Point:
    """One run of a sweep."""

    values: Mapping[str, Any]
    seed: int

    @property
    def name(self) -> str:
        """The stem of the point's files in the sweep's folder."""
        return f"{fingerprint(self.values)}-seed-{self.seed}"


class SweepFolder:
    """A sweep's folder. It holds results of one scenario only, for any values and seeds."""

    def __init__(self, path: Path, source: Source, plugins: Sequence[Plugin]) -> None:
        self.path = path
        self._base = source.base
        self._manifest_path = path / "sweep.json"
        tables = {key: value for key, value in source.tables.items() if key != "seed"}
        self._manifest: dict[str, Any] = {
            "format": FORMAT,
            "inputs": {},
            "scenario": fingerprint(tables),
            "version of edgeemu": __version__,
            "plugin": fingerprint([plugin.digest for plugin in plugins]),
        }
        if self._manifest_path.is_file():
            self._resume()
        elif path.exists() and (not path.is_dir() or any(path.glob("[!.]*"))):
            raise InputError(f"{path} is in use, and holds no sweep. Give another --out.")

    def _resume(self) -> None:
        """Takes up the sweep in the folder, unless its scenario, inputs or code have changed."""
        with reading(self._manifest_path):
            before = json.loads(self._manifest_path.read_bytes())
            self._manifest["inputs"] = {
                name: file_hash(self._base / name) for name in before["inputs"]
            }
            changed = [key for key, value in self._manifest.items() if before[key] != value]
        if changed:
            raise InputError(
                f"{self.path} holds a sweep whose {' and '.join(changed)} changed since, and "
                "results are never mixed. Give another --out, or delete the folder."
            )

    def depend_on(self, paths: Mapping[str, Path]) -> None:
        """Makes the folder if need be, and notes input files that the results depend on."""
        hashes = self._manifest["inputs"]
        new = {name: file_hash(path) for name, path in paths.items() if name not in hashes}
        if new or not self._manifest_path.exists():
            hashes.update(new)
            write_json(self._manifest_path, self._manifest)

    def run_folder(self, point: Point) -> Path:
        """Where a point's trace goes, if it is kept."""
        return self.path / "runs" / point.name

    def _outcome_path(self, point: Point) -> Path:
        return self.path / "points" / f"{point.name}.json"

    def save(self, point: Point, attempt: Attempt) -> None:
        """Keeps a point's outcome."""
        result = {key: attempt.result.get(key) for key in ("digest", "stages", "attacks")}
        entry = {"values": point.values, "status": attempt.status, "reason": attempt.reason}
        write_json(self._outcome_path(point), entry | {"result": result})

    def load(self, point: Point) -> Attempt | None:
        """A point's outcome, if it has one."""
        path = self._outcome_path(point)
        if not path.exists():
            return None
        with reading(path):
            entry = json.loads(path.read_bytes())
            return Attempt(entry["status"], entry["reason"], entry["result"])
