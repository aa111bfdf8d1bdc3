"""Pickles classes that another process cannot import, such as those of a notebook.

cloudpickle does most of it. But it rebuilds a msgspec class without its fields, so that a message
would arrive empty, and those classes are rebuilt here.
"""

import inspect
import io
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from types import MemberDescriptorType, ModuleType
from typing import Any, Final

import cloudpickle
import msgspec

from edgeemu.plugins.local_imports import is_local

_STRUCT_OPTIONS: Final = (
    "frozen",
    "eq",
    "order",
    "gc",
    "array_like",
    "omit_defaults",
    "tag",
    "tag_field",
)
_MADE_WITH_THE_CLASS: Final = (
    "__slots__",
    "__match_args__",
    "__dict__",
    "__weakref__",
)
_META_KEYS: Final = "gt ge lt le multiple_of pattern min_length max_length tz extra"


def pickle_classes(classes: Sequence[type]) -> tuple[bytes, list[type]]:
    """A pickle of two lists, `classes` and all classes that go by value, and that second list."""
    file = io.BytesIO()
    pickler = _ClassPickler(file, {cls.__module__ for cls in classes if is_local(cls.__module__)})
    with _by_value(pickler.local_modules):
        # `found` fills as `classes` are pickled, and is pickled after them.
        pickler.dump((list(classes), pickler.found))
    return file.getvalue(), pickler.found


def pickle_with_references(value: object, references: Mapping[type, Any]) -> bytes:
    """`references` gives some classes a function that finds them again, with its arguments."""

    class Pickler(cloudpickle.Pickler):  # type: ignore[misc]
        def reducer_override(self, inner: Any) -> Any:
            if isinstance(inner, type) and inner in references:
                return references[inner]
            return super().reducer_override(inner)

    file = io.BytesIO()
    Pickler(file).dump(value)
    return file.getvalue()


@contextmanager
def _by_value(names: set[str]) -> Iterator[None]:
    modules: list[ModuleType] = [sys.modules[name] for name in names if name in sys.modules]
    already = cloudpickle.list_registry_pickle_by_value()
    added = [module for module in modules if module.__name__ not in already]
    for module in added:
        cloudpickle.register_pickle_by_value(module)
    try:
        yield
    finally:
        for module in added:
            cloudpickle.unregister_pickle_by_value(module)


class _ClassPickler(cloudpickle.Pickler):  # type: ignore[misc]
    def __init__(self, file: io.BytesIO, local_modules: set[str]) -> None:
        super().__init__(file)
        self.local_modules = local_modules
        self.found: list[type] = []

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, msgspec.Meta):
            return _meta, ({key: getattr(value, key) for key in _META_KEYS.split()},)
        if isinstance(value, type) and self._goes_by_value(value):
            if value not in self.found:
                self.found.append(value)
            if issubclass(value, msgspec.Struct):
                return _reduce_struct(value)
        return super().reducer_override(value)

    def _goes_by_value(self, cls: type) -> bool:
        in_function = "<locals>" in cls.__qualname__
        return in_function or cls.__module__ in ("__main__", *self.local_modules)


def _meta(keys: dict[str, Any]) -> msgspec.Meta:
    return msgspec.Meta(**keys)


def _reduce_struct(cls: type[msgspec.Struct]) -> tuple[Any, ...]:
    """First the fields, and then the methods, which may refer to the class."""
    declared = inspect.get_annotations(cls)
    own = [field for field in msgspec.structs.fields(cls) if field.name in declared]
    fields = [(f.name, f.type, f.default, f.default_factory, f.encode_name) for f in own]
    parameters = inspect.signature(cls).parameters
    options = {key: getattr(cls.__struct_config__, key) for key in _STRUCT_OPTIONS}
    options["kw_only"] = any(parameters[f.name].kind is inspect.Parameter.KEYWORD_ONLY for f in own)
    members = {
        name: member
        for name, member in vars(cls).items()
        if not isinstance(member, MemberDescriptorType)
        and not name.startswith(("__struct_", "__msgspec", "__annotat"))
        and name not in _MADE_WITH_THE_CLASS
    }
    arguments = cls.__name__, cls.__bases__, fields, options, "__post_init__" in members
    return _struct, arguments, members, None, None, _fill_struct


def _struct(
    name: str, bases: tuple[type, ...], fields: list[Any], options: dict[str, Any], checks: bool
) -> type:
    specs = [
        (field, kind, _field(default, factory, key))
        for field, kind, default, factory, key in fields
    ]
    # msgspec looks for `__post_init__` only as it makes the class, so that one is forwarded.
    namespace = {"__post_init__": lambda self: type(self).__post_init__(self)} if checks else None
    return msgspec.defstruct(name, specs, bases=bases, namespace=namespace, **options)


def _field(default: Any, factory: Any, key: str) -> Any:
    if factory is msgspec.NODEFAULT:
        return msgspec.field(default=default, name=key)
    return msgspec.field(default_factory=factory, name=key)


def _fill_struct(cls: type, members: dict[str, Any]) -> None:
    for name, member in members.items():
        setattr(cls, name, member)
