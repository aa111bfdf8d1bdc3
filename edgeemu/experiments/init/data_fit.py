"""Changes a bundled topology's settings to suit the user's files."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import scipy

from edgeemu.experiments.init.draft import Draft
from edgeemu.experiments.init.ordinary_cache import carries_real_lengths, carry_logged_lengths
from edgeemu.experiments.init.user_files import FOLDER_KEY, UserTables, attach_files, has_column
from edgeemu.logs.columns.locations import named_columns
from edgeemu.maths import Floats
from edgeemu.plugins.registry import Registry
from edgeemu.scenario.catalog.folder import read_folder
from edgeemu.scenario.catalog.read import DEFAULT_ZIPF
from edgeemu.scenario.source import Source
from edgeemu.scenario.topology.places import to_metres

COVERED_SHARE = 0.95
RANGE_STEP_METRES = 50
_NETWORK_KEYS = {"cells": ("count", "grid"), "users": ("cells", "disc", "square", "from", "speed")}


def fit(
    draft: Draft, files: Mapping[str, Sequence[Path]], changes: Mapping[str, Any], keep_counts: bool
) -> None:
    """Lets each file replace its own part of the topology.

    With `keep_counts` the topology keeps its number of files and its caches, if there are files
    enough. `changes` are consulted, and not applied.
    """
    asked = draft.source.changed(changes).tables
    lengths = _lengths_asked_for(changes)
    tables = attach_files(draft, files, asked, "equal" if lengths == "equal" else "real")
    if "catalog" in files or "workload" in files:
        _fit_catalog(draft, tables, keep_counts)
        _fit_lengths(draft, tables, asked, lengths)
    if "workload" in files:
        _fit_workload(draft)
    if "cells" in files:
        _fit_cells(draft, tables)
    if "users" in files or has_column(tables, "workload", "user"):
        _fit_users(draft, tables)
    if draft.locations and "users" not in files and _may_move(asked, changes):
        _fit_locations(draft, tables)


def _lengths_asked_for(changes: Mapping[str, Any]) -> object:
    """Only the user's own changes count, and not what the topology says."""
    catalog = Source("", "", Path(), {}).changed(changes).tables.get("catalog")
    return catalog.get("lengths") if isinstance(catalog, dict) else None


def _fit_catalog(draft: Draft, tables: UserTables, keep_counts: bool) -> None:
    files = _count_files(draft, tables)
    if FOLDER_KEY in draft.user_paths:
        draft.drop("catalog", "content")
    draft.drop("catalog", "files", "zipf")
    if not (has_column(tables, "catalog", "count") or "workload" in tables):
        draft.set({"catalog.zipf": DEFAULT_ZIPF})
        draft.remarks["catalog.zipf"] = "No counts were given, so the first listed ranks first."
    if keep_counts and files >= draft.original.catalog.files:
        draft.set({"catalog.files": draft.original.catalog.files})
    else:
        _fit_caches(draft, files)


def _count_files(draft: Draft, tables: UserTables) -> int:
    if FOLDER_KEY in draft.user_paths:
        return len(read_folder(draft.user_paths[FOLDER_KEY][0], head=1).sizes)
    if has_column(tables, "catalog", "id"):
        return len(tables["catalog"]["id"].drop_null().unique())
    if "catalog" in tables:
        return len(tables["catalog"])
    return len(tables["workload"]["file"].unique())


def _fit_caches(draft: Draft, files: int) -> None:
    topology = draft.original.topology
    if topology.cache_bytes is None:  # bytes suit a catalog of any size
        draft.drop("cells", "cache")
    if topology.user_cache:
        share = topology.user_cache / draft.original.catalog.files
        draft.set({"users.cache": math.ceil(share * files)})


def _fit_lengths(
    draft: Draft, tables: UserTables, asked: Mapping[str, Any], lengths: object
) -> None:
    """Puts the input's sizes on the wire, with an adversary who reads them there."""
    from_folder = FOLDER_KEY in draft.user_paths
    size_column = has_column(tables, "catalog", "size") or has_column(tables, "workload", "size")
    if not (from_folder or size_column):
        return
    draft.drop("catalog", "sizes")
    stages = asked.get("stages")
    if not isinstance(stages, list):
        stages = [stages]
    registry = Registry()
    sized = [stage for stage in stages if carries_real_lengths(registry, stage)]
    if from_folder and (lengths == "equal" or not sized):
        draft.drop("catalog", "lengths", "payload")
    elif lengths != "equal":
        draft.set({"catalog.lengths": "real"})
        if lengths is None and draft.replies_differ and carry_logged_lengths(registry, stages):
            draft.set({"catalog.lengths": "logged"})
            draft.notes.append(
                'the log has statuses or ranges, so catalog.lengths is "logged": each reply has '
                'the length that the log gives. With "real", each would be the whole file.'
            )
        if sized:
            _add_fingerprint(draft, asked.get("adversary", {}), sized)


def _add_fingerprint(draft: Draft, adversaries: Any, stages: Sequence[str]) -> None:
    if not isinstance(adversaries, dict):
        return  # the check that follows refuses it
    attacks = {
        name: table.get("attack") for name, table in adversaries.items() if isinstance(table, dict)
    }
    if "fingerprint" in attacks.values():
        return
    name = "size-eavesdropper" if attacks.get("eavesdropper") else "eavesdropper"
    draft.set({f"adversary.{name}.attack": "fingerprint"})
    if len(stages) > 1:
        draft.set({f"adversary.{name}.stage": stages[-1]})


def _fit_workload(draft: Draft) -> None:
    draft.drop("workload", "requests", "rate", "warmup")
    for stage in draft.original.stages:
        draft.drop(stage, "requests", "rate")


def _fit_cells(draft: Draft, tables: UserTables) -> None:
    draft.drop("cells", "count", "grid")
    draft.drop("users", "cells")
    _use_medians(draft, draft.original.topology.cells, "cells", *draft.original.stages)
    if "users" in tables:
        metres = _covering_range(_coordinates(tables["cells"]), _coordinates(tables["users"]))
        draft.set({"cells.range": f"{metres} m"})
        draft.remarks["cells.range"] = (
            f"At this range, {COVERED_SHARE:.0%} or more of users reach one."
        )


def _may_move(asked: Mapping[str, Any], changes: Mapping[str, Any]) -> bool:
    """Whether the stages take moving users, and the user has laid out no network of their own."""
    own = Source("", "", Path(), {}).changed(changes).tables
    columns = own.get("workload", {}).get("columns", {})
    if named_columns(columns):
        return True
    for table, keys in _NETWORK_KEYS.items():
        if isinstance(own.get(table), dict) and not own[table].keys().isdisjoint(keys):
            return False
    registry = Registry()
    stages = asked.get("stages")
    names = stages if isinstance(stages, list) else [stages]
    known = registry.stage_names()
    return all(name in known and registry.stage(name).takes_moving_users for name in names)


def _fit_locations(draft: Draft, tables: UserTables) -> None:
    """The log says where requests are made, so it replaces the cells and the users' places."""
    draft.set({f"workload.columns.{name}": at for name, at in draft.locations.items()})
    draft.remarks.setdefault("workload.columns", "These say where each request was made.")
    draft.drop("users", "disc", "square", "speed")
    if "cells" not in tables:
        _fit_cells(draft, tables)


def _coordinates(table: pa.Table) -> Floats:
    return np.stack([table["lat"].to_numpy(), table["lon"].to_numpy()], axis=1)


def _covering_range(sites: Floats, users: Floats) -> int:
    """A round number of metres, within which `COVERED_SHARE` of the users have a site."""
    distances, _ = scipy.spatial.KDTree(to_metres(sites, sites)).query(to_metres(users, sites))
    needed = np.quantile(distances, COVERED_SHARE, method="higher")
    return RANGE_STEP_METRES * (int(needed // RANGE_STEP_METRES) + 1)


def _fit_users(draft: Draft, tables: UserTables) -> None:
    draft.drop("users", "count", "cells", "share")
    _use_medians(draft, draft.original.topology.users, *draft.original.stages)
    if "users" in tables:
        draft.drop("users", "disc", "square")


def _use_medians(draft: Draft, count: int, *tables: str) -> None:
    """Gives a setting that had a value for each of `count` cells or users their median."""
    lists = draft.lists_of(count, *tables)
    draft.set({key: sorted(values)[count // 2] for key, values in lists.items()})
