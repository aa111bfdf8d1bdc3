"""Reads the log that `workload.from` names, and notes what the run should say about it."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
from msgspec import structs

from edgeemu.errors import InputError
from edgeemu.logs.columns.locations import location_headers, named_columns
from edgeemu.logs.columns.rules import TRACE_COLUMNS
from edgeemu.logs.columns.sent import BODILESS, SENT
from edgeemu.logs.doubts import doubts_about_ids, doubts_about_times
from edgeemu.logs.fetches import keep_fetches
from edgeemu.logs.pseudonyms import with_pseudonyms
from edgeemu.logs.queries import find_aliases, without_queries
from edgeemu.logs.times import in_order_of_time
from edgeemu.maths import Bools, Floats, Ints
from edgeemu.scenario.catalog.sizes import SizeColumn
from edgeemu.scenario.inputs import Inputs, columns_for, named
from edgeemu.scenario.missing_columns import invented
from edgeemu.scenario.movement.locations import ignored, read_locations
from edgeemu.scenario.movement.model import Locations
from edgeemu.scenario.schema.tables import WorkloadSettings
from edgeemu.tables import Rows
from edgeemu.tables.masking import masked_url
from edgeemu.tables.values.ids import number_ids

_KEYS_OF_A_LOG = ("columns", "format", "separator", "keep", "drop_query", "pseudonyms")


@dataclass(frozen=True)
class RawTrace:
    """Requests in order of time. Files and users are places in the lists of their ids."""

    file_ids: list[str]
    files: Ints
    sizes: SizeColumn | None
    times: Ints | None
    user_ids: list[str] | None
    users: Ints | None
    locations: Locations | None = None
    sent: Floats | None = None
    """With logged lengths, the bytes of each reply, or NaN where the log does not know them."""
    bodiless: Bools | None = None
    """With logged lengths, which replies can have no body."""

    @property
    def user_count(self) -> int:
        """How many users the log names. It is 0 with no column for them."""
        return len(self.user_ids or [])

    @property
    def has_tokens(self) -> bool:
        """Whether some URL has a part that may be a secret."""
        return any(masked_url(each) != each for each in self.file_ids)


class _LocationsFound(Exception):
    """The header shows columns of locations that count, so the log is read again with them."""

    def __init__(self, headers: dict[str, str]) -> None:
        self.headers = headers


def read_trace(
    settings: WorkloadSettings, lengths: str, inputs: Inputs, why_unlocated: str | None = None
) -> RawTrace | None:
    """The log that `workload.from` names, if any.

    With `why_unlocated`, its locations count only if `workload.columns` names them.
    """
    if settings.source is None:
        inputs.warnings += [
            f"workload.{key} is ignored, since there is no log. Name one with workload.from."
            for key in _KEYS_OF_A_LOG
            if getattr(settings, key) not in (None, {})
        ]
        return None
    name = named(settings.source or "")
    try:
        rows = _read_rows(settings, lengths, inputs, why_unlocated)
    except _LocationsFound as found:
        rows = _read_with_locations(settings, lengths, inputs, found.headers)
    table = rows.table
    given = table.column_names
    times = None
    if "time" in given:
        table = in_order_of_time(table)
        inputs.tables["workload.from"] = table
        times = table["time"].cast(pa.int64()).to_numpy()
        inputs.warnings += doubts_about_times(name, times)
    elif settings.rate is None:
        instead = "requests come at made-up Poisson times"
        inputs.warnings.append(invented(name, "workload", "time", instead, rows.unread))
    if "user" not in given:
        instead = "each request is given to a made-up user, at random"
        inputs.warnings.append(invented(name, "workload", "user", instead, rows.unread))
    del rows
    if settings.pseudonyms:
        table = with_pseudonyms(table)
        inputs.tables["workload.from"] = table
    file_ids, files = number_ids(table["file"])
    user_ids = None
    users = None
    if "user" in given:
        user_ids, users = number_ids(table["user"])
    inputs.warnings += doubts_about_ids(name, file_ids, user_ids, len(files))
    sizes = SizeColumn.of("workload.from", table, file_ids, files)
    if sizes is not None and settings.drop_query is not False:
        requests = np.bincount(files).astype(float)
        if aliases := find_aliases(file_ids, sizes.firsts()[:-1], requests):
            inputs.warnings.append(aliases.warning(name))
    sent = None
    bodiless = None
    if lengths == "logged" and sizes is not None:
        sent = table[SENT].to_numpy() if SENT in given else sizes.values * sizes.unit
        bodiless = np.zeros(len(files), np.bool_)
        if BODILESS in given:
            bodiless = table[BODILESS].to_numpy() > 0
    locations = read_locations(table)
    return RawTrace(file_ids, files, sizes, times, user_ids, users, locations, sent, bodiless)


def _read_with_locations(
    settings: WorkloadSettings, lengths: str, inputs: Inputs, headers: dict[str, str]
) -> Rows:
    """The user did not ask for these columns, so a fault in them only gets them ignored."""
    columns: dict[Any, Any] = {**settings.columns, **headers}
    try:
        return _read_rows(structs.replace(settings, columns=columns), lengths, inputs, None)
    except InputError as error:
        return _read_rows(settings, lengths, inputs, f"it cannot be read ({error})")


def _read_rows(
    settings: WorkloadSettings, lengths: str, inputs: Inputs, why_unlocated: str | None
) -> Rows:
    """The log's requests. Only named locations are read, lest an ignored blank cost its row."""
    assert settings.source is not None
    name = named(settings.source or "")
    located = named_columns(settings.columns)
    wanted = [*columns_for(TRACE_COLUMNS, lengths), *located]

    def refine(rows: Rows) -> Rows:
        if not located and (headers := location_headers(rows.unread)):
            if why_unlocated is None:
                raise _LocationsFound(headers)
            inputs.warnings.append(ignored(name, headers, why_unlocated))
        rows = without_queries(rows, settings.drop_query)
        return keep_fetches(rows, settings.keep, name, lengths)

    return inputs.read("workload.from", settings.source, wanted, settings.columns, settings, refine)
