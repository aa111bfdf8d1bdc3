"""A user's own stages, attacks and policies, in forms that can travel to other processes.

Each plug-in becomes a module that has the same name in every process of a run, so that objects of
its classes can then be pickled by name.
"""

import hashlib
import pickle
import sys
import threading
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from types import ModuleType
from typing import Any

from edgeemu.plugins.local_imports import Sibling, offer, run_source

_INSTALLING = threading.RLock()  # or a second thread would get the module half run
_NAME_DIGITS = 16


@dataclass(frozen=True)
class Plugin:
    """The text of one file, and of the files beside it that it imports."""

    path: str
    source: str
    siblings: Mapping[str, Sibling] = field(default_factory=dict)

    @cached_property
    def digest(self) -> str:
        """A hash of the plug-in's code, with that of the files beside it."""
        texts = [self.source, *(each.source for each in self.siblings.values())]
        return hashlib.sha256("\0".join(texts).encode()).hexdigest()[:_NAME_DIGITS]

    @property
    def module_name(self) -> str:
        return f"edgeemu_plugin_{self.digest}"

    def install(self) -> ModuleType:
        """Makes its module, once in each process."""
        with _INSTALLING:
            offer(self.siblings)
            if self.module_name not in sys.modules:
                module = sys.modules[self.module_name] = ModuleType(self.module_name)
                try:
                    self._fill(module)
                except BaseException:
                    del sys.modules[self.module_name]
                    raise
            return sys.modules[self.module_name]

    def classes(self) -> list[type]:
        """The classes that the plug-in defines."""
        members = vars(self.install()).values()
        return [v for v in members if isinstance(v, type) and v.__module__ == self.module_name]

    def _fill(self, module: ModuleType) -> None:
        run_source(module, self.path, self.source)


@dataclass(frozen=True)
class ClassesPlugin(Plugin):
    """Classes that the caller has defined, as in a notebook. `source` is their pickle, in hex."""

    @classmethod
    def of(cls, classes: Sequence[type]) -> "ClassesPlugin":
        """A plug-in of these classes. In this process they are used as they are, not rebuilt."""
        from edgeemu.plugins.pickling import pickle_classes

        pickled, by_value = pickle_classes(classes)
        plugin = cls(", ".join(each.__name__ for each in classes), pickled.hex())
        module = sys.modules[plugin.module_name] = ModuleType(plugin.module_name)
        vars(module).update(offered=list(classes), by_value=by_value)
        return plugin

    def classes(self) -> list[type]:
        offered: list[type] = self.install().offered
        return offered

    def _fill(self, module: ModuleType) -> None:
        offered, by_value = pickle.loads(bytes.fromhex(self.source))
        vars(module).update(offered=offered, by_value=by_value)
        for number, rebuilt in enumerate(by_value):
            rebuilt.__module__ = module.__name__
            rebuilt.__qualname__ = f"{rebuilt.__name__}_{number}"
            setattr(module, rebuilt.__qualname__, rebuilt)


def _class_of(module_name: str, number: int) -> type:
    found: type = sys.modules[module_name].by_value[number]
    return found


def dumps(value: object, plugins: Sequence[Plugin]) -> bytes:
    """A pickle that loads wherever these plug-ins are installed."""
    in_memory = [plugin for plugin in plugins if isinstance(plugin, ClassesPlugin)]
    if not in_memory:
        return pickle.dumps(value)
    from edgeemu.plugins.pickling import pickle_with_references

    references = {
        cls: (_class_of, (plugin.module_name, number))
        for plugin in in_memory
        for number, cls in enumerate(plugin.install().by_value)
    }
    return pickle_with_references(value, references)


@dataclass(frozen=True)
class PackedJob:
    """A value for another process of the same run, with the plugins that define its classes."""

    plugins: Sequence[Plugin]
    pickled: bytes

    @classmethod
    def of(cls, value: object, plugins: Sequence[Plugin]) -> "PackedJob":
        """Packs a value."""
        return cls(plugins, dumps(value, plugins))

    def unpack(self) -> Any:
        """Installs the plug-ins in this process, and returns the value."""
        for plugin in self.plugins:
            plugin.install()
        return pickle.loads(self.pickled)
