"""Builds the catalog, and the trace of requests for it, from a scenario's settings."""

from dataclasses import dataclass

import numpy as np

from edgeemu.engine import Floats, Ints
from edgeemu.scenario.catalog import Catalog, zipf
from edgeemu.scenario.errors import InputError
from edgeemu.scenario.inputs import Inputs, number_ids
from edgeemu.scenario.limits import within
from edgeemu.scenario.schema import CatalogSettings, WorkloadSettings
from edgeemu.scenario.tables import Column

DEFAULT_FILES, DEFAULT_ZIPF = 100, 0.8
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
)


@dataclass(frozen=True)
class RawTrace:
    """Requests in order of time. Files and users are places in the lists of their ids."""

    file_ids: list[str]
    files: Ints
    sizes: Floats | None
    times: Ints | None
    user_ids: list[str] | None
    users: Ints | None


def read_trace(settings: WorkloadSettings, inputs: Inputs) -> RawTrace | None:
    """The trace that `workload.from` names, if any."""
    if settings.source is None:
        return None
    table = inputs.table("workload.from", settings.source, TRACE_COLUMNS, settings.columns).table
    given, times = table.column_names, None
    if "time" in given:
        table = table.sort_by("time")  # stable, so ties keep the file's order
        times = table["time"].to_numpy().astype(np.int64)
    file_ids, files = number_ids(table["file"])
    user_ids, users = number_ids(table["user"]) if "user" in given else (None, None)
    sizes = None
    if "size" in given:  # an object can change size, and the largest is what a cache must fit
        sizes = np.zeros(len(file_ids))
        np.maximum.at(sizes, files, table["size"].to_numpy())
    return RawTrace(file_ids, files, sizes, times, user_ids, users)


def read_catalog(
    settings: CatalogSettings, seed: int, trace: RawTrace | None, inputs: Inputs
) -> Catalog:
    """The catalog: from a folder, a table or the trace, or else synthetic."""
    within("files", settings.files or 0, "catalog.files")
    ids, counts, sizes = _listed(settings, inputs)
    payload = settings.payload
    if settings.folder is not None:
        read_folder(settings.folder, inputs)
        ids = ids or list(inputs.files)
        if missing := [each for each in ids if each not in inputs.files]:
            raise InputError(
                f"catalog.from lists {missing[0]!r}, which is not in catalog.folder. "
                "Each id must be a file's path within the folder."
            )
        sizes = (
            np.array([len(inputs.files[each]) for each in ids], float) if sizes is None else sizes
        )
        payload = max(len(inputs.files[each]) for each in ids) + 1
    if trace is not None:
        if ids is None:
            ids, sizes = trace.file_ids, trace.sizes
        if counts is None:
            asked = dict(zip(trace.file_ids, np.bincount(trace.files).tolist(), strict=True))
            counts = np.array([asked.get(each, 0) for each in ids], float)
    files = (settings.files or DEFAULT_FILES) if ids is None else len(ids)
    if (settings.files or 0) > files:
        raise InputError(f"catalog.files: the input lists only {files:,} files. Ask for no more.")
    order = np.arange(files) if counts is None else np.argsort(-counts, kind="stable")
    order = order[: settings.files]
    within("files", len(order), "catalog", "Keep the most requested with catalog.files.")
    within("bytes in one file", payload, "catalog.payload", "Carry less of each file.")
    within("bytes in the catalog", payload * len(order), "catalog", "Lower files or payload.")
    if counts is None or settings.zipf is not None:
        popularity = zipf(len(order), DEFAULT_ZIPF if settings.zipf is None else settings.zipf)
    elif 0 < (total := float(counts[order].sum())) < np.inf:
        popularity = counts[order] / total
    else:
        raise InputError("catalog: no listed file is ever requested. Check the ids and counts.")
    ids = ids and [ids[file] for file in order]
    real = [inputs.files[each] for each in ids] if ids and inputs.files else None
    sizes = np.ones(len(order)) if sizes is None else sizes[order]
    return Catalog(popularity, sizes, payload, seed, settings.content == "text", ids, real)


def _listed(
    settings: CatalogSettings, inputs: Inputs
) -> tuple[list[str] | None, Floats | None, Floats | None]:
    if settings.source is None:
        return None, None, None
    table = inputs.table("catalog.from", settings.source, CATALOG_COLUMNS, settings.columns).table
    given = table.column_names
    if "id" in given:
        ids, places = number_ids(table["id"])
    else:
        ids, places = [str(row) for row in range(len(table))], np.arange(len(table))
    if len(ids) < len(table):
        inputs.warnings.append(
            f"{settings.source}: {len(table) - len(ids):,} rows repeat an earlier id. "
            "The first row of each id counts."
        )
    if "count" not in given and settings.zipf is None and "workload.from" not in inputs.tables:
        raise InputError(
            f"{settings.source}: no column gives the files' popularity. Name one with "
            "catalog.columns.count, or set catalog.zipf to rank the files in the order listed."
        )
    firsts = np.unique(places, return_index=True)[1]
    counts, sizes = (table[c].to_numpy()[firsts] if c in given else None for c in ("count", "size"))
    return ids, counts, sizes


def read_folder(given: str, inputs: Inputs) -> None:
    """Puts the files of `catalog.folder`, apart from hidden ones, in `inputs.files`."""
    folder, paths, longest = inputs.path("catalog.folder", given), {}, 0
    try:
        for path in folder.rglob("*"):
            inner = path.relative_to(folder)
            if path.is_file() and not any(part.startswith(".") for part in inner.parts):
                paths[inner.as_posix()], longest = path, max(longest, path.stat().st_size)
                within("bytes in one file", longest, "catalog.folder", f"Leave out {inner}.")
                within("bytes in the catalog", longest * len(paths), "catalog.folder")
        inputs.files = {inner: paths[inner].read_bytes() for inner in sorted(paths)}
    except OSError as error:
        raise InputError(
            f"catalog.folder: cannot read {error.filename}: {error.strerror}."
        ) from None
    if not paths:
        raise InputError(f"catalog.folder: {folder} holds no files. Name a folder that does.")
