"""One pass over a table's blocks, which keeps only the columns in use."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa

from edgeemu.errors import InputError
from edgeemu.tables.columns.column import Column
from edgeemu.tables.columns.layout import Layout
from edgeemu.tables.grid import Cells, Grid, Integers
from edgeemu.tables.io.progress import reading_bar
from edgeemu.tables.io.unpacking import Content
from edgeemu.tables.skipped_rows import is_total, skipped_rows
from edgeemu.tables.values.encoded import Encoded, Encoder


@dataclass
class Scanned:
    """The rows below the header. Rows are named by their place among these."""

    columns: dict[str, Encoded] = field(default_factory=dict)
    lines: Integers = field(default_factory=lambda: np.zeros(0, np.int64))
    header_line: int = 0
    skipped: dict[str, list[Integers]] = field(default_factory=lambda: defaultdict(list))
    """The rows that are no data, by the words for what they are."""
    too_long: list[Integers] = field(default_factory=list)
    """The rows with more cells than the header."""
    damaged: int = 0
    """How many lines of a log gave no row."""
    first_damaged: int = 0
    guessed_code_page: bool = False


def scan(content: Content, grid: Grid, layout: Layout, columns: Sequence[Column]) -> Scanned:
    used = {at for join in layout.joins.values() for at in join.positions}
    positions = sorted(used | ({0} if grid.head else set()))
    scanned = Scanned()
    encoders = {column.name: Encoder() for column in columns}
    lines = []
    count = 0
    last_label = None
    with reading_bar(content.size) as advance:
        for block in _below_header(grid.read(positions), layout.start, scanned):
            cells = dict(zip(positions, block.columns, strict=True))
            if grid.head:
                named = {name: cells[at] for name, at in layout.positions.items()}
                for rows, reason in skipped_rows(cells[0], named, columns, layout):
                    scanned.skipped[reason].append(count + np.flatnonzero(rows))
                last_label = cells[0][-1].as_py()
            if layout.names and block.widths is not None:
                scanned.too_long.append(count + np.flatnonzero(block.widths > len(layout.names)))
            for column in columns:
                encoders[column.name].add(_made(column, cells, grid, layout))
            lines.append(block.lines)
            count += len(block.lines)
            content.limits.check(grid.path, rows=count + scanned.damaged)
            advance(content.done)
    if is_total(last_label):
        scanned.skipped["that hold a total"].append(np.array([count - 1]))
    if count:
        scanned.lines = np.concatenate(lines)
        lines.clear()
        scanned.columns = {name: encoder.finish() for name, encoder in encoders.items()}
    return scanned


def _below_header(blocks: Iterator[Cells], start: int, scanned: Scanned) -> Iterator[Cells]:
    """The blocks without their first `start` rows. Damage and the header's line go to `scanned`."""
    for block in blocks:
        scanned.guessed_code_page |= block.guessed_code_page
        if block.damaged is not None and len(block.damaged):
            scanned.damaged += len(block.damaged)
            scanned.first_damaged = scanned.first_damaged or int(block.damaged[0])
        above = min(start, len(block.lines))
        start -= above
        if above:
            scanned.header_line = int(block.lines[above - 1])
        if above < len(block.lines):
            widths = None if block.widths is None else block.widths[above:]
            yield Cells([each[above:] for each in block.columns], block.lines[above:], widths)


def _made(column: Column, cells: dict[int, pa.Array], grid: Grid, layout: Layout) -> pa.Array:
    try:
        made = layout.joins[column.name](cells)
    except pa.ArrowException:
        raise InputError(
            f"{grid.path}: the values of {layout.label(column.name)} cannot be read as text. "
            "Choose other columns, or convert them."
        ) from None
    is_numbered = column.kind == "text" and pa.types.is_integer(made.type)
    return made.cast(pa.string()) if is_numbered else made
