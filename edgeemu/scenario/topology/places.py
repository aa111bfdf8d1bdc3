"""Where cells and users stand. Latitude and longitude become metres east and north."""

from dataclasses import dataclass
from typing import Final

import numpy as np
import pyarrow as pa

from edgeemu.engine import Dice
from edgeemu.engine.rng import derive
from edgeemu.errors import InputError
from edgeemu.maths import Floats
from edgeemu.scenario.inputs import Inputs
from edgeemu.scenario.schema import limits
from edgeemu.scenario.schema.tables import CellSettings, Grid, UserSettings
from edgeemu.tables import Column
from edgeemu.tables.values.ids import first_rows, number_ids

EARTH_RADIUS = 6_371_008.8
_DEGREES = Column("lat", "number", low=-90, high=90), Column("lon", "number", low=-180, high=180)
SITE_COLUMNS = Column("id", "text", required=False, aliases=("site_id", "cell_id")), *_DEGREES
USER_COLUMNS = Column("id", "text", required=False, aliases=("user_id", "user")), *_DEGREES

_KM: Final = 1_000
_OUTLIER_MEDIANS: Final = 20
_OUTLIER_DISTANCE: Final = 50 * _KM
"""An outlier is farther from the middle than this, and than so many median distances."""
_IMPLAUSIBLE_DISTANCE: Final = 1_000 * _KM
_NEARLY_ZERO: Final = 1e-300
_MOST_GRID_STEPS: Final = 1e9
"""Far past the limit on cells, but small enough to square."""


@dataclass(frozen=True)
class Places:
    """Cells or users, with their ids and positions where the scenario gives any."""

    ids: list[str] | None = None
    positions: Floats | None = None


def read_places(cells: CellSettings, users: UserSettings, inputs: Inputs) -> tuple[Places, Places]:
    """The cells of a table or a grid, and the users of a table, in metres from one middle."""
    cell_places = _read_degrees("cells.from", cells, SITE_COLUMNS, inputs)
    user_places = _read_degrees("users.from", users, USER_COLUMNS, inputs)
    around = user_places.positions if cell_places.positions is None else cell_places.positions
    if around is not None:
        cell_places = _projected(cell_places, around, cells.source, inputs)
        user_places = _projected(user_places, around, users.source, inputs)
    if cells.grid is not None:
        cell_places = Places(positions=grid_sites(cells.grid))
    return cell_places, user_places


def to_metres(degrees: Floats, around: Floats) -> Floats:
    """Projects (lat, lon) rows to (east, north), keeping distances from the middle of `around`."""
    middle_lat, middle_lon = _middle(around)
    lat, lon = np.radians(degrees).T
    lon = lon - middle_lon
    east = np.cos(lat) * np.sin(lon)
    north = np.cos(middle_lat) * np.sin(lat) - np.sin(middle_lat) * np.cos(lat) * np.cos(lon)
    up = np.sin(middle_lat) * np.sin(lat) + np.cos(middle_lat) * np.cos(lat) * np.cos(lon)
    across = np.maximum(np.hypot(east, north), _NEARLY_ZERO)
    metres: Floats = np.stack([east, north], axis=1) / across[:, None]
    metres *= EARTH_RADIUS * np.arctan2(across, up)[:, None]
    return metres


def great_circles(starts: Floats, ends: Floats) -> Floats:
    """The metres between (lat, lon) rows, by the haversine formula."""
    lat, lon = np.radians(starts).T
    other_lat, other_lon = np.radians(ends).T
    across = np.cos(lat) * np.cos(other_lat) * np.sin((other_lon - lon) / 2) ** 2
    half_chords = np.sqrt(np.sin((other_lat - lat) / 2) ** 2 + across)
    metres: Floats = 2 * EARTH_RADIUS * np.arcsin(np.minimum(half_chords, 1))
    return metres


def grid_sites(grid: Grid) -> Floats:
    """The sites of a square grid, at half-cell offsets, within its radius."""
    # About πr² sites, with π rounded down so that no grid within the limit is refused.
    estimate = 3 * min(grid.radius / grid.spacing, _MOST_GRID_STEPS) ** 2
    limits.CELLS.check(estimate, "cells.grid", "Widen its spacing.")
    steps = int(grid.radius // grid.spacing) + 1
    line = (np.arange(-steps, steps) + 0.5) * grid.spacing
    sites = np.stack(np.meshgrid(line, line), axis=-1).reshape(-1, 2)
    inside: Floats = sites[np.hypot(*sites.T) <= grid.radius]
    if not len(inside):
        raise InputError.about(
            "cells.grid", "no site lies within the radius. Raise it above the spacing."
        )
    return inside


def scatter(users: UserSettings, count: int, seed: int) -> Floats | None:
    """Uniform positions in `users.disc` or `users.square`, or None with neither."""
    if users.disc is None and users.square is None:
        return None
    limits.PLACED_USERS.check(count, "users.count", "Use fewer, or give them no place.")
    draws = Dice(derive(seed, "positions")).uniforms(np.arange(count)[:, None], np.arange(2))
    if users.square is not None:
        return (draws - 0.5) * users.square
    assert users.disc is not None
    radius = np.sqrt(draws[:, 0]) * users.disc
    angle = 2 * np.pi * draws[:, 1]
    return np.stack([radius * np.cos(angle), radius * np.sin(angle)], axis=1)


def _read_degrees(
    key: str, settings: CellSettings | UserSettings, columns: tuple[Column, ...], inputs: Inputs
) -> Places:
    """The table that `key` names, if any, with positions as (lat, lon) rows."""
    if settings.source is None:
        return Places()
    table = inputs.read(key, settings.source, columns, settings.columns, settings).table
    ids, degrees = site_degrees(table)
    if ids is None:
        if key == "cells.from" and (repeats := len(degrees) - len(np.unique(degrees, axis=0))):
            inputs.warnings.append(
                f"{settings.source}: {repeats:,} rows repeat an earlier position, and each is a "
                "cell. For one cell to a position, list both coordinates in cells.columns.id."
            )
        return Places(positions=degrees)
    inputs.warn_of_repeats(settings.source, len(table) - len(ids))
    return Places(ids, degrees)


def site_degrees(table: pa.Table) -> tuple[list[str] | None, Floats]:
    """A table's distinct ids, if it has any, and the (lat, lon) of each id or row."""
    degrees = np.stack([table["lat"].to_numpy(), table["lon"].to_numpy()], axis=1)
    if "id" not in table.column_names:
        return None, degrees
    ids, numbers = number_ids(table["id"])
    return ids, degrees[first_rows(numbers)]


def _projected(places: Places, around: Floats, source: str | None, inputs: Inputs) -> Places:
    if places.positions is None:
        return places
    metres = to_metres(places.positions, around)
    _warn_of_outliers(source, metres, inputs)
    return Places(places.ids, metres)


def _middle(degrees: Floats) -> tuple[float, float]:
    """In radians, by medians of unit vectors, which neither an outlier nor the date line upsets."""
    lon = np.radians(degrees[:, 1])
    middle_lat = np.radians(np.median(degrees[:, 0]))
    middle_lon = np.arctan2(np.median(np.sin(lon)), np.median(np.cos(lon)))
    return middle_lat, middle_lon


def _warn_of_outliers(source: str | None, metres: Floats, inputs: Inputs) -> None:
    distances = np.hypot(*metres.T)
    median = float(np.median(distances))
    outliers = int((distances > max(_OUTLIER_MEDIANS * median, _OUTLIER_DISTANCE)).sum())
    if outliers:
        inputs.warnings.append(
            f"{source}: {outliers:,} of {len(metres):,} lie far from the rest, up to "
            f"{distances.max() / _KM:,.0f} km. They are kept. Check their coordinates."
        )
    elif median > _IMPLAUSIBLE_DISTANCE:
        inputs.warnings.append(
            f"{source}: most lie over {_IMPLAUSIBLE_DISTANCE // _KM:,} km away. "
            "Check the coordinates."
        )
