"""The evidence for the roles that a column of any table can play."""

from itertools import pairwise
from typing import Final

from edgeemu.tables.columns.column import Column, folded
from edgeemu.tables.columns.guess import Role, Roles
from edgeemu.tables.columns.samples import is_unix_time, is_value
from edgeemu.tables.columns.sizes import USUAL_SIZES, size_names
from edgeemu.tables.values.numbers import readings

_DISTINCT_IDS: Final = 0.9


def names_for(column: Column, roles: Roles) -> list[str]:
    """The folded header names that mean `column`, best first."""
    if column.in_bytes:
        return list(size_names())
    names = (*column.aliases, column.name, *roles.get(column.name, Role()).names.split())
    return list(dict.fromkeys(map(folded, names)))


def score_by_kind(column: Column, cells: list[str]) -> float:
    """How typical some cells are of text, of times or of numbers, whichever `column` holds."""
    if column.kind == "text":
        return len(set(cells)) / len(cells) + (not is_value(cells[0]))
    return _time_score(cells) if column.kind == "time" else _count_score(cells)


def _numbers(cells: list[str]) -> list[float]:
    return [each[0] for each in map(readings, cells) if each]


def _time_score(cells: list[str]) -> float:
    """Dates and Unix times come first, and then any numbers that rise."""
    values = _numbers(cells)
    if len(values) < len(cells) or is_unix_time(cells):
        # A serial number can be as large as a Unix time.
        is_serial = len(values) > 1 and all(b - a == 1 for a, b in pairwise(values))
        return 1.5 if is_serial else 2
    return float(values == sorted(values) and values[0] < values[-1])


def _count_score(cells: list[str]) -> float:
    """Counts have many values, and the largest is far above the median."""
    if is_unix_time(cells):
        return 0
    values = _numbers(cells)
    median = sorted(values)[len(values) // 2]
    return (max(values) + 1) / (abs(median) + 1) * len(set(values))


def _id_score(column: Column, cells: list[str]) -> float:
    if column.kind != "text":
        return score_by_kind(column, cells)
    return float(len(set(cells)) / len(cells) > _DISTINCT_IDS)


def _degrees_score(column: Column, cells: list[str]) -> float:
    if column.kind != "number":
        return score_by_kind(column, cells)
    return float(any(value % 1 for value in _numbers(cells)))


ROLES: Final[Roles] = {
    "id": Role("identifier key name label", score=_id_score, shows_in_values=True),
    "count": Role(
        "counts views view_count requests request_count num_requests hits downloads plays "
        "popularity frequency freq weight probability",
        resembles=r"view|count|hit|request|download|play|popular|freq|watch|access",
        shows_in_values=True,
    ),
    "size": Role(USUAL_SIZES),
    "lat": Role("latitude lat_deg latitude_deg", score=_degrees_score),
    "lon": Role("longitude lng long lon_deg longitude_deg", score=_degrees_score),
    "rate": Role("request_rate arrival_rate demand lambda requests count"),
    "share": Role("weight fraction proportion"),
}
