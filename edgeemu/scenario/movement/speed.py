"""`users.speed`, and the checks on a scenario whose users move."""

import re
from typing import Final

from edgeemu.errors import InputError
from edgeemu.maths import Floats
from edgeemu.scenario.inputs import Inputs
from edgeemu.scenario.movement.model import Movement
from edgeemu.scenario.movement.walk import Area, Walk
from edgeemu.scenario.schema.settings import shown
from edgeemu.scenario.schema.tables import UserSettings

KEY: Final = "users.speed"
_METRES_PER_SECOND: Final = {"m/s": 1.0, "km/h": 1 / 3.6}
_SPEED: Final = re.compile(r"\s*([0-9]{1,9}\.?[0-9]{0,20}|\.[0-9]{1,20})\s*(m/s|km/h)\s*")
_SLOWEST: Final = 0.001
_FASTEST: Final = 10_000


def read_speeds(users: UserSettings) -> tuple[float, float] | None:
    """The least and the greatest speed in metres per second, or None if users do not walk."""
    if users.speed is None:
        return None
    given = users.speed if isinstance(users.speed, list) else [users.speed] * 2
    if len(given) != 2:
        raise InputError(f'{KEY}: give one speed, or a range such as ["1 m/s", "2 m/s"].')
    slowest, fastest = map(_parse, given)
    if slowest > fastest:
        raise InputError(f"{KEY}: the range runs backwards. Put the lower speed first.")
    if not fastest:
        return None
    if not slowest:
        raise InputError(
            f"{KEY}: with a range from 0, users get stuck on ever slower legs, and the walk never "
            'settles. Start it above 0, such as at "0.5 m/s".'
        )
    return slowest, fastest


def _parse(given: float | str) -> float:
    if given == 0:
        return 0.0
    if match := _SPEED.fullmatch(str(given)):
        speed = float(match[1]) * _METRES_PER_SECOND[match[2]]
        if not speed or _SLOWEST <= speed <= _FASTEST:
            return speed
    raise InputError(
        f"{KEY}: expected 0, or a speed from {_SLOWEST} to {_FASTEST:,} m/s with a unit "
        f'({", ".join(_METRES_PER_SECOND)}), such as "1.4 m/s", but got {shown(given)}.'
    )


def read_walk(
    users: UserSettings,
    speeds: tuple[float, float],
    listed: Floats | None,
    sites: Floats | None,
    ranges: Floats,
    inputs: Inputs,
) -> Movement:
    """`listed` are the positions of `users.from`."""
    area = _area(users, listed)
    if users.cells is not None:
        raise InputError(f"{KEY} and users.cells exclude each other. Keep one.")
    if sites is None:
        raise InputError(
            f"{KEY}: the cells have no positions, so walking would change nothing. Place them with "
            "cells.grid or cells.from, or remove the speed."
        )
    movement = Movement.of_walk(Walk(area, *speeds), sites, ranges)
    report_uncovered(movement, inputs)
    return movement


def report_uncovered(movement: Movement, inputs: Inputs) -> None:
    """A few requests out of range are worth a note, and most of them a warning."""
    starts, _ = movement.reaches
    if uncovered := float(movement.shares[starts[1:] == starts[:-1]].sum()):
        messages = inputs.warnings if uncovered > 1 / 2 else inputs.notes
        messages.append(f"users move, and make {uncovered:.1%} of requests out of cells.range.")


def _area(users: UserSettings, listed: Floats | None) -> Area:
    if users.disc is not None:
        return Area((0, 0), (2 * users.disc, 2 * users.disc), round=True)
    if users.square is not None:
        return Area((0, 0), (users.square, users.square))
    if listed is None:
        raise InputError(
            f"{KEY}: the users have no place to walk in. Set users.disc, users.square or "
            "users.from, or remove the speed."
        )
    low = listed.min(axis=0)
    high = listed.max(axis=0)
    area = Area(tuple(((low + high) / 2).tolist()), tuple((high - low).tolist()))
    if not area.diameter:
        raise InputError(
            f"{KEY}: all users of {users.source} stand at one point, so there is no box to walk "
            "in. Use users.disc or users.square in its place."
        )
    return area
