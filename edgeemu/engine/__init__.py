"""Nodes, messages, links and the host loop. Knows no protocol and no scenario."""

from edgeemu.engine.addresses import (
    ALL_CELLS,
    ALL_USERS,
    BS,
    CELL,
    PROVIDER,
    ROGUE,
    USER,
    Bools,
    Floats,
    Ints,
    cell,
    index,
    name,
    role,
    user,
)
from edgeemu.engine.chance import Dice
from edgeemu.engine.errors import RunError
from edgeemu.engine.messages import Fact, Message, Notice
from edgeemu.engine.node import MS, SECOND, Node, Timer, on, on_group, on_many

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
    "Bools",
    "Dice",
    "Fact",
    "Floats",
    "Ints",
    "Message",
    "Node",
    "Notice",
    "RunError",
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
