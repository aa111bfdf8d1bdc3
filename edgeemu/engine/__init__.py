"""Nodes that exchange messages over links, in virtual time. It knows no protocol and no scenario.

A `node` has an address (`addresses`), and reacts to `messages` and timers in its `handlers`. When
it sends, `encoding` turns the message into bytes, and `links` settles when the frame arrives and
whether it is lost. The frame goes into the `record`, and joins the `events` that wait for their
time. The receiver decodes the bytes, so no object ever passes from one node to another.

The `kernel` is the loop over those events, with the common case of sending. The `transmitter` has
the rarer cases. A `host` holds a kernel and some of a run's nodes, and sets aside the frames for
other hosts, which the runtime carries over. A `rig` is one small host, for a test of a few nodes.

Neither the order of events nor any draw from `rng` depends on which host holds a node, so a seed
gives one trace however the nodes are spread.
"""

from edgeemu.engine.addresses import (
    ALL_CELLS,
    ALL_USERS,
    BS,
    CELL,
    PROVIDER,
    ROGUE,
    USER,
    cell,
    index,
    name,
    role,
    user,
)
from edgeemu.engine.events import Timer
from edgeemu.engine.messages import Fact, Message, Notice
from edgeemu.engine.node import MS, SECOND, Node, on, on_group, on_many
from edgeemu.engine.rng import Dice

__all__ = [
    "ALL_CELLS",
    "ALL_USERS",
    "BS",
    "CELL",
    "MS",
    "PROVIDER",
    "ROGUE",
    "SECOND",
    "USER",
    "Dice",
    "Fact",
    "Message",
    "Node",
    "Notice",
    "Timer",
    "cell",
    "index",
    "name",
    "on",
    "on_group",
    "on_many",
    "role",
    "user",
]
