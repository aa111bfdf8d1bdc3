"""The survey's messages and ground truth.

`reports` writes and reads the answers in them, and `tally` counts those.
"""

from typing import ClassVar

from edgeemu.extend import Fact, Notice


class Call(Notice, frozen=True):
    """Asks the first `reporters` users to report. `coin` picks what each is asked about."""

    files: int
    bits: int
    epsilon: float
    reporters: int
    rounds: int
    memoize: bool
    coin: int


class Report(Notice, frozen=True):
    """One user's noisy bits, packed from the high bit on, or with no privacy its file's number."""

    round: int
    answer: bytes


class Bundle(Notice, frozen=True):
    """Reports of one round: their senders as little-endian 32-bit addresses, and their answers."""

    prints_as: ClassVar = {"senders": "address"}
    round: int
    senders: bytes
    answers: bytes


class Prefers(Fact, frozen=True):
    """A reporter's true preference."""

    file: int


class Estimated(Fact, frozen=True):
    """The provider's raw estimate, as 64-bit floats, once `arrived` distinct reports are in."""

    prints_as: ClassVar = {"raw": "float64"}
    arrived: int
    raw: bytes
