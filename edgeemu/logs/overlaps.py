"""Requests that two files of one trace both hold, as a log and its compressed copy do."""

from collections.abc import Sequence
from itertools import pairwise

import pyarrow as pa
import pyarrow.compute as pc

_SAMPLED_ROWS = 200
_FEWEST_SHARED = 5
_MOST_NAMED = 3


def overlaps(parts: Sequence[tuple[str, pa.Table]]) -> list[str]:
    """Warnings about named tables, oldest first. Two servers share times, but not requests."""
    warnings = [
        f"{later} repeats requests of {earlier}, so they count twice, and hits are overstated. "
        "Leave one out, or cut off what they share."
        for (earlier, first), (later, second) in pairwise(parts)
        if _repeats(first, second)
    ]
    return warnings[:_MOST_NAMED]


def _repeats(earlier: pa.Table, later: pa.Table) -> bool:
    """Whether most of the later table's first rows that could be in the earlier one are."""
    names = [name for name in ("time", "user", "file") if name in earlier.column_names]
    if "file" not in names or not set(names) <= set(later.column_names):
        return False
    sample = later.select(names)[:_SAMPLED_ROWS]
    sample = sample.filter(pc.less_equal(sample["time"], pc.max(earlier["time"])))
    if len(sample) < _FEWEST_SHARED:
        return False
    at_those_times = earlier.select(names).filter(pc.is_in(earlier["time"], sample["time"]))
    sample = _plain(sample)
    shared = sample.join(_plain(at_those_times), names, join_type="left semi", use_threads=False)
    return len(shared) > len(sample) / 2


def _plain(table: pa.Table) -> pa.Table:
    return pa.table({name: table[name].cast(pa.large_string()) for name in table.column_names})
