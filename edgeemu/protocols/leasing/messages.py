"""The lease's messages and ground truth. Users also send `Request` and get `Reply`."""

from typing import ClassVar

from edgeemu.extend import Fact, Lengths, Message, Notice

# Agreeing on a lease


class Tender(Notice, frozen=True):
    """Opens the decomposition. No lease can earn more than `ceiling` before rent."""

    ceiling: float


class LeaseAll(Notice, frozen=True):
    """A baseline takes every cell without bargaining."""


class Proposal(Message, frozen=True):
    """The master problem's lease, a 0 or 1 for each cell, and the capacity that it comes to."""

    iteration: int
    lease: list[int]
    capacity: float


class OptimalityCut(Message, frozen=True):
    """Worst-case earnings are at most `intercept` + `slope` × capacity, and equal that here."""

    iteration: int
    slope: float
    intercept: float


class FeasibilityCut(Message, frozen=True):
    """The proposal cannot hold the minimum fractions, which take `least_capacity`."""

    iteration: int
    least_capacity: float


class Contract(Notice, frozen=True):
    """The agreed lease, as the capacity that the provider may use in each cell."""

    capacity: list[float]


class Vacate(Notice, frozen=True):
    """The cell was not leased, and may cache nothing from now on."""


class Bounded(Fact, frozen=True):
    """The master's bounds on the revenue after one more cut."""

    lower: float
    upper: float
    feasible: bool


class Leased(Fact, frozen=True):
    """The base station let this cell."""

    cell: int


class Arranged(Fact, frozen=True):
    """The files in the order along which the provider's ball lies, as 64-bit numbers."""

    prints_as: ClassVar = {"files": "int64"}
    files: bytes


class Planned(Fact, frozen=True):
    """What the provider will cache, its worst-case earnings, and the ball that they hold over.

    The fractions go by file, and the centre by the order in `Arranged`.
    """

    prints_as: ClassVar = {"fractions": "float64", "centre": "float64"}
    fractions: bytes
    earnings: float
    centre: bytes
    radius: float


# Filling and serving


class Stock(Notice, frozen=True):
    """For one cell to keep: of each of `files`, bytes `starts` to `stops`."""

    cell: int
    files: list[int]
    starts: list[int]
    stops: list[int]
    data: list[bytes]


class Gather(Message, frozen=True):
    """Asks a cell or the provider for bytes `start` to `stop` of a requested file."""

    ticket: int
    file: int
    start: int
    stop: int


class Part(Message, frozen=True):
    """The bytes from `start` on."""

    ticket: int
    start: int
    data: bytes


class Missing(Message, frozen=True):
    """The cell lacks the bytes from `start` on, as it does after a crash."""

    ticket: int
    start: int


class Served(Fact, frozen=True):
    """The base station sent a whole file, of which `cached` bytes came from cells."""

    file: int
    cached: int


def omitted_from_stock(stock: Stock) -> int:
    """The bytes that a `Stock` stands for. It depends on no request, so it is not padded."""
    return sum(stock.stops) - sum(stock.starts) - sum(map(len, stock.data))


def omitted_from_part(gather: Gather, data: bytes, lengths: Lengths) -> int:
    """The bytes that a `Part` stands for, beyond the `data` with which it answers `gather`.

    With padding a piece is as long as its padded file, or its length would name the file.
    """
    if lengths.pads:
        return int(lengths.padded[gather.file]) - len(data)
    return gather.stop - gather.start - len(data)
