"""The file's column: a URL that may be in pieces, or an id that is known only by elimination."""

import re
from collections.abc import Mapping, Sequence
from itertools import groupby
from typing import Final

from edgeemu.errors import InputError
from edgeemu.logs.columns.fields import unused_field
from edgeemu.logs.columns.method import are_methods
from edgeemu.logs.columns.status import are_statuses
from edgeemu.logs.columns.urls import STARTS_LIKE_REQUEST, STARTS_LIKE_URL, method_of_request, url
from edgeemu.logs.columns.user import is_address
from edgeemu.tables.columns.column import folded
from edgeemu.tables.columns.guess import Guess, Role
from edgeemu.tables.columns.joins import Join
from edgeemu.tables.columns.samples import is_unix_time, listed, mostly
from edgeemu.tables.grid import Grid
from edgeemu.tables.values.numbers import MISSING
from edgeemu.tables.values.times import looks_like_date

Sample = Mapping[int, Sequence[str]]
"""The first cells of each column, by its position from 0. All have one length."""

_NOUNS = "file content object obj video item movie film asset"
_REQUESTS = "request request_line req resource"
_WEAK_FILES = ("id", "uri", "path", "requestpath")
"""An `id` may be the request's, a `uri` the rewritten one, and a `path` that of the log."""
_URL_ENDINGS = ("url", "uri", "path", *map(folded, _REQUESTS.split()))
# Log shippers add a `host` of their own, which is the machine.
_HOSTS = "http_host request_host authority vhost domain host server_name"
_QUERIES = "args query_string request_query uri_query url_query query_params query"
_URL_OR_REQUEST = f"{STARTS_LIKE_REQUEST}|{STARTS_LIKE_URL}"
_SAMPLED_ROWS = 20_000
_ENOUGH_ROWS = 10
_CHECKED_VALUES = 200
_CLEAR_LEAD = 1.5
_NEARLY = 1.1
_LARGEST_RATING = 10


def _pick(guess: Guess, others: Mapping[str, int]) -> dict[str, int]:
    """The one plausible position in a log with no header. A request line gives the method too."""
    candidates = _plausible_files(_sample(guess, set(others.values())))
    if len(candidates) != 1:
        raise _no_plausible_file(guess.grid, guess.body[0], candidates, guess.key)
    (at,) = candidates
    is_line = mostly(STARTS_LIKE_REQUEST, guess.values(at))
    return {"file": at, "method": at} if is_line else {"file": at}


ROLE: Final = Role(
    " ".join(f"{noun}_id {noun}" for noun in _NOUNS.split())
    + " file_name url uri path key cache_key request_uri request_url request_path id",
    pick=_pick,
)


def complete_file(guess: Guess) -> None:
    """The URL may lie within a request line, and its host and query in other columns."""
    if "file" in guess.chosen:
        return
    found = guess.found
    at = found["file"].positions[0] if "file" in found else None
    if at is None or folded(guess.names[at]) in _WEAK_FILES:
        request = unused_field(guess, _REQUESTS)
        if request is not None and mostly(_URL_OR_REQUEST, guess.values(request)):
            at = request
    if at is None or not folded(guess.names[at]).endswith(_URL_ENDINGS):
        return
    is_line = any(re.match(STARTS_LIKE_REQUEST, cell) for cell in guess.values(at))
    if is_line:
        found.setdefault("method", method_of_request(at))
    is_web_log = "method" in found or "status" in found
    host = unused_field(guess, _HOSTS if is_web_log else "host")
    query = unused_field(guess, _QUERIES) if is_web_log else None
    if is_line:
        found["file"] = url(line=at, host=host)
    elif host is None and query is None:
        found["file"] = Join((at,))
    else:
        found["file"] = url(host=host, path=at, query=query)


def split_chosen_lines(guess: Guess) -> None:
    """Request lines that the user chose as both the file and the method are cut into those."""
    found = guess.found
    if "file" not in guess.chosen or len(found["file"].positions) > 1:
        return
    (at,) = found["file"].positions
    if not mostly(STARTS_LIKE_REQUEST, guess.values(at)):
        return
    if "method" in guess.chosen and found["method"].positions == (at,):
        found["file"] = url(line=at)
        found["method"] = method_of_request(at)
        return
    guess.warnings.append(
        f"{guess.key}.file names whole request lines, so the method and the HTTP version "
        f"are part of each file. To split them, name that column in {guess.key}.method too."
    )


def _sample(guess: Guess, taken: set[int]) -> Sample:
    """More rows than the head has, since a log's files may take long to repeat."""
    free = [at for at in guess.candidates if at not in taken]
    block = next(each for each in guess.grid.read(free) if len(each.lines))
    return {
        at: cells[:_SAMPLED_ROWS].fill_null("").to_pylist()
        for at, cells in zip(free, block.columns, strict=True)
    }


def _plausible_files(sample: Sample) -> list[int]:
    """The columns that may be the file, likeliest first."""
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


def _may_be_file(cells: Sequence[str]) -> bool:
    """Rules out constants, flags, times, addresses, statuses, records and requests' own ids."""
    filled = [cell for cell in cells if cell.lower() not in MISSING]
    values = list(dict.fromkeys(filled))
    if len(filled) <= len(cells) / 2 or (len(values) == 1 and len(cells) > 1):
        return False
    if len(filled) >= _ENOUGH_ROWS and len(values) == len(filled) and _is_no_url(values):
        return False
    values = values[:_CHECKED_VALUES]
    return not (
        are_methods(values)
        or {value.lower() for value in values} <= {"0", "1", "true", "false", "hit", "miss"}
        or is_unix_time(values)
        or all(looks_like_date(value) and not value.isdecimal() for value in values)
        or all(map(is_address, values))
        or are_statuses(values)
        or all(value.endswith("}") and '"' in value for value in values)
        or all(re.fullmatch(r"-?\d*[.,]\d+([nuµm]?s)?", value) for value in values)
    )


def _is_no_url(cells: Sequence[str]) -> bool:
    urls = sum(bool(re.match(_URL_OR_REQUEST, cell)) for cell in cells)
    return urls <= len(cells) / 2


def _is_in_runs(cells: Sequence[str]) -> bool:
    """Whether equal cells stand together, as the users of a table that is sorted by user do."""
    return len(cells) > sum(1 for _ in groupby(cells)) == len(set(cells))


def _is_rating(cells: Sequence[str]) -> bool:
    return set(cells) <= {str(number) for number in range(_LARGEST_RATING + 1)}


def _goes_with(cells: Sequence[str], files: Sequence[str]) -> bool:
    """Whether each file nearly always has one value, such as its size."""
    return len(set(zip(cells, files, strict=True))) <= _NEARLY * len(set(files))


def _no_plausible_file(grid: Grid, row: list[str], candidates: list[int], key: str) -> InputError:
    doubt = "no column looks like the file"
    if candidates:
        doubt = f"the file may be column {' or '.join(str(at + 1) for at in sorted(candidates))}"
    return InputError(
        f"{grid.path}: it has no header, and {doubt}. The first row is {listed(row)}. Give "
        f"positions, counted from 1, in this form: {key} = {{ time = 1, file = 2, user = 3 }}."
    )
