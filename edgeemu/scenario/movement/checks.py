"""What a scenario must meet, and what is worth saying, once its users move."""

from collections.abc import Mapping
from typing import Final

from edgeemu.errors import InputError
from edgeemu.logs.columns.locations import named_columns
from edgeemu.scenario.inputs import Inputs
from edgeemu.scenario.model import Scenario
from edgeemu.scenario.movement.locations import network_key, placing_key
from edgeemu.scenario.movement.speed import KEY, read_speeds
from edgeemu.scenario.schema import limits
from edgeemu.scenario.schema.tables import (
    CellSettings,
    NetworkSettings,
    ServingSettings,
    UserSettings,
    WorkloadSettings,
)

_SHORT_WALK: Final = 0.1
"""Over the cells' mean range."""


def check_movement(
    cells: CellSettings,
    network: NetworkSettings,
    users: UserSettings,
    workload: WorkloadSettings,
    stages: Mapping[str, type],
) -> str | None:
    """Refuses movement that cannot be. Returns why a log's unnamed locations would not count."""
    refusal = _refusal(stages)
    if read_speeds(users) is not None and refusal:
        raise InputError(f"{KEY}: {refusal}. Remove the speed, or that stage.")
    if named := [column.name for column in named_columns(workload.columns)]:
        key = f"workload.columns.{named[0]}"
        if refusal:
            raise InputError(f"{key}: {refusal}. Remove the locations, or that stage.")
        if other := KEY if read_speeds(users) else placing_key(users):
            raise InputError(f"{key} and {other} both say where users are. Keep one.")
    has_sites = network.source is not None or network.tree is not None
    own = placing_key(users) if has_sites else network_key(cells, users)
    return refusal or (own and f"the scenario sets {own}")


def _refusal(stages: Mapping[str, type]) -> str | None:
    for name, stage in stages.items():
        if getattr(stage, "takes_moving_users", False) is not True:
            why = getattr(stage, "why_users_stand", "it does not say otherwise")
            return f"{name} needs users who stand still, since {why}"
    return None


def check_walks(scenario: Scenario, inputs: Inputs) -> None:
    """Refuses walks that are too long to follow, and warns of those too short to matter."""
    topology = scenario.topology
    if topology.movement is None or topology.movement.walk is None:
        return
    walk = topology.movement.walk
    assert topology.cell_range is not None
    for name, settings in scenario.stages.items():
        if not isinstance(settings, ServingSettings):
            continue
        requests = scenario.requests(name)
        legs = min(requests.users, requests.count) * walk.most_legs(requests.seconds)
        limits.LEGS.check(legs, KEY, "Lower it, or raise workload.rate.")
        metres = walk.fastest * requests.seconds
        if metres < _SHORT_WALK * topology.cell_range.mean():
            inputs.warnings.append(
                f"{KEY}: the requests of {name} take {requests.seconds:.3g} s, in which a user "
                f"walks at most {metres:.3g} m. Lower the rate of requests to see it change cells."
            )
