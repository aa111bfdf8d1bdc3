"""Walks all that an object holds, through attributes, containers, methods and closures.

Classes and modules are where a walk ends, and a function's globals are no part of the function.
"""

import functools
import gc
import types
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from typing import Any, Final

import numpy as np

from edgeemu.engine import Node

ATOMS: Final = frozenset({type(None), bool, int, float, complex, str, bytes, range, object})
"""The types whose values hold nothing, and never change."""
CONTAINERS: Final = frozenset({list, tuple, set, frozenset, deque})
_ENGINE_ATTRIBUTES: Final = frozenset({"_host", "_kernel"})


class Bookkeeping:
    """Base of isolation's own objects, which do not count as held by what refers to them."""


_ENDS: Final = (type, types.ModuleType, types.FrameType, types.CodeType, Bookkeeping)

Stop = Callable[[object], bool]
"""Accepts the objects that a walk should not look inside."""


def are_atoms(items: Iterable[object]) -> bool:
    return ATOMS.issuperset(map(type, items))


def parts(value: Any) -> list[Any]:
    """The objects that a value holds directly, apart from atoms.

    It leaves `__dict__` alone: once that is read, CPython is slower to reach the attributes.
    """
    found: Iterable[object]
    if type(value) in CONTAINERS:
        found = () if are_atoms(value) else value
    elif isinstance(value, np.ndarray):
        found = value.flat if value.dtype == object else ()
    elif isinstance(value, types.FunctionType):
        found = [value.__defaults__, value.__kwdefaults__, value.__closure__, vars(value)]
    elif isinstance(value, types.MethodType) and not isinstance(value.__func__, types.FunctionType):
        found = [value.__self__]  # such as a node's `send`, whose function is the kernel's
    else:
        slots = (getattr(value, name, None) for name in slot_names(value.__class__))
        found = [*gc.get_referents(value), *slots]
    return [part for part in found if type(part) not in ATOMS and not isinstance(part, _ENDS)]


def reachable(start: object, stop: Stop) -> list[Any]:
    """The object, and all that it holds at any depth, apart from atoms."""
    found = [start]
    seen = {id(start)}
    for value in found:
        for part in () if stop(value) else parts(value):
            if id(part) not in seen:
                seen.add(id(part))
                found.append(part)
    return found


def held(start: object, stop: Stop = lambda value: False) -> Iterator[tuple[str, object]]:
    """Like `reachable`, with the attributes that lead to each object, and their atoms too."""
    seen = {id(start)}
    queue: deque[tuple[str, object]] = deque([("", start)])
    while queue:
        path, value = queue.popleft()
        yield path, value
        if type(value) in ATOMS or stop(value):
            continue
        for step, part in _named_parts(value):
            if id(part) not in seen and not isinstance(part, _ENDS):
                seen.add(id(part))
                queue.append((path + step, part))


def _named_parts(value: object) -> list[tuple[str, object]]:
    named = attributes(value)
    if isinstance(value, Node):
        return [(f".{name}", named[name]) for name in named if name not in _ENGINE_ATTRIBUTES]
    steps = [(f".{name}", part) for name, part in named.items()]
    return steps + [("", part) for part in parts(value)]


def attributes(value: Any) -> dict[str, Any]:
    """An object's own attributes, whether they are in its `__dict__` or in slots."""
    slots = (name for name in slot_names(value.__class__) if hasattr(value, name))
    return {**getattr(value, "__dict__", {}), **{name: getattr(value, name) for name in slots}}


@functools.cache
def slot_names(kind: type) -> list[str]:
    """The slots' names as attributes, which for a private slot include its class's name."""
    return [
        name
        for each in kind.__mro__
        if "__slots__" in vars(each)
        for name, member in vars(each).items()
        if isinstance(member, types.MemberDescriptorType) and not name.startswith("__")
    ]


def memory_owner(view: Any) -> object:
    """The object whose memory an array or a memoryview looks into, which may be itself."""
    while True:
        if isinstance(view, memoryview):
            view = view.obj
        elif isinstance(view, np.ndarray) and view.base is not None:
            view = view.base
        else:
            return view


def cell_contents(cell: types.CellType) -> list[Any]:
    """The value of a closure's variable, or nothing if the variable is not set."""
    try:
        return [cell.cell_contents]
    except ValueError:
        return []
