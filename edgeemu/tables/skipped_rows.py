"""Rows among the data that are no data: comments, repeated headers and a closing total."""

import re
from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from edgeemu.tables.columns.column import Column
from edgeemu.tables.columns.layout import Layout
from edgeemu.tables.grid import Mask, mask


def skipped_rows(
    first: pa.Array, cells: Mapping[str, pa.Array], columns: Sequence[Column], layout: Layout
) -> Iterator[tuple[Mask, str]]:
    """Each kind of such rows, and the words for it. `first` holds every row's first cell."""
    comments = mask(pc.starts_with(first, "#"))
    if comments.any():
        # An id may start with # too, but then a word follows at once and the row has its numbers.
        marked = mask(pc.match_substring_regex(first, r"^#([\s#]|$)"))
        for column in columns:
            if column.kind != "text" and column.required:
                marked |= ~mask(pc.match_substring_regex(cells[column.name], r"^[^#]*\d"))
        yield comments & marked, "that are comments"

    if names := layout.names:
        named = [(name, at) for name, at in layout.positions.items() if at < len(names)]
        if named:
            same = [mask(pc.equal(cells[name], names[at])) for name, at in named]
            yield np.all(same, axis=0), "that repeat the header"


def is_total(label: str | None) -> bool:
    """Whether a table's last row is a total, given its first cell."""
    return bool(re.fullmatch(r"(?i)(grand )?(totals?|sum):?", label or ""))
