"""Text with a separator between its cells.

Arrow splits the lines that hold no quoted separator or line break, a block at a time, and the csv
module splits the others. Arrow's own CSV reader can neither keep ragged rows nor number lines.
"""

import csv
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import islice

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from edgeemu.errors import InputError
from edgeemu.tables.grid import HEAD_ROWS, Cells, Grid, Integers, mask, trimmed
from edgeemu.tables.io.limits import MAX_LINE_LENGTH, check_columns, check_line
from edgeemu.tables.io.text import Block, text_blocks
from edgeemu.tables.io.unpacking import Content

_DECLARATION = re.compile(r'"?sep=(.)"?(?=\n)', re.IGNORECASE)  # Excel's own hint


def declared_separator(text: str) -> str | None:
    declared = _DECLARATION.match(text)
    return declared[1] if declared else None


def grid(content: Content, separator: str) -> Grid:
    path = content.path
    splitter = _Splitter(content, separator)
    rows = (cells for _, row in splitter.records() if (cells := trimmed(row)))
    head = []
    for row in islice(rows, HEAD_ROWS):
        check_columns(len(row), path)
        head.append(row)

    def read(positions: Sequence[int]) -> Iterator[Cells]:
        return _Splitter(content, separator).read(positions)

    return Grid(path, read, head, separator=separator)


class _Splitter:
    """Goes once through a file. It holds a block of text, and more if a quoted cell runs on."""

    def __init__(self, content: Content, separator: str) -> None:
        self._blocks = text_blocks(content)
        self._separator = separator
        self._path = content.path
        self._text = ""
        self._at = 0
        self._line = 1
        self._guessed_code_page = False

    def read(self, positions: Sequence[int]) -> Iterator[Cells]:
        while self._has_more():
            end = len(self._text)
            rows, lines = self._split_plain(end) or self._split_quoted(end)
            cells = _pick(rows, lines, positions)
            yield replace(cells, guessed_code_page=self._guessed_code_page)
            self._text = self._text[self._at :]
            self._at = 0

    def records(self) -> Iterator[tuple[int, list[str]]]:
        """Each row from here on, with the line on which it starts."""
        separator = self._separator
        if len(separator) > 1:
            yield from ((self._line - 1, each.split(separator)) for each in self._lines())
            return
        while self._has_more():
            at = self._at
            line = self._line
            source = self._lines()
            if separator == " ":
                source = (each.replace("\t", " ").strip(" ") for each in source)
            try:
                for row in csv.reader(
                    source, delimiter=separator, skipinitialspace=True, strict=True
                ):
                    yield line, row
                    at = self._at
                    line = self._line
            except csv.Error:
                self._at = at
                self._line = line
                yield line, self._split_stray_quote(next(self._lines()), line)

    def _has_more(self) -> bool:
        """Whether any text is left. It adds the next block once all before it is used."""
        while self._at >= len(self._text):
            if (block := next(self._blocks, None)) is None:
                return False
            self._text += _DECLARATION.sub("", block.text, 1) if _declares(block) else block.text
            self._guessed_code_page |= block.guessed_code_page
        return True

    def _split_stray_quote(self, text: str, line: int) -> list[str]:
        """A line that breaks the rules of quoting, if its cells are plain all the same."""
        if self._separator == "\t":  # Most programs that write tabs quote nothing.
            return text.split("\t")
        if text.count('"') % 2 == 0:
            try:
                return next(csv.reader([text], delimiter=self._separator, skipinitialspace=True))
            except csv.Error:
                pass
        raise InputError(
            f"{self._path}, line {line}: a quoted cell is never closed, or is far too long. "
            'Close it, and write a quotation mark inside a cell as "". '
            "If this is the last line, the file may be cut short."
        )

    def _lines(self) -> Iterator[str]:
        while self._has_more():
            text = self._text
            at = self._at
            self._at = text.find("\n", at, at + MAX_LINE_LENGTH + 1) + 1 or len(text)
            check_line(self._at - at, self._path, self._line)
            self._line += 1
            yield text[at : self._at]

    def _split_plain(self, end: int) -> tuple[pa.Array, Integers] | None:
        """The rows up to character `end`, unless a quoted cell needs the csv module."""
        block = self._text[self._at : end].removesuffix("\n")
        separator = self._separator
        lines = pc.split_pattern(pa.array([block]), "\n").flatten()
        lengths = pc.utf8_length(lines).to_numpy()
        check_line(int(lengths.max()), self._path, self._line + int(lengths.argmax()))
        if separator == " ":
            rows = pc.ascii_split_whitespace(pc.ascii_trim_whitespace(lines))
        else:
            rows = pc.split_pattern(lines, separator)
        if '"' in block and len(separator) == 1:
            cells = rows.values
            wrapped = pc.and_(pc.starts_with(cells, '"'), pc.ends_with(cells, '"'))
            wrapped = pc.and_(wrapped, pc.greater(pc.binary_length(cells), 1))
            if 2 * wrapped.true_count != block.count('"'):
                return None
            rows = pa.ListArray.from_arrays(rows.offsets, pc.ascii_trim(cells, '"'))
        numbers = self._line + np.arange(len(lines), dtype=np.int64)
        self._at = end
        self._line = self._line + len(lines)
        return rows, numbers

    def _split_quoted(self, end: int) -> tuple[pa.Array, Integers]:
        """The rows that start before character `end`."""
        cells: list[str] = []
        offsets = [0]
        lines = []
        for line, row in self.records():
            cells += row
            offsets.append(len(cells))
            lines.append(line)
            if self._at >= end:
                break
        rows = pa.ListArray.from_arrays(offsets, pa.array(cells, pa.string()))
        return rows, np.array(lines, dtype=np.int64)


def _declares(block: Block) -> bool:
    return block.line == 1 and declared_separator(block.text) is not None


def _pick(rows: pa.Array, lines: Integers, positions: Sequence[int]) -> Cells:
    cells = pc.utf8_trim_whitespace(rows.values)
    offsets = rows.offsets.to_numpy().astype(np.int64)
    filled = mask(pc.not_equal(cells, ""))
    # One past the last filled cell before each offset.
    reach = np.maximum.accumulate(np.append(0, filled * np.arange(1, len(cells) + 1)))
    widths = reach[offsets[1:]] - offsets[:-1]
    kept = widths > 0
    starts = offsets[:-1][kept]
    widths = widths[kept]
    columns = [cells.take(pa.array(starts + each, mask=widths <= each)) for each in positions]
    return Cells(columns, lines[kept], widths)
