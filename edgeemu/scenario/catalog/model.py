"""The files: their ids, popularity, sizes and bytes."""

import hashlib
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

from edgeemu.engine import Dice
from edgeemu.engine.rng import derive
from edgeemu.maths import Bools, Floats, Ints

_PRINTABLE = range(ord(" "), ord("~") + 1)
_TO_PRINTABLE = bytes(_PRINTABLE[byte % len(_PRINTABLE)] for byte in range(256))
_END_MARKER = b"\x80"


class LoggedReplies(NamedTuple):
    """A log's replies, with a row for each distinct one."""

    files: Ints
    lengths: Ints
    bodiless: Bools
    counts: Floats


@dataclass
class Catalog:
    """Files are numbered from 0 by falling popularity, and a frame carries `payload` bytes."""

    popularity: Floats
    """Each file's true share of the requests."""
    sizes: Floats
    """Nominal sizes, for stages that price or pack by size. They are 1 where none is given."""
    payload: int
    """The bytes that are carried for each file."""
    content_key: int = field(repr=False)
    """Decides the bytes of made-up files. The seed cannot be had from it."""
    text: bool = False
    ids: list[str] | None = None
    """What the input called each file, if it named them."""
    real: list[bytes] | None = field(default=None, repr=False)
    lengths: Ints | None = None
    """Unless `catalog.lengths` are equal, each file's usual size in bytes."""
    size_unit: int = 1
    """With real lengths, the bytes in one unit of `sizes`."""
    zero_filled: bool = False
    """Whether real files are brought to one length with zeros, and not with random bytes."""
    header: int = 0
    """The bytes that are added to every reply, before padding."""
    replies: LoggedReplies | None = field(default=None, repr=False)
    """With `catalog.lengths = "logged"`, the lengths that the log gives, without the header."""

    @property
    def files(self) -> int:
        """How many files there are."""
        return len(self.popularity)

    def id(self, file: int) -> str:
        """The id that the user's input gave a file, or else its number."""
        return str(file) if self.ids is None else self.ids[file]

    def content(self, file: int) -> bytes:
        """A file's bytes. Numbers from `files` on are further files, for stages that add some."""
        if self.real is not None and file < self.files:
            # The marker shows where the real bytes end, and equal lengths give no file away.
            marked = (self.real[file] + _END_MARKER)[: self.payload]
            if self.zero_filled:
                return marked.ljust(self.payload, b"\0")
            # Filler that an eavesdropper could predict would be worth coded packets to it.
            return marked + Dice(self.content_key).bytes(self.payload - len(marked), file)
        data = Dice(self.content_key).bytes(self.payload, file)
        return data.translate(_TO_PRINTABLE) if self.text else data

    def head(self, file: int) -> bytes:
        """The bytes that a frame carries of a file: `payload` of them, or all of a shorter one."""
        content = self.content(file)
        return content if self.lengths is None else content[: self.lengths[file]]

    @property
    def longest(self) -> int:
        """The bytes that the longest file or reply takes on the wire, before any padding."""
        if self.lengths is None:
            return self.payload
        logged = 0 if self.replies is None else int(self.replies.lengths.max(initial=0))
        return max(self.payload, int(self.lengths.max()), logged) + self.header

    @cached_property
    def head_hashes(self) -> list[bytes]:
        """Like `hashes`, for a stage that carries real lengths."""
        if self.lengths is None:
            return self.hashes
        return [hashlib.sha256(self.head(file)).digest() for file in range(self.files)]

    @cached_property
    def hashes(self) -> list[bytes]:
        """The SHA-256 of each file, which users are configured with."""
        return [hashlib.sha256(self.content(file)).digest() for file in range(self.files)]


def content_key(seed: int) -> int:
    """The `Catalog.content_key` of a scenario with this seed."""
    return derive(seed, "content")
