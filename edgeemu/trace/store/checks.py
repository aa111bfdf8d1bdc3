"""What a sound Parquet file of a run looks like. Each check raises `ValueError` with the reason.

A folder may come from a stranger, so a file's claims are checked before memory is spent on them.
"""

from collections.abc import Sequence
from typing import Final

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from edgeemu.engine.events import COUNTER_BITS
from edgeemu.engine.links import LINK_CLASSES
from edgeemu.engine.record import FACT_SLOTS
from edgeemu.trace.batch import PHASES
from edgeemu.trace.store.columns import CAUSE_COLUMNS, TRACE_SCHEMA, span

NAMED: Final = ("stage", "phase", "link", "type", "sender", "receiver", "cause_sender")
"""The columns of the trace that repeat a few names, and are read as dictionaries."""
_NODE: Final = r"^(provider|bs|cells|users|(cell|user|rogue)-(0|[1-9]\d{0,6}|[1-5]\d{7}))$"
_FACT_TYPES: Final = (pa.int64(), pa.float64(), pa.bool_(), pa.binary())
_MOST_COMPRESSION: Final = 64  # Snappy, which the writer uses, shrinks nothing more than 22 times
_TRACE_ROWS_PER_BYTE: Final = 16
_ROWS_PER_BYTE: Final = 2000  # a constant column of integers comes to about half of this
_MOST_ROWS: Final = 1 << 26
_LONGEST_NAME: Final = 1000
_INTEGER_BITS: Final = 62
_NARROW_INTEGER_BITS: Final = {
    "epoch": 31,
    "length": 57,
    "id": COUNTER_BITS,
    "cause_id": COUNTER_BITS,
}


def check_claims(metadata: pq.FileMetaData, size: int, trace: bool, whole: bool = True) -> None:
    """Refuses a file that says it unpacks to far more than a file of its size can hold.

    One that is not read `whole` may have more rows than memory would take.
    """
    rows_per_byte = _TRACE_ROWS_PER_BYTE if trace else _ROWS_PER_BYTE
    groups = [metadata.row_group(number) for number in range(metadata.num_row_groups)]
    rows = [group.num_rows for group in groups]
    unpacked = sum(abs(group.total_byte_size) for group in groups)
    if min(rows, default=0) < 0 or sum(rows) != metadata.num_rows:
        raise ValueError("its counts of rows disagree")
    at_once = metadata.num_rows if whole else max(rows, default=0)
    too_many = metadata.num_rows > size * rows_per_byte or at_once > _MOST_ROWS
    if too_many or unpacked > size * _MOST_COMPRESSION:
        raise ValueError("it claims more data than a file of its size holds")


def check_schema(schema: pa.Schema, keys: Sequence[str]) -> None:
    """Refuses a part of the trace that lacks a column, or has one of another type."""
    for field in map(TRACE_SCHEMA.field, keys):
        expected = pa.dictionary(pa.int32(), field.type) if field.name in NAMED else field.type
        if schema.names.count(field.name) != 1 or schema.field(field.name).type != expected:
            raise ValueError(f"it has no column {field.name} of type {field.type}")


def check_column(key: str, column: pa.Array, stage: str) -> None:
    """Refuses values that no run writes."""
    column.validate(full=True)
    if column.null_count and key not in ("request", *CAUSE_COLUMNS):
        raise ValueError(f"{key} has gaps")
    if not _has_sound_values(key, column, stage):
        raise ValueError(f"{key} has a value that no run writes")


def _has_sound_values(key: str, column: pa.Array, stage: str) -> bool:
    if key in ("sender", "receiver", "cause_sender", "missed"):
        names = column.flatten() if key == "missed" else column.dictionary
        return not names.null_count and _all(pc.match_substring_regex(names, _NODE))
    if key == "type":
        return _all(pc.less_equal(pc.binary_length(column.dictionary), _LONGEST_NAME))
    if key in NAMED:
        known = {"stage": (stage,), "phase": PHASES, "link": LINK_CLASSES}[key]
        return set(column.dictionary.to_pylist()) <= set(known)
    if pa.types.is_integer(column.type):
        least, most = span(column) or (0, 0)
        return least >= 0 and most < 1 << _NARROW_INTEGER_BITS.get(key, _INTEGER_BITS)
    return True


def check_facts(table: pa.Table) -> None:
    """Refuses a table of facts that lacks what every fact has, or holds what none can."""
    for key in FACT_SLOTS:
        kind = pa.string() if key == "node" else pa.int64()
        if table.column_names.count(key) != 1 or table[key].type != kind:
            raise ValueError(f"it has no column {key} of type {kind}")
    fields = table.drop_columns("node").columns
    if len(table) and any(each.null_count or each.type not in _FACT_TYPES for each in fields):
        raise ValueError("it has a value that no run writes")
    nodes = pc.unique(table["node"])
    if nodes.null_count or not _all(pc.match_substring_regex(nodes, _NODE)):
        raise ValueError("node has a value that no run writes")


def check_lengths(length: pa.Array, payload: pa.Array) -> None:
    """Refuses payloads that are longer than their frames say."""
    if not _all(pc.greater_equal(length, pc.binary_length(payload))):
        raise ValueError("length and payload disagree")


def _all(flags: pa.Array) -> bool:
    return bool(pc.all(flags, min_count=0).as_py())
