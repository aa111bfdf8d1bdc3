"""Builds link classes and faults from a scenario's settings, and reads names of nodes and links."""

from collections.abc import Mapping, Sequence
from typing import Any, Final

from edgeemu.engine import BS, CELL, MS, PROVIDER, ROGUE, USER, index, name, role
from edgeemu.engine.addresses import parse
from edgeemu.engine.links import LINK_CLASSES, NEVER, Fault, LinkClass, link_class
from edgeemu.errors import InputError, nearest
from edgeemu.scenario.schema.settings import convert
from edgeemu.scenario.schema.tables import FaultSettings, LinkSettings
from edgeemu.scenario.topology.graph.listing import LONGEST_DELAY
from edgeemu.scenario.topology.model import Topology

_DEFAULTS: Final = {  # latency, and bits per second
    "core": (20 * MS, 1e10),
    "backhaul": (5 * MS, 1e9),
    "macro": (5 * MS, 1e9),
    "access": (1 * MS, 1e9),
    "d2d": (1 * MS, 1e9),
    "secure": (1 * MS, 1e6),
    "transit": (1 * MS, 1e9),
}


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
        if max(given.latency or 0, given.jitter) > LONGEST_DELAY:
            raise InputError(f"links.{kind}: latency and jitter are each at most 1 h. Lower them.")
        links[kind] = LinkClass(
            given.latency or latency, given.rate or rate, given.jitter, given.loss
        )
    return links


def read_node(text: str, topology: Topology, key: str) -> int:
    """The address of the node that a user names."""
    address = find_node(text, topology)
    if address is None:
        counts = _counts(topology)
        spans = [f"{name(r)} to {name(r + counts[r] - 1)}" for r in (CELL, USER) if counts[r]]
        hint = f" {nearest(text, labels)}" if (labels := _labels(topology)) else ""
        raise InputError.about(
            key, f"no node is named {text!r}. There are provider, bs, {', '.join(spans)}.{hint}"
        )
    return address


def find_node(text: str, topology: Topology) -> int | None:
    """By a name such as `cell-3`, or else by its label in the graph."""
    text = text.strip()
    address = parse(text)
    if address is not None and index(address) < _counts(topology).get(role(address), 0):
        return address
    labels = _labels(topology)
    return CELL + labels.index(text) if text in labels else None


def _counts(topology: Topology) -> dict[int, int]:
    return {PROVIDER: 1, BS: 1, CELL: topology.cells, USER: topology.users, ROGUE: NEVER}


def _labels(topology: Topology) -> list[str]:
    return topology.cell_ids or [] if topology.graph else []


def read_link(text: str, topology: Topology, key: str) -> list[tuple[int, int]]:
    """The directions of `a:b` (both) or `a>b` (one), as senders and receivers."""
    # A label may hold a colon too.
    marks = [at for at, each in enumerate(text) if each in ":>"]
    if len(marks) > 1:
        marks = [at for at in marks if _names_two_nodes(text, at, topology)]
    if len(marks) != 1:
        raise InputError.about(
            key, f'{text!r} names no link. Write its two ends, as in "bs:cell-0".'
        )
    [at] = marks
    names = text[:at].strip(), text[at + 1 :].strip()
    one, other = (read_node(each, topology, key) for each in names)
    kind = link_class(one, other)
    if kind is None or one == other or not topology.transit.joins(kind, one, other):
        fix = "Only the origin has a backhaul." if kind == "backhaul" else "Name two neighbours."
        raise InputError.about(key, f"no link joins {names[0]} and {names[1]}. {fix}")
    return [(one, other)] if text[at] == ">" else [(one, other), (other, one)]


def _names_two_nodes(text: str, at: int, topology: Topology) -> bool:
    return all(find_node(end, topology) is not None for end in (text[:at], text[at + 1 :]))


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
