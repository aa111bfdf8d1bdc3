"""What a saved adversary's view takes beside the trace: a graph's paths, and what aerials heard."""

import numpy as np

from edgeemu.maths import Ints
from edgeemu.trace.store.folder import Part, read_parquet, reading
from edgeemu.trace.store.manifest import Listener
from edgeemu.trace.view import aerial_name


def next_hops(part: Part) -> Ints | None:
    """Each cell's next hop, or -1, if the run was on a graph."""
    path = part.path.parent.parent / "network" / "graph" / "nodes.parquet"
    if not path.exists():
        return None
    with reading(path):
        return np.asarray(read_parquet(path)["next_hop"].to_numpy(), np.int64)


def in_range(part: Part, listener: Listener) -> Ints | None:
    """The rows of a part that reached an adversary's aerial, if it has one."""
    access = listener.access
    if access.at is None:
        return None
    path = part.path.parent.parent / "heard" / part.path.name
    with reading(path):
        table = read_parquet(path)
        own = table["aerial"].to_numpy() == aerial_name(access)
        rows: Ints = np.asarray(table["row"].to_numpy(), np.int64)[own]
        if ((rows < 0) | (rows >= part.rows)).any():
            raise ValueError("it has a value that no run writes")
        return rows
