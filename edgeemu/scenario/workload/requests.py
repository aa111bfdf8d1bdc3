"""Who asks for what, and when.

A request is a pure function of its number, so every host of users works out the same stream and
keeps its own part of it.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from edgeemu.engine import SECOND, Dice
from edgeemu.engine.rng import pick
from edgeemu.maths import Bools, Floats, Ints
from edgeemu.scenario.movement.model import Locations

_BLOCK = 1 << 14
_LEAST_GAP = 0.1
"""Keeping a log in order may stretch a Poisson gap to this share of the mean, at most."""
# A request takes one draw from each of these streams.
_GAP_STREAM = 0
_USER_STREAM = 1
_FILE_STREAM = 2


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
            return self.count / self.rate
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
        for first in range(start, stop, _BLOCK):
            gaps = self._gaps(np.arange(first, min(first + _BLOCK, stop)))
            total += int(np.maximum(gaps, 1).sum())
        return total

    @cached_property
    def _latest(self) -> dict[int, tuple[Ints, Ints, Ints]]:
        return {}  # short epochs take many slices from one block

    def _block(self, block: int) -> tuple[Ints, Ints, Ints]:
        if block not in self._latest:
            numbers = np.arange(block * _BLOCK, min(self.count, (block + 1) * _BLOCK))
            self._latest.clear()
            self._latest[block] = (np.maximum(self._gaps(numbers), 1), *self._draw(numbers))
        return self._latest[block]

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
