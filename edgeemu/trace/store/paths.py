"""Where moving users start, and the paths of a few, for the tables of `network/`."""

from typing import Final

import numpy as np
import pyarrow as pa

from edgeemu.engine import SECOND
from edgeemu.maths import Floats, Ints
from edgeemu.scenario.model import Scenario
from edgeemu.scenario.movement.itinerary import standing, walkers_of
from edgeemu.scenario.movement.model import take
from edgeemu.scenario.movement.walk import Walk
from edgeemu.scenario.schema.tables import ServingSettings
from edgeemu.scenario.topology import reach

_PATHS: Final = 5
_MOST_LEGS: Final = 8
_LONGEST: Final = 1e9  # seconds


def first_places(scenario: Scenario, count: int) -> tuple[Floats | None, Ints]:
    """The first users' positions, if they have any, and their home cells, as the run starts."""
    topology = scenario.topology
    users = np.arange(count)
    if topology.movement is None:
        return topology.user_positions, topology.home(users)
    if (walk := topology.movement.walk) is not None:
        assert topology.cell_positions is not None and topology.cell_range is not None
        positions = walkers_of(walk, scenario.request_dice, count).positions(users, 0 * users)
        reaches = reach.within_range(topology.cell_positions, topology.cell_range, positions)
        return positions, standing(topology, reaches).home(users)
    homes = np.full(count, -1)
    askers, firsts = np.unique(_logged_users(scenario), return_index=True)
    homes[askers[askers < count]] = _logged_homes(scenario, firsts[askers < count])
    return None, homes


def paths_table(scenario: Scenario) -> pa.Table | None:
    """The corners of the first users' paths, in order, where users move among placed cells."""
    topology = scenario.topology
    if topology.movement is None or topology.cell_positions is None:
        return None
    users = range(min(_PATHS, topology.users))
    if (walk := topology.movement.walk) is not None:
        walkers = walkers_of(walk, scenario.request_dice, len(users))
        paths = [walkers.path(user, _drawn_time(scenario, walk), _MOST_LEGS) for user in users]
    else:
        paths = [topology.cell_positions[_cells_visited(scenario, user)] for user in users]
    points = np.concatenate(paths)
    owners = np.repeat(users, [len(path) for path in paths])
    return pa.table({"user": owners, "x": points[:, 0], "y": points[:, 1]})


def _drawn_time(scenario: Scenario, walk: Walk) -> int:
    """As long as the requests take, but long enough for a path to show on a map."""
    serving = [name for name, own in scenario.stages.items() if isinstance(own, ServingSettings)]
    crossing = walk.area.diameter / 2 / walk.fastest
    seconds = max([crossing, *(scenario.requests(name).seconds for name in serving)])
    return int(min(seconds, _LONGEST) * SECOND)


def _cells_visited(scenario: Scenario, user: int) -> Ints:
    homes = _logged_homes(scenario, np.flatnonzero(_logged_users(scenario) == user))
    homes = homes[homes >= 0]
    changes: Ints = homes[np.diff(homes, prepend=-1) != 0]
    return changes[: _MOST_LEGS + 1]


def _logged_users(scenario: Scenario) -> Ints:
    trace = scenario.trace
    if trace is None or trace.users is None:
        return np.zeros(0, np.int64)
    return trace.users % scenario.topology.users


def _logged_homes(scenario: Scenario, requests: Ints) -> Ints:
    assert scenario.trace is not None
    locations = scenario.trace.locations
    assert locations is not None and locations.reaches is not None
    reaches = take(locations.reaches, locations.places[requests])
    return standing(scenario.topology, reaches).home(np.arange(len(requests)))
