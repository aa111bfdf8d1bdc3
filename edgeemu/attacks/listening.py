"""Cuts an adversary's view where that takes the network: a graph's paths, or senders' places.

Places are ground truth. They settle which frames an aerial hears, and never reach the attack.
"""

from typing import Any, Final

import numpy as np

from edgeemu.engine import BS, CELL, USER, index, role
from edgeemu.engine.links import WIRELESS
from edgeemu.maths import Bools, Floats, Ints
from edgeemu.scenario.movement.itinerary import walkers_of
from edgeemu.scenario.schema.tables import AdversarySettings
from edgeemu.scheme.serving.stage import ServingStage
from edgeemu.scheme.serving.users import Requested
from edgeemu.scheme.stage import Stage
from edgeemu.trace.batch import Batch
from edgeemu.trace.view import View, Viewer

_NOWHERE: Final = np.nan


class Listening:
    """One adversary's view of one stage. It takes every batch, in order."""

    def __init__(self, stage: Stage[Any], access: AdversarySettings, own: range = range(0)) -> None:
        graph = stage.topology.graph
        self._viewer = Viewer(access, own, None if graph is None else graph.next_hops)
        self._access = access
        self._places = None if access.at is None else _Places(stage)
        self.in_range: Ints | None = None
        """The rows of the latest batch that reach its aerial, if it has one."""

    def cut(self, batch: Batch) -> tuple[View, Ints]:
        """As `Viewer.cut`."""
        if self._places is not None and self._access.at is not None:
            frames = batch.frames
            rows = np.flatnonzero(np.any([frames.on(link) for link in WIRELESS], axis=0))
            distances = np.hypot(*(self._places.of_senders(batch, rows) - self._access.at).T)
            near = distances <= (self._access.range or 0)
            self.in_range = rows[near | (frames.sender[rows] == BS)]
        return self._viewer.cut(batch.frames, self.in_range)


class _Places:
    """Where cells and users are, in metres. A user with no position is at its cell's site."""

    def __init__(self, stage: Stage[Any]) -> None:
        self._topology = topology = stage.topology
        self._serving = stage if isinstance(stage, ServingStage) else None
        sites = topology.cell_positions
        if sites is None and topology.graph is not None:
            sites = topology.graph.sites
        elif sites is None:
            sites = np.full((topology.cells, 2), _NOWHERE)
        self._sites = np.append(sites, [[_NOWHERE, _NOWHERE]], axis=0)  # the last is for cell -1
        self._walkers = None
        if topology.movement is not None and topology.movement.walk is not None:
            dice = self._serving.requests.dice if self._serving else stage.scenario.request_dice
            self._walkers = walkers_of(topology.movement.walk, dice, topology.users)
        self._drawn = 0  # how many of the stage's requests have been timed
        self._latest = (0, 0, False)  # of the latest request, as in `_clock`
        self._logged: dict[int, Floats] = {}  # by user, where its latest request was made

    def of_senders(self, batch: Batch, rows: Ints) -> Floats:
        """Where the senders of these frames are as they send, or NaN."""
        senders = batch.frames.sender[rows]
        places = np.full((len(rows), 2), _NOWHERE)
        cells = role(senders) == CELL
        places[cells] = self._sites[index(senders[cells])]
        users = role(senders) == USER
        places[users] = self._of_users(batch, index(senders[users]), batch.frames.sent[rows[users]])
        return places

    def _of_users(self, batch: Batch, users: Ints, times: Ints) -> Floats:
        topology = self._topology
        if self._walkers is not None:
            return self._walkers.positions(users, self._clock(batch, times))
        if topology.movement is not None:
            return self._as_logged(batch, users, times)
        if topology.user_positions is not None:
            return topology.user_positions[users]
        return self._sites[topology.home(users)]

    def _clock(self, batch: Batch, times: Ints) -> Ints:
        """The workload's clock, by which users walk. It stands still between epochs."""
        stage = self._serving
        if stage is None:
            return np.zeros(len(times), np.int64)
        asked = batch.facts(Requested)
        order = np.argsort(asked["request"])
        numbers = asked["request"][order] - stage.requests.first
        made_at, clock, runs_on = self._latest
        stop = int(numbers.max(initial=self._drawn - 1)) + 1
        blocks = [block[1] for block in stage.requests.blocks(self._drawn, stop)]
        since = np.concatenate([np.zeros(0, np.int64), *blocks])[numbers - self._drawn]
        self._drawn = stop
        in_epoch: Bools = (numbers + 1) % stage.per_epoch != 0
        # For each request: when it was made, by both clocks, and whether the workload's runs on.
        made = np.append(made_at, asked["time"][order])
        clocks = np.append(clock, clock + since)
        running = np.append(runs_on, in_epoch | (numbers + 1 == stage.requests.count))
        self._latest = int(made[-1]), int(clocks[-1]), bool(running[-1])
        latest = np.searchsorted(made, times, side="right") - 1
        found: Ints = clocks[latest] + (times - made[latest]) * running[latest]
        return found

    def _as_logged(self, batch: Batch, users: Ints, times: Ints) -> Floats:
        """A user is where its latest request was made, and nowhere before its first."""
        asked = batch.facts(Requested)
        points = self._sites[asked["cell"]]
        trace = self._serving.requests.trace if self._serving else None
        if trace is not None and trace.locations is not None and trace.locations.points is not None:
            assert self._serving is not None
            numbers = asked["request"] - self._serving.requests.first
            points = trace.locations.points[trace.locations.places[numbers]]
        askers = index(asked["node"]).tolist()
        senders = users.tolist()
        places = np.full((len(users), 2), _NOWHERE)
        # At one instant a request comes before the frames, which it may have caused.
        for event in np.argsort(np.append(asked["time"], times), kind="stable").tolist():
            if (row := event - len(askers)) < 0:
                self._logged[askers[event]] = points[event]
            elif senders[row] in self._logged:
                places[row] = self._logged[senders[row]]
        return places
