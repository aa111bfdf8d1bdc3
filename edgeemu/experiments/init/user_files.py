"""A first reading of the user's files, to learn what they hold."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pyarrow as pa

from edgeemu.errors import InputError
from edgeemu.experiments.init.draft import Draft
from edgeemu.logs.columns.locations import location_headers, named_columns
from edgeemu.logs.columns.rules import TRACE_COLUMNS
from edgeemu.logs.columns.size import with_size
from edgeemu.logs.fetches import keep_fetches, tells_replies_apart
from edgeemu.logs.queries import without_queries
from edgeemu.scenario.catalog.read import CATALOG_COLUMNS
from edgeemu.scenario.inputs import Reading, columns_for, options_of, unclear_units
from edgeemu.scenario.schema.settings import convert
from edgeemu.scenario.schema.tables import (
    CatalogSettings,
    CellSettings,
    UserSettings,
    WorkloadSettings,
)
from edgeemu.scenario.topology.places import SITE_COLUMNS, USER_COLUMNS
from edgeemu.tables import Column, Options, Rows, read_table
from edgeemu.tables.columns.headerless import UnclearColumns

FOLDER_KEY = "catalog.folder"
_SETTINGS_AND_COLUMNS: dict[str, tuple[Any, Sequence[Column]]] = {
    "catalog": (CatalogSettings, CATALOG_COLUMNS),
    "cells": (CellSettings, SITE_COLUMNS),
    "users": (UserSettings, USER_COLUMNS),
    "workload": (WorkloadSettings, TRACE_COLUMNS),
}

UserTables = Mapping[str, pa.Table]
"""The rows of each file, by the name of the scenario's table that it goes to."""


def attach_files(
    draft: Draft, files: Mapping[str, Sequence[Path]], asked: Mapping[str, Any], lengths: str
) -> UserTables:
    """Names the files in the draft, and reads all but a folder.

    `asked` are the scenario's tables with the user's changes, which may choose columns.
    """
    tables = {}
    for name, paths in files.items():
        if name == "catalog" and paths[0].is_dir():
            key = FOLDER_KEY
        else:
            key = f"{name}.from"
            tables[name] = _read(draft, name, paths, asked.get(name, {}), lengths)
        draft.user_paths[key] = paths
        draft.set_paths(key, [str(path.absolute()) for path in paths])
    return tables


def has_column(tables: UserTables, name: str, column: str) -> bool:
    """Whether there is a file for the table `name`, with this column."""
    return name in tables and column in tables[name].column_names


def _read(draft: Draft, name: str, paths: Sequence[Path], table: Any, lengths: str) -> pa.Table:
    kind, columns = _SETTINGS_AND_COLUMNS[name]
    wanted = columns_for(columns, lengths)
    key = f"{name}.columns"
    settings = convert(table, kind, name)
    options = options_of(name, settings, wanted)
    located = named_columns(settings.columns) if name == "workload" else []
    wanted += located
    chosen: Mapping[Any, Any] = settings.columns
    try:
        rows = read_table(paths, wanted, chosen, key, options)
    except UnclearColumns as unclear:
        if settings.columns:  # The user's own would replace the guess.
            raise
        guess = unclear.likely
        if name == "workload" and lengths != "equal":
            guess = with_size(paths, options, guess, unclear.whole_numbers)
        chosen = guess
        rows = read_table(paths, wanted, chosen, key, options)
        draft.set({key: guess, f"{name}.guessed": True})
        draft.remarks[key] = (
            f"CHECK THIS: a guess, since there is no header. Row 1 is {unclear.first_row}."
        )
    if name == "workload":
        if settings.source is None:  # or else the user's change names another log
            draft.readings["workload.from"] = Reading(wanted, chosen, rows)
        named = {column.name: settings.columns[column.name] for column in located}
        draft.locations = named or _readable_locations(paths, options, settings.columns, rows)
        rows = without_queries(rows, settings.drop_query)
        told_apart = tells_replies_apart(rows)
        rows = keep_fetches(rows, settings.keep, str(paths[0]))
        draft.replies_differ = told_apart and "size" in rows.table.column_names
    if name == "cells" and not settings.columns:
        _merge_repeated_sites(draft, rows)
    if "size" not in rows.table.column_names and any(column.in_bytes for column in wanted):
        draft.warnings += unclear_units(str(paths[0].absolute()), rows)
    return rows.table


def _readable_locations(
    paths: Sequence[Path], options: Options, chosen: Mapping[Any, Any], rows: Rows
) -> dict[str, str]:
    """The headers of a log's locations, unless naming them would get it refused."""
    headers = location_headers(rows.unread)
    if headers:
        wanted = [*TRACE_COLUMNS, *named_columns(headers)]
        try:
            read_table(paths, wanted, {**chosen, **headers}, "workload.columns", options)
        except InputError:
            return {}
    return headers


def _merge_repeated_sites(draft: Draft, rows: Rows) -> None:
    """In a table of sessions or measurements, a site has no id but its position."""
    if "id" in rows.table.column_names:
        return
    if len(rows.table.group_by(["lat", "lon"]).aggregate([])) < len(rows.table):
        columns = draft.source.tables.get("cells", {}).get("columns", {})
        position = [columns.get(each) or rows.headers[each] for each in ("lat", "lon")]
        if all(position):
            draft.set({"cells.columns": {**columns, "id": position}})
            draft.remarks.setdefault("cells.columns", "Rows with one position are one site.")
