"""A latitude and a longitude in one cell."""

import re
from typing import Final

import pyarrow as pa
import pyarrow.compute as pc

_DEGREES = r"[-+]?[0-9]{1,3}(?:[.,][0-9]+)?"
_BOTH = rf"(?P<first>{_DEGREES})°? *[,; ] *(?P<second>{_DEGREES})°?"
PAIR: Final = rf"^[(\[]? *{_BOTH} *[)\]]?$"
"""Two numbers, in either order."""
POINT: Final = (
    r"""(?i)^(?:(?:SRID=4326;)?POINT *Z? *\(|\{.*"coordinates" *: *\[) *"""
    rf"{_BOTH}(?:[, ]+[-0-9.]+)? *[)\]]"
)
"""A point in WKT or GeoJSON. Both put the longitude first."""


def numbers_in(cell: str, pattern: str) -> tuple[float, float] | None:
    """The two numbers, if both have decimals. Without, `48,86` would pass for a pair."""
    found = re.match(pattern, cell[:300])
    if found is None:
        return None
    first = found["first"].replace(",", ".")
    second = found["second"].replace(",", ".")
    return (float(first), float(second)) if "." in first and "." in second else None


def is_position(cell: str) -> bool:
    return any(numbers_in(cell, pattern) for pattern in (PAIR, POINT))


def number_of(pattern: str, which: str, cells: pa.Array) -> pa.Array:
    """Each cell's `first` or `second` number. Any other cell stays whole, to be refused."""
    numbers = pc.struct_field(pc.extract_regex(cells, pattern), which)
    # One number alone must not pass for both.
    is_single = pc.match_substring_regex(cells, rf"^{_DEGREES}$")
    whole = pc.if_else(is_single, pc.binary_join_element_wise(cells, "?", ", "), cells)
    return pc.if_else(is_single, whole, pc.coalesce(numbers, whole))
