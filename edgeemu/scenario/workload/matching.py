"""Joins a log's ids to the catalog's files and the topology's users."""

from dataclasses import replace
from typing import Final

import numpy as np

from edgeemu.engine.links import LinkClass
from edgeemu.errors import InputError
from edgeemu.maths import Ints
from edgeemu.scenario.catalog.model import Catalog
from edgeemu.scenario.catalog.replies import logged_lengths
from edgeemu.scenario.inputs import Inputs
from edgeemu.scenario.movement.locations import joined
from edgeemu.scenario.movement.model import Movement
from edgeemu.scenario.movement.speed import report_uncovered
from edgeemu.scenario.topology.model import Topology
from edgeemu.scenario.workload.read import RawTrace
from edgeemu.scenario.workload.requests import RequestTrace
from edgeemu.scenario.workload.timing import request_spacing, spread

_UNKNOWN: Final = -1


def match_trace(
    raw: RawTrace,
    catalog: Catalog,
    topology: Topology,
    access: LinkClass,
    seed: int,
    inputs: Inputs,
) -> RequestTrace:
    """Gives the log the numbers of the catalog's files and the topology's users."""
    files = _numbers(raw.file_ids, catalog.ids or [])[raw.files]
    kept = files != _UNKNOWN
    if not kept.all():
        inputs.warnings.append(
            f"workload.from: skipped {(~kept).sum():,} requests for files outside the catalog."
        )
    users = raw.users
    if raw.user_ids and topology.user_ids:
        users = _numbers(raw.user_ids, topology.user_ids)[raw.users]
        known = users != _UNKNOWN
        if skipped := int((kept & ~known).sum()):
            inputs.warnings.append(
                f"workload.from: skipped {skipped:,} requests by users that users.from lacks."
            )
        kept &= known
    elif raw.user_count > topology.users:
        inputs.notes.append(f"the log's users take turns to be one of {topology.users:,} users.")
    if not kept.any():
        raise InputError.about(
            "workload.from", "no request names a known file and user. Check the ids."
        )
    rows = slice(None) if kept.all() else kept
    lengths = None
    if raw.sent is not None:
        assert catalog.lengths is not None
        lengths = logged_lengths(raw.sent[rows], files[rows], catalog.lengths)
    spacing = request_spacing(access, with_length=lengths is not None)
    locations = None
    if raw.locations is not None:
        locations = joined(raw.locations, topology, inputs)
        locations = replace(locations, places=locations.places[rows])
    return RequestTrace(
        files=files[rows],
        times=None if raw.times is None else spread(raw.times[rows], spacing, seed, inputs),
        users=None if users is None else users[rows],
        spacing=spacing,
        locations=locations,
        lengths=lengths,
        bodiless=None if raw.bodiless is None else raw.bodiless[rows],
    )


def with_trace_user_ids(topology: Topology, raw: RawTrace) -> Topology:
    """Users with no ids of their own take the log's, if it has exactly one for each."""
    if topology.user_ids is None and raw.user_count == topology.users:
        return replace(topology, user_ids=raw.user_ids)
    return topology


def with_trace_movement(topology: Topology, trace: RequestTrace, inputs: Inputs) -> Topology:
    """Where a log has locations, its users move, and the long run is the whole log."""
    if trace.locations is None:
        return topology
    reaches = trace.locations.reaches
    assert reaches is not None
    visits = np.bincount(trace.locations.places, minlength=len(reaches[0]) - 1)
    movement = Movement.of(reaches, visits.astype(np.float64))
    report_uncovered(movement, inputs)
    inputs.notes.append("each request goes to the cells where the log says that it was made.")
    return replace(topology, movement=movement)


def _numbers(ids: list[str], among: list[str]) -> Ints:
    numbers = {each: number for number, each in enumerate(among)}
    return np.array([numbers.get(each, _UNKNOWN) for each in ids])
