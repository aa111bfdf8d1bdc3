"""Gives a node its own copy of all that it took from a copy of the stage.

The node must then behave as before. Where that is in doubt, it is left as it is, and needs that
copy of the stage to itself. That costs only time.
"""

import itertools
import types
import weakref
from collections import defaultdict
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.lib.array_utils import byte_bounds

from edgeemu.engine import Node
from edgeemu.runtime.isolation.copying import Copier, is_lazy_copy
from edgeemu.runtime.isolation.references import attributes, memory_owner, parts, reachable


def separate(node: Node | None, source: Copier, peers: int) -> bool:
    """Separates one of `peers` nodes from all that `source` made. Says whether it could."""
    if node is None:
        return True
    holdings = reachable(node, is_lazy_copy)
    if any(map(_hides_references, holdings)):
        return False
    taken = _leading_to(source, node, holdings)
    if not taken:
        return True
    if isinstance(node, dict | list | set):  # its items are no attributes
        return False
    if _share_memory(taken.values()) or any(map(_loses_links, taken.values())):
        return False
    taken.pop(id(node), None)
    copier = Copier(peers, kept=(value for value in holdings if id(value) not in taken))
    copies = {name: copier.copy(value) for name, value in attributes(node).items()}
    if copier.uncopyable:
        return False
    for name, value in copies.items():
        object.__setattr__(node, name, value)
    return True


def _leading_to(source: Copier, node: Node, holdings: list[object]) -> dict[int, object]:
    """The holdings that `source` made, and those that hold one at any depth, by their ids."""
    queue = [value for value in holdings if source.made(value)]
    if not queue:
        return {}
    holders = defaultdict(list)
    for value in holdings:
        for part in () if value is node or is_lazy_copy(value) else parts(value):
            holders[id(part)].append(value)
    found = {}
    for value in queue:
        if id(value) not in found:
            found[id(value)] = value
            queue += holders[id(value)]
    return found


def _hides_references(value: object) -> bool:
    """Whether it may lead where no walk follows, as a class defined in `cell` does."""
    kind = type(value)
    if kind in weakref.ProxyTypes or issubclass(kind, weakref.ref):
        return True
    return "<locals>" in kind.__qualname__


def _loses_links(value: Any) -> bool:
    """Whether its copy might not lead to the copies of its parts."""
    if isinstance(value, np.ndarray):
        return not isinstance(memory_owner(value), np.ndarray)
    if isinstance(value, types.MappingProxyType):
        return True
    return hasattr(type(value), "__deepcopy__") and bool(parts(value))


def _share_memory(values: Iterable[object]) -> bool:
    """Whether two are arrays that may overlap, which their copies would not."""
    spans = sorted(byte_bounds(value) for value in values if isinstance(value, np.ndarray))
    return any(start < end for (_, end), (start, _) in itertools.pairwise(spans))
