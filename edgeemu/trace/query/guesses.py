"""Reads what an adversary guessed, and what it was granted."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from edgeemu.engine import name
from edgeemu.engine.links import NEVER
from edgeemu.errors import InputError, nearest
from edgeemu.maths import Bools
from edgeemu.trace.fields import decode
from edgeemu.trace.query.causes import label, no_causes
from edgeemu.trace.query.filters import Filters
from edgeemu.trace.query.selection import Selection
from edgeemu.trace.store.folder import RunFolder, reading
from edgeemu.trace.store.guess_log import GUESS_SCHEMA, guesses_path
from edgeemu.trace.store.writer import granted_suffix

_ALL = Filters()


def guesses(run: RunFolder, adversary: str, filters: Filters = _ALL) -> Iterator[pa.Table]:
    """The guesses that pass the filters, up to their limit. It checks its arguments at once."""
    if not run.has_causes:
        raise InputError(f"--guesses: {no_causes(run)}")
    if adversary not in run.adversaries:
        raise InputError(
            f"--guesses: this run has no adversary {adversary!r}. "
            f"{nearest(str(adversary), run.adversaries)}"
        )
    if filters.classes or filters.pairs or filters.types or filters.stages or filters.dropped:
        raise InputError("--guesses takes no --link, --type, --stage or --dropped. Leave them out.")
    for condition in filters.where:
        if condition.key not in GUESS_SCHEMA.names:
            raise InputError(
                f"--where: a guess has no column {condition.key!r}. "
                f"{nearest(condition.key, GUESS_SCHEMA.names)}"
            )
    path = guesses_path(run.path, adversary)
    if run.manifest.status != "complete" and not path.exists():
        raise InputError("--guesses: the run stopped before it saved them. Repeat it.")
    tables = run.slices(str(path.relative_to(run.path)), GUESS_SCHEMA)
    return _matching(tables, filters, _followed(run, filters))


def granted(run: RunFolder, adversary: str) -> Iterator[dict[str, Any]]:
    """The side knowledge that came with each part of its view, where any did."""
    suffix = granted_suffix(adversary)
    for part in run.parts:
        file = f"granted/{part.name.partition('-')[0]}{suffix}"
        if (data := run.contents(file)) is not None:
            with reading(run.path / file):
                knowledge = decode(data)
            yield {"undecodable": data} if knowledge is None else knowledge


def _followed(run: RunFolder, filters: Filters) -> list[str]:
    """The names of the frames that `--follow` or `--why` chose."""
    if filters.follow is None:
        return list(map(label, filters.frames or ()))
    tables = Selection(run, Filters(follow=filters.follow)).tables(["sender", "id"])
    return [f"{frame['sender']}:{frame['id']}" for table in tables for frame in table.to_pylist()]


def _matching(
    tables: Iterator[pa.Table], filters: Filters, followed: list[str]
) -> Iterator[pa.Table]:
    left = NEVER if filters.limit is None else filters.limit
    for table in tables:
        chosen = table.filter(_mask(table, filters, followed))[:left]
        if len(chosen):
            yield chosen
        left -= len(chosen)
        if not left:
            return


def _mask(table: pa.Table, filters: Filters, followed: list[str]) -> Bools:
    keep = np.ones(len(table), bool)
    if filters.nodes:
        keep &= pc.is_in(table["node"], pa.array(map(name, filters.nodes))).to_numpy()
    if filters.since or filters.until < NEVER:
        time = table["time"].fill_null(-1).to_numpy()
        keep &= (time >= filters.since) & (time < filters.until)
    if filters.follow is not None:
        requests = table["request"].fill_null(-1).to_numpy()
        keep &= np.where(requests < 0, _went_by(table, followed), requests == filters.follow)
    if filters.frames is not None:
        keep &= _went_by(table, followed)
    for condition in filters.where:
        values = table[condition.key].to_pylist()
        keep &= np.array([condition.holds({condition.key: each}) for each in values], bool)
    return keep


def _went_by(table: pa.Table, frames: list[str]) -> Bools:
    lists = table["frames"].combine_chunks()
    wanted = pc.is_in(lists.flatten(), pa.array(frames, pa.string()))
    return np.isin(np.arange(len(table)), pc.list_parent_indices(lists).filter(wanted))
