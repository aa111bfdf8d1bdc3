"""The real files of `catalog.folder`: whole, or only as much of each as a frame carries."""

from dataclasses import dataclass
from pathlib import Path
from typing import Final

import pyarrow as pa
import pyarrow.parquet as pq

from edgeemu.errors import InputError
from edgeemu.scenario.schema import limits

KEY: Final = "catalog.folder"
_HEADS: Final = pa.schema({"path": pa.string(), "size": pa.int64(), "head": pa.binary()})


@dataclass(frozen=True)
class Folder:
    """Files by their path in the folder, in sorted order."""

    contents: dict[str, bytes]
    sizes: dict[str, int]

    @property
    def whole(self) -> bool:
        """Whether `contents` holds every file to its end."""
        return all(len(self.contents[name]) == size for name, size in self.sizes.items())

    def heads(self) -> pa.Table:
        """The table that stands for the folder in a run folder. `read_folder` takes it too."""
        columns = [list(self.sizes), list(self.sizes.values()), list(self.contents.values())]
        return pa.table(columns, schema=_HEADS)


def read_folder(folder: Path, head: int | None) -> Folder:
    """The first `head` bytes of each file that is not hidden. None reads files whole."""
    try:
        if folder.is_file():
            return _read_heads(folder, head)
        sizes = _list_sizes(folder, head)
        contents = {}
        for name, size in sizes.items():
            with (folder / name).open("rb") as file:
                contents[name] = file.read(min(size, head or size))
    except OSError as error:
        raise InputError(f"{KEY}: cannot read {error.filename}: {error.strerror}.") from None
    if not sizes:
        raise _no_files(folder)
    return Folder(contents, sizes)


def _no_files(folder: Path) -> InputError:
    return InputError(f"{KEY}: {folder} holds no files. Name a folder that does.")


def _list_sizes(folder: Path, head: int | None) -> dict[str, int]:
    """Each file's size. What would not fit in memory is refused before any is read."""
    sizes = {}
    longest = 0
    for path in folder.rglob("*"):
        inner = path.relative_to(folder)
        if not path.is_file() or any(part.startswith(".") for part in inner.parts):
            continue
        size = path.stat().st_size
        sizes[inner.as_posix()] = size
        if head is None:
            longest = max(longest, size)
            fix = 'set catalog.lengths = "real".'
            limits.CARRIED_BYTES.check(longest, KEY, f"Leave out {inner}, or {fix}")
            limits.CATALOG_BYTES.check(longest * len(sizes), KEY, f"Use fewer, or {fix}")
        else:
            limits.CATALOG_BYTES.check(head * len(sizes), KEY, "Lower catalog.payload.")
    return dict(sorted(sizes.items()))


def _read_heads(path: Path, head: int | None) -> Folder:
    with path.open("rb") as file:
        try:
            saved = pq.ParquetFile(file)
            table = saved.read() if saved.schema_arrow == _HEADS else None
        except (pa.ArrowException, OSError):
            table = None
    if not table or any(column.null_count for column in table.columns):
        raise _no_files(path)
    contents = {}
    sizes = {}
    for name, size, data in zip(*table.to_pydict().values(), strict=True):
        if size < len(data):
            raise InputError(f"{KEY}: {path} is damaged at {name!r}. Name the original folder.")
        if len(data) < min(size, head or size):
            raise InputError(
                f"{KEY}: {path} holds only the first {len(data):,} bytes of {name!r}. Keep "
                "catalog.lengths and catalog.payload as they were, or name the original folder."
            )
        contents[name] = data[:head]
        sizes[name] = size
    return Folder(contents, sizes)
