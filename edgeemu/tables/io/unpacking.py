"""A file's bytes, with any compression taken off. Content decides the format, never the name."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from edgeemu.errors import InputError
from edgeemu.tables.io.files import is_hidden, unreadable
from edgeemu.tables.io.limits import MAX_INPUT_BYTES, Limits, check_bytes

ZIP_MAGIC = b"PK\x03\x04"

_OFFICE_PARTS = ("[content_types].xml", "mimetype")
_STEP = 2**16
_PACKED_STEP = 2**14
_START = 2**18
_SAMPLE = 32 * 2**20
_PACKED_SAMPLE = 2**18
_MARGIN = 1.25
"""A file's start may be denser than the rest, so an estimate must be this far past a limit."""

_CODECS: list[tuple[bytes, str, Callable[[Any], Any]]] = [
    (rb"\x1f\x8b", "gzip", gzip.open),
    (rb"\xfd7zXZ\x00", "xz", lzma.open),
    (rb"BZh[1-9](1AY&SY|\x17rE8P\x90)", "bzip2", bz2.open),
    # pzstd starts with a skippable frame.
    (rb"\x28\xb5\x2f\xfd|P\x2aM\x18", "zstd", lambda file: pa.CompressedInputStream(file, "zstd")),
]
# The last two come from zip archives that are encrypted, or whose fields make no sense.
_DAMAGE = (
    EOFError,
    OSError,
    lzma.LZMAError,
    zlib.error,
    zipfile.BadZipFile,
    pa.ArrowException,
    RuntimeError,
    ValueError,
)


class _Packed(io.RawIOBase):
    """Feeds a decompressor in small steps, so that `done` tracks its progress."""

    def __init__(self, file: Any) -> None:
        self._file = file
        self.done = 0

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        count: int = self._file.readinto(memoryview(buffer)[:_PACKED_STEP])
        self.done += count
        return count


class Content:
    """One file, or one member of a zip archive. It can be read any number of times."""

    def __init__(self, file: Path, limits: Limits, member: zipfile.ZipInfo | None = None) -> None:
        self.file = file
        self.limits = limits
        self.path = file if member is None else file / member.filename.lstrip("/")
        """What messages call it."""
        self.size = file.stat().st_size if member is None else member.file_size
        """Its bytes, before any compression of its own is taken off."""
        self.done = 0
        """How many of them the latest reading has used."""
        self.packing = "" if member is None else "zip"
        self._member = member

    @cached_property
    def start(self) -> bytes:
        """Enough of the first bytes to tell the format."""
        return next(self.blocks(_START), b"")

    def whole(self) -> bytes:
        size = 0
        for step in self._steps():
            size += len(step)
            check_bytes(size, self.path)
        return b"".join(self._steps())

    def blocks(self, size: int) -> Iterator[bytes]:
        """Pieces of exactly `size` bytes, and then the rest."""
        pending = bytearray()
        for step in self._steps():
            pending += step
            while len(pending) >= size:
                yield bytes(pending[:size])
                del pending[:size]
        if pending:
            yield bytes(pending)

    def check_size(self) -> None:
        """Refuses oversized content before any is kept. Under a large limit, by estimate."""
        self.limits.check(self.path, self.size)
        if self.start.startswith((b"PAR1", ZIP_MAGIC)) and not self.packing:
            return  # These state their own sizes.
        by_estimate = self.limits.size > MAX_INPUT_BYTES
        size = 0
        lines = 0
        for step in self._steps():
            size += len(step)
            lines += _count_lines(step)
            self.limits.check(self.path, size, lines)
            if by_estimate and size >= _SAMPLE:
                scale = self.size / self.done / _MARGIN
                self.limits.check(self.path, size * scale, lines * scale, "judged by its start, ")
                if self.done >= _PACKED_SAMPLE:
                    return

    def _steps(self) -> Iterator[bytes]:
        size = 0
        lines = 0
        try:
            with ExitStack() as stack:
                packed, stream = self._open(stack)
                while step := stream.read(_STEP):
                    size += len(step)
                    lines += _count_lines(step)
                    self.limits.check(self.path, size)
                    self.done = packed.done
                    yield step
        except InputError:
            raise
        except _DAMAGE as error:
            if not self.packing and isinstance(error, OSError):
                raise unreadable(self.path, error) from None
            where = f"after line {lines}" if lines else "near its start"
            raise _damaged(self.path, self.packing, f" {where}") from None

    def _open(self, stack: ExitStack) -> tuple[_Packed, Any]:
        file: Any = stack.enter_context(self.file.open("rb"))
        if self._member is not None:
            archive = stack.enter_context(zipfile.ZipFile(file))
            file = stack.enter_context(archive.open(self._member))
        start = file.peek(16)
        packed = _Packed(file)
        for magic, name, opener in _CODECS:
            if re.match(magic, start):
                self.packing = name
                return packed, stack.enter_context(opener(packed))
        return packed, packed


def contents(file: Path, limits: Limits) -> list[Content]:
    """The file itself or, if it is a zip archive and no workbook, its members."""
    try:
        content = Content(file, limits)
    except OSError as error:
        raise unreadable(file, error) from None
    if not content.start.startswith(ZIP_MAGIC) or content.packing:
        return [content]
    try:
        with zipfile.ZipFile(file) as archive:
            members = archive.infolist()
    except _DAMAGE:
        raise _damaged(file, "zip or .xlsx") from None
    names = [member.filename.lower() for member in members]
    if any(name.endswith("workbook.xml") or name in _OFFICE_PARTS for name in names):
        return [content]
    members = [each for each in members if each.file_size and not is_hidden(Path(each.filename))]
    limits.check(file, sum(member.file_size for member in members))
    return [Content(file, limits, member) for member in members]


def _count_lines(data: bytes) -> int:
    return int(np.count_nonzero(np.frombuffer(data, np.uint8) == ord("\n")))


def _damaged(path: Path, packing: str, where: str = "") -> InputError:
    return InputError(
        f"{path}: this {packing} archive is cut short or damaged{where}. "
        "Download or compress it again."
    )
