"""How long each file is on the wire.

As in a packet capture, a frame carries the first bytes of a file and stands for the rest.
"""

from dataclasses import dataclass, field

import numpy as np

from edgeemu.engine import Message
from edgeemu.engine.messages import CODECS
from edgeemu.maths import Floats, Ints
from edgeemu.scheme.serving.users import SizedRequest
from edgeemu.scheme.sizes.padding import PaddingRule
from edgeemu.trace.view import DOWN


@dataclass(frozen=True)
class Lengths:
    """The files' sizes in bytes, by number. They are public, so any node may be given them."""

    sizes: Ints
    """Each file's own size."""
    padded: Ints
    """What each file takes on the wire, with its header and padding."""
    pads: bool = False
    """Whether the stage has a `padding`."""
    header: int = 0
    """The bytes that every reply has beside its file."""
    rule: PaddingRule = field(default_factory=PaddingRule)

    @classmethod
    def equal(cls, files: int, payload: int) -> "Lengths":
        """For files that are all carried whole, in `payload` bytes."""
        sizes = np.full(files, payload)
        return cls(sizes, sizes)

    def omitted(self, file: int, data: bytes) -> int:
        """The `omitted` to send with a message that has `data` in place of the whole file."""
        return self.padded.item(file) - len(data)

    def cut(self, request: SizedRequest, data: bytes) -> tuple[bytes, int]:
        """The data and the `omitted` that answer `request`, from the `data` of the whole file."""
        data = data[: request.length]
        return data, self.rule.one(request.length + self.header, request.bodiless) - len(data)


@dataclass(frozen=True)
class ReplyLengths:
    """The replies that an eavesdropper expects on one class of link, as rows of a table."""

    files: Ints
    """The file in the frame."""
    lengths: Ints
    """The length of the frame."""
    weights: Floats
    """How often that file comes with that length, in any unit."""
    direction: int | None = DOWN
    """Which way the replies go, or None for any."""
    exact: bool = True
    """False if the weights are only a rule of thumb, so that they predict nothing."""
    shortest: int = 0
    """A frame of fewer bytes is taken for no reply, where other frames go the same way."""


def frame_length(message: Message) -> int:
    """The bytes that a message takes on the wire, apart from any that are `omitted`."""
    return len(CODECS[type(message)].encode(message))
