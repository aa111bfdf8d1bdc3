"""Opens a run folder. It needs no protocol's code, and none of the run's input files."""

import json
import os
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from edgeemu.scenario.errors import InputError
from edgeemu.trace.batch import Batch
from edgeemu.trace.columns import table_to_facts, table_to_frames
from edgeemu.trace.writer import FORMAT


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Turns whatever goes wrong in reading one file of a run into a message that names it."""
    try:
        yield
    except InputError:
        raise
    except (
        OSError,
        ValueError,
        LookupError,
        TypeError,
        RecursionError,
        pa.ArrowException,
    ) as error:
        why = getattr(error, "strerror", None) or str(error).partition("\n")[0][:200]
        raise InputError(f"{path} is damaged ({why}). Copy it again, or repeat the run.") from None


class RunFolder:
    """The files of one run, finished or not."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path)
        if not (self.path / "result.json").is_file():
            what = "it has no result.json" if self.path.is_dir() else "there is no such folder"
            raise InputError(
                f"{self.path} is no run: {what}. Name a folder that edgeemu run wrote."
            )
        self.result: dict[str, Any] = self.json("result.json")
        with reading(self.path / "result.json"):
            if self.result["format"] > FORMAT:
                raise InputError(
                    f"{self.path} has format {self.result['format']}, which is newer than this "
                    f"edgeemu's {FORMAT}. Upgrade edgeemu to open it."
                )

    def json(self, name: str) -> dict[str, Any]:
        """One of the folder's JSON files, or nothing if the run never got as far as writing it."""
        path = self.path / name
        if not path.exists():
            return {}
        with reading(path):
            return dict(json.loads(path.read_bytes()).items())

    def table(self, name: str) -> pa.Table:
        """One of the folder's Parquet files, such as `network/cells.parquet`."""
        with reading(self.path / name), pq.ParquetFile(self.path / name) as file:
            return file.read()

    @cached_property
    def parts(self) -> list[Path]:
        """The trace's files in order. Each holds frames of the stage that its name ends with."""
        parts = sorted((self.path / "trace").glob("[0-9]*-*.parquet"))
        expected = self.result.get("parts", len(parts))
        if len(parts) != expected or any(
            not part.name.startswith(f"{number:06}-") for number, part in enumerate(parts)
        ):
            raise InputError(
                f"{self.path} is damaged: files are missing from trace/. Copy it again."
            )
        return parts

    def batches(self, stage: str) -> Iterator[Batch]:
        """A stage's record, as the tap had it."""
        published = self.json("published.json").get(stage, {})
        kinds = sorted((self.path / "truth").glob("*"))
        for part in self.parts:
            if part.stem.partition("-")[2] != stage:
                continue
            truth = {}
            for path in (kind / part.name for kind in kinds if (kind / part.name).exists()):
                with reading(path):
                    table = self.table(str(path.relative_to(self.path)))
                    truth[path.parent.name] = table_to_facts(table)
            with reading(part):
                frames = table_to_frames(self.table(f"trace/{part.name}"))
            yield Batch(stage, frames, truth, published)
