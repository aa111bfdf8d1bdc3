"""Deep copies that cost little, and that take in closures.

`copy.deepcopy` hands back the same function, with all that it closes over, and gives up on a whole
object for one lock inside. So a `Copier` takes objects apart itself, by the `__reduce_ex__` that
Python documents for the purpose. Two things keep it cheap. The large parts of a run, such as the
stage and the catalog, are copied lazily: each attribute when it is first used. And an array that
is too large to copy is shared, read-only.
"""

import contextlib
import copy
import copyreg
import functools
import random
import struct
import sys
import threading
import types
import weakref
from collections import deque
from collections.abc import Iterable
from typing import Any, Final, TypeVar

import msgspec
import numpy as np

from edgeemu.runtime.isolation.references import (
    ATOMS,
    Bookkeeping,
    are_atoms,
    cell_contents,
    memory_owner,
    parts,
    reachable,
)
from edgeemu.runtime.isolation.snapshots import REDUCE_PROTOCOL, Snapshot
from edgeemu.scenario.catalog.model import Catalog
from edgeemu.scenario.model import Scenario
from edgeemu.scenario.topology.model import Topology
from edgeemu.scheme.stage import Stage

COPIED_BYTES: Final = 1 << 24
"""An array whose copies would take more than this in all is shared, and cannot be written to."""

_MUTABLE: Final = (dict, list, set, deque, bytearray, np.ndarray)
_LOCKS: Final = (type(threading.Lock()), type(threading.RLock()))
_CODECS: Final = (struct.Struct, msgspec.msgpack.Encoder, msgspec.msgpack.Decoder, np.dtype)
_CODE: Final = (type, types.ModuleType, types.CodeType, property)
_KEPT: Final = (*_CODE, *_CODECS, *_LOCKS, weakref.ref, random.SystemRandom)
"""These carry no data from one node to another."""
_LAZY: Final = (Stage, Scenario, Catalog, Topology)
_SOURCE: Final = "_isolation_source"
_ABSENT: Final = object()

T = TypeVar("T")


class Copier(Bookkeeping):
    """Makes the copies for one of `holders` nodes. It copies each object only once."""

    def __init__(self, holders: int = 1, kept: Iterable[object] = ()) -> None:
        """The objects in `kept` stand for their own copies."""
        self.uncopyable: list[object] = []
        """What it has met and could not copy, such as a generator. The copies share these."""
        self._largest_array = COPIED_BYTES // holders
        self._copies: dict[int, Any] = {id(each): each for each in kept}
        self._originals: list[object] = []  # kept alive, so that their ids stay their own
        self._made: set[int] = set()
        self._lazy_copies: list[object] = []

    def copy(self, value: T) -> T:
        if type(value) in ATOMS or isinstance(value, _KEPT):
            return value
        if id(value) not in self._copies:
            self._note(value, self._new_copy(value))
        duplicate: T = self._copies[id(value)]
        return duplicate

    def made(self, value: object) -> bool:
        """Whether a value is one of its copies, or an array that looks into one."""
        if isinstance(value, np.ndarray):
            return value.flags.writeable and not self._made.isdisjoint(
                (id(value), id(memory_owner(value)))
            )
        return id(value) in self._made

    def is_unchanged(self) -> bool:
        """Whether all that its lazy copies have taken still equals the original."""
        for lazy in self._lazy_copies:
            original, _ = vars(lazy)[_SOURCE]
            for name in vars(lazy).keys() - {_SOURCE}:
                before = getattr(original, name, _ABSENT)
                if _snapshot(vars(lazy)[name]) != _snapshot(before):
                    return False
        return True

    def _note(self, original: object, duplicate: T) -> T:
        """Called before a copy is filled, since its parts may lead back to it."""
        if id(original) not in self._copies:
            self._copies[id(original)] = duplicate
            self._originals.append(original)
            if duplicate is not original:
                self._made.add(id(duplicate))
        return duplicate

    def _new_copy(self, value: Any) -> object:
        if type(value) in (list, set, dict, tuple, frozenset):
            return self._container_copy(value)
        if is_lazy(value):
            return self._lazy_copy(value)
        if isinstance(value, np.ndarray):
            return self._array_copy(value)
        if isinstance(value, types.FunctionType):
            return self._function_copy(value) if "<locals>" in value.__code__.co_qualname else value
        if isinstance(value, types.MethodType):
            return types.MethodType(self.copy(value.__func__), self.copy(value.__self__))
        if isinstance(value, types.BuiltinMethodType):
            owner = self.copy(value.__self__)
            return value if owner is value.__self__ else getattr(owner, value.__name__)
        if isinstance(value, types.MappingProxyType):
            return types.MappingProxyType(self.copy(dict(value)))
        if isinstance(value, memoryview) and value.readonly:
            return value
        if value is sys.stdout or value is sys.stderr:
            return value
        return self._object_copy(value)

    def _container_copy(self, value: Any) -> object:
        kind = type(value)
        if are_atoms(value) and (kind is not dict or are_atoms(value.values())):
            return kind(value)
        if kind in (tuple, frozenset):
            return kind(map(self.copy, value))
        duplicate = self._note(value, kind())
        if kind is dict:
            duplicate.update({self.copy(key): self.copy(item) for key, item in value.items()})
        elif kind is set:
            duplicate.update(map(self.copy, value))
        else:
            duplicate.extend(map(self.copy, value))
        return duplicate

    def _array_copy(self, array: Any) -> object:
        if array.dtype == object:
            duplicate = self._note(array, array.copy())
            for place, item in np.ndenumerate(array):
                duplicate[place] = self.copy(item)
            return duplicate
        if array.flags.writeable and array.nbytes <= self._largest_array:
            return array.copy(order="K")
        shared = array.view()
        shared.flags.writeable = False
        return shared

    def _function_copy(self, original: types.FunctionType) -> types.FunctionType:
        cells = original.__closure__ or ()
        unfilled = [cell for cell in cells if id(cell) not in self._copies]
        for cell in unfilled:
            self._note(cell, types.CellType())
        closure = tuple(self._copies[id(cell)] for cell in cells)
        function = types.FunctionType(original.__code__, original.__globals__, closure=closure)
        self._note(original, function)
        for name in functools.WRAPPER_ASSIGNMENTS:
            setattr(function, name, getattr(original, name))
        for state in ("__defaults__", "__kwdefaults__", "__dict__"):
            setattr(function, state, self.copy(getattr(original, state)))
        for cell in unfilled:
            for contents in cell_contents(cell):
                self._copies[id(cell)].cell_contents = self.copy(contents)
        return function

    def _object_copy(self, value: Any) -> object:
        kind = type(value)
        known = len(self._copies)
        with contextlib.suppress(Exception):  # a class may refuse in any way
            if hasattr(kind, "__deepcopy__"):
                return self._custom_copy(value)
            if not _may_close_a_handle(value):
                reducer = copyreg.dispatch_table.get(kind)
                recipe = reducer(value) if reducer else value.__reduce_ex__(REDUCE_PROTOCOL)
                return value if isinstance(recipe, str) else self._rebuild(value, *recipe)
        while len(self._copies) > known:  # the newer ones may be half filled
            self._copies.popitem()
        if callable(getattr(kind, "copy", None)) and not parts(value):  # a hash, for one
            return value.copy()
        self.uncopyable.append(value)
        return value

    def _custom_copy(self, value: object) -> object:
        """Lets a class make its own copy, whose parts then count as made here."""
        duplicate = copy.deepcopy(value, self._copies)
        if duplicate is not value:
            self._made.add(id(duplicate))
        if duplicate is not value and parts(duplicate):
            old = {id(part): part for part in reachable(value, is_lazy_copy)}
            new = [part for part in reachable(duplicate, is_lazy_copy) if id(part) not in old]
            new += [memory_owner(part) for part in new]
            self._originals += new
            self._made.update(map(id, new))
        return duplicate

    def _rebuild(
        self,
        original: object,
        make: Any,
        arguments: tuple[Any, ...],
        state: Any = None,
        items: Any = None,
        pairs: Any = None,
        set_state: Any = None,
    ) -> object:
        """Follows a recipe from `__reduce_ex__`, with a copy of each ingredient."""
        duplicate = self._note(original, make(*map(self.copy, arguments)))
        if state is not None:
            (set_state or _set_state)(duplicate, self.copy(state))
        for item in items or ():
            duplicate.append(self.copy(item))
        for key, item in pairs or ():
            duplicate[self.copy(key)] = self.copy(item)
        return duplicate

    def _lazy_copy(self, original: object) -> object:
        kind: type = type(original)
        lazy: object = object.__new__(_lazy_class(kind, frozenset(vars(original))))
        vars(lazy)[_SOURCE] = (original, self)
        self._lazy_copies.append(lazy)
        return lazy


def _may_close_a_handle(value: object) -> bool:
    """Whether a copy's `__del__` might close something that the original still uses."""
    if not hasattr(type(value), "__del__"):
        return False
    try:
        for part in reachable(value, is_lazy):
            part.__reduce_ex__(REDUCE_PROTOCOL)
    except Exception:  # a file, a socket or a solver refuses
        return True
    return False


def _snapshot(value: object) -> Snapshot:
    return Snapshot(value, stop=is_lazy)


def _set_state(target: Any, state: Any) -> None:
    if hasattr(type(target), "__setstate__"):
        target.__setstate__(state)
        return
    for attributes in state if isinstance(state, tuple) else [state]:  # the second has the slots
        for name, value in (attributes or {}).items():
            object.__setattr__(target, name, value)


def original_of(value: object) -> object:
    """What a lazy copy takes its attributes from. Any other value is its own original."""
    while is_lazy_copy(value):
        value, _ = vars(value)[_SOURCE]
    return value


def is_lazy_copy(value: object) -> bool:
    return is_lazy(value) and _SOURCE in vars(value)


def is_lazy(value: object) -> bool:
    kind: type = type(value)
    return _copies_lazily(kind)


@functools.cache
def _copies_lazily(kind: type) -> bool:
    """Whether it is a large part of a run, or is frozen and works out some values only once."""
    if issubclass(kind, _LAZY):
        return True
    parameters = getattr(kind, "__dataclass_params__", None)
    if parameters is None or not parameters.frozen:
        return False
    return any(isinstance(each, _Borrowed) for each in vars(kind).values()) or bool(
        _cached_names(kind)
    )


def _class_attributes(kind: type) -> dict[str, object]:
    found = {name: value for each in kind.__mro__[::-1] for name, value in vars(each).items()}
    return {name: value for name, value in found.items() if not name.startswith("__")}


def _has_state(attribute: object) -> bool:
    """Whether a class's attribute is data that can be written to."""
    if isinstance(attribute, type | types.ModuleType) or hasattr(attribute, "__get__"):
        return False
    return isinstance(attribute, _MUTABLE) or hasattr(attribute, "__dict__")


def _cached_names(kind: type) -> set[str]:
    attributes = _class_attributes(kind).items()
    return {name for name, value in attributes if isinstance(value, functools.cached_property)}


@functools.cache
def _lazy_class(kind: type, own_names: frozenset[str]) -> type:
    """A subclass whose objects take their attributes from another, on first use."""
    attributes = _class_attributes(kind).items()
    mutable = {name for name, value in attributes if _has_state(value)}
    names = (own_names | mutable | _cached_names(kind)) - {_SOURCE}
    return type(kind.__name__, (kind,), {name: _Borrowed(kind, name) for name in names})


class _Borrowed:
    """An attribute of a lazy copy. A cached property is worked out once, by the original."""

    def __init__(self, kind: type, name: str) -> None:
        self._kind = kind
        self._name = name

    def __get__(self, lazy: object, owner: type | None = None) -> Any:
        declared = getattr(self._kind, self._name, None)
        if lazy is None:
            return declared
        cached = declared if isinstance(declared, functools.cached_property) else None
        if _SOURCE not in vars(lazy):  # made afresh, as by `dataclasses.replace`
            return cached.__get__(lazy) if cached else declared
        original, copier = vars(lazy)[_SOURCE]
        refusals = len(copier.uncopyable)
        value = copier.copy(getattr(original, self._name))
        if cached and len(copier.uncopyable) > refusals:  # such as a solver's handle
            return cached.__get__(lazy)
        vars(lazy)[self._name] = value
        return value
