"""Opens a run folder. It needs no protocol's code, and none of the run's input files."""

import json
import os
import tomllib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, Final

import msgspec
import pyarrow as pa
import pyarrow.parquet as pq

from edgeemu.engine.links import NEVER
from edgeemu.engine.record import Columns
from edgeemu.errors import InputError
from edgeemu.trace.batch import Batch
from edgeemu.trace.fields import Formats
from edgeemu.trace.store.checks import (
    NAMED,
    check_claims,
    check_column,
    check_facts,
    check_lengths,
    check_schema,
)
from edgeemu.trace.store.columns import (
    SENT_COLUMNS,
    TRACE_SCHEMA,
    span,
    table_to_facts,
    table_to_frames,
)
from edgeemu.trace.store.manifest import Listener, Manifest, Outline
from edgeemu.trace.store.writer import FORMAT, SPANNED

GRAPH_EDGES: Final = "network/graph/edges.parquet"
_FIRST_FORMAT_WITH_CAUSES: Final = 3
_LARGEST_TEXT: Final = 1 << 30
_LONGEST_REASON: Final = 200
_DAMAGE: Final = (
    OSError,
    ValueError,
    LookupError,
    TypeError,
    ArithmeticError,
    RecursionError,
    MemoryError,
    pa.ArrowException,
    msgspec.MsgspecError,
)


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Turns whatever goes wrong in reading one file of a run into a message that names it."""
    try:
        yield
    except InputError:
        raise
    except PermissionError as error:
        raise InputError(f"cannot read {path}: {error.strerror}. Check its permissions.") from None
    except _DAMAGE as error:
        why = getattr(error, "strerror", None) or str(error).partition("\n")[0][:_LONGEST_REASON]
        raise InputError(f"{path} is damaged ({why}). Copy it again, or repeat the run.") from None


def _size(path: Path) -> int:
    """A file's size. Pipes and devices are refused, since reading one may never end."""
    size = path.stat().st_size
    if not path.is_file():
        raise ValueError("it is no plain file")
    return size


@contextmanager
def _open_parquet(path: Path, whole: bool = True, **options: Any) -> Iterator[pq.ParquetFile]:
    with reading(path):
        size = _size(path)
        with (
            pa.OSFile(os.fsencode(path)) as source,
            pq.ParquetFile(source, page_checksum_verification=True, **options) as file,
        ):
            check_claims(file.metadata, size, path.parent.name == "trace", whole)
            yield file


def read_parquet(path: Path) -> pa.Table:
    """A whole file of a run, checked."""
    with _open_parquet(path) as file:
        table = file.read(use_threads=False)
        table.validate(full=True)
        return table


@dataclass(frozen=True)
class Part:
    """One file of the trace. Whatever it returns has been checked."""

    path: Path
    stage: str
    rows: int
    spans: Mapping[str, tuple[int, int] | None]
    """The least and greatest `sent` and `request`, or None for a column with no values."""
    stored: Sequence[str]
    """The columns that its format has. The others read as nulls."""

    @classmethod
    def open(cls, path: Path, stored: Sequence[str] = TRACE_SCHEMA.names) -> "Part":
        """Reads the file's footer."""
        with _open_parquet(path, read_dictionary=_named(stored)) as file:
            check_schema(file.schema_arrow, stored)
            metadata = file.metadata
            spans = {key: _span(file, key) for key in SPANNED}
            return cls(path, path.stem.partition("-")[2], metadata.num_rows, spans, stored)

    def read(self, keys: Sequence[str] = TRACE_SCHEMA.names) -> dict[str, pa.Array]:
        """Some of its columns. Those of names are dictionary arrays."""
        if not keys:
            return {}
        with _open_parquet(self.path, read_dictionary=_named(self.stored)) as file:
            table = file.read([key for key in keys if key in self.stored], use_threads=False)
            columns = {
                key: _one_array(table[key]) if key in self.stored else _nulls(key, self.rows)
                for key in keys
            }
            for key, column in columns.items():
                if len(column) != self.rows:
                    raise ValueError("its counts of rows disagree")
                check_column(key, column, self.stage)
            if "length" in columns and "payload" in columns:
                check_lengths(columns["length"], columns["payload"])
            return columns


def _named(keys: Sequence[str]) -> list[str]:
    return [key for key in keys if key in NAMED]


def _nulls(key: str, rows: int) -> pa.Array:
    nulls = pa.nulls(rows, TRACE_SCHEMA.field(key).type)
    return nulls.dictionary_encode() if key in NAMED else nulls


def _one_array(column: pa.ChunkedArray) -> pa.Array:
    return column.chunk(0) if column.num_chunks == 1 else column.combine_chunks()


def _span(file: pq.ParquetFile, key: str) -> tuple[int, int] | None:
    # Not from Parquet's own statistics: Arrow aborts the process when those are damaged.
    noted = (file.metadata.metadata or {}).get(f"span.{key}".encode())
    ends = span(file.read([key])[key]) if noted is None else json.loads(noted)
    if ends is None:
        return None
    first, last = map(int, ends)
    if not 0 <= first <= last < NEVER:
        raise ValueError(f"{key} has a value that no run writes")
    return first, last


def _refuse_constant(word: str) -> None:
    raise ValueError(f"{word} is not JSON")


class RunFolder:
    """The files of one run, finished or not."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path)
        if not os.path.lexists(self.path / "result.json"):
            what = "it has no result.json" if os.path.lexists(path) else "there is no such folder"
            raise InputError(
                f"{self.path} is no run: {what}. Name a folder that edgeemu run wrote."
            )
        self.result: dict[str, Any] = self.json("result.json")
        with reading(self.path / "result.json"):
            version = self.result.get("format")
            if type(version) is int and version > FORMAT:
                raise InputError(
                    f"{self.path} has format {version}, which is newer than this "
                    f"edgeemu's {FORMAT}. Upgrade edgeemu to open it."
                )
            self.manifest = msgspec.convert(self.result, Manifest)

    def text(self, name: str) -> str | None:
        """One of the folder's text files, or None if the run never got as far as writing it."""
        data = self.contents(name)
        with reading(self.path / name):
            return None if data is None else data.decode()

    def contents(self, name: str) -> bytes | None:
        """The same, as bytes."""
        path = self.path / name
        with reading(path):
            if not os.path.lexists(path):
                return None
            if _size(path) > _LARGEST_TEXT:
                raise ValueError("it is far too large")
            return path.read_bytes()

    def json(self, name: str) -> dict[str, Any]:
        """One of the folder's JSON files, or nothing if the run never got as far as writing it."""
        text = self.text(name)
        with reading(self.path / name):
            value = {} if text is None else json.loads(text, parse_constant=_refuse_constant)
            if not isinstance(value, dict):
                raise ValueError("it holds no JSON object")
            return value

    def table(self, name: str) -> pa.Table:
        """One of the folder's Parquet files, such as `network/cells.parquet`."""
        return read_parquet(self.path / name)

    def slices(self, name: str, schema: pa.Schema) -> Iterator[pa.Table]:
        """One of the folder's Parquet files that may be too large for memory, piece by piece."""
        with _open_parquet(self.path / name, whole=False) as file:
            if not file.schema_arrow.equals(schema):
                raise ValueError("it has other columns than a run writes")
            for number in range(file.num_row_groups):
                table = file.read_row_group(number, use_threads=False)
                table.validate(full=True)
                yield table

    @cached_property
    def scenario(self) -> dict[str, Any]:
        """The tables of `scenario.toml`. A run that ended in its first moments has none."""
        text = self.text("scenario.toml")
        with reading(self.path / "scenario.toml"):
            if text is None and self.manifest.status == "complete":
                raise ValueError("it is missing")
            return {"stages": []} if text is None else tomllib.loads(text)

    @cached_property
    def outline(self) -> Outline:
        """The stages, links and adversaries that the scenario lists."""
        with reading(self.path / "scenario.toml"):
            return msgspec.convert(self.scenario, Outline)

    @property
    def adversaries(self) -> Mapping[str, Listener]:
        """What each adversary taps and sees."""
        complete = self.manifest.status == "complete"
        return self.manifest.attacks if complete else self.outline.adversary

    @property
    def has_causes(self) -> bool:
        """Whether its format records each frame's cause, and the adversaries' guesses."""
        return self.manifest.format >= _FIRST_FORMAT_WITH_CAUSES

    @cached_property
    def parts(self) -> list[Path]:
        """The trace's files in order. Each holds frames of the stage that its name ends with."""
        with reading(self.path / "trace"):
            parts = sorted((self.path / "trace").glob("[0-9]*-*.parquet"))
        all_there = self.manifest.parts in (None, len(parts))
        consecutive = all(part.name.startswith(f"{n:06}-") for n, part in enumerate(parts))
        if not (all_there and consecutive):
            raise InputError(
                f"{self.path} is damaged: files are missing from trace/. Copy it again."
            )
        return parts

    @cached_property
    def trace(self) -> list[Part]:
        """The same files, opened."""
        stored = TRACE_SCHEMA.names if self.has_causes else SENT_COLUMNS
        parts = [Part.open(path, stored) for path in self.parts]
        found = sum(part.rows for part in parts)
        expected = self.manifest.messages
        if expected not in (None, found):
            raise InputError(
                f"{self.path} is damaged: trace/ has {found:,} frames of {expected:,}. "
                "Copy it again."
            )
        return parts

    def batches(self, stage: str) -> Iterator[Batch]:
        """A stage's record, as the tap had it."""
        published = self.json("published.json").get(stage, {})
        for part in self.trace:
            if part.stage != stage:
                continue
            truth = self.truth(part, self.fact_types)
            with reading(part.path):
                frames = table_to_frames(pa.table(part.read(SENT_COLUMNS)))
            yield Batch(stage, frames, truth, published)

    @cached_property
    def fact_types(self) -> list[str]:
        """The names of the facts that nodes logged."""
        with reading(self.path / "truth"):
            return sorted(path.name for path in (self.path / "truth").glob("*"))

    def truth(self, part: Part, kinds: Sequence[str]) -> dict[str, Columns]:
        """The facts of these types that go with a part."""
        truth = {}
        for kind in kinds:
            file = f"truth/{kind}/{part.path.name}"
            with reading(self.path / file):
                if (self.path / file).exists():
                    table = self.table(file)
                    check_facts(table)
                    truth[kind] = table_to_facts(table)
        return truth

    def formats(self, stage: str, kind: str) -> Formats:
        """How the fields of one type of message or fact print."""
        return Formats(self._formats.get(stage, {}).get(kind, {}), self._files)

    @cached_property
    def _formats(self) -> dict[str, dict[str, dict[str, str]]]:
        with reading(self.path / "fields.json"):
            return msgspec.convert(self.json("fields.json"), dict[str, dict[str, dict[str, str]]])

    @cached_property
    def _files(self) -> int:
        if not self._formats:
            return 0
        with _open_parquet(self.path / "network" / "files.parquet") as file:
            return int(file.metadata.num_rows)
