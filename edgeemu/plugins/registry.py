"""The registered stages and attacks: from entry points, and from files that the user names.

Built-in schemes register as a third party's do. Nothing is imported until it is asked for.
"""

import ast
import importlib.util
import os
import pickle
import traceback
from collections.abc import Sequence
from functools import cache
from importlib.metadata import EntryPoint, entry_points
from pathlib import Path
from typing import TYPE_CHECKING, Any

from edgeemu.errors import InputError
from edgeemu.plugins.local_imports import read_siblings
from edgeemu.plugins.shipping import ClassesPlugin, Plugin

if TYPE_CHECKING:
    from edgeemu.attacks.attack import Attack
    from edgeemu.scenario.schema.settings import Settings
    from edgeemu.scenario.schema.tables import AdversarySettings
    from edgeemu.scheme.stage import Stage

Paths = Sequence[str | os.PathLike[str] | type]
"""Plug-ins: Python files, or classes."""

_UNSUITED = 0
_GENERAL_ATTACK = 1
_OWN_ATTACK = 2


@cache
def installed(group: str) -> dict[str, EntryPoint]:
    """The entry points of `edgeemu.GROUP`, by name."""
    return {point.name: point for point in entry_points(group=f"edgeemu.{group}")}


def load_entry(entry: EntryPoint | type) -> Any:
    """What an entry point names."""
    try:
        return entry.load() if isinstance(entry, EntryPoint) else entry
    except Exception as error:
        raise InputError(f"cannot load {entry}: {error!r}. Reinstall its package.") from error


def read_plugins(given: Paths) -> list[Plugin]:
    """The text of the user's Python files, and the classes that the caller hands over."""
    classes = [each for each in given if isinstance(each, type)]
    plugins = [_read_file(Path(each)) for each in given if not isinstance(each, type)]
    if not classes:
        return plugins
    for cls in classes:
        if not _is_offered(cls):
            raise InputError(
                f"plugins: {cls.__name__} is no Stage, Attack or EvictionPolicy with a `name`. "
                "List only those. The classes that they use come along."
            )
    try:
        return [*plugins, ClassesPlugin.of(classes)]
    except (pickle.PicklingError, TypeError) as error:
        raise InputError(
            f"plugins: the classes use something that cannot go to another process: {error}. "
            "Make it inside a method, and not in a global."
        ) from error


def _read_file(path: Path) -> Plugin:
    try:
        source = importlib.util.decode_source(path.read_bytes())
        return Plugin(str(path.resolve()), source, read_siblings(path.resolve(), source))
    except (OSError, ValueError, SyntaxError) as error:
        why = getattr(error, "strerror", None) or error
        raise InputError(f"--plugin: cannot read {path}: {why}. Name a Python file.") from None


def _classes_of(plugin: Plugin) -> list[type]:
    """Runs the user's file. An error points at its own line."""
    try:
        return plugin.classes()
    except Exception as error:
        paths = {plugin.path, *(each.path for each in plugin.siblings.values())}
        frames = [f for f in traceback.extract_tb(error.__traceback__) if f.filename in paths]
        where = f"{frames[-1].filename}, line {frames[-1].lineno}" if frames else plugin.path
        raise InputError(f"{where}: {type(error).__name__}: {error}") from error


def _is_offered(cls: type) -> bool:
    from edgeemu.attacks.attack import Attack
    from edgeemu.scheme.eviction import EvictionPolicy
    from edgeemu.scheme.stage import Stage

    return issubclass(cls, Stage | Attack | EvictionPolicy) and "name" in vars(cls)


class Registry:
    """An attack's key is `STAGE.NAME`, or `NAME` alone if it applies to any stage."""

    def __init__(self, plugins: Sequence[Plugin] = ()) -> None:
        self.plugins = plugins
        self.stages: dict[str, EntryPoint | type] = dict(installed("stages"))
        self.attacks: dict[str, EntryPoint | type] = dict(installed("attacks"))
        self.policies: dict[str, EntryPoint | type] = dict(installed("policies"))
        for plugin in plugins:
            self._add(plugin)

    def _add(self, plugin: Plugin) -> None:
        from edgeemu.attacks.attack import Attack
        from edgeemu.scheme.stage import Stage

        named: list[Any] = list(filter(_is_offered, _classes_of(plugin)))
        if not named:
            raise InputError(
                f"{plugin.path} defines no Stage, Attack or EvictionPolicy class with a `name`. "
                "Add one."
            )
        for cls in named:
            if issubclass(cls, Stage):
                self.stages[cls.name] = cls
            elif issubclass(cls, Attack):
                self.attacks[f"{cls.stage}.{cls.name}" if cls.stage else cls.name] = cls
            else:
                self.policies[cls.name] = cls

    def stage(self, name: str) -> "type[Stage[Any]]":
        """A stage's class."""
        stage: type[Stage[Any]] = load_entry(self.stages[name])
        return stage

    def attack(self, stage: str, name: str) -> "type[Attack[Any]]":
        """An attack's class."""
        entry = self.attacks.get(f"{stage}.{name}") or self.attacks[name]
        attack: type[Attack[Any]] = load_entry(entry)
        return attack

    def stage_names(self) -> list[str]:
        return sorted(self.stages)

    def attack_names(self, stage: str) -> list[str]:
        keys = (key.rpartition(".") for key in self.attacks)
        return sorted({name for owner, _, name in keys if owner in ("", stage)})

    def suitability(self, stage: str, attack: str) -> int:
        """A stage's own attack comes first, and then a general one that can work on it."""
        if f"{stage}.{attack}" in self.attacks:
            return _OWN_ATTACK
        suits = self.attack(stage, attack).suits(self.stage(stage))
        return _GENERAL_ATTACK if suits else _UNSUITED

    def added_policies(self) -> dict[str, type]:
        return {name: load_entry(entry) for name, entry in self.policies.items()}

    def stage_settings(self, stage: str) -> "type[Settings]":
        from edgeemu.scheme.stage import settings_class

        return settings_class(self.stage(stage), self.stage(stage).default_settings)

    def attack_settings(
        self, stage: str, attack: str
    ) -> "tuple[AdversarySettings, type[Settings]]":
        from edgeemu.scheme.stage import settings_class

        kind = self.attack(stage, attack)
        access = kind.default_access(self.stage(stage)) if stage else kind.access
        return access, settings_class(kind)


def summary(entry: EntryPoint | type) -> str:
    """The first line of a class's docstring. For an entry point it reads, and does not import."""
    if not isinstance(entry, EntryPoint):
        return _first_line((entry.__doc__ or "").strip())
    try:
        spec = importlib.util.find_spec(entry.module)
        if spec is None or spec.origin is None:
            raise ImportError(entry.module)
        tree = ast.parse(Path(spec.origin).read_bytes())
    except (ImportError, OSError, SyntaxError, ValueError):
        return "(cannot be read: reinstall its package)"
    for node in tree.body:
        if isinstance(node, ast.ClassDef) and node.name == entry.attr:
            return _first_line(ast.get_docstring(node) or "")
    return ""


def topology_summary(path: Path) -> str:
    """The comment that opens a bundled topology's file."""
    return _first_line(path.read_text("utf-8")).removeprefix("# ")


def _first_line(text: str) -> str:
    return text.partition("\n")[0]
