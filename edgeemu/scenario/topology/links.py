"""Builds link classes and faults from a scenario's settings, and reads names of nodes and links."""

from collections.abc import Mapping, Sequence
from typing import Any, Final

from edgeemu.engine import BS, CELL, MS, PROVIDER, ROGUE, SECOND, USER, index, name, role
from edgeemu.engine.addresses import parse
from edgeemu.engine.links import LINK_CLASSES, NEVER, Fault, LinkClass, link_class
from edgeemu.errors import InputError, nearest
from edgeemu.scenario.schema.settings import convert
from edgeemu.scenario.schema.tables import FaultSettings, LinkSettings
from edgeemu.scenario.topology.model import Topology

_DEFAULTS: Final = {  # latency, and bits per second
    "core": (20 * MS, 1e10),
    "backhaul": (5 * MS, 1e9),
    "macro": (5 * MS, 1e9),
    "access": (1 * MS, 1e9),
    "d2d": (1 * MS, 1e9),
    "secure": (1 * MS, 1e6),
}
_LONGEST_DELAY: Final = 3600 * SECOND


def read_links(tables: dict[str, Any]) -> dict[str, LinkClass]:
    """Every class of link, with its defaults."""
    for kind in tables:
        if kind not in _DEFAULTS:
            raise InputError(f"links.{kind}: unknown class of link. {nearest(kind, LINK_CLASSES)}")
    links = {}
    for kind, (latency, rate) in _DEFAULTS.items():
        given = convert(tables.get(kind, {}), LinkSettings, f"links.{kind}")
        if given.latency == 0:
            raise InputError(f'links.{kind}.latency: it must be above 0. Try "1 us".')
        if max(given.latency or 0, given.jitter) > _LONGEST_DELAY:
            raise InputError(f"links.{kind}: latency and jitter are each at most 1 h. Lower them.")
        links[kind] = LinkClass(
            given.latency or latency, given.rate or rate, given.jitter, given.loss
        )
    return links


def read_node(text: str, topology: Topology, key: str) -> int:
    """The address of the node that a user names."""
    counts = {PROVIDER: 1, BS: 1, CELL: topology.cells, USER: topology.users, ROGUE: NEVER}
    address = parse(text.strip())
    if address is None or index(address) >= counts.get(role(address), 0):
        spans = [f"{name(r)} to {name(r + counts[r] - 1)}" for r in (CELL, USER) if counts[r]]
        raise InputError.about(
            key, f"no node is named {text!r}. There are provider, bs, {', '.join(spans)}."
        )
    return address


def read_link(text: str, topology: Topology, key: str) -> list[tuple[int, int]]:
    """The directions of `a:b` (both) or `a>b` (one), as senders and receivers."""
    names = text.replace(">", ":").split(":")
    if len(names) != 2:
        raise InputError.about(
            key, f'{text!r} names no link. Write its two ends, as in "bs:cell-0".'
        )
    one, other = (read_node(each, topology, key) for each in names)
    if link_class(one, other) is None or one == other:
        raise InputError.about(
            key, f"no link joins {name(one)} and {name(other)}. Name two neighbours."
        )
    return [(one, other)] if ">" in text else [(one, other), (other, one)]


def read_faults(
    entries: Mapping[str, FaultSettings], stages: Sequence[str], topology: Topology
) -> list[Fault]:
    """The crashes and cuts of all `[[fault]]` entries. A key is what messages call one."""
    faults = []
    for key, given in entries.items():
        faults += _read_fault(given, stages, topology, key)
    return faults


def _read_fault(
    given: FaultSettings, stages: Sequence[str], topology: Topology, key: str
) -> list[Fault]:
    """One `[[fault]]` entry, as a crash or as a cut for each direction."""
    if (given.crash is None) == (given.cut is None):
        raise InputError.about(key, "give either crash (a node) or cut (a link).")
    if given.stage is not None and given.stage not in stages:
        raise InputError.about(
            f"{key}.stage", f"it is not among the stages. {nearest(given.stage, stages)}"
        )
    if given.until is not None and given.until <= given.at:
        raise InputError.about(
            f"{key}.until", "it must be later than at. Both count from the stage's start."
        )
    stage = stages.index(given.stage or stages[0])
    until = NEVER if given.until is None else given.until
    if given.crash is not None:
        return [Fault(stage, given.at, until, read_node(given.crash, topology, f"{key}.crash"))]
    assert given.cut is not None
    directions = read_link(given.cut, topology, f"{key}.cut")
    return [Fault(stage, given.at, until, sender, receiver) for sender, receiver in directions]
