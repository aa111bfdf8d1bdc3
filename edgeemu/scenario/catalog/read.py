"""Builds the catalog from a scenario's settings, its table of files, its folder and its log."""

from dataclasses import dataclass, replace

import numpy as np

from edgeemu.errors import InputError
from edgeemu.maths import Floats, Ints, zipf
from edgeemu.scenario.catalog.folder import Folder, read_folder
from edgeemu.scenario.catalog.model import Catalog, content_key
from edgeemu.scenario.catalog.replies import check_logged_lengths, count_replies
from edgeemu.scenario.catalog.sizes import SizeColumn, read_sizes
from edgeemu.scenario.inputs import Inputs, columns_for
from edgeemu.scenario.missing_columns import how_to_name, invented
from edgeemu.scenario.schema import limits
from edgeemu.scenario.schema.tables import CatalogSettings
from edgeemu.scenario.workload.read import RawTrace
from edgeemu.tables import Column
from edgeemu.tables.masking import masked_url
from edgeemu.tables.values.ids import first_rows, number_ids

DEFAULT_FILES = 100
DEFAULT_ZIPF = 0.8
CATALOG_COLUMNS = (
    Column("id", "text", required=False, aliases=("file_id", "video_id", "file", "name")),
    Column("count", "number", required=False, low=0),
    Column("size", "number", required=False, low=0),
)


@dataclass(frozen=True)
class _Listing:
    """What the inputs say of the files, in their own order. What they do not say is None."""

    ids: list[str] | None = None
    counts: Floats | None = None
    sizes: SizeColumn | None = None


def read_catalog(
    settings: CatalogSettings, seed: int, trace: RawTrace | None, inputs: Inputs, parts: int = 1
) -> Catalog:
    """The catalog: from a folder, a table or the log, or else synthetic.

    Every `parts` files in a row are one item. They stay together, and share its popularity evenly.
    """
    limits.FILES.check(settings.files or 0, "catalog.files")
    check_logged_lengths(settings, trace, inputs)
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

    ranking = _ranking(listing, settings.files, parts)
    _check_limits(len(ranking), payload)
    popularity = _popularity(listing.counts, ranking, settings.zipf, parts)
    ids = None if listing.ids is None else [listing.ids[file] for file in ranking]
    contents = None
    if ids and inputs.folder:
        contents = [inputs.folder.contents[each] for each in ids]
    trace_sizes = None if trace is None else trace.sizes
    if trace_sizes is not None and settings.lengths == "logged":
        trace_sizes = replace(trace_sizes, may_change=True)
    sizes = read_sizes(settings, seed, ids, len(ranking), listing.sizes, trace_sizes, inputs)
    replies = None
    if trace is not None and trace.sent is not None:
        assert ids is not None and sizes.lengths is not None
        replies = count_replies(trace, ids, sizes.lengths, inputs)
    if settings.header and sizes.lengths is None:
        inputs.warnings.append(
            "catalog.header has no effect, as all files have one length. "
            'Set catalog.lengths = "real".'
        )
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
        header=0 if sizes.lengths is None else settings.header,
        replies=replies,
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
    if settings.lengths != "equal":
        head = settings.payload
        _check_payload(head)
    return read_folder(inputs.path("catalog.folder", folder), head)


def _ids_in_folder(listed: list[str] | None, folder: Folder) -> list[str]:
    """The listed files, checked against the folder. With no list, all the folder's files."""
    if not listed:
        return list(folder.sizes)
    for each in listed:
        if each not in folder.sizes:
            raise InputError(
                f"catalog.from lists {masked_url(each)!r}, which is not in catalog.folder. "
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


def _ranking(listing: _Listing, wanted: int | None, parts: int) -> Ints:
    """The places in the listing of the `wanted` most requested files, or of all, in that order."""
    if listing.ids is None:
        _check_items(wanted or DEFAULT_FILES, parts)
        return np.arange(wanted or DEFAULT_FILES)
    listed = len(listing.ids)
    if wanted is not None and wanted > listed:
        raise InputError.about(
            "catalog.files", f"the input lists only {listed:,} files. Ask for no more."
        )
    if listed % parts and (wanted is None or listing.counts is not None):
        raise InputError.about(
            "workload.visit.parts",
            f"the {listed:,} files that the input lists do not divide into items of {parts:,}. "
            "List all the parts of each item in a row, or change parts.",
        )
    _check_items(wanted or listed, parts)
    if listing.counts is None:
        return np.arange(listed)[:wanted]
    items = np.argsort(-listing.counts.reshape(-1, parts).sum(axis=1), kind="stable")
    return (items[:, None] * parts + np.arange(parts)).ravel()[:wanted]


def _check_items(files: int, parts: int) -> None:
    if files % parts:
        raise InputError.about(
            "workload.visit.parts",
            f"{files:,} files do not divide into items of {parts:,}. Set catalog.files to a "
            f"multiple of it, such as {max(files - files % parts, parts)}, or change parts.",
        )


def _check_limits(files: int, payload: int) -> None:
    limits.FILES.check(files, "catalog", "Keep the most requested with catalog.files.")
    _check_payload(payload)
    limits.CATALOG_BYTES.check(payload * files, "catalog", "Lower files or payload.")


def _check_payload(payload: int) -> None:
    limits.CARRIED_BYTES.check(payload, "catalog.payload", "Carry less of each file.")


def _popularity(counts: Floats | None, ranking: Ints, exponent: float | None, parts: int) -> Floats:
    """Zipf's law if the scenario gives an exponent, else the counts, else the default law."""
    if exponent is not None or counts is None:
        items = zipf(len(ranking) // parts, DEFAULT_ZIPF if exponent is None else exponent)
        return np.repeat(items / parts, parts)
    total = float(counts[ranking].sum())
    if not 0 < total < np.inf:
        raise InputError("catalog: no listed file is ever requested. Check the ids and counts.")
    return np.repeat(counts[ranking].reshape(-1, parts).mean(axis=1) / total, parts)
