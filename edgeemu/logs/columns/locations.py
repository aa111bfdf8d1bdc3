"""The columns that say where a request was made. They are read only if they are named."""

from collections.abc import Collection
from typing import Final

from edgeemu.tables.columns.column import Column, folded
from edgeemu.tables.columns.roles import ROLES, names_for

_CELL_NAMES: Final = ("cell", "cell_id", "edge_location", "x_edge_location", "edge_colo_code")
LOCATION_COLUMNS: Final = (
    Column("cell", "text", required=False, aliases=(*_CELL_NAMES, "colo", "pop", "base_station")),
    Column("lat", "number", required=False, low=-90, high=90),
    Column("lon", "number", required=False, low=-180, high=180),
)


def named_columns(columns: Collection[str]) -> list[Column]:
    """The location columns among these names."""
    return [column for column in LOCATION_COLUMNS if column.name in columns]


def location_headers(unread: Collection[str]) -> dict[str, str]:
    """Of a table's other columns, those that say where a request was made, by our names."""
    headers = {folded(header): header for header in unread}
    found = {}
    for column in LOCATION_COLUMNS:
        if matches := [headers[name] for name in names_for(column, ROLES) if name in headers]:
            found[column.name] = matches[0]
    if ("lat" in found) != ("lon" in found):
        return {name: header for name, header in found.items() if name == "cell"}
    return found
