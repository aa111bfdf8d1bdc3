"""Keeps nodes as far apart in one process as they would be in processes of their own.

Each node is built from a copy of its stage, so that nothing passes between nodes but frames. A copy
takes each attribute only when it is first used, and shares large arrays read-only, so it costs
little. No rule here looks at which nodes share a host.

This guards against slips. It is no sandbox: a node can still reach a module's globals, and only
gets a warning if its code writes to them.
"""

import copy
import functools
import gc
import types
from collections import deque
from collections.abc import Callable, Iterator
from typing import Any, Final, TypeVar

import numpy as np

from edgeemu.engine import CELL, PROVIDER, ROGUE, USER, Node, role
from edgeemu.runtime.shared_writes import SharedWrites
from edgeemu.scenario.catalog.model import Catalog
from edgeemu.scenario.model import Scenario
from edgeemu.scenario.topology.model import Topology
from edgeemu.scenario.workload.requests import Requests
from edgeemu.scheme.stage import Stage

COPIED_BYTES: Final = 1 << 24
"""An array whose copies would take more than this in all is shared, and cannot be written to."""
FEW_CELLS: Final = 16
"""Up to this many cells get a stage each. More are built from one, and are then copied apart."""

_ATOMS: Final = frozenset({type(None), bool, int, float, complex, str, bytes, range})
_ENGINES_OWN: Final = frozenset({"_host", "_kernel"})
_MUTABLE: Final = (dict, list, set, deque, bytearray, np.ndarray)
_LAZY: Final = (Stage, Scenario, Catalog, Topology)
_SOURCE: Final = "_isolation_source"
_OFF_LIMITS: Final[dict[type, tuple[str, tuple[int, ...]]]] = {
    Stage: ("the stage", ()),
    Scenario: ("the scenario", ()),
    Catalog: ("the catalog", (PROVIDER,)),
    Requests: ("every user's requests", (USER, ROGUE)),
}
"""What a warning calls each, and the roles that may hold it."""

T = TypeVar("T")


class Isolation:
    """Builds the nodes of one stage on one host."""

    def __init__(self, stage: Stage[Any]) -> None:
        self.warnings: set[str] = set()
        self._stage = stage
        self._for_cells = _Copier()
        self._shared_writes = SharedWrites(stage, _parts_within)

    def build(self, block: range, make: Callable[[Stage[Any], range], Node | None]) -> Node | None:
        """The node that `make` builds for a block of addresses, from a copy of the stage."""
        cells = self._stage.topology.cells
        if role(block.start) == CELL and cells > FEW_CELLS:
            node = make(self._for_cells.copy(self._stage), block)
            node = self._for_cells.detach(node, cells)
        else:
            node = make(_Copier().copy(self._stage), block)
        if node is not None:
            self.warnings.update(_warnings(self._stage.name, node, role(block.start)))
            writes = self._shared_writes.of(node)
            self.warnings.update(_write_warning(self._stage.name, *each) for each in writes)
        return node


def _parts_within(value: object) -> list[object]:
    return [part for _, part in held(value, _is_lazy)]


def _write_warning(stage: str, function: str, target: str) -> str:
    return (
        f"{stage}: {function} writes to {target}, which all nodes in one process share. If any "
        "node reads it, no verdict on this stage can be trusted. Give each node one of its own, "
        "or send it in a message."
    )


def _warnings(stage: str, node: Node, own_role: int) -> Iterator[str]:
    ends = (*_OFF_LIMITS, Topology)
    barred = tuple(kind for kind, (_, allowed) in _OFF_LIMITS.items() if own_role not in allowed)

    def is_end(value: object) -> bool:
        return isinstance(value, ends)

    if not any(isinstance(value, barred) for _, value in held(node, is_end, named=False)):
        return
    for path, value in held(node, is_end):
        for kind, (what, allowed) in _OFF_LIMITS.items():
            if isinstance(value, kind) and own_role not in allowed:
                yield (
                    f"{stage}: {type(node).__name__}{path} holds {what}, so the node can use what "
                    "it was never sent, and no verdict on this stage can be trusted. Hand it only "
                    "the values that it would be configured with."
                )


def held(
    start: object, stop: Callable[[object], bool] = lambda value: False, *, named: bool = True
) -> Iterator[tuple[str, object]]:
    """All that an object holds, through containers, methods and closures, and by which attributes.

    It does not look inside what `stop` accepts, nor list the items of a container of plain values.
    Names come from `__dict__`, and once that is read, CPython is slower to reach an object's
    attributes for good. Without `named` it is left alone, and the paths mean nothing.
    """
    seen = {id(start)}
    queue: deque[tuple[str, object]] = deque([("", start)])
    while queue:
        path, value = queue.popleft()
        yield path, value
        if type(value) in _ATOMS or stop(value):
            continue
        for step, part in _parts(value, named):
            if id(part) not in seen and not isinstance(part, type | types.ModuleType):
                seen.add(id(part))
                queue.append((path + step, part))


def _parts(value: Any, named: bool) -> Iterator[tuple[str, object]]:
    for item in _items(value):
        yield "", item
    if not named and type(value).__dictoffset__ and not isinstance(value, types.FunctionType):
        yield from (("", part) for part in gc.get_referents(value))
        return
    attributes = dict(getattr(value, "__dict__", {}))
    for name in _slots(value.__class__):
        if hasattr(value, name):
            attributes[name] = getattr(value, name)
    if source := attributes.pop(_SOURCE, None):
        yield "", source[0]  # what a lazy copy has yet to take
    for name, part in attributes.items():
        if not (isinstance(value, Node) and name in _ENGINES_OWN):
            yield f".{name}", part


def _items(value: Any) -> list[object]:
    if isinstance(value, dict | types.MappingProxyType):
        return _items(list(value)) + _items(list(value.values()))
    if isinstance(value, list | tuple | set | frozenset | deque):
        return [] if _plain(value) else list(value)
    if isinstance(value, np.ndarray):
        return list(value.flat) if value.dtype == object else []
    if isinstance(value, types.MethodType | types.BuiltinMethodType):
        return [value.__self__]
    if isinstance(value, functools.partial):
        return [value.func, value.args, value.keywords]
    if isinstance(value, types.FunctionType):
        return [value.__defaults__, value.__kwdefaults__, *(value.__closure__ or ())]
    if isinstance(value, types.CellType):
        return [] if value == types.CellType() else [value.cell_contents]
    if isinstance(value, types.GeneratorType) and value.gi_frame is not None:
        return list(value.gi_frame.f_locals.values())
    return []


def _plain(items: Any) -> bool:
    return _ATOMS.issuperset(map(type, items))


@functools.cache
def _slots(kind: type) -> list[str]:
    names = [name for each in kind.__mro__ for name in vars(each).get("__slots__", ())]
    return [name for name in names if not name.startswith("__")]


class _Copier:
    """Makes deep copies for one holder, or for each of several. It copies an object only once."""

    def __init__(self, holders: int = 1) -> None:
        self._largest_array = COPIED_BYTES // holders
        self._memo: dict[int, Any] = {}
        self._originals: list[object] = []  # kept alive, so that their ids stay their own
        self._made: set[int] = set()

    def copy(self, value: T) -> T:
        if type(value) in _ATOMS:
            return value
        if id(value) not in self._memo:
            for _, part in held(value, _is_lazy):
                if id(part) not in self._memo and (cheap := self._cheap_copy(part)) is not None:
                    self._memo[id(part)] = cheap
                    self._originals.append(part)
        return copy.deepcopy(value, self._memo)

    def detach(self, node: T, holders: int) -> T:
        """The node, with copies of its own of whatever it holds that this copier made."""
        if len(self._made) < len(self._memo):
            self._made = set(map(id, self._memo.values()))
        own = _Copier(holders)
        shares = False
        for _, part in held(node, _is_lazy):
            is_array = isinstance(part, np.ndarray)
            base = part.base if isinstance(part, np.ndarray) else None
            if id(part) in self._made or id(base) in self._made:
                shares = True
            elif is_array or isinstance(part, memoryview | types.GeneratorType):
                own._memo[id(part)] = part
        try:
            return own.copy(node) if shares else node
        except TypeError:  # it holds something that cannot be copied, such as a lock
            return node

    def _cheap_copy(self, value: Any) -> object:
        """A copy that takes less than `deepcopy` would, or None."""
        if _is_lazy(value):
            return self._lazy_copy(value)
        if isinstance(value, np.ndarray) and value.dtype != object:
            if value.flags.writeable and value.nbytes <= self._largest_array:
                return value.copy(order="K")
            shared = value.view()
            shared.flags.writeable = False
            return shared
        if type(value) in (list, set) and _plain(value):
            return value.copy()
        if isinstance(value, types.BuiltinMethodType) and isinstance(value.__self__, _MUTABLE):
            return getattr(self.copy(value.__self__), value.__name__)
        if isinstance(value, types.FunctionType) and "<locals>" in value.__code__.co_qualname:
            return self._function_copy(value)
        return None

    def _function_copy(self, original: types.FunctionType) -> types.FunctionType:
        """`deepcopy` would hand back the same function, and so share all that it closes over."""
        cells = original.__closure__ or ()
        new = [cell for cell in cells if id(cell) not in self._memo]
        self._memo |= {id(cell): types.CellType() for cell in new}
        closure = tuple(self._memo[id(cell)] for cell in cells)
        function = types.FunctionType(original.__code__, original.__globals__, closure=closure)
        self._memo[id(original)] = function  # before its cells are filled, as one may lead back
        for name in functools.WRAPPER_ASSIGNMENTS:
            setattr(function, name, getattr(original, name))
        for state in ("__defaults__", "__kwdefaults__", "__dict__"):
            setattr(function, state, self._copy_if_possible(getattr(original, state)))
        for cell in new:
            for contents in _items(cell):
                self._memo[id(cell)].cell_contents = self._copy_if_possible(contents)
        return function

    def _copy_if_possible(self, value: T) -> T:
        try:
            return self.copy(value)
        except TypeError:  # such as a module or a lock
            return value

    def _lazy_copy(self, original: object) -> object:
        kind: type = type(original)
        lazy: object = object.__new__(_lazy_class(kind, frozenset(vars(original))))
        vars(lazy)[_SOURCE] = (original, self)
        return lazy


def _is_lazy(value: object) -> bool:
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
        value = getattr(original, self._name)
        if cached and _has_closure(value):  # which would still lead to the original
            return cached.__get__(lazy)
        try:
            value = copier.copy(value)
        except TypeError:  # it cannot be copied, as a lock or a solver's handle cannot
            if cached:
                return cached.__get__(lazy)
        vars(lazy)[self._name] = value
        return value


def _has_closure(value: object) -> bool:
    return any(isinstance(part, types.CellType) for _, part in held(value, _is_lazy))
