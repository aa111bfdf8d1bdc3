"""Builds nodes so that none holds data of another's, and warns of those that hold too much.

The rule is the same for any number of nodes: each is what a fresh copy of the stage would build.

A fresh copy for each of n cells would copy a table of all cells n times. So where cells are many,
a host first builds its own from one copy, and `separation` gives each a copy of what it took. These
nodes stand only if building left the stage's copy as it was, and every one could be separated: then
no cell can tell that the copy was not fresh.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, Final

from edgeemu.engine import CELL, PROVIDER, ROGUE, USER, Node, role
from edgeemu.runtime.isolation.copying import Copier, is_lazy, original_of
from edgeemu.runtime.isolation.references import held, reachable
from edgeemu.runtime.isolation.separation import separate
from edgeemu.scenario.catalog.model import Catalog
from edgeemu.scenario.model import Scenario
from edgeemu.scenario.topology.model import Topology
from edgeemu.scenario.workload.requests import Requests
from edgeemu.scheme.stage import Stage

FEW_CELLS: Final = 16
"""For this many cells, a fresh copy each costs little, even with its arrays."""

_OFF_LIMITS: Final[dict[type, tuple[str, tuple[int, ...]]]] = {
    Stage: ("the stage", ()),
    Scenario: ("the scenario", ()),
    Catalog: ("the catalog", (PROVIDER,)),
    Requests: ("every user's requests", (USER, ROGUE)),
}
"""What a warning calls each, and the roles that may hold it."""
_ENDS: Final = (*_OFF_LIMITS, Topology)

Make = Callable[[Stage[Any], range], Node | None]
"""Has a stage build the node for a block of addresses, if it has one."""


class NodeBuilder:
    """Builds the nodes of one stage on one host."""

    def __init__(self, stage: Stage[Any], make: Make) -> None:
        self.warnings: set[str] = set()
        self._stage = stage
        self._make = make

    def build(self, blocks: Sequence[range]) -> dict[range, Node]:
        """The nodes of those blocks that take part in the stage."""
        built = self._from_one_copy(list(filter(self._is_one_of_many, blocks)))
        for block in blocks:
            if block not in built:
                built[block] = self._from_fresh_copy(block)
        return {block: node for block in blocks if (node := built[block]) is not None}

    def _from_fresh_copy(self, block: range) -> Node | None:
        copier = Copier()
        node = self._make(copier.copy(self._stage), block)
        if self._is_one_of_many(block):  # the same arrays are read-only as from one copy
            separate(node, copier, self._stage.topology.cells)
        self._inspect(node, block, copier)
        return node

    def _from_one_copy(self, blocks: Sequence[range]) -> dict[range, Node | None]:
        """The same nodes as from a fresh copy each, or none at all."""
        copier = Copier()
        nodes = {}
        for block in blocks:
            nodes[block] = self._make(copier.copy(self._stage), block)
            if not separate(nodes[block], copier, self._stage.topology.cells):
                return {}
        if not copier.is_unchanged():
            return {}
        for block, node in nodes.items():
            self._inspect(node, block, copier)
        return nodes

    def _is_one_of_many(self, block: range) -> bool:
        return role(block.start) == CELL and self._stage.topology.cells > FEW_CELLS

    def _inspect(self, node: Node | None, block: range, source: Copier) -> None:
        if node is None:
            return
        shared = set(map(id, source.uncopyable))
        own_role = role(block.start)
        if not any(_fault(value, own_role, shared) for _, value in _holdings(node, _without_paths)):
            return
        for path, value in _holdings(node, _with_paths):
            if fault := _fault(value, own_role, shared):
                self.warnings.add(f"{self._stage.name}: {type(node).__name__}{path} holds {fault}")


def _is_end(value: object) -> bool:
    return isinstance(value, _ENDS) or is_lazy(value)


def _with_paths(start: object) -> Iterator[tuple[str, object]]:
    return held(start, _is_end)


def _without_paths(start: object) -> Iterator[tuple[str, object]]:
    """Quicker than `_with_paths`, and it does not slow the node down."""
    return (("", value) for value in reachable(start, _is_end))


def _holdings(
    start: object, walk: Callable[[object], Iterator[tuple[str, object]]]
) -> Iterator[tuple[str, object]]:
    """All that a node holds. A lazy copy counts with all that it may yet take from its original."""
    starts = [("", start)]
    opened = set()
    for prefix, root in starts:
        for path, value in walk(root):
            yield prefix + path, value
            original = original_of(value)
            if is_lazy(value) and not isinstance(value, _ENDS) and id(original) not in opened:
                opened.add(id(original))
                starts += [
                    (f"{prefix}{path}.{name}", part) for name, part in vars(original).items()
                ]


def _fault(value: object, own_role: int, shared: set[int]) -> str | None:
    """The rest of a warning, if a node of this role should not hold the value."""
    if id(value) in shared:
        return (
            f"the stage's {type(value).__name__}, which cannot be copied, so all nodes in one "
            "process share it. If a node changes it, no verdict on this stage can be trusted. "
            "Have each node make its own."
        )
    if not isinstance(value, _ENDS):
        return None
    for kind, (what, allowed) in _OFF_LIMITS.items():
        if isinstance(value, kind) and own_role not in allowed:
            return (
                f"{what}, so the node can use what it was never sent, and no verdict on this "
                "stage can be trusted. Hand it only the values that it would be configured with."
            )
    return None
