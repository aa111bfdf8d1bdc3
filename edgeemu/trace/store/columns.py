"""Between the engine's numbers and the Parquet columns of names that users read."""

from collections.abc import Mapping, Sequence
from typing import Final

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from edgeemu.engine import CELL, ROGUE, index
from edgeemu.engine.addresses import INDEX_BITS, ROLE_NAMES
from edgeemu.engine.events import COUNTER_BITS, COUNTER_MASK, NO_CAUSE
from edgeemu.engine.links import LINK_CLASSES
from edgeemu.engine.messages import type_code
from edgeemu.engine.record import Columns
from edgeemu.maths import Bools, Ints
from edgeemu.trace.batch import PHASES, Frames

TRACE_SCHEMA: Final = pa.schema(
    {
        "sent": pa.int64(),
        "received": pa.int64(),
        "stage": pa.string(),
        "phase": pa.string(),
        "epoch": pa.int64(),
        "link": pa.string(),
        "type": pa.string(),
        "sender": pa.string(),
        "receiver": pa.string(),
        "length": pa.int64(),
        "payload": pa.binary(),
        "dropped": pa.bool_(),
        "missed": pa.list_(pa.string()),
        "id": pa.int64(),
        "request": pa.int64(),
        "cause_sender": pa.string(),
        "cause_id": pa.int64(),
    }
)
"""A trace as it reads back from Parquet."""
CAUSE_COLUMNS: Final = ("cause_sender", "cause_id")
SENT_COLUMNS: Final = tuple(key for key in TRACE_SCHEMA.names if key not in CAUSE_COLUMNS)
"""What was sent and when: the columns that the digest covers, and that every format has."""


def span(column: pa.ChunkedArray) -> tuple[int, int] | None:
    """The least and greatest value, if there is any."""
    ends = pc.min_max(column).as_py()
    return None if ends["min"] is None else (ends["min"], ends["max"])


def node_names(addresses: Ints, absent: Bools | None = None) -> pa.Array:
    """The names of addresses, as a dictionary array, with nulls where they are `absent`."""
    encoded = pc.dictionary_encode(pa.array(addresses, pa.int64(), mask=absent))
    distinct = encoded.dictionary.to_numpy()
    numbered = (distinct >= CELL) & (distinct < ROGUE + (1 << INDEX_BITS))
    numbers = pc.if_else(numbered, pa.array(index(distinct)).cast(pa.string()), "")
    prefixes = pa.array(ROLE_NAMES).take(distinct >> INDEX_BITS)
    names = pc.binary_join_element_wise(prefixes, numbers, "")
    return pa.DictionaryArray.from_arrays(encoded.indices, names)


def node_addresses(names: pa.Array) -> Ints:
    """The addresses of names."""
    encoded = pc.dictionary_encode(names)
    parts = pc.extract_regex(encoded.dictionary, r"^(?P<role>[a-z]+-?)(?P<index>[0-9]*)$")
    roles = _indices_in(pc.struct_field(parts, "role"), ROLE_NAMES)
    numbers = pc.utf8_lpad(pc.struct_field(parts, "index"), 1, "0").cast(pa.int64())
    addresses: Ints = (roles << INDEX_BITS) + numbers.to_numpy()
    return np.asarray(addresses[encoded.indices.to_numpy()])


def labels(codes: Ints, names: Sequence[str] | Mapping[int, str]) -> pa.Array:
    """The names of codes, as a dictionary array."""
    encoded = pc.dictionary_encode(pa.array(codes, pa.int64()))
    words = pa.array([names[code] for code in encoded.dictionary.to_pylist()], pa.string())
    return pa.DictionaryArray.from_arrays(encoded.indices, words)


def _indices_in(column: pa.Array, names: Sequence[str]) -> Ints:
    return np.asarray(pc.index_in(column, pa.array(names)).cast(pa.int64()).to_numpy())


def frames_to_table(stage: str, frames: Frames) -> pa.Table:
    """The rows of the trace. Names are dictionary arrays, which Parquet stores as plain text."""
    causes = np.full(len(frames), NO_CAUSE) if frames._cause is None else frames._cause
    uncaused = causes == NO_CAUSE
    named = {
        "stage": pa.DictionaryArray.from_arrays(np.zeros(len(frames), np.int32), [stage]),
        "phase": labels(frames.phase, PHASES),
        "link": labels(frames.link, LINK_CLASSES),
        "type": labels(frames.type, frames.types),
        "sender": node_names(frames.sender),
        "receiver": node_names(frames.receiver),
        "missed": _missed_names(frames),
        "request": pa.array(frames.request, mask=frames.request < 0),
        "cause_sender": node_names(causes >> COUNTER_BITS, uncaused),
        "cause_id": pa.array(causes & COUNTER_MASK, mask=uncaused),
    }
    return pa.table(
        {key: named[key] if key in named else getattr(frames, key) for key in TRACE_SCHEMA.names}
    )


def _missed_names(frames: Frames) -> pa.Array:
    """For each frame, the list of members who lost it."""
    counts = np.zeros(len(frames) + 1, np.int32)  # after a zero, so that their sums are offsets
    addresses = [np.empty(0, np.int64)]
    for row, lost in sorted(frames.missed.items()):
        counts[row + 1] = len(lost)
        addresses.append(lost)
    names = node_names(np.concatenate(addresses)).cast(pa.string())
    return pa.ListArray.from_arrays(counts.cumsum(), names)


def table_to_frames(table: pa.Table) -> Frames:
    """The inverse of `frames_to_table`, for rows that were read back. It leaves out the causes."""
    column = {key: table[key].combine_chunks() for key in SENT_COLUMNS}
    kinds = pc.dictionary_encode(column["type"])
    types = {type_code(name): name for name in kinds.dictionary.to_pylist()}
    lossy = np.flatnonzero(pc.list_value_length(column["missed"]).to_numpy()).tolist()
    return Frames(
        **{key: column[key].to_numpy() for key in ("sent", "received", "epoch", "length", "id")},
        phase=_indices_in(column["phase"], PHASES),
        link=_indices_in(column["link"], LINK_CLASSES),
        type=np.array(list(types), np.int64)[kinds.indices.to_numpy()],
        sender=node_addresses(column["sender"]),
        receiver=node_addresses(column["receiver"]),
        payload=column["payload"].cast(pa.large_binary()),
        dropped=column["dropped"].to_numpy(zero_copy_only=False),
        missed={row: node_addresses(column["missed"][row].values) for row in lossy},
        request=column["request"].fill_null(-1).to_numpy(),
        types=types,
    )


def facts_to_table(facts: Columns) -> pa.Table:
    """A table of ground truth, with nodes by name."""
    return pa.table({**facts, "node": node_names(facts["node"])})


def table_to_facts(table: pa.Table) -> Columns:
    """The inverse of `facts_to_table`."""
    facts = {key: table[key].to_numpy() for key in table.column_names if key != "node"}
    return facts | {"node": node_addresses(table["node"].combine_chunks())}
