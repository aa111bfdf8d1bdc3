"""Writes down an object's state, so that a later change to it, at any depth, can be told."""

import functools
import logging
import types
import zlib
from collections import deque
from typing import Any, Final

import numpy as np

from edgeemu.runtime.isolation.references import (
    ATOMS,
    CONTAINERS,
    Stop,
    are_atoms,
    cell_contents,
)

REDUCE_PROTOCOL: Final = 4
_STATELESS: Final = (type, types.ModuleType, logging.Logger)
_BYTES_PER_ENTRY: Final = 64
_SPARSE_FLAGS: Final = frozenset({"_has_canonical_format", "_has_sorted_indices"})
"""What SciPy notes on a sparse matrix that is only read."""


class Snapshot:
    """Equal to another if the two objects had equal contents, as a copy and its original do."""

    def __init__(
        self, start: object, stop: Stop = lambda value: False, *, with_memos: bool = True
    ) -> None:
        """Without memos, it leaves out what objects note as they are read: cached properties."""
        self._with_memos = with_memos
        self.size = 0
        """The work that it took, in entries of a list."""
        self._entries: list[object] = []
        numbers: dict[int, int] = {}
        values = [start]  # which keeps each alive, and so its id its own
        for value in values:
            if type(value) in ATOMS or isinstance(value, _STATELESS):
                self._entries.append(value)
            elif id(value) in numbers:
                self._entries.append(("again", numbers[id(value)]))
            elif not stop(value):
                numbers[id(value)] = len(numbers)
                values += self._describe(value)
        self.size += len(values)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Snapshot) and self._entries == other._entries

    def _describe(self, value: Any) -> list[object]:
        """Notes what the value itself is like, and returns its parts."""
        kind = type(value)
        if kind in CONTAINERS and are_atoms(value):
            self.size += len(value)
            self._entries.append(frozenset(value) if kind in (set, frozenset) else tuple(value))
            return []
        if isinstance(value, np.ndarray) and not value.dtype.hasobject:
            content = value.tobytes() if value.flags.writeable else b""
            self.size += len(content) // _BYTES_PER_ENTRY
            self._entries.append((value.shape, zlib.crc32(content)))
            return []
        inner = _state(value, self._with_memos)
        self._entries.append((kind, len(inner)))
        return inner


def _state(value: Any, with_memos: bool) -> list[object]:
    if type(value) in CONTAINERS:
        return list(value)
    if type(value) in (dict, types.MappingProxyType):
        return [list(value), list(value.values())]
    if isinstance(value, types.FunctionType):
        variables = [cell_contents(cell) for cell in value.__closure__ or ()]
        return [
            value.__qualname__,
            value.__defaults__,
            value.__kwdefaults__,
            vars(value),
            variables,
        ]
    if isinstance(value, types.MethodType | types.BuiltinMethodType):
        return [value.__self__]
    if isinstance(value, memoryview):
        return [value.tobytes()]
    try:
        recipe = value.__reduce_ex__(REDUCE_PROTOCOL)
    except Exception:  # a class may refuse in any way
        # A hash shows its state in its digest, and a counter in its text.
        is_hash = getattr(value, "digest_size", 0)
        return [value.digest() if is_hash else repr(value)]
    if isinstance(recipe, str):
        return [recipe]
    state = recipe[2] if len(recipe) > 2 else None
    if not with_memos and type(state) is dict:
        state = {name: part for name, part in state.items() if not _is_memo(value, name)} or None
    return [recipe[1], state, *(deque(items or ()) for items in recipe[3:5])]


def _is_memo(owner: object, name: object) -> bool:
    declared = getattr(type(owner), str(name), None)
    return name in _SPARSE_FLAGS or isinstance(declared, functools.cached_property)
