"""Who asks for what, and when.

A request is a pure function of its number, so every host of users works out the same stream and
keeps its own part of it.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from edgeemu.engine import SECOND, Dice
from edgeemu.engine.rng import derive, pick
from edgeemu.maths import Bools, Floats, Ints
from edgeemu.scenario.movement.model import Locations
from edgeemu.scenario.workload.drift import Ranking
from edgeemu.scenario.workload.memory import Memory
from edgeemu.scenario.workload.visits import Block, Timetable

_BLOCK = 1 << 14
_LEAST_GAP = 0.1
"""Keeping a log in order may stretch a Poisson gap to this share of the mean, at most."""
# A request, or a whole visit, takes one draw from each of these streams.
_GAP_STREAM = 0
_USER_STREAM = 1
_FILE_STREAM = 2
_LOYALTY_STREAM = 3
_FAVOURITE_STREAM = 4
_TASTE_STREAM = 5
"""Not for a request: one draw for each favourite of each user."""
_KEPT_BLOCKS = 8
"""Meters ask for the visits of one batch several times, and it may span some blocks."""


@dataclass(frozen=True)
class RequestTrace:
    """A user's own requests, in order of time."""

    files: Ints
    """The file of each request."""
    times: Ints | None
    """The time of each request in nanoseconds, if the log has times."""
    users: Ints | None
    """The user of each request, if the log has users."""
    spacing: int = 1
    """Requests this many nanoseconds apart reach a cell in their order."""
    locations: Locations | None = None
    """Where each request was made, if the log says so."""
    lengths: Ints | None = None
    """With logged lengths, the bytes of the reply to each request, without `catalog.header`."""
    bodiless: Bools | None = None
    """With logged lengths, which of those replies can have no body, as a 304 cannot."""


@dataclass(frozen=True)
class Requests:
    """One stage's requests. They are numbered from `first`, so numbers are unique in a run."""

    first: int
    """The number of the first."""
    count: int
    """How many there are, the warm-up included."""
    warmup: int
    """How many at the start are left out of the measurements."""
    rate: float | None
    """Poisson requests per second, or None to keep the times of the log."""
    users: int
    """The first this many users take part."""
    share: Floats | None
    popularity: Floats
    dice: Dice = field(repr=False)
    trace: RequestTrace | None = None
    """The request log that they come from, if there is one."""
    demand: tuple[Ints, Ints, Floats] | None = None
    """Users, files and weights of the pairs to draw from, in place of shares and popularity."""
    memory: Memory | None = None

    @property
    def dependence(self) -> str | None:
        """Why drawn requests are not independent with one popularity, as a clause. Else None."""
        if self.memory is None:
            return None
        return f"requests have a memory ({', '.join(self.memory.keys)})"

    @property
    def parts(self) -> int:
        """The files in an item. File f is part `f % parts` of item `f // parts`."""
        return 1 if self.memory is None else self.memory.parts

    def visits(self, numbers: Ints) -> Ints:
        """Ground truth: the visit of each of these requests. Visits count from 0 as they start."""
        places = numbers - self.first
        if self.parts == 1:
            return places
        blocks, rows = np.divmod(places, _BLOCK)
        visits = np.empty_like(places)
        for block in np.unique(blocks).tolist():
            visits[blocks == block] = self._timed(block).visits[rows[blocks == block]]
        return visits

    def shares(self) -> Floats:
        """Each user's expected share of these requests."""
        weights: Ints | Floats
        if self.trace is not None and self.trace.users is not None:
            weights = np.bincount(self.trace.users[: self.count] % self.users, minlength=self.users)
        elif self.demand is not None:
            users, _, pair_weights = self.demand
            weights = np.bincount(users, pair_weights, minlength=self.users)
        elif self.share is not None:
            return self.share[: self.users] / float(self.share[: self.users].sum())
        else:
            weights = np.ones(self.users, np.int64)
        return weights / float(weights.sum())

    def frequencies(self, among: Bools | None = None) -> Floats:
        """Each file's expected share of the requests after the warm-up.

        `among` picks some users, by number, whose tastes a log may set apart.
        """
        if self.memory is not None:
            assert self.rate is not None
            start, stop = self.warmup / self.rate, self.count / self.rate
            return self.memory.frequencies(self.popularity, start, stop)
        if self.trace is None:
            return self.popularity
        files = self.trace.files[self.warmup : self.count]
        if among is not None and self.trace.users is not None:
            files = files[among[self.trace.users[self.warmup : self.count] % self.users]]
        return np.bincount(files, minlength=len(self.popularity)) / float(max(len(files), 1))

    @property
    def seconds(self) -> float:
        """How long all the requests are expected to take."""
        if self.rate is not None:
            last_visit = 0 if self.memory is None else self.memory.duration / SECOND
            return self.count / self.rate + last_visit
        assert self.trace is not None and self.trace.times is not None
        return (int(self.trace.times[self.count - 1]) - int(self.trace.times[0])) / float(SECOND)

    def blocks(self, start: int, stop: int) -> Iterator[tuple[Ints, Ints, Ints, Ints]]:
        """Numbers, times, users and files of requests `start` to `stop`, counted from 0.

        Times count from the request before `start`. No two are equal, so ties keep their order.
        """
        clock = 0
        while start < stop:
            block, low = divmod(start, _BLOCK)
            high = min(_BLOCK, low + stop - start)
            gaps, users, files = (column[low:high] for column in self._block(block))
            times = clock + np.cumsum(gaps)
            yield np.arange(start, start + high - low) + self.first, times, users, files
            clock = int(times[-1])
            start += high - low

    def span(self, start: int, stop: int) -> int:
        """The last of the times that `blocks` gives, without drawing users and files."""
        total = 0
        if self.memory is not None:
            for block in range(start // _BLOCK, -(-stop // _BLOCK)):
                first = block * _BLOCK
                gaps = self._timed(block).gaps[max(start - first, 0) : stop - first]
                total += int(np.maximum(gaps, 1).sum())
            return total
        for first in range(start, stop, _BLOCK):
            gaps = self._gaps(np.arange(first, min(first + _BLOCK, stop)))
            total += int(np.maximum(gaps, 1).sum())
        return total

    @cached_property
    def _latest(self) -> dict[int, tuple[Ints, Ints, Ints]]:
        return {}  # short epochs take many slices from one block

    def _block(self, block: int) -> tuple[Ints, Ints, Ints]:
        if block not in self._latest:
            if self.memory is None:
                numbers = np.arange(block * _BLOCK, min(self.count, (block + 1) * _BLOCK))
                gaps = self._gaps(numbers)
                users, files = self._draw(numbers)
            else:
                timed = self._timed(block)
                gaps = timed.gaps
                users, files = self._draw_visits(timed, self.memory)
            self._latest.clear()
            self._latest[block] = (np.maximum(gaps, 1), users, files)
        return self._latest[block]

    @cached_property
    def _timetable(self) -> Timetable:
        assert self.memory is not None
        return Timetable(self.count, self.parts, self.memory.gap, _BLOCK)

    @cached_property
    def _latest_timed(self) -> dict[int, Block]:
        return {}

    def _timed(self, block: int) -> Block:
        kept = self._latest_timed
        if block not in kept:
            if len(kept) == _KEPT_BLOCKS:
                del kept[next(iter(kept))]
            kept[block] = self._timetable.block(block, self._pauses)
        return kept[block]

    def _pauses(self, visits: Ints) -> Ints:
        return np.maximum(self._gaps(visits) * self.parts, 1)

    @cached_property
    def _ranking(self) -> Ranking:
        assert self.memory is not None
        items = len(self.popularity) // self.parts
        return Ranking(items, self.memory.traded(items), derive(self.dice.key, "drift"))

    def _draw_visits(self, block: Block, memory: Memory) -> tuple[Ints, Ints]:
        """A visit is drawn as one request would be, and is to the item that has that file."""
        visits, firsts, places = np.unique(block.visits, return_index=True, return_inverse=True)
        users, files = self._draw(visits)
        items = files // self.parts
        if memory.drift is not None:
            items = self._ranking.items(items, block.starts[firsts] // memory.drift.every)
        if memory.tastes is not None:
            loyal = self.dice.uniforms(_LOYALTY_STREAM, visits) < memory.tastes.share
            which = self.dice.uniforms(_FAVOURITE_STREAM, visits) * memory.tastes.files
            weights = memory.item_popularity(self.popularity)
            favourites = self.dice.choices(weights, _TASTE_STREAM, users, which.astype(np.int64))
            items = np.where(loyal, favourites, items)
        return users[places], items[places] * self.parts + block.parts

    def _gaps(self, numbers: Ints) -> Ints:
        if self.rate is not None:
            mean_gap = SECOND / self.rate
            exponentials = -np.log1p(-self.dice.uniforms(_GAP_STREAM, numbers))
            least = 0 if self.trace is None else min(self.trace.spacing, mean_gap * _LEAST_GAP)
            return np.maximum(exponentials * mean_gap, least).astype(np.int64)
        assert self.trace is not None and self.trace.times is not None
        return self.trace.times[numbers] - self.trace.times[np.maximum(numbers - 1, 0)]

    def _draw(self, numbers: Ints) -> tuple[Ints, Ints]:
        who = self.dice.uniforms(_USER_STREAM, numbers)
        what = self.dice.uniforms(_FILE_STREAM, numbers)
        if self.demand is not None and self.trace is None:
            pair_users, pair_files, weights = self.demand
            pairs = pick(np.cumsum(weights), who)
            return pair_users[pairs], pair_files[pairs]
        if self.trace is not None and self.trace.users is not None:
            users = self.trace.users[numbers] % self.users
        elif self.share is not None:
            users = pick(np.cumsum(self.share[: self.users]), who)
        else:
            users = (who * self.users).astype(np.int64)
        if self.trace is not None:
            return users, self.trace.files[numbers]
        return users, pick(np.cumsum(self.popularity), what)
