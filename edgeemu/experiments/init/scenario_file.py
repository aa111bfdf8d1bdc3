"""Writes a first scenario, with the input tables that its topology brings along."""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

from edgeemu.errors import InputError, nearest
from edgeemu.experiments.init.checks import check
from edgeemu.experiments.init.data_fit import fit
from edgeemu.experiments.init.draft import Draft
from edgeemu.experiments.init.ordinary_cache import ordinary_cache
from edgeemu.experiments.init.toml_writer import commented_toml
from edgeemu.experiments.jobs import prepare_job
from edgeemu.plugins.registry import Registry, topology_summary
from edgeemu.runtime.job import Job
from edgeemu.scenario.bundled import topologies
from edgeemu.scenario.inputs import Inputs
from edgeemu.scenario.source import Source, find


class _Copy(NamedTuple):
    """A topology's input table, and where it goes beside the scenario."""

    original: Path
    target: Path


@dataclass(frozen=True)
class Written:
    """A scenario that has been written, and what there is to say about it."""

    notes: list[str]
    warnings: list[str]
    job: Job
    inputs: Inputs


def write_scenario(
    out: Path,
    topology: str | None,
    files: Mapping[str, Path | Sequence[Path]],
    changes: Mapping[str, Any],
    label: str | None = None,
) -> Written:
    """Writes a commented scenario to `out`, once it has passed every check that a run makes.

    `files` go to the tables `catalog`, `cells`, `users` and `workload`. A named topology keeps its
    number of files and its caches, since its stages may not scale; with none, the data sets them.
    Messages call the scenario by `label`, or else by `out`.
    """
    registry = Registry()
    name = topology or ordinary_cache(registry)
    bundled = topologies()
    if name not in bundled:
        raise InputError(f"{name}: no such bundled topology. {nearest(name, bundled)}")
    _refuse_existing(out)
    source = find(bundled[name])
    job, inputs = prepare_job(source, registry)
    draft = Draft(replace(source, label=label or str(out), base=out.resolve().parent), job.scenario)
    if files:
        copies = {}
        _drop_bundled_tables(draft, inputs.tables)
        listed = {key: [each] if isinstance(each, Path) else each for key, each in files.items()}
        fit(draft, listed, changes, keep_counts=topology is not None)
        title = f"The bundled topology `{name}`, fitted to your own data."
    else:
        copies = _plan_copies(source, inputs.tables, out)
        draft.set({key: str(copy.original) for key, copy in copies.items()})
        title = topology_summary(bundled[name])
    draft.set(changes)

    # Paths are checked in full, since a relative one leads nowhere until `out`'s folder exists.
    job, inputs = check(draft, registry, changes)
    if "cache" not in draft.source.tables.get("cells", {}):
        draft.set({"cells.cache": job.scenario.resolved["cells"]["cache"]})
    paths = draft.user_paths | {key: [copy.target] for key, copy in copies.items()}
    for key, listed_paths in paths.items():
        if key not in changes:
            draft.set_paths(key, [_seen_from(draft.source.base, path) for path in listed_paths])

    text = commented_toml(title, draft.source.tables, job.scenario, registry, draft.remarks)
    _write(out, text, copies.values())
    return Written(inputs.notes + draft.notes, draft.warnings + inputs.warnings, job, inputs)


def _drop_bundled_tables(draft: Draft, keys: Iterable[str]) -> None:
    """Drops the topology's input tables, which describe its own users and files."""
    for key in keys:
        table, _, field = key.partition(".")
        draft.drop(table, field, "columns")


def _plan_copies(source: Source, keys: Iterable[str], out: Path) -> dict[str, _Copy]:
    copies = {}
    for key in keys:
        table, _, field = key.partition(".")
        original = source.base / source.tables[table][field]
        target = out.with_name(f"{out.stem}-{original.name}")
        _refuse_existing(target)
        copies[key] = _Copy(original, target)
    return copies


def _write(out: Path, text: str, copies: Iterable[_Copy]) -> None:
    try:
        out.parent.mkdir(parents=True, exist_ok=True)
        for copy in copies:
            copy.target.write_bytes(copy.original.read_bytes())
        with out.open("xb") as file:
            file.write(text.encode())
    except OSError as error:
        raise InputError(f"{out}: cannot write it: {error.strerror}. Give another --out.") from None


def _refuse_existing(path: Path) -> None:
    if os.path.lexists(path):
        raise InputError(f"{path} exists already. Give another file name with --out, or remove it.")


def _seen_from(folder: Path, path: Path) -> str:
    """A relative path, so that both can move together, unless they share only the root."""
    path = path.parent.resolve() / path.name
    if os.fsencode(path).decode(errors="replace") != str(path):
        raise InputError(
            f"{path}: a scenario cannot hold this name, which is not UTF-8. Rename it."
        )
    near = len(Path(os.path.commonpath([folder, path])).parts) > 1
    return os.path.relpath(path, folder) if near else str(path)
