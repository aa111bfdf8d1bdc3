"""Notices when a plug-in's nodes write to something that all nodes in their process can reach.

No copy can keep a module's globals or a class's data apart. So these are compared with how they
were before: once the nodes are built, around the first few calls of each node's handlers, and
whenever the host hands over its records, as it does at a stage's end. The early comparisons catch
a board that one node fills and another empties. A warning names only what was written to, since
who is seen to write first depends on which nodes share a process.

What is watched is found from the plug-in's classes: their data, the default arguments of their
methods and the globals that those name, and so on through the user's own functions and classes.
"""

import enum
import functools
import gc
import operator
import re
import sys
import types
import weakref
from collections.abc import Callable, Collection, Iterator, Mapping
from typing import Any, Final

from edgeemu.engine import Node
from edgeemu.plugins.local_imports import is_local
from edgeemu.runtime.isolation.copying import is_lazy
from edgeemu.runtime.isolation.references import ATOMS, cell_contents, reachable
from edgeemu.runtime.isolation.snapshots import Snapshot
from edgeemu.scheme.stage import Stage

WATCHED_CALLS: Final = 8
"""How many calls of each handler of each node have a comparison before and after."""
_SMALL: Final = 256
"""A snapshot of a larger size takes too long for a comparison at each of those calls."""
_CACHED_FUNCTION: Final = type(functools.cache(len))
_DEFINED_FOR_ONE_NODE: Final = re.compile(r"\.(provider|base_station|cell|users)\.<locals>")
"""Such a function's variables are its node's own, or are watched as those of the stage's method."""
_NOT_PLUGINS: Final = (sys.stdlib_module_names - {"__main__"}) | {"edgeemu"}

_FOUND: Final[weakref.WeakKeyDictionary[type, dict[str, set[str]]]] = weakref.WeakKeyDictionary()
"""By stage and settings. A second run may write the very values that the first one left."""


class _Watched:
    """One thing that nodes share, with how it was when last looked at."""

    def __init__(self, name: str, read: Callable[[], object]) -> None:
        self.name = name
        self._read = read
        self.before = self.snapshot()

    def snapshot(self) -> Snapshot:
        return Snapshot(
            self._read(), stop=lambda value: isinstance(value, _CACHED_FUNCTION), with_memos=False
        )


class _Namespace:
    """Some names of a module or a class, whose values are compared by identity, which is quick."""

    def __init__(self, label: str, values: Mapping[str, object], is_class: bool = False) -> None:
        self.label = label
        self.values = values
        self.names: set[str] = set()
        self._is_class = is_class
        self._before = dict(values)

    def rebound(self) -> list[str]:
        """The names that were given another value since the last call."""
        before = self._before
        after = self._before = dict(self.values)
        if len(before) == len(after) and all(map(operator.is_, before.values(), after.values())):
            return []
        names = (
            filter(_is_data_name, before.keys() | after.keys()) if self._is_class else self.names
        )
        return [self.label + name for name in names if before.get(name) is not after.get(name)]


class SharedWrites:
    """Watches what the nodes of one stage share. Make it before they are built."""

    def __init__(self, stage: Stage[Any]) -> None:
        self._stage = stage
        self._written = _FOUND.setdefault(type(stage), {}).setdefault(repr(stage.settings), set())
        self._packages: set[str] = set()
        self._visited: set[object] = set()
        self._namespaces: dict[object, _Namespace] = {}
        self._watched: list[_Watched] = []
        self._cached_functions: dict[str, object] = {}
        self._paused = False
        for kind in (type(stage), *stage.scenario.policies.values()):
            self._add_plugin_class(kind)

    @property
    def is_needed(self) -> bool:
        """Whether any of the stage's code is a plug-in's."""
        return bool(self._namespaces)

    @property
    def warnings(self) -> set[str]:
        return {
            f"{self._stage.name}: a node writes to {target}, which all nodes in one process "
            "share. If any node reads it, no verdict on this stage can be trusted. Give each node "
            "one of its own, or send it in a message."
            for target in self._written
        }

    def add_nodes(self, nodes: Collection[Node]) -> None:
        """Watches their classes too, and the results of cached functions that they hold."""
        for kind in set(map(type, nodes)):
            self._add_plugin_class(kind)
        if self._cached_functions:
            held = {id(part) for node in nodes for part in reachable(node, is_lazy)}
            for name, function in self._cached_functions.items():
                kept = reachable(gc.get_referents(function), callable)
                results = [part for part in kept if id(part) in held]
                self._watch(f"the cached result of {name}", results.copy)
        self.compare()

    def compare(self, largest: float = _SMALL) -> None:
        """Notes what has changed, among the things whose snapshots are no larger than this."""
        for namespace in self._namespaces.values():
            self._written.update(namespace.rebound())
        for each in self._watched:
            is_due = each.before.size <= largest and each.name not in self._written
            if is_due and each.snapshot() != each.before:
                self._written.add(each.name)

    def pause(self) -> None:
        """Compares everything. Meters and attacks run next, and their writes are no node's."""
        if not self._paused:
            self.compare(largest=float("inf"))
        self._paused = True

    def resume(self) -> None:
        """Called before nodes run again."""
        if self._paused:
            for namespace in self._namespaces.values():
                namespace.rebound()
            for each in self._watched:
                if each.name not in self._written:
                    each.before = each.snapshot()
        self._paused = False

    def _watch(self, name: str, read: Callable[[], object]) -> None:
        self._watched.append(_Watched(name, read))

    def _add_plugin_class(self, kind: type) -> None:
        self._packages |= {_package(each.__module__) for each in kind.__mro__} - _NOT_PLUGINS
        self._add_class(kind)

    def _is_plugins(self, module: str | None) -> bool:
        """Whether a module is the plug-in's, and not a library's."""
        package = _package(module or "")
        return package in self._packages or (package not in _NOT_PLUGINS and is_local(package))

    def _is_new(self, code: type | types.FunctionType) -> bool:
        if code in self._visited:
            return False
        self._visited.add(code)
        return self._is_plugins(code.__module__)

    def _add_class(self, kind: type) -> None:
        for owner in filter(self._is_new, () if issubclass(kind, enum.Enum) else kind.__mro__):
            label = f"the class attribute {owner.__name__}."
            namespace = self._namespaces[owner] = _Namespace(label, vars(owner), is_class=True)
            for name, value in list(vars(owner).items()):
                if functions := _functions_of(value):
                    for function in functions:
                        self._add_function(function)
                elif _is_data_name(name) and not isinstance(value, types.MemberDescriptorType):
                    self._add_name(namespace, name, ())

    def _add_function(self, function: types.FunctionType) -> None:
        if not self._is_new(function):
            return
        defaults = [*(function.__defaults__ or ()), *(function.__kwdefaults__ or {}).values()]
        if not ATOMS.issuperset(map(type, defaults)):
            self._watch(f"a default argument of {function.__qualname__}", defaults.copy)
        code = function.__code__
        names = set(_names_in(code))
        variables = zip(code.co_freevars, function.__closure__ or (), strict=True)
        for name, cell in () if _DEFINED_FOR_ONE_NODE.search(code.co_qualname) else variables:
            if _is_data_name(name) and id(cell) not in self._visited:
                self._visited.add(id(cell))
                self._add_variable(name, cell, names)
        self._add_globals(function.__globals__, names)

    def _add_variable(self, name: str, cell: types.CellType, mentioned: Collection[str]) -> None:
        """A closure's variable, which a class that was defined inside a function shares."""
        if not any(self._add_code(name, value, mentioned) for value in cell_contents(cell)):
            self._watch(f"the variable {name}", functools.partial(cell_contents, cell))

    def _add_globals(self, values: dict[str, Any], names: Collection[str]) -> None:
        if id(values) not in self._namespaces:
            self._namespaces[id(values)] = _Namespace("the global ", values)
        namespace = self._namespaces[id(values)]
        for name in filter(_is_data_name, names):
            self._add_name(namespace, name, names)

    def _add_name(self, namespace: _Namespace, name: str, mentioned: Collection[str]) -> None:
        is_known = name in namespace.names
        namespace.names.add(name)
        value = namespace.values.get(name)
        if not (self._add_code(name, value, mentioned) or is_known or type(value) in ATOMS):
            self._watch(namespace.label + name, functools.partial(namespace.values.get, name))
            self._add_class(type(value))

    def _add_code(self, name: str, value: Any, mentioned: Collection[str]) -> bool:
        """Follows a class, a function or a module. Says whether the value is one of those."""
        if isinstance(value, type):
            self._add_class(value)
        elif isinstance(value, types.FunctionType):
            self._add_function(value)
        elif isinstance(value, _CACHED_FUNCTION):
            self._cached_functions[name] = value
            self._add_code(name, value.__wrapped__, mentioned)
        elif isinstance(value, types.ModuleType):
            visit = value, frozenset(mentioned)
            if visit not in self._visited and self._is_plugins(value.__name__):
                self._visited.add(visit)
                self._add_globals(vars(value), mentioned)
        else:
            return False
        return True


def _package(module: str) -> str:
    return module.partition(".")[0]


def _is_data_name(name: str) -> bool:
    """Python keeps its own records under the other names."""
    return not name.startswith(("__", "_abc_"))


def _functions_of(member: Any) -> list[types.FunctionType]:
    """The functions behind a method or a property of any kind."""
    if isinstance(member, property):
        candidates = [member.fget, member.fset]
    elif isinstance(member, functools.cached_property):
        candidates = [member.func]
    elif isinstance(member, staticmethod | classmethod):
        candidates = [member.__func__]
    else:
        candidates = [member]
    return [each for each in candidates if isinstance(each, types.FunctionType)]


def _names_in(code: types.CodeType) -> Iterator[str]:
    """The globals and attributes that a function mentions, also in the functions inside it."""
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _names_in(constant)
