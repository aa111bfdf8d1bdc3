"""The base station, which plans and places, and the cells."""

from functools import partial

import msgspec
import numpy as np

from edgeemu.engine import BS, Floats, Ints, Node, cell, index, on
from edgeemu.protocols.probabilistic.messages import (
    Chunks,
    Emptied,
    Fetch,
    Fill,
    Looked,
    chunk_bytes,
)
from edgeemu.protocols.probabilistic.policies import Problem, solve
from edgeemu.protocols.probabilistic.settings import ProbabilisticSettings
from edgeemu.serving.origin import Station
from edgeemu.serving.users import Reply, Request, owner

DRAWS_AHEAD = 64


class BaseStation(Station):
    """Solves for the policy, draws each epoch's placements, and sends what a cell lacks."""

    def __init__(
        self,
        settings: ProbabilisticSettings,
        files: int,
        payload: int,
        shares: Floats,
        caches: Ints,
    ) -> None:
        super().__init__(files, payload)
        self.settings, self.payload, self.shares, self.caches = settings, payload, shares, caches
        self.placed: list[dict[int, int]] = [{} for _ in shares]  # chunks of each file, by cell
        self.drawn: list[list[dict[int, int]]] = [[] for _ in shares]
        self.epoch = -1

    def prepare(self) -> None:
        problem = Problem.of(self.popularity, self.shares, self.usable(self.caches))
        self.policy = solve(self.settings, problem)
        self.publish(policy=msgspec.to_builtins(self.policy))
        self.size = chunk_bytes(self.payload, self.policy.chunks)
        self.padded = [file.ljust(self.size * self.policy.chunks, b"\0") for file in self.files]
        self.draws, self.dummies = self.random("placements"), self.dice("dummies")

    def begin(self, phase: str, epoch: int) -> None:
        super().begin(phase, epoch)
        if phase == "placement" and self.stocked:
            self.epoch = epoch
            for number in range(len(self.shares)):
                self.fill(number, self.draw(number))

    def draw(self, number: int) -> dict[int, int]:
        """A cell's next placement. They are drawn ahead, since one costs as much as many."""
        if not self.drawn[number]:
            placements = self.policy.placements[self.policy.kinds[number]]
            for row in placements.draw(self.draws, DRAWS_AHEAD):
                ranks = np.flatnonzero(row).tolist()
                self.drawn[number].append({self.policy.ranking[r]: int(row[r]) for r in ranks})
        return self.drawn[number].pop()

    def fill(self, number: int, placement: dict[int, int]) -> None:
        before, self.placed[number] = self.placed[number], placement
        kept = [min(count, before.get(file, 0)) for file, count in placement.items()]
        data = [
            self.padded[file][first * self.size : count * self.size]
            for (file, count), first in zip(placement.items(), kept, strict=True)
        ]
        fill = Fill(self.epoch, self.policy.chunks, list(placement), kept, data)
        self.tell(cell(number), fill, partial(self.forget, number))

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
        data, dummy = self.padded[fetch.file][fetch.held * self.size :], self.policy.dummy
        if dummy and not data and self.dummies.uniform(fetch.ticket) < dummy:
            data = self.dummies.bytes(self.size, fetch.ticket)
        self.send(sender, Chunks(fetch.ticket, fetch.file, fetch.held, data))


class Cell(Node):
    """Holds the first chunks of some files, and gets the rest from the base station."""

    def __init__(self, payload: int) -> None:
        self.payload = payload
        self.restart()

    def restart(self) -> None:
        self.cache: dict[int, bytes] = {}
        self.chunks = self.size = 0

    @on(Fill)
    def place(self, sender: int, fill: Fill) -> None:
        self.chunks, self.size = fill.chunks, chunk_bytes(self.payload, fill.chunks)
        before, self.cache = self.cache, {}
        for file, kept, data in zip(fill.files, fill.kept, fill.data, strict=True):
            start = before.get(file, b"")[: kept * self.size]
            if len(start) == kept * self.size:
                self.cache[file] = start + data
        if len(self.cache) < len(fill.files):
            self.tell(BS, Emptied(fill.epoch))

    @on(Request)
    def look(self, sender: int, request: Request) -> None:
        start = self.cache.get(request.file, b"")
        held = len(start) // self.size if start else 0
        self.log(Looked(held > 0))
        if held and held == self.chunks:
            self.send(sender, Reply(request.ticket, start[: self.payload]))
        self.send(BS, Fetch(request.ticket, request.file, held))

    @on(Chunks)
    def finish(self, sender: int, chunks: Chunks) -> None:
        start = self.cache.get(chunks.file, b"")[: chunks.held * self.size]
        if not chunks.held or (start and chunks.held < self.chunks):
            self.send(
                owner(chunks.ticket), Reply(chunks.ticket, (start + chunks.data)[: self.payload])
            )
