"""What this stage adds to `Request` and `Reply`, which a cell passes on unchanged on a miss."""

from edgeemu.engine import Fact, Notice


class Permit(Notice, frozen=True):
    """After a lease: the cell may cache this many files."""

    files: int


class Lookup(Fact, frozen=True):
    """A cell decided a request. A `delayed` hit found its file admitted, but still on its way."""

    ticket: int
    file: int
    hit: bool
    delayed: bool


class Withheld(Fact, frozen=True):
    """To hide hits, a cell kept a reply back for `delay` nanoseconds."""

    delay: int
