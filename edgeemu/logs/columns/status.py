"""The status's column. `is_status` is the one definition of an HTTP status."""

import re
from collections.abc import Sequence
from http import HTTPStatus
from typing import Final

from edgeemu.tables.columns.column import Column
from edgeemu.tables.columns.guess import Role
from edgeemu.tables.columns.samples import BLANKS

CODES: Final = frozenset({0, 444, *range(494, 500), *range(520, 531), *HTTPStatus})
"""Servers and CDNs add codes of their own, and log 0 where no reply was sent."""
_NO_CODE: Final = -1
_SPELLING: Final = re.compile(r"(?:\w+/)?([0-9]{1,3}(?:\.[0-9]+)?(?:[eE]\+?0?2)?)(?: \D.*)?")


def status_code(cell: str) -> int:
    """The number in `200`, `200.0`, `2.0E+02`, `200 OK` or `TCP_HIT/200`. Anything else is -1."""
    found = _SPELLING.fullmatch(cell)
    return int(float(found[1])) if found and float(found[1]).is_integer() else _NO_CODE


def is_status(cell: str) -> bool:
    return status_code(cell) in CODES


def are_statuses(cells: Sequence[str]) -> bool:
    """With no header to vouch for a column, all its cells must be statuses, and one a plain 200."""
    return "200" in cells and all(map(is_status, cells))


def _doubt(header: str, cells: list[str]) -> str | None:
    """A `response` or a `code` may be a duration, or an application's own number."""
    filled = [cell for cell in cells if cell not in BLANKS]
    return None if sum(map(is_status, filled)) > len(filled) / 2 else "holds no HTTP statuses"


def _score(column: Column, cells: list[str]) -> float:
    return float(are_statuses(cells) and cells.count("200") > len(cells) / 4)


ROLE: Final = Role(
    "status_code http_status response_code response_status response "
    "http_status_code response_status_code elb_status_code http_code code",
    doubt=_doubt,
    score=_score,
    shows_in_values=True,
    may_be_blank=True,
)
