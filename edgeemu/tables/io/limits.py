"""How large a table may be. Each limit is checked before the memory is spent."""

from dataclasses import dataclass
from pathlib import Path

from edgeemu.errors import InputError

MAX_INPUT_BYTES = 512 * 2**20
"""For an ordinary table, and for whatever has to be held in memory whole."""
MAX_ID_BYTES = 2**31 - 2**20
"""Of one column's distinct ids, as Arrow's ordinary text counts its bytes in 32 bits."""
MAX_ROWS = 50_000_000
MAX_COLUMNS = 20_000
MAX_LINE_LENGTH = 2**20
MAX_SHEET_CELLS = 20_000_000

_FIX = "Keep only the rows and columns that the run needs."


@dataclass(frozen=True)
class Limits:
    """The most bytes, unpacked, and the most rows of one kind of table."""

    kind: str
    size: int
    rows: int

    def check(self, path: Path | str, size: float = 0, rows: float = 0, how: str = "") -> None:
        """`how` says how the amounts were found, if not by counting."""
        if size > self.size:
            most = f"{self.size >> 30} GiB" if self.size >> 30 else f"{self.size >> 20} MiB"
            raise InputError(
                f"{path}: {how}unpacked, it is over the limit of {most} for {self.kind}. {_FIX}"
            )
        if rows > self.rows:
            raise InputError(
                f"{path}: {how}it is over the limit of {self.rows:,} rows for {self.kind}. {_FIX}"
            )


def table_limits() -> Limits:
    return Limits("a table", MAX_INPUT_BYTES, MAX_ROWS)


def check_bytes(size: int, path: Path) -> None:
    """For content that is held in memory whole."""
    if size > MAX_INPUT_BYTES:
        raise InputError(
            f"{path}: unpacked, it is over the limit of {MAX_INPUT_BYTES >> 20} MiB for a file "
            "that is read whole. Save it as Parquet, or as UTF-8 text with a row on each line."
        )


def check_columns(count: int, path: Path) -> None:
    if count > MAX_COLUMNS:
        raise InputError(f"{path}: it is over the limit of {MAX_COLUMNS:,} columns. {_FIX}")


def check_cells(count: int, path: Path) -> None:
    if count > MAX_SHEET_CELLS:
        raise InputError(
            f"{path}: a sheet spans more than the limit of {MAX_SHEET_CELLS:,} cells. "
            "Delete stray cells far from the table, or save it as CSV."
        )


def check_line(length: int, path: Path, line: int) -> None:
    if length > MAX_LINE_LENGTH:
        raise InputError(
            f"{path}, line {line}: it is over the limit of {MAX_LINE_LENGTH:,} characters for a "
            "line. Put each row of the table on a line of its own."
        )
