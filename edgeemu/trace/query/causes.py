"""Walks from one frame to its causes, or to its effects.

A frame is known by its order: its sender's address, and then its `id`. A cause comes before its
effects in the trace, and in the same stage, so each walk reads the parts in one direction.
"""

from collections.abc import Mapping
from typing import Final

import numpy as np
import pyarrow as pa

from edgeemu.engine import ROGUE, name, role
from edgeemu.engine.events import COUNTER_BITS, COUNTER_MASK, NO_CAUSE
from edgeemu.errors import InputError
from edgeemu.maths import Bools, Ints
from edgeemu.trace.fields import decode
from edgeemu.trace.query.node_lookup import find_node
from edgeemu.trace.store.columns import CAUSE_COLUMNS, node_addresses
from edgeemu.trace.store.folder import Part, RunFolder

_LINKS: Final = ("sender", "id", *CAUSE_COLUMNS)
_MOST_DIGITS: Final = 10


def no_causes(run: RunFolder) -> str:
    """What to say of a folder that is older than causes."""
    return (
        f"{run.path} has format {run.manifest.format}, which records no causes and no guesses. "
        f"Repeat the run with: edgeemu run {run.path}"
    )


def label(order: int) -> str:
    """A frame's name, such as `cell-0:17`."""
    return f"{name(order >> COUNTER_BITS)}:{order & COUNTER_MASK}"


def orders(senders: pa.Array, ids: pa.Array) -> Ints:
    """The orders of frames, or `NO_CAUSE` where a column is null. `senders` is a dictionary."""
    addresses = np.append(node_addresses(senders.dictionary), 0)
    places = senders.indices.fill_null(-1).to_numpy()
    counters = ids.fill_null(-1).to_numpy()
    found = (addresses[places] << COUNTER_BITS) + counters
    return np.where((places < 0) | (counters < 0), NO_CAUSE, found)


def causes(run: RunFolder, frame: str) -> list[int]:
    """The chain that led to a frame, which is its last member."""
    number, row, order = _find(run, frame, "--why")
    chain = []
    for part in reversed(run.trace[: number + 1]):
        own, cause = _links(part.read(_LINKS))
        by_order = np.argsort(own)
        row = row + 1 if part is run.trace[number] else part.rows
        while part.rows:
            at = by_order[min(int(np.searchsorted(own, order, sorter=by_order)), part.rows - 1)]
            if own[at] != order or at >= row:  # a damaged folder may hold a circle
                break
            chain.append(order)
            row, order = at, int(cause[at])
        if order == NO_CAUSE:
            break
    return chain[::-1]


def effects(run: RunFolder, frame: str) -> list[int]:
    """A frame, and all that it led to."""
    number, row, order = _find(run, frame, "--follow")
    first = run.trace[number]
    prober = order >> COUNTER_BITS
    ticket = _ticket(first.read(["payload"])["payload"][row]) if role(prober) == ROGUE else None
    found = np.array([order])
    for part in run.trace[number:]:
        if part.stage != first.stage:
            break
        own, cause = _links(part.read(_LINKS))
        reached = np.isin(cause, found)
        if ticket is not None and (answers := _answers(part, prober, ticket)):
            reached[answers] = True
            ticket = None
        found = np.append(found, own[_spread(own, cause, reached)])
    return list(map(int, found))


def _answers(part: Part, prober: int, ticket: object) -> list[int]:
    """A probe has no request number, and its reply may have waited for another user's fetch."""
    columns = part.read(["receiver", "payload"])
    rows = np.flatnonzero(node_addresses(columns["receiver"]) == prober).tolist()
    return [row for row in rows if _ticket(columns["payload"][row]) == ticket]


def _ticket(payload: pa.Scalar) -> object:
    return (decode(payload.as_py()) or {}).get("ticket")


def _spread(own: Ints, cause: Ints, reached: Bools) -> Bools:
    """Adds the effects of the frames that were reached, and theirs, within one part."""
    waiting = np.flatnonzero(reached).tolist()
    by_cause = np.argsort(cause) if waiting else np.empty(0, np.int64)
    ordered = cause[by_cause]
    while waiting:
        order = own[waiting.pop()]
        rows = by_cause[ordered.searchsorted(order) : ordered.searchsorted(order, "right")]
        waiting += rows[~reached[rows]].tolist()
        reached[rows] = True
    return reached


def _links(columns: Mapping[str, pa.Array]) -> tuple[Ints, Ints]:
    """Each frame's own order, and that of its cause."""
    own = orders(columns["sender"], columns["id"])
    return own, orders(columns["cause_sender"], columns["cause_id"])


def _find(run: RunFolder, frame: str, flag: str) -> tuple[int, int, int]:
    """The part, the row and the order of the frame that a user names."""
    if not run.has_causes:
        raise InputError(f"{flag}: {no_causes(run)}")
    node, colon, digits = str(frame).rpartition(":")
    if not (colon and digits.isascii() and digits.isdigit() and len(digits) <= _MOST_DIGITS):
        also = ", or a request's number" if flag == "--follow" else ""
        raise InputError(f"{flag} {frame}: give a frame's sender and id, such as cell-0:17{also}.")
    sender = find_node(run, node, flag)
    last = -1
    for number, part in enumerate(run.trace):
        columns = part.read(["sender", "id"])
        ids = np.where(node_addresses(columns["sender"]) == sender, columns["id"].to_numpy(), -1)
        if len(rows := np.flatnonzero(ids == int(digits))):
            return number, int(rows[0]), (sender << COUNTER_BITS) + int(digits)
        last = int(ids.max(initial=last))
    sent = f"its ids run from 0 to {last}" if last >= 0 else "it sent none"
    raise InputError(f"{flag}: {name(sender)} has no frame {digits}: {sent}.")
