"""The backhaul's messages. Users send `Request` and get `Reply`.

Every request gets a reply on the backhaul, and with files of one size its length depends on the
count of chunks alone: that is what the paper's adversary sees.
"""

from edgeemu.extend import Fact, Message, Notice, frame_length


class Fill(Notice, frozen=True):
    """An epoch's placement. Of each of `files` the cell keeps its first `kept` chunks, adds the
    chunks in `data`, and drops everything else. A whole file has `chunks` of them."""

    epoch: int
    chunks: int
    files: list[int]
    kept: list[int]
    data: list[bytes]


class Emptied(Notice, frozen=True):
    """The cell lacks chunks that it was told to keep, as it does after a crash."""

    epoch: int


class Fetch(Message, frozen=True):
    """A user asked for `file`, of which the cell holds the first `held` chunks."""

    ticket: int
    file: int
    held: int


class Chunks(Message, frozen=True):
    """The chunks from `held` on: none, some, or dummy bytes."""

    ticket: int
    file: int
    held: int
    data: bytes


class Looked(Fact, frozen=True):
    """A cell looked for a requested file."""

    hit: bool


EMPTY_REPLY = frame_length(Chunks(0, 0, 0, b""))
"""The bytes of a reply on the backhaul that carries no chunk."""
EMPTY_FILL = frame_length(Fill(0, 0, [], [], []))
FILL_ENTRY = frame_length(Fill(0, 0, [0], [0], [b""])) - EMPTY_FILL
"""The bytes that a `Fill` takes to list a file."""
