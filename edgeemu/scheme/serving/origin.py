"""The provider, and a base station that gets the files and their popularity from it."""

import math

import numpy as np

from edgeemu.engine import CELL, PROVIDER, Message, Node, on, role
from edgeemu.errors import RunError
from edgeemu.maths import Floats, Ints
from edgeemu.scenario.catalog.model import Catalog
from edgeemu.scheme.serving.revalidation import Pacing, Revalidate
from edgeemu.scheme.serving.users import Reply, Request, SizedRequest
from edgeemu.scheme.sizes.lengths import Lengths
from edgeemu.scheme.stage_outputs import Estimate, Unleased

PAGE_BYTES = 1 << 18


class Order(Message, frozen=True):
    """Asks for `count` files, from number `first`."""

    first: int
    """The number of the first file."""
    count: int
    """How many files."""


class Shipment(Message, frozen=True):
    """Files from number `first`, with the popularity that the provider believes them to have."""

    first: int
    """The number of the first file."""
    popularity: list[float]
    """Each file's share of the requests."""
    files: list[bytes]
    """Each file's bytes."""


class Provider(Node):
    """Owns the files. It goes by an earlier stage's estimate of their popularity, if it has one."""

    def __init__(
        self, catalog: Catalog, lengths: Lengths | None = None, *, estimated: bool | None = None
    ) -> None:
        """With `lengths`, it ships each file at its real size.

        `estimated` says whether an earlier stage is to leave an `Estimate`. If that never comes,
        it takes all files as equally popular.
        """
        self.catalog = catalog
        self.__lengths = lengths
        self.__estimated = estimated

    @property
    def popularity(self) -> Floats:
        """What it believes."""
        files = self.catalog.files
        estimate = self.recall(Estimate)
        if estimate is None:
            return np.full(files, 1 / files) if self.__estimated else self.catalog.popularity
        if self.__estimated is False:
            raise RunError(
                "an earlier stage left an Estimate without saying so, and verdicts would take it "
                "for the truth. Give that stage `leaves = (Estimate,)`."
            )
        return _as_shares(estimate, files)

    @on(Order)
    def ship(self, sender: int, order: Order) -> None:
        numbers = range(order.first, order.first + order.count)
        popularity = self.popularity[numbers.start : numbers.stop].tolist()
        if self.__lengths is None:
            files = list(map(self.catalog.content, numbers))
            omitted = 0
        else:  # the stock does not depend on any request, so there is nothing for padding to hide
            files = list(map(self.catalog.head, numbers))
            whole = int(self.__lengths.sizes[numbers.start : numbers.stop].sum())
            omitted = whole - sum(map(len, files))
        self.send(sender, Shipment(order.first, popularity, files), omitted)


def _as_shares(estimate: Estimate, files: int) -> Floats:
    weights = np.asarray(estimate.popularity, np.float64)
    total = float(weights.sum())
    if weights.shape != (files,) or weights.min() < 0 or not 0 < total < math.inf:
        raise RunError(
            f"an earlier stage left an Estimate that is no popularity. It needs {files:,} finite "
            "numbers, none negative and not all 0."
        )
    return weights if math.isclose(total, 1) else weights / total


class Station(Node):
    """Stocks all files as the stage starts, and serves users who turn to it over the macro link.

    Its stock is no cache, and outlasts a crash. While the provider is silent it is not `stocked`,
    and it orders again as each phase starts.
    """

    files: list[bytes]
    """Each file's bytes, by number."""
    popularity: Floats
    """What the provider believes."""
    _pacing: Pacing | None = None

    def __init__(self, files: int, payload: int, lengths: Lengths | None = None) -> None:
        """A `SizedStage` gives it its `lengths`."""
        self.__lengths = lengths
        self.__payload = payload
        self.files = [b""] * files
        self.popularity = np.zeros(files)
        page = max(1, PAGE_BYTES // payload)
        self._due = {first: min(page, files - first) for first in range(0, files, page)}

    @property
    def stocked(self) -> bool:
        """Whether `files` and `popularity` are complete."""
        return not self._due

    def prepare(self) -> None:
        """Called once, as soon as it is stocked."""

    def usable(self, cache: Ints) -> Ints:
        """The cells' cache sizes, with 0 for those that an earlier stage did not lease."""
        barred = self.recall(Unleased)
        return np.where(
            np.isin(np.arange(len(cache)), list(barred.cells) if barred else []), 0, cache
        )

    def begin(self, phase: str, epoch: int) -> None:
        awaited = 0  # the shipments queue behind each other
        for first, count in self._due.items():
            if self.__lengths is not None:
                sizes = self.__lengths.sizes[first : first + count]
                awaited += int(np.maximum(sizes - self.__payload, 0).sum())
            self.ask(PROVIDER, Order(first, count), (Order, first), awaited=awaited)

    @on(Shipment)
    def stock(self, sender: int, shipment: Shipment) -> None:
        self.answered((Order, shipment.first))
        if count := self._due.pop(shipment.first, 0):
            span = slice(shipment.first, shipment.first + count)
            self.files[span] = shipment.files
            self.popularity[span] = shipment.popularity
            if self.stocked:
                self.prepare()

    @on(Request)
    def serve(self, sender: int, request: Request) -> None:
        """Answers a request with the whole file, if that is in stock."""
        file = request.file
        data = self.files[file]
        if not data and (self.__lengths is None or self.__lengths.sizes[file]):
            return  # it is not in stock
        omitted = 0 if self.__lengths is None else self.__lengths.omitted(file, data)
        if self._pacing is not None and role(sender) == CELL:
            self._pacing.reply(self, sender, Reply(request.ticket, data), omitted)
        else:
            self.send(sender, Reply(request.ticket, data), omitted)

    @on(Revalidate)
    def _validate(self, sender: int, revalidate: Revalidate) -> None:
        assert self._pacing is not None
        self._pacing.validate(self, sender, revalidate.ticket, revalidate.size)

    @on(SizedRequest)
    def _serve_sized(self, sender: int, request: SizedRequest) -> None:
        lengths = self.__lengths
        if lengths is None:
            raise RunError("a Station needs `lengths` to answer with logged lengths. Give it them.")
        if self.files[request.file] or not lengths.sizes[request.file]:
            data, omitted = lengths.cut(request, self.files[request.file])
            self.send(sender, Reply(request.ticket, data), omitted)
