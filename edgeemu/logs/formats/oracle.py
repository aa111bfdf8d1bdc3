"""libCacheSim's `oracleGeneral` traces: records of 24 bytes, with no header."""

from collections.abc import Iterator, Sequence

import numpy as np
import pyarrow as pa

from edgeemu.logs.columns.dialects import Dialect, DialectGrid
from edgeemu.tables.grid import Cells, Grid
from edgeemu.tables.io.unpacking import Content

_RECORD = np.dtype([("time", "<u4"), ("obj_id", "<u8"), ("obj_size", "<u4"), ("next", "<i8")])
_NAMES = ["time", "obj_id", "obj_size"]
_DIALECT = Dialect("an oracleGeneral trace", time="time", key=("obj_id",), size="obj_size")
_BATCH = 200_000
_NEVER = (-1, 2**63 - 1)
_MOST_REQUESTS = 2**40
_ORDERED_SHARE = 0.9


def matches(content: Content) -> bool:
    """There is no magic number, but times rise, and the last field counts requests."""
    records = np.frombuffer(content.start, _RECORD, len(content.start) // _RECORD.itemsize)
    following = records["next"]
    counts = np.isin(following, _NEVER) | ((following > 0) & (following < _MOST_REQUESTS))
    rising = records["time"][1:] >= records["time"][:-1]
    return bool(len(records) and counts.all() and rising.sum() >= _ORDERED_SHARE * len(rising))


def grids(content: Content) -> Iterator[Grid]:
    """As in libCacheSim, a record of size 0 is no request."""
    warnings: list[str] = []

    def read(positions: Sequence[int]) -> Iterator[Cells]:
        first = 1
        skipped = 0
        for block in content.blocks(_BATCH * _RECORD.itemsize):
            count, rest = divmod(len(block), _RECORD.itemsize)
            records = np.frombuffer(block, _RECORD, count)
            sized = np.flatnonzero(records["obj_size"])
            columns = [pa.array(records[_NAMES[at]][sized].astype(np.uint64)) for at in positions]
            cut = np.array([first + count] if rest else [], np.int64)
            yield Cells(columns, first + sized, damaged=cut)
            first += count
            skipped += count - len(sized)
        if skipped:
            warnings[:] = [
                f"{content.path}: skipped {skipped:,} of {first - 1:,} records of size 0, as "
                "libCacheSim does."
            ]

    yield DialectGrid(
        content.path,
        read,
        names=_NAMES,
        unit="record",
        dialect=_DIALECT,
        lenient=True,
        warnings=warnings,
    )
