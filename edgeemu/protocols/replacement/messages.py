"""What this stage adds to the messages of every `Cache`."""

from edgeemu.extend import Notice


class Permit(Notice, frozen=True):
    """After a lease: the cell may cache this many files, or bytes if its cache is in bytes."""

    files: int
