"""What every format is reduced to before columns are chosen."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import numpy.typing as npt
import pyarrow as pa

from edgeemu.errors import InputError
from edgeemu.tables.masking import masked_url

Integers = npt.NDArray[np.int64]
Mask = npt.NDArray[np.bool_]

HEAD_ROWS = 200


@dataclass(frozen=True)
class Cells:
    """Some columns of a block of rows that are not blank, title and header included."""

    columns: list[pa.Array]
    lines: Integers
    widths: Integers | None = None
    """Where a stray separator can shift a row: its cells up to the last that is not empty."""
    damaged: Integers | None = None
    """The lines that gave no row, where the grid is lenient."""
    guessed_code_page: bool = False


@dataclass(frozen=True)
class Grid:
    """A table whose first rows have been read, and whose columns can be read on demand."""

    path: Path
    read: Callable[[Sequence[int]], Iterator[Cells]]
    head: list[list[str]] = field(default_factory=list)
    """The first rows that are not blank, trimmed, where the header has to be looked for."""
    names: list[str] | None = None
    """The column names, where the format itself states them."""
    separator: str = ""
    guessed_code_page: bool = False
    unit: str = "line"
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    nested: frozenset[int] = frozenset()
    """The columns that hold lists or records."""
    lenient: bool = False
    """Whether a damaged line is skipped and not refused, as in a file that a program appends to."""


class BadValues(InputError):
    """Some values of a column cannot be read."""

    wrong: Mask


@dataclass(frozen=True)
class Place:
    """One column of one file, for messages about its values."""

    path: Path
    unit: str
    label: str
    lines: Integers
    """The line on which each value first appears."""
    codes: npt.NDArray[np.int32] | None = None
    """Each row's place among the values, if rows share them."""

    def row(self, index: int) -> str:
        return f"{self.unit} {self.lines[index]}"

    def refuse(self, values: pa.Array, wrong: Mask, problem: str) -> None:
        """Raise for the first value that is `wrong`, if there is one."""
        if wrong.any():
            count = int((wrong if self.codes is None else wrong[self.codes]).sum())
            first = int(wrong.argmax())
            others = f" {count:,} rows have this fault." if count > 1 else ""
            error = BadValues(
                f"{self.path}, {self.row(first)}: {quoted(values[first].cast(pa.string()))} in "
                f"{self.label} {problem}{others}"
            )
            error.wrong = wrong
            raise error


def quoted(value: object) -> str:
    """A user's text, cut short, with a URL's tokens masked and control characters escaped."""
    text = masked_url(str(value))
    return repr(text if len(text) <= 60 else text[:57] + "...")


def is_text(cells: pa.Array) -> bool:
    return bool(pa.types.is_string(cells.type) or pa.types.is_large_string(cells.type))


def mask(flags: pa.Array) -> Mask:
    """Arrow booleans as numpy's, with null as false."""
    return np.asarray(flags.fill_null(False).to_numpy(zero_copy_only=False), dtype=np.bool_)


def trimmed(row: Sequence[str]) -> list[str]:
    """A row without the spaces round its cells and the empty cells at its end."""
    cells = [cell.strip() for cell in row]
    while cells and not cells[-1]:
        cells.pop()
    return cells
