"""The columns `lat` and `lon`, where a table has both in one."""

import re
from functools import partial

from edgeemu.tables.columns.guess import Guess
from edgeemu.tables.columns.joins import Join
from edgeemu.tables.columns.samples import BLANKS
from edgeemu.tables.grid import quoted
from edgeemu.tables.values.positions import PAIR, POINT, number_of, numbers_in

_MOST_TRIED = 100
_POLE = 90


def split_positions(guess: Guess) -> None:
    """Splits the column that was chosen for both, or else the first that holds positions."""
    places = _candidates(guess)
    for pattern in (POINT, PAIR):  # A point leaves no doubt about the order.
        for at in places:
            cells = [cell for cell in guess.values(at) if cell not in BLANKS]
            pairs = [pair for cell in cells if (pair := numbers_in(cell, pattern))]
            if len(pairs) > len(cells) / 2:
                lon_first = pattern == POINT or _is_lon_first(guess, at, pairs)
                order = ("lon", "lat") if lon_first else ("lat", "lon")
                for name, which in zip(order, ("first", "second"), strict=True):
                    guess.found[name] = Join((at,), partial(number_of, pattern, which))
                return


def _candidates(guess: Guess) -> list[int]:
    lat = guess.found.get("lat")
    lon = guess.found.get("lon")
    if lat is not None and lat == lon:
        return list(lat.positions)
    if not {"lat", "lon"} <= {column.name for column in guess.missing if column.required}:
        return []
    return [at for at, name in enumerate(guess.names[:_MOST_TRIED]) if name]


def _is_lon_first(guess: Guess, at: int, pairs: list[tuple[float, float]]) -> bool:
    """The header or the range may show the order. If not, the latitude is first, with a warning."""
    header = guess.names[at] if at < len(guess.names) else ""
    if named := re.search(r"(?i)(lat.*(?:lon|lng))|(?:lon|lng).*lat", header[:200]):
        return named[1] is None
    first, second = (
        sum(abs(each) > _POLE for each in side) > len(pairs) / 2
        for side in zip(*pairs, strict=True)
    )
    if first == second:
        guess.warnings.append(
            f"took column {quoted(header) if header else at + 1} as 'latitude, longitude'. If the "
            "longitude comes first, call the column 'lon, lat'."
        )
    return first and not second
