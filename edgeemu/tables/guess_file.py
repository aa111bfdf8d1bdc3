"""Which column of a log with no header may hold the file, and which cannot."""

import re
from collections.abc import Mapping, Sequence
from http import HTTPStatus
from itertools import groupby

from edgeemu.tables.columns.samples import REQUEST_LINE, is_address
from edgeemu.tables.operations import OTHERS, READS
from edgeemu.tables.values.numbers import MISSING
from edgeemu.tables.values.times import looks_like_date

Sample = Mapping[int, Sequence[str]]
"""The first cells of each column, by its position from 0. All have one length."""

_ENOUGH_ROWS = 10
_CHECKED_VALUES = 200
_CLEAR_LEAD = 1.5
_NEARLY = 1.1
_LARGEST_RATING = 10
_STATUSES = {str(code) for code in (0, 444, 499, *map(int, HTTPStatus))}
_UNIX_SECONDS = range(600_000_000, 2_200_000_000)
"""The years 1989 to 2039."""


def plausible_files(sample: Sample) -> list[int]:
    """The columns that may be the file, likeliest first. It is a guess only if there is one."""
    distinct = {at: len(set(cells)) for at, cells in sample.items() if _may_be_file(cells)}
    # These are seldom the file, so they count only where nothing else can be.
    for is_unlikely in (_is_no_url, _is_in_runs, _is_rating):
        distinct = {at: n for at, n in distinct.items() if not is_unlikely(sample[at])} or distinct
    if not distinct:
        return []
    most = max(distinct.values())
    leaders = [at for at, count in distinct.items() if count * _NEARLY >= most]
    best = min(leaders, key=lambda at: sample[at][0].isdecimal())
    rivals = [
        at
        for at, count in distinct.items()
        if count * _CLEAR_LEAD > most and not _goes_with(sample[at], sample[best])
    ]
    return [best, *rivals]


def is_operation(cells: Sequence[str]) -> bool:
    return bool(cells) and {cell.lower() for cell in cells} <= READS | OTHERS


def is_status(cells: Sequence[str]) -> bool:
    return "200" in cells and set(cells) <= _STATUSES


def is_unix_time(cells: Sequence[str]) -> bool:
    """Whether all are times of our age in one unit, from seconds to nanoseconds or FILETIME."""
    wholes = [re.fullmatch(r"([0-9]{9,19})(\.[0-9]+)?", cell) for cell in cells]
    numbers = [int(each[1]) for each in wholes if each]
    if not numbers or len(numbers) < len(cells):
        return False
    return any(
        min(numbers) // unit in _UNIX_SECONDS and max(numbers) // unit in _UNIX_SECONDS
        for unit in (1, 10**3, 10**6, 10**8, 10**9)
    )


def _may_be_file(cells: Sequence[str]) -> bool:
    """A constant, a flag, a time, an address, a status, a record or a request's own id is none."""
    filled = [cell for cell in cells if cell.lower() not in MISSING]
    values = list(dict.fromkeys(filled))
    if len(filled) <= len(cells) / 2 or (len(values) == 1 and len(cells) > 1):
        return False
    if len(filled) >= _ENOUGH_ROWS and len(values) == len(filled) and _is_no_url(values):
        return False
    values = values[:_CHECKED_VALUES]
    return not (
        is_operation(values)
        or {value.lower() for value in values} <= {"0", "1", "true", "false", "hit", "miss"}
        or is_unix_time(values)
        or all(looks_like_date(value) and not value.isdecimal() for value in values)
        or all(map(is_address, values))
        or is_status(values)
        or all(value.endswith("}") and '"' in value for value in values)
        or all(re.fullmatch(r"-?\d*[.,]\d+([nuµm]?s)?", value) for value in values)
    )


def _is_no_url(cells: Sequence[str]) -> bool:
    urls = sum(bool(re.match(f"{REQUEST_LINE}|/|https?://", cell)) for cell in cells)
    return urls <= len(cells) / 2


def _is_in_runs(cells: Sequence[str]) -> bool:
    """As are the users of a table that is sorted by user."""
    return len(cells) > sum(1 for _ in groupby(cells)) == len(set(cells))


def _is_rating(cells: Sequence[str]) -> bool:
    return set(cells) <= {str(number) for number in range(_LARGEST_RATING + 1)}


def _goes_with(cells: Sequence[str], files: Sequence[str]) -> bool:
    """Whether each file nearly always has one value, such as its size."""
    return len(set(zip(cells, files, strict=True))) <= _NEARLY * len(set(files))
