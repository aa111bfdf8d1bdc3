"""Logs with no header, whose every line fits one regular expression."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import pyarrow as pa
import pyarrow.compute as pc

from edgeemu.logs.columns.dialects import Dialect, DialectGrid
from edgeemu.logs.formats.glued_lines import TIME_AND_METHOD, GluedLines
from edgeemu.tables.grid import Cells, Grid, mask
from edgeemu.tables.io.text import sample_lines, text_blocks
from edgeemu.tables.io.unpacking import Content

_SURE_SHARE = 0.9


@dataclass(frozen=True)
class LineFormat:
    """The named groups of `pattern` are the columns."""

    pattern: str
    dialect: Dialect
    distinctive: bool = False
    """Whether one line that fits shows the format. If not, the first and nearly all must fit."""
    landmark: str = TIME_AND_METHOD
    """What a line has only once, unless another is glued to it."""

    def matches(self, content: Content) -> bool:
        fits = fitting_lines(content, self.pattern)
        if self.distinctive:
            return any(fits)
        return any(fits[:1]) and sum(fits) >= min(_SURE_SHARE * len(fits), len(fits) - 1)

    def grids(self, content: Content) -> Iterator[Grid]:
        names = list(re.compile(self.pattern).groupindex)

        def columns(lines: pa.Array, groups: pa.Array, wanted: Sequence[str]) -> list[pa.Array]:
            return [groups.field(name) for name in wanted]

        yield pattern_grid(content, self.pattern, names, self.dialect, columns, self.landmark)


def fitting_lines(content: Content, pattern: str) -> list[bool]:
    """Whether each of the first lines fits."""
    lines = pa.array(sample_lines(content), pa.string())
    return list(pc.match_substring_regex(lines, pattern).to_pylist())


def pattern_grid(
    content: Content,
    pattern: str,
    names: list[str],
    dialect: Dialect,
    columns: Callable[[pa.Array, pa.Array, Sequence[str]], list[pa.Array]],
    landmark: str = TIME_AND_METHOD,
) -> Grid:
    """`columns` makes the named columns from the lines that fit and from their groups."""
    glued = GluedLines.of(content, landmark)

    def read(positions: Sequence[int]) -> Iterator[Cells]:
        wanted = [names[at] for at in positions]
        for block in text_blocks(content, lenient=True):
            lines, numbers = block.lines()
            groups = pc.extract_regex(lines, pattern)
            fits = mask(groups.is_valid()) & ~glued.among(lines)
            if not fits.all():
                lines = lines.filter(fits)
                groups = groups.filter(fits)
            yield Cells(columns(lines, groups, wanted), numbers[fits], damaged=numbers[~fits])

    return DialectGrid(content.path, read, names=names, dialect=dialect, lenient=True)
