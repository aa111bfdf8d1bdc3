"""Excel workbooks, read by calamine."""

import datetime
import io
import zipfile
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import pyarrow as pa
from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from edgeemu.scenario.errors import InputError
from edgeemu.scenario.tables.grid import HEAD_ROWS, Cells, Grid, quoted, trimmed
from edgeemu.scenario.tables.limits import check_bytes


def sheet_grids(data: bytes, path: Path) -> Iterator[Grid]:
    """Each visible sheet that is not empty."""
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            check_bytes(sum(each.file_size for each in archive.infolist()), path)
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        for sheet in book.sheets_metadata:
            if sheet.typ == SheetTypeEnum.WorkSheet and sheet.visible == SheetVisibleEnum.Visible:
                cells = book.get_sheet_by_name(sheet.name).to_python(skip_empty_area=False)
                rows = {
                    n: row
                    for n, each in enumerate(cells, 1)
                    if (row := trimmed([_text(c) for c in each]))
                }
                if rows:
                    yield _grid(rows, path, sheet.name)
    except (zipfile.BadZipFile, CalamineError):
        raise InputError(
            f"{path}: this is no .xlsx workbook, or is cut short or damaged. Save it again."
        ) from None


def _grid(rows: dict[int, list[str]], path: Path, sheet: str) -> Grid:
    def read(positions: Sequence[int]) -> Cells:
        columns = [
            pa.array([row[at] if at < len(row) else None for row in rows.values()], pa.string())
            for at in positions
        ]
        return Cells(columns, np.array(list(rows), dtype=np.int64))

    head = list(rows.values())[:HEAD_ROWS]
    return Grid(path, read, head, unit="row", notes=[f"sheet {quoted(sheet)}"])


def _text(cell: object) -> str:
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    if isinstance(cell, datetime.timedelta):
        return str(cell.total_seconds())
    return str(cell)
