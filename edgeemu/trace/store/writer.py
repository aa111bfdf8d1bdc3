"""Writes a run folder as the run goes.

Every file appears whole or not at all, so whatever a killed run leaves behind can be opened.
"""

import itertools
import json
import math
import os
from collections.abc import Callable, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import Any, Final
from urllib.parse import quote

import msgspec
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import tomli_w

from edgeemu.errors import InputError
from edgeemu.logs.columns.locations import named_columns
from edgeemu.maths import Ints
from edgeemu.scenario.inputs import Inputs, with_size_unit
from edgeemu.scenario.model import Scenario
from edgeemu.scenario.source import Source
from edgeemu.trace.batch import Batch
from edgeemu.trace.digest import Digest
from edgeemu.trace.fields import non_finite
from edgeemu.trace.store.columns import facts_to_table, frames_to_table, labels, span
from edgeemu.trace.store.numbering import numbering_tables

FORMAT: Final = 3
SPANNED: Final = ("sent", "request")
"""Columns whose span each file notes in its footer, so that a filter can skip the file."""
_IN_USE: Final = "is in use, and a run never overwrites anything. Give another --out."
_LONGEST_NAME: Final = 200
"""Of an adversary's name, how many characters go into the name of a file."""


def check_free(out: Path | None) -> None:
    """Refuses, before any work, a folder that `claim_folder` would refuse."""
    if out is None or not os.path.lexists(out):
        return
    if not out.is_dir() or any(out.glob("*")):
        raise InputError(f"{out} {_IN_USE}")


def claim_folder(out: Path | None, name: str) -> Path:
    """Makes a new folder: `out`, or the first free `runs/NAME-N`. It never takes a used one."""
    try:
        if out is None:
            Path("runs").mkdir(exist_ok=True)
            numbered = (Path("runs", f"{name}-{number}") for number in itertools.count(1))
            return next(path for path in numbered if _try_claim(path, may_exist=False))
        if _try_claim(out, may_exist=not any(out.glob("*"))):
            return out
    except OSError as error:
        raise InputError(
            f"cannot make {error.filename}: {error.strerror}. Give another --out."
        ) from None
    raise InputError(f"{out} {_IN_USE}")


def _try_claim(path: Path, may_exist: bool) -> bool:
    try:
        path.mkdir(parents=True, exist_ok=may_exist)
        (path / "trace").mkdir()  # of two runs that race for one folder, one fails here
    except FileExistsError:
        return False
    return True


def strict(value: Any) -> Any:
    """`value` in strict JSON's types: infinity is "inf", and NaN is null."""
    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    if isinstance(value, float) and not math.isfinite(value):
        return non_finite(value)
    if isinstance(value, msgspec.Struct):
        value = msgspec.structs.asdict(value)
    if isinstance(value, Mapping):
        return {str(key): strict(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [strict(each) for each in value]
    return value


def write_whole(path: Path, write: Callable[[Path], object]) -> None:
    """Has `write` fill a hidden file, which then takes the place of `path`."""
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{path.name}.part")
    try:
        draft.unlink(missing_ok=True)  # a link left there must not be written through
        write(draft)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def write_json(path: Path, value: Any) -> None:
    """Writes strict JSON."""
    text = json.dumps(strict(value), indent=1, allow_nan=False)
    write_whole(path, lambda draft: draft.write_text(text + "\n"))


def write_table(path: Path, table: pa.Table) -> None:
    """Writes Parquet with no Arrow metadata, so that every reader sees plain types."""
    named = [field.name for field in table.schema if pa.types.is_dictionary(field.type)]
    integers = [field.name for field in table.schema if field.type == pa.int64()]
    spanned = [key for key in SPANNED if key in table.column_names]
    options = {
        "use_dictionary": named,
        "column_encoding": dict.fromkeys(integers, "DELTA_BINARY_PACKED"),
        "store_schema": False,
        "write_page_checksum": True,
        "write_statistics": spanned,
    }
    spans = {f"span.{key}": json.dumps(span(table[key])) for key in spanned}

    # Arrow cannot open a path that is not UTF-8, and takes the GIL for each write to a Python file.
    buffer = pa.BufferOutputStream()
    with pq.ParquetWriter(buffer, table.schema, **options) as writer:
        writer.write_table(table)
        writer.add_key_value_metadata(spans)
    write_whole(path, lambda draft: draft.write_bytes(buffer.getvalue()))


def write_inputs(folder: Path, scenario: Scenario, inputs: Inputs) -> None:
    """Saves the resolved scenario with all that it reads, so that the folder stands alone."""
    changes = _save_tables(folder, inputs) | _save_catalog_folder(folder, inputs)
    tables = Source("", "", folder, scenario.resolved).changed(changes).tables
    (folder / "scenario.toml").write_text(tomli_w.dumps(tables), encoding="utf-8")
    for kind, table in numbering_tables(scenario).items():
        write_table(folder / "network" / f"{kind}.parquet", table)


def _save_tables(folder: Path, inputs: Inputs) -> dict[str, Any]:
    """Returns the changes that point the scenario at the copies."""
    changes: dict[str, Any] = {}
    for key, table in inputs.tables.items():
        owner, _, last = key.rpartition(".")
        stem = owner if last == "from" else key
        saved = f"inputs/{stem}.parquet"
        write_table(folder / saved, with_size_unit(table))
        changes[key] = saved
        changes[f"{owner}.columns"] = None  # the copy has the standard names
        if key == "workload.from" and (located := named_columns(table.column_names)):
            # Beside cells.count, locations count only if they are named.
            changes["workload.columns"] = {column.name: column.name for column in located}
        if key in ("catalog.from", "cells.from", "network.from", "users.from", "workload.from"):
            # It is Parquet, and holds only the rows that were kept.
            changes |= {
                f"{owner}.{each}": None for each in ("format", "separator", "guessed", "keep")
            }
    return changes


def _save_catalog_folder(folder: Path, inputs: Inputs) -> dict[str, str | None]:
    """Returns the change that points the scenario at the copy."""
    if not inputs.folder:
        return {}
    if inputs.folder.whole:
        saved = "inputs/files"
        for inner, data in inputs.folder.contents.items():
            path = folder / saved / inner
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(data)
    else:
        saved = "inputs/heads.parquet"
        write_table(folder / saved, inputs.folder.heads())
    return {"catalog.folder": saved}


def granted_suffix(adversary: str) -> str:
    """What follows a part's number in the names of an adversary's files in `granted/`."""
    return f"-{quote(adversary, safe='')[:_LONGEST_NAME]}.msgpack"


class TraceWriter:
    """Digests and saves batches on a thread of its own, at most one batch behind."""

    def __init__(self, folder: Path | None) -> None:
        """With no folder it only digests."""
        self._folder = folder
        self._digest = Digest()
        self._parts = 0
        self._formats: dict[str, dict[str, Any]] = {}
        self._thread = ThreadPoolExecutor(1)
        self._pending: Future[None] | None = None

    def write(
        self, batch: Batch, granted: Mapping[str, Any], heard: Mapping[str, Ints] | None = None
    ) -> None:
        """Saves a batch, with the side knowledge that each adversary got along with it.

        `heard` has the rows that reached each aerial, which the trace alone does not tell.
        """
        if self._pending:
            self._pending.result()
        self._pending = self._thread.submit(self._write, f"{self._parts:06}", batch, granted, heard)
        self._parts += 1

    def publish(self, published: Mapping[str, Any]) -> None:
        """Saves what the nodes of every stage have published so far."""
        if self._folder:
            write_json(self._folder / "published.json", published)

    def describe(self, stage: str, formats: Mapping[str, Any]) -> None:
        """Saves how the fields of a stage's messages and facts print, if any of it is new."""
        known = self._formats.get(stage, {})
        if self._folder and not formats.keys() <= known.keys():
            self._formats[stage] = dict(sorted({**known, **formats}.items()))
            write_json(self._folder / "fields.json", self._formats)

    def close(self) -> dict[str, Any]:
        """Waits for the last batch. Returns what `result.json` says of the trace."""
        self._thread.shutdown()
        if self._pending:
            self._pending.result()
        return {"digest": self._digest.hex(), "messages": self._digest.frames, "parts": self._parts}

    def _write(
        self, part: str, batch: Batch, granted: Mapping[str, Any], heard: Mapping[str, Ints] | None
    ) -> None:
        self._digest.feed(batch)
        if self._folder is None:
            return
        name = f"{part}-{batch.stage}.parquet"
        for kind, facts in batch.truth.items():
            write_table(self._folder / "truth" / kind / name, facts_to_table(facts))
        for adversary, knowledge in granted.items():
            path = self._folder / "granted" / f"{part}{granted_suffix(adversary)}"
            path.parent.mkdir(exist_ok=True)
            path.write_bytes(msgspec.msgpack.encode(knowledge, enc_hook=lambda a: a.tolist()))
        if heard:
            owners = np.repeat(np.arange(len(heard)), [len(rows) for rows in heard.values()])
            aerials = labels(owners, list(heard))
            table = pa.table({"aerial": aerials, "row": np.concatenate(list(heard.values()))})
            write_table(self._folder / "heard" / name, table)
        write_table(self._folder / "trace" / name, frames_to_table(batch.stage, batch.frames))
