"""The random waypoint model: a user walks straight to a random point, and then to the next.

Every waypoint and speed is a pure function of the dice, the user and the leg's number. Walks start
from the stationary distribution, as in Navidi and Camp, "Stationary distributions for the random
waypoint mobility model".
"""

import math
from dataclasses import dataclass
from typing import Final, NamedTuple

import numpy as np

from edgeemu.engine import SECOND, Dice
from edgeemu.maths import Bools, Floats, Ints

# The streams of draws.
_EAST, _NORTH, _SPEED, _ACCEPTANCE, _PROGRESS = range(5)
_LEGS_AT_ONCE: Final = 32
_LONGEST_LEG: Final = 1 << 56
"""Nanoseconds: two years, so that a sum of `_LEGS_AT_ONCE` cannot overflow."""
_SHORTEST_MEAN_LEG: Final = 1 / 3
"""Over the area's diameter. No box or disc has a shorter one."""


@dataclass(frozen=True)
class Area:
    """Where users walk, in metres: a box or, if `round`, the disc inside a square box."""

    centre: tuple[float, float]
    size: tuple[float, float]
    round: bool = False

    @property
    def diameter(self) -> float:
        return self.size[0] if self.round else math.hypot(*self.size)

    def points(self, first: Floats, second: Floats) -> Floats:
        """Uniform points from pairs of uniform draws, with east and north along a new last axis."""
        if self.round:
            radius = np.sqrt(first) / 2
            angle = 2 * np.pi * second
            offsets = np.stack([radius * np.cos(angle), radius * np.sin(angle)], axis=-1)
        else:
            offsets = np.stack([first, second], axis=-1) - 0.5
        points: Floats = self.centre + offsets * self.size
        return points

    def holds(self, points: Floats) -> Bools:
        offsets = np.abs(points - self.centre)
        if self.round:
            return np.asarray(np.hypot(*offsets.T) <= self.size[0] / 2)
        return np.asarray((2 * offsets <= self.size).all(axis=1))

    def border(self, count: int) -> Floats:
        """Evenly spaced points: so many on the circle, or on each side of the box."""
        steps = np.linspace(0, 1, count)
        ends = [np.full(count, end) for end in (0.0, 1.0)]
        if self.round:
            return self.points(ends[1], steps)
        sides = [self.points(*pair) for end in ends for pair in ((steps, end), (end, steps))]
        return np.concatenate(sides)


@dataclass(frozen=True)
class Walk:
    """Where users walk, and how fast. Each leg has a uniform speed, in metres per second."""

    area: Area
    slowest: float
    fastest: float

    def most_legs(self, seconds: float) -> float:
        """A rough bound on the legs that one user walks in this time."""
        return 1 + seconds * self.fastest / (self.area.diameter * _SHORTEST_MEAN_LEG)


class Legs(NamedTuple):
    """Straight stretches, with a row for each user."""

    origins: Floats
    destinations: Floats
    durations: Ints


class Walkers:
    """Finds users on their walks. Only a user's current leg is kept, so time cannot go back."""

    def __init__(self, walk: Walk, dice: Dice, users: int) -> None:
        self._walk = walk
        self._dice = dice
        # Untouched pages of zeros take no memory, so users who ask for nothing cost nothing.
        self._draft = np.zeros(users, np.int64)  # which try at a first leg was accepted, from 1
        self._leg = np.zeros(users, np.int64)
        self._began = np.zeros(users, np.int64)

    def positions(self, users: Ints, times: Ints) -> Floats:
        """Where each of these users is, at its time in nanoseconds."""
        walkers, rows = np.unique(users, return_inverse=True)
        self._start(walkers)
        latest = np.zeros(len(walkers), np.int64)
        np.maximum.at(latest, rows, times)
        positions = np.empty((len(users), 2))
        waiting = np.arange(len(users))
        count = 1
        while len(waiting):
            legs = self.legs(walkers, count)
            ends = self._began[walkers, None] + np.cumsum(legs.durations, axis=1)

            rows = np.searchsorted(walkers, users[waiting])
            reached = times[waiting] < ends[rows, -1]
            found = waiting[reached]
            rows = rows[reached]
            leg = rows, (ends[rows] <= times[found, None]).sum(axis=1)
            remaining = (ends[leg] - times[found]) / legs.durations[leg]
            back = legs.origins[leg] - legs.destinations[leg]
            positions[found] = legs.destinations[leg] + remaining[:, None] * back

            over = ends <= latest[:, None]
            self._leg[walkers] += over.sum(axis=1)
            self._began[walkers] += legs.durations.sum(axis=1, where=over)
            waiting = waiting[~reached]
            walkers = walkers[over[:, -1]]
            latest = latest[over[:, -1]]
            count = min(2 * count, _LEGS_AT_ONCE)
        return positions

    def legs(self, users: Ints, count: int) -> Legs:
        """Each user's present leg and the following ones, `count` in all."""
        walk = self._walk
        numbers = self._leg[users, None] + np.arange(count + 1)
        waypoints = self._waypoints(users, numbers)
        lengths = np.linalg.norm(np.diff(waypoints, axis=1), axis=-1)
        numbers = numbers[:, :-1]
        draws = self._dice.uniforms(_SPEED, users[:, None], numbers)
        uniform = walk.slowest + draws * (walk.fastest - walk.slowest)
        # Slow legs last longer, so at a given moment a speed is as likely as its inverse.
        stationary = walk.slowest * (walk.fastest / walk.slowest) ** draws
        speeds = np.where(numbers == 0, stationary, uniform)
        durations = np.clip(lengths / speeds * SECOND, 1, _LONGEST_LEG).astype(np.int64)
        return Legs(waypoints[:, :-1], waypoints[:, 1:], durations)

    def path(self, user: int, duration: int, most_legs: int) -> Floats:
        """The corners of a user's way from time 0. Its positions must not have been asked for."""
        users = np.array([user])
        start = self.positions(users, np.array([0]))
        legs = self.legs(users, most_legs)
        ends = self._began[user] + np.cumsum(legs.durations[0], dtype=np.float64)
        corners = legs.destinations[0, ends < duration]
        if len(corners) == most_legs:
            return np.concatenate([start, corners])
        return np.concatenate([start, corners, self.positions(users, np.array([duration]))])

    def _start(self, users: Ints) -> None:
        """Starts each new user partway along a leg, drawn in proportion to its length."""
        new = users[self._draft[users] == 0]
        undecided = new
        while len(undecided):
            self._draft[undecided] += 1
            ends = self._waypoints(undecided, np.arange(2))
            lengths = np.linalg.norm(ends[:, 1] - ends[:, 0], axis=-1)
            draws = self._dice.uniforms(_ACCEPTANCE, undecided, self._draft[undecided])
            undecided = undecided[draws * self._walk.area.diameter > lengths]
        progress = self._dice.uniforms(_PROGRESS, new)
        self._began[new] = -(progress * self.legs(new, 1).durations[:, 0]).astype(np.int64)

    def _waypoints(self, users: Ints, numbers: Ints) -> Floats:
        counters = users[:, None], self._draft[users, None], numbers
        draws = (self._dice.uniforms(stream, *counters) for stream in (_EAST, _NORTH))
        return self._walk.area.points(*draws)


def sites_passed(path: Floats, sites: Floats, ranges: Floats) -> Bools:
    """Which sites have some point of the path in range."""
    passed = np.zeros(len(sites), bool)
    for origin, step in zip(path[:-1], np.diff(path, axis=0), strict=True):
        along = np.clip((sites - origin) @ step / (step @ step or 1), 0, 1)
        nearest = origin + along[:, None] * step
        passed |= np.hypot(*(sites - nearest).T) <= ranges
    return passed
