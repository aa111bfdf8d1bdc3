"""Logs whose `#Fields` line names the columns, as IIS, CloudFront and Zeek write them."""

import re
from collections.abc import Iterator, Sequence
from itertools import takewhile

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from edgeemu.errors import InputError
from edgeemu.tables.grid import Cells, Grid, Integers, mask
from edgeemu.tables.io.limits import check_columns
from edgeemu.tables.io.text import sample_lines, text_blocks
from edgeemu.tables.io.unpacking import Content

_FIELDS = r"(?i)^#fields:?\s+([^\s,;]+(?:\s+[^\s,;]+)+)\s*$"
_CELL = re.compile(r'"((?:[^"]|"")*)"(?= |$)|([^ ]+)')
_UNSET = pa.array(["-", "(empty)"])


def matches(content: Content) -> bool:
    return bool(_first_names(content))


def grids(content: Content) -> Iterator[Grid]:
    names = _first_names(content)
    if not names:
        raise InputError(f"{content.path}: it starts with no #Fields line. Name another format.")
    check_columns(len(names), content.path)
    first_row = next((line for line in sample_lines(content) if not line.startswith("#")), "")
    separator = "\t" if "\t" in first_row else " "

    def read(positions: Sequence[int]) -> Iterator[Cells]:
        wanted = [names[at] for at in positions]
        fields = names
        for block in text_blocks(content, lenient=True):
            lines, numbers = block.lines()
            # A server that restarts writes its fields again, and they may have changed.
            start = 0
            restarts = np.flatnonzero(mask(pc.starts_with(lines, "#fields", ignore_case=True)))
            for end in [*restarts.tolist(), len(lines)]:
                yield _cells(lines[start:end], numbers[start:end], separator, fields, wanted)
                if end < len(lines):
                    fields = _names(lines[end].as_py()) or fields
                start = end

    yield Grid(content.path, read, names=names, lenient=True)


def _first_names(content: Content) -> list[str]:
    directives = takewhile(lambda line: line.startswith("#"), sample_lines(content))
    return next(filter(None, map(_names, directives)), [])


def _names(line: str) -> list[str]:
    found = re.match(_FIELDS, line)
    return found[1].split() if found else []


def _cells(
    lines: pa.Array, numbers: Integers, separator: str, fields: list[str], wanted: list[str]
) -> Cells:
    is_row = ~mask(pc.starts_with(lines, "#"))
    numbers = numbers[is_row]
    rows = _split(lines.filter(is_row), separator)
    offsets = rows.offsets.to_numpy()
    widths = np.diff(offsets)
    places = [fields.index(name) if name in fields else None for name in wanted]
    last = max((at for at in places if at is not None), default=0)
    # The last cell of a short line may be cut, and the cells of a long one may be shifted.
    whole = (widths == len(fields)) | ((widths < len(fields)) & (widths > last + 1))
    starts = offsets[:-1][whole]
    columns = []
    for at in places:
        if at is None:
            columns.append(pa.nulls(len(starts), pa.string()))
        else:
            cells = rows.values.take(starts + at)
            columns.append(pc.if_else(pc.is_in(cells, _UNSET), "", cells))
    return Cells(columns, numbers[whole], damaged=numbers[~whole])


def _split(lines: pa.Array, separator: str) -> pa.Array:
    if separator == "\t":
        return pc.split_pattern(lines, "\t")
    if not pc.match_substring(lines, ' "').true_count:
        return pc.ascii_split_whitespace(pc.ascii_trim_whitespace(lines))
    rows = [[quoted or bare for quoted, bare in _CELL.findall(each)] for each in lines.to_pylist()]
    return pa.array(rows, pa.list_(pa.string()))
