"""Excel workbooks, read by calamine.

Calamine allocates the whole rectangle round a sheet's cells, and a copy of a shared string for each
use, and ends the process if it cannot. A few kilobytes can ask for terabytes, so we measure first.
"""

import datetime
import io
import re
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import pyarrow as pa
from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from edgeemu.errors import InputError
from edgeemu.tables.grid import HEAD_ROWS, Cells, Grid, quoted, trimmed
from edgeemu.tables.io.limits import check_bytes, check_cells
from edgeemu.tables.io.unpacking import ZIP_MAGIC, Content

_BLOCK = 2**20

# These match a tag with or without a prefix. A cell that closes itself holds only a style.
_CELL = re.compile(rb"[<:]c(?:\s[^<>]*)?(?<!/)>")
_ADDRESS = re.compile(rb"""[<:]c\s(?:[^<>]*\s)??r=["']([A-Za-z]{1,9})(\d{1,12})["'][^<>]*(?<!/)>""")
_ROW_NUMBER = re.compile(rb"""row\s(?:[^<>]*\s)??r=["'](\d{1,12})""")
_SHARED_USE = re.compile(rb"""t=["']s["'][^<>]*>\s*<(?:\w+:)?v>(\d{1,12})""")
_SHARED_END = re.compile(rb"</(?:\w+:)?si>|<(?:\w+:)?si/>")
# The last four come from encrypted archives, and from fields and cells that make no sense.
_DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    EOFError,
    CalamineError,
    OSError,
    OverflowError,
    RuntimeError,
    ValueError,
)


def matches(content: Content) -> bool:
    return content.start.startswith(ZIP_MAGIC)


def grids(content: Content) -> Iterator[Grid]:
    """Each visible sheet that is not empty."""
    data = content.whole()
    path = content.path
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            _check_size(archive, path)
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        for sheet in book.sheets_metadata:
            if sheet.typ == SheetTypeEnum.WorkSheet and sheet.visible == SheetVisibleEnum.Visible:
                cells = book.get_sheet_by_name(sheet.name).to_python(skip_empty_area=False)
                texts = (trimmed(list(map(_text, row))) for row in cells)
                if rows := {n: row for n, row in enumerate(texts, 1) if row}:
                    yield _grid(rows, path, sheet.name)
    except InputError:
        raise
    except BaseException as error:
        # A Rust panic, as on a date out of range, is no Exception and has no class to import.
        if isinstance(error, _DAMAGE) or type(error).__name__ == "PanicException":
            raise _no_workbook(path) from None
        raise


def _no_workbook(path: Path) -> InputError:
    return InputError(
        f"{path}: this is no .xlsx workbook, or it is cut short or damaged. "
        "Save it again as .xlsx or CSV. If it is an archive within an archive, unpack it."
    )


def _check_size(archive: zipfile.ZipFile, path: Path) -> None:
    parts = archive.infolist()
    size = sum(part.file_size for part in parts)
    check_bytes(size, path)
    if not any(part.filename.lower().endswith("workbook.xml") for part in parts):
        raise _no_workbook(path)
    shared = [0]
    for part in parts:
        if part.filename.lower().endswith("sharedstrings.xml"):
            for block in _blocks(archive, part, b"si>"):
                rest, *lengths = map(len, _SHARED_END.split(block))
                shared[-1] += rest
                shared += lengths
    for part in parts:
        height = width = rows = 0
        for block in _blocks(archive, part, b"row>"):
            if addresses := _ADDRESS.findall(block):
                letters, numbers = zip(*addresses, strict=True)
                width = max(width, *map(_column_number, set(letters)))
                height = max(height, *map(int, numbers))
            if len(_CELL.findall(block)) > len(addresses):  # A cell's address is optional.
                each_row = block.split(b"row>")
                rows += block.count(b"row")
                width = max(width, *(len(_CELL.findall(row)) for row in each_row))
                height = max(height, rows // 2, *map(int, _ROW_NUMBER.findall(block)))
            check_cells(height * width, path)
            size += sum(shared[n] for n in map(int, _SHARED_USE.findall(block)) if n < len(shared))
            check_bytes(size, path)


def _blocks(archive: zipfile.ZipFile, part: zipfile.ZipInfo, end: bytes) -> Iterator[bytes]:
    """A part of the archive, in pieces that stop after `end` wherever one is near."""
    rest = b""
    with archive.open(part) as stream:
        while block := stream.read(_BLOCK):
            whole, found, after = (rest + block).rpartition(end)
            if found or len(after) <= 8 * _BLOCK:
                yield whole + found
                rest = after
            else:
                yield after
                rest = b""
    yield rest


def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**place for place, letter in enumerate(letters.upper()[::-1]))


def _grid(rows: dict[int, list[str]], path: Path, sheet: str) -> Grid:
    def read(positions: Sequence[int]) -> Iterator[Cells]:
        columns = [
            pa.array([row[at] if at < len(row) else None for row in rows.values()], pa.string())
            for at in positions
        ]
        yield Cells(columns, np.array(list(rows), dtype=np.int64))

    head = list(rows.values())[:HEAD_ROWS]
    return Grid(path, read, head, unit="row", notes=[f"sheet {quoted(sheet)}"])


def _text(cell: object) -> str:
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    if isinstance(cell, datetime.timedelta):
        return str(cell.total_seconds())
    return str(cell)
