"""How a column is made from the cells at one position, or at several."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import pyarrow as pa
import pyarrow.compute as pc


@dataclass(frozen=True)
class Join:
    """How one column is made from the cells at some positions."""

    positions: tuple[int, ...]
    combine: Callable[..., pa.Array] | None = None
    """It takes text with no nulls, an array for each position. None takes one cell as it is."""

    def __call__(self, cells: Mapping[int, pa.Array]) -> pa.Array:
        if self.combine is None:
            return cells[self.positions[0]]
        return self.combine(*(cells[at].cast(pa.string()).fill_null("") for at in self.positions))


def key(*parts: pa.Array) -> pa.Array:
    """An id of several parts, with bars between them. It is empty if they all are."""
    escaped = [pc.replace_substring(part, "\\", "\\\\") for part in parts]
    escaped = [pc.replace_substring(part, "|", "\\|") for part in escaped]
    joined = pc.binary_join_element_wise(*escaped, "|")
    return pc.if_else(pc.equal(joined, "|" * (len(parts) - 1)), "", joined)


def words(*parts: pa.Array) -> pa.Array:
    """A time from its day, clock and zone. A dash for the first means that there is none."""
    joined = pc.utf8_trim_whitespace(pc.binary_join_element_wise(*parts, " "))
    return pc.if_else(pc.equal(parts[0], "-"), "", joined)
