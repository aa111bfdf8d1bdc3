"""The base station, which plans and places, and the cells."""

from dataclasses import dataclass
from functools import partial

import msgspec
import numpy as np

from edgeemu.extend import (
    BS,
    Lengths,
    Node,
    Reply,
    Request,
    Station,
    cell,
    frame_length,
    index,
    on,
    owner,
)
from edgeemu.maths import Floats, Ints
from edgeemu.protocols.probabilistic.messages import (
    EMPTY_FILL,
    Chunks,
    Emptied,
    Fetch,
    Fill,
    Looked,
)
from edgeemu.protocols.probabilistic.settings import ProbabilisticSettings
from edgeemu.protocols.probabilistic.theory.fills import longest_fills
from edgeemu.protocols.probabilistic.theory.policies import Problem, solve
from edgeemu.protocols.probabilistic.theory.sizes import chunk_bytes

DRAWS_AHEAD = 64
NOT_CACHED = (0, b"")

Placement = dict[int, int]
"""The chunks that a cell holds, by file."""


@dataclass(frozen=True)
class BaseStationConfig:
    """What the base station is configured with."""

    settings: ProbabilisticSettings
    files: int
    payload: int
    lengths: Lengths
    shares: Floats
    """Each cell's share of the requests."""
    caches: Ints
    estimated: bool
    """Whether the provider's popularity is an estimate."""


@dataclass(frozen=True)
class CellConfig:
    """What a cell is configured with."""

    payload: int
    lengths: Lengths


class BaseStation(Station):
    """Solves for the policy, draws each epoch's placements, and sends what a cell lacks."""

    def __init__(self, config: BaseStationConfig) -> None:
        super().__init__(config.files, config.payload, config.lengths)
        self.config = config
        self.placed: list[Placement] = [{} for _ in config.shares]  # by cell
        self.drawn: list[list[Placement]] = [[] for _ in config.shares]
        self.epoch = -1

    def prepare(self) -> None:
        config = self.config
        # Files are numbered by true popularity, so numbers must not settle an estimate's ties.
        ties = self.random("ties").permutation(config.files) if config.estimated else None
        problem = Problem.of(self.popularity, config.shares, self.usable(config.caches), ties)
        self.policy = solve(config.settings, problem)
        self.publish(policy=msgspec.to_builtins(self.policy))
        self.chunk_lengths = chunk_bytes(config.lengths.padded, self.policy.chunks).tolist()
        self.longest_fills = longest_fills(self.policy, config.lengths.padded)  # by kind of cell
        self.draws = self.random("placements")
        self.dummies = self.dice("dummies")

    def begin(self, phase: str, epoch: int) -> None:
        super().begin(phase, epoch)
        if phase == "placement" and self.stocked:
            self.epoch = epoch
            for number in range(len(self.placed)):
                self.fill(number, self.draw(number))

    def draw(self, number: int) -> Placement:
        """A cell's next placement. They are drawn ahead, since one costs as much as many."""
        if not self.drawn[number]:
            placements = self.policy.placements[self.policy.kinds[number]]
            for row in placements.draw(self.draws, DRAWS_AHEAD):
                ranks = np.flatnonzero(row).tolist()
                self.drawn[number].append({self.policy.ranking[r]: int(row[r]) for r in ranks})
        return self.drawn[number].pop()

    def fill(self, number: int, placement: Placement) -> None:
        """Moves a cell to a placement, sending only the chunks that it lacks."""
        before = self.placed[number]
        self.placed[number] = placement
        kept = [min(count, before.get(file, 0)) for file, count in placement.items()]
        added = [
            self.cut(file, first, count)
            for (file, count), first in zip(placement.items(), kept, strict=True)
        ]
        data = [carried for carried, _ in added]
        omitted = sum(rest for _, rest in added)
        fill = Fill(self.epoch, self.policy.chunks, list(placement), kept, data)
        omitted += self.padding(number, frame_length(fill) + omitted)
        self.tell(cell(number), fill, partial(self.forget, number), omitted=omitted)

    def padding(self, number: int, length: int) -> int:
        """The bytes to add to a cell's `Fill`, whose length would show how little has changed."""
        if not self.config.settings.pads_fills:
            return 0
        return max(0, EMPTY_FILL + self.longest_fills[self.policy.kinds[number]] - length)

    def cut(self, file: int, first: int, stop: int) -> tuple[bytes, int]:
        """The bytes that are carried of some chunks of a file, and how many more they stand for."""
        size = chunk_bytes(len(self.files[file]), self.policy.chunks)
        data = self.files[file][first * size : stop * size].ljust((stop - first) * size, b"\0")
        return data, (stop - first) * self.chunk_lengths[file] - len(data)

    def forget(self, number: int) -> None:
        self.placed[number] = {}

    @on(Emptied)
    def refill(self, sender: int, emptied: Emptied) -> None:
        placement = self.placed[index(sender)]
        self.forget(index(sender))
        self.fill(index(sender), placement)

    @on(Fetch)
    def complete(self, sender: int, fetch: Fetch) -> None:
        if not self.stocked:
            return
        chunks = self.policy.chunks
        dummy = self.policy.dummy
        data, omitted = self.cut(fetch.file, fetch.held, chunks)
        if dummy and fetch.held == chunks and self.dummies.uniform(fetch.ticket) < dummy:
            miss, omitted = self.cut(fetch.file, 0, chunks)
            data = self.dummies.bytes(len(miss), fetch.ticket)
        self.send(sender, Chunks(fetch.ticket, fetch.file, fetch.held, data), omitted)


class Cell(Node):
    """Holds the first chunks of some files, and gets the rest from the base station."""

    def __init__(self, config: CellConfig) -> None:
        self.payload = config.payload
        self.lengths = config.lengths
        self.restart()

    def restart(self) -> None:
        self.cache: dict[int, tuple[int, bytes]] = {}  # by file: how many chunks, and their bytes
        self.chunks = 0

    @on(Fill)
    def place(self, sender: int, fill: Fill) -> None:
        self.chunks = fill.chunks
        before = self.cache
        self.cache = {}
        for file, kept, data in zip(fill.files, fill.kept, fill.data, strict=True):
            held, prefix = before.get(file, NOT_CACHED)
            size = self.chunk_size(file)
            if held >= kept:
                # An empty file has no parts, so any chunk of it is the whole.
                count = kept + len(data) // size if size else self.chunks
                self.cache[file] = count, prefix[: kept * size] + data
        if len(self.cache) < len(fill.files):
            self.tell(BS, Emptied(fill.epoch))

    @on(Request)
    def look_up(self, sender: int, request: Request) -> None:
        held, prefix = self.cache.get(request.file, NOT_CACHED)
        self.log(Looked(held > 0))
        if held and held == self.chunks:
            self.answer(request.ticket, request.file, prefix)
        # Even a hit goes to the base station, so that every request has a reply on the backhaul.
        self.send(BS, Fetch(request.ticket, request.file, held))

    @on(Chunks)
    def finish(self, sender: int, chunks: Chunks) -> None:
        held, prefix = self.cache.get(chunks.file, NOT_CACHED)
        if not chunks.held:
            self.answer(chunks.ticket, chunks.file, chunks.data)
        elif chunks.held <= held and chunks.held < self.chunks:
            prefix = prefix[: chunks.held * self.chunk_size(chunks.file)]
            self.answer(chunks.ticket, chunks.file, prefix + chunks.data)

    def answer(self, ticket: int, file: int, chunks: bytes) -> None:
        data = chunks[: self.carried(file)]
        self.send(owner(ticket), Reply(ticket, data), self.lengths.omitted(file, data))

    def carried(self, file: int) -> int:
        """The bytes of a file that frames really hold."""
        return min(self.payload, self.lengths.sizes.item(file))

    def chunk_size(self, file: int) -> int:
        return chunk_bytes(self.carried(file), self.chunks)
