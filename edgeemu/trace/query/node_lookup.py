"""Finds the node of a saved run that a user means."""

import string
from collections.abc import Mapping
from typing import Final

from edgeemu.engine import CELL, ROGUE, USER, index, name, role
from edgeemu.engine.addresses import parse
from edgeemu.engine.links import NEVER
from edgeemu.errors import InputError, nearest
from edgeemu.trace.store.folder import RunFolder, reading

_MOST_DIGITS: Final = 9
_MOST_IDS_COMPARED: Final = 5000


def find_node(run: RunFolder, text: str, flag: str) -> int:
    """The address of a node, given by its name or by the id that an input table gave it."""
    counts = _role_counts(run)
    address = parse(text)
    if address is not None and index(address) < counts.get(role(address), NEVER):
        return address
    ids = {CELL: _ids(run, "cells"), USER: _ids(run, "users")}
    found = [first + listed.index(text) for first, listed in ids.items() if text in listed]
    if len(found) == 1:
        return found[0]
    if found:
        raise InputError(
            f"{flag}: {text!r} is the id of {' and '.join(map(name, found))}. Name one."
        )
    present = {first: count for first, count in counts.items() if count}
    spans = [f", {name(first)} to {name(first + count - 1)}" for first, count in present.items()]
    raise InputError(
        f"{flag}: this run has no node {text!r}. {nearest(text, _candidates(text, present, ids))} "
        f"Its nodes are provider, bs{''.join(spans)}."
    )


def _role_counts(run: RunFolder) -> dict[int, int]:
    """How many nodes each numbered role has. Only a complete run has counted its rogues."""
    counts = {CELL: run.manifest.cells, USER: run.manifest.users}
    if run.manifest.status == "complete":
        counts[ROGUE] = max((each.own.stop - ROGUE for each in run.adversaries.values()), default=0)
    return counts


def _ids(run: RunFolder, kind: str) -> list[str]:
    file = f"network/{kind}.parquet"
    with reading(run.path / file):
        if not (run.path / file).exists():
            return []
        return [str(each) for each in run.table(file)["id"].to_pylist()]


def _candidates(text: str, counts: Mapping[int, int], ids: Mapping[int, list[str]]) -> list[str]:
    """What a mistyped name may stand for: each role's node with the nearest number, or an id."""
    digits = "".join(character for character in text if character in string.digits)
    number = int(digits[:_MOST_DIGITS] or 0)
    candidates = ["provider", "bs"]
    for first, count in counts.items():
        candidates.append(name(first + min(number, count - 1)))
    for listed in ids.values():
        candidates += [each for each in listed[:_MOST_IDS_COMPARED] if not each.isdigit()]
    return candidates
