"""Builds the catalog, and the log of requests for it, from a scenario's settings."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa
from msgspec import structs

from edgeemu.errors import InputError
from edgeemu.logs.doubts import implausible_ids, implausible_times
from edgeemu.logs.fetches import FETCH_COLUMNS, keep_fetches
from edgeemu.logs.queries import find_aliases, without_queries
from edgeemu.maths import Floats, Ints, zipf
from edgeemu.scenario.catalog.folder import Folder, read_folder
from edgeemu.scenario.catalog.model import Catalog, content_key
from edgeemu.scenario.catalog.sizes import SizeColumn, read_sizes
from edgeemu.scenario.inputs import Inputs, first_rows, named, number_ids
from edgeemu.scenario.movement.locations import (
    ignored,
    location_headers,
    named_columns,
    read_locations,
)
from edgeemu.scenario.movement.model import Locations
from edgeemu.scenario.schema import limits
from edgeemu.scenario.schema.tables import CatalogSettings, WorkloadSettings
from edgeemu.scenario.workload.missing_columns import how_to_name, invented
from edgeemu.tables import Column, Rows

DEFAULT_FILES = 100
DEFAULT_ZIPF = 0.8
_KEYS_OF_A_LOG = ("columns", "format", "separator", "keep", "drop_query")
CATALOG_COLUMNS = (
    Column("id", "text", required=False, aliases=("file_id", "video_id", "file", "name")),
    Column("count", "number", required=False, low=0),
    Column("size", "number", required=False, low=0),
)
TRACE_COLUMNS = (
    Column("time", "time", required=False),
    Column("file", "text"),
    Column("user", "text", required=False),
    Column("size", "number", required=False, low=0),
    *FETCH_COLUMNS,
)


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

    @property
    def user_count(self) -> int:
        """How many users the log names. It is 0 with no column for them."""
        return len(self.user_ids or [])


@dataclass(frozen=True)
class _Listing:
    """What the inputs say of the files, in their own order. What they do not say is None."""

    ids: list[str] | None = None
    counts: Floats | None = None
    sizes: SizeColumn | None = None


def columns_for(columns: Sequence[Column], lengths: str) -> list[Column]:
    """Only real lengths look for sizes under names with a unit, since sizes also price a lease."""
    return [replace(each, in_bytes=each.name == "size" and lengths == "real") for each in columns]


class _UnreadLocations(Exception):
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
    except _UnreadLocations as unread:
        rows = _read_with_locations(settings, lengths, inputs, unread.headers)
    table = rows.table
    given = table.column_names
    times = None
    if "time" in given:
        table = _in_order_of_time(table)
        inputs.tables["workload.from"] = table
        times = table["time"].cast(pa.int64()).to_numpy()
        inputs.warnings += implausible_times(name, times)
    elif settings.rate is None:
        instead = "requests come at made-up Poisson times"
        inputs.warnings.append(invented(name, "workload", "time", instead, rows.unread))
    if "user" not in given:
        instead = "each request is given to a made-up user, at random"
        inputs.warnings.append(invented(name, "workload", "user", instead, rows.unread))
    del rows
    file_ids, files = number_ids(table["file"])
    user_ids = None
    users = None
    if "user" in given:
        user_ids, users = number_ids(table["user"])
    inputs.warnings += implausible_ids(name, file_ids, user_ids, len(files))
    sizes = SizeColumn.of("workload.from", table, file_ids, files)
    if sizes is not None and settings.drop_query is not False:
        requests = np.bincount(files).astype(float)
        if aliases := find_aliases(file_ids, sizes.firsts()[:-1], requests):
            inputs.warnings.append(aliases.warning(name))
    return RawTrace(file_ids, files, sizes, times, user_ids, users, read_locations(table))


def _read_with_locations(
    settings: WorkloadSettings, lengths: str, inputs: Inputs, headers: dict[str, str]
) -> Rows:
    """Nobody asked for these columns, so if they cannot be read the log still can."""
    columns: dict[Any, Any] = {**settings.columns, **headers}
    try:
        return _read_rows(structs.replace(settings, columns=columns), lengths, inputs, None)
    except InputError as error:
        return _read_rows(settings, lengths, inputs, f"it cannot be read ({error})")


def _read_rows(
    settings: WorkloadSettings, lengths: str, inputs: Inputs, why_unlocated: str | None
) -> Rows:
    """Locations are read only by name, since a blank in one that is ignored must cost no row."""
    assert settings.source is not None
    name = named(settings.source or "")
    located = named_columns(settings.columns)
    wanted = [*columns_for(TRACE_COLUMNS, lengths), *located]

    def refine(rows: Rows) -> Rows:
        if not located and (headers := location_headers(rows.unread)):
            if why_unlocated is None:
                raise _UnreadLocations(headers)
            inputs.warnings.append(ignored(name, headers, why_unlocated))
        return keep_fetches(without_queries(rows, settings.drop_query), settings.keep, name)

    return inputs.read("workload.from", settings.source, wanted, settings.columns, settings, refine)


def _in_order_of_time(table: pa.Table) -> pa.Table:
    """Ties keep the file's order."""
    times = table["time"].cast(pa.int64()).to_numpy()
    if (times[1:] >= times[:-1]).all():
        return table
    return table.take(np.argsort(times, kind="stable"))


def read_catalog(
    settings: CatalogSettings, seed: int, trace: RawTrace | None, inputs: Inputs
) -> Catalog:
    """The catalog: from a folder, a table or the log, or else synthetic."""
    limits.FILES.check(settings.files or 0, "catalog.files")
    listing = _read_listing(settings, inputs)
    payload = settings.payload
    if settings.folder is not None:
        inputs.folder = _read_real_files(settings, settings.folder, inputs)
        in_folder = _ids_in_folder(listing.ids, inputs.folder)
        listing = replace(listing, ids=in_folder)
        if settings.lengths == "equal":
            # One byte more than the longest file, for the marker of a file's end.
            payload = max(inputs.folder.sizes[each] for each in in_folder) + 1
    if trace is not None:
        listing = _completed_by_trace(listing, trace)

    ranking = _ranking(listing, settings.files)
    _check_limits(len(ranking), payload)
    popularity = _popularity(listing.counts, ranking, settings.zipf)
    ids = None if listing.ids is None else [listing.ids[file] for file in ranking]
    contents = None
    if ids and inputs.folder:
        contents = [inputs.folder.contents[each] for each in ids]
    trace_sizes = None if trace is None else trace.sizes
    sizes = read_sizes(settings, seed, ids, len(ranking), listing.sizes, trace_sizes, inputs)
    return Catalog(
        popularity=popularity,
        sizes=sizes.nominal,
        payload=payload,
        content_key=content_key(seed),
        text=settings.content == "text",
        ids=ids,
        real=contents,
        lengths=sizes.lengths,
        size_unit=sizes.unit,
        zero_filled=settings.filler == "zeros",
    )


def _read_listing(settings: CatalogSettings, inputs: Inputs) -> _Listing:
    """The table that `catalog.from` names, if any."""
    if settings.source is None:
        return _Listing()
    wanted = columns_for(CATALOG_COLUMNS, settings.lengths)
    rows = inputs.read("catalog.from", settings.source, wanted, settings.columns, settings)
    table = rows.table
    given = table.column_names
    if "id" in given:
        ids, files = number_ids(table["id"])
    else:
        ids = [str(row) for row in range(len(table))]
        files = np.arange(len(table))
    inputs.warn_of_repeats(settings.source, len(table) - len(ids))
    counts = None
    if "count" in given:
        counts = table["count"].to_numpy()[first_rows(files)]
    elif settings.zipf is None and "workload.from" not in inputs.tables:
        raise InputError(
            f"{settings.source}: no column gives the files' popularity. "
            f"{how_to_name('catalog', 'count', rows.unread)} "
            "Or set catalog.zipf to rank the files in the order listed."
        )
    elif "workload.from" not in inputs.tables:
        instead = "it is made up by Zipf's law, in the order listed"
        inputs.warnings.append(invented(settings.source, "catalog", "count", instead, rows.unread))
    return _Listing(ids, counts, SizeColumn.of("catalog.from", table, ids, files))


def _read_real_files(settings: CatalogSettings, folder: str, inputs: Inputs) -> Folder:
    """With real lengths only what a frame carries of each file is read, and otherwise all."""
    head = None
    if settings.lengths == "real":
        head = settings.payload
        _check_payload(head)
    return read_folder(inputs.path("catalog.folder", folder), head)


def _ids_in_folder(listed: list[str] | None, folder: Folder) -> list[str]:
    """The listed files, which the folder must hold, or with no list all that it holds."""
    if not listed:
        return list(folder.sizes)
    for each in listed:
        if each not in folder.sizes:
            raise InputError(
                f"catalog.from lists {each!r}, which is not in catalog.folder. "
                "Each id must be a file's path within the folder."
            )
    return listed


def _completed_by_trace(listing: _Listing, trace: RawTrace) -> _Listing:
    """The log gives the ids and the counts that no other input gave."""
    ids = trace.file_ids if listing.ids is None else listing.ids
    counts = listing.counts
    if counts is None:
        requests = dict(zip(trace.file_ids, np.bincount(trace.files).tolist(), strict=True))
        counts = np.array([requests.get(each, 0) for each in ids], float)
    return replace(listing, ids=ids, counts=counts)


def _ranking(listing: _Listing, wanted: int | None) -> Ints:
    """The places in the listing of the `wanted` most requested files, or of all, in that order."""
    if listing.ids is None:
        return np.arange(wanted or DEFAULT_FILES)
    listed = len(listing.ids)
    if wanted is not None and wanted > listed:
        raise InputError.about(
            "catalog.files", f"the input lists only {listed:,} files. Ask for no more."
        )
    if listing.counts is None:
        return np.arange(listed)[:wanted]
    return np.argsort(-listing.counts, kind="stable")[:wanted]


def _check_limits(files: int, payload: int) -> None:
    limits.FILES.check(files, "catalog", "Keep the most requested with catalog.files.")
    _check_payload(payload)
    limits.CATALOG_BYTES.check(payload * files, "catalog", "Lower files or payload.")


def _check_payload(payload: int) -> None:
    limits.CARRIED_BYTES.check(payload, "catalog.payload", "Carry less of each file.")


def _popularity(counts: Floats | None, ranking: Ints, exponent: float | None) -> Floats:
    """Zipf's law if the scenario gives an exponent, else the counts, else the default law."""
    if exponent is not None:
        return zipf(len(ranking), exponent)
    if counts is None:
        return zipf(len(ranking), DEFAULT_ZIPF)
    total = float(counts[ranking].sum())
    if not 0 < total < np.inf:
        raise InputError("catalog: no listed file is ever requested. Check the ids and counts.")
    return counts[ranking] / total
