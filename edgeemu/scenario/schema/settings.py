"""Typed tables of settings: checked on the way in, and written back fully resolved.

A table is a `Settings` class. Each field has a type, a default, and a docstring below it, from
which the scenario reference is made.
"""

import math
from collections.abc import Callable, Mapping
from typing import Annotated, Any, TypeVar

import msgspec
from msgspec import Meta
from msgspec import inspect as types

from edgeemu.errors import InputError, nearest
from edgeemu.scenario.schema.units import EXAMPLES, UNITS, format_quantity, parse_quantity

LARGEST = 1e15
_LONGEST_SHOWN = 60
_LISTS = types.ListType | types.VarTupleType

Count = Annotated[int, Meta(ge=0, le=10**15)]
"""The type of a key that is a whole number, 0 or more."""
PositiveCount = Annotated[int, Meta(ge=1, le=10**15)]
"""The type of a key that is a whole number, 1 or more."""
Amount = Annotated[float, Meta(ge=0, le=LARGEST)]
"""The type of a key that is a number, 0 or more."""
PositiveAmount = Annotated[float, Meta(gt=0, le=LARGEST)]
"""The type of a key that is a number above 0."""
Probability = Annotated[float, Meta(ge=0, le=1)]
"""The type of a key that is a number from 0 to 1."""
Duration = Annotated[int, Meta(ge=0, le=10**17, extra={"unit": "time"})]
"""Nanoseconds, written with a unit, as are the bytes, bits per second and metres below."""
Size = Annotated[int, Meta(ge=1, le=10**15, extra={"unit": "size"})]
"""The type of a key in bytes, which a scenario may write as "10 kB"."""
SizeOrZero = Annotated[int, Meta(ge=0, le=10**9, extra={"unit": "size"})]
Rate = Annotated[float, Meta(ge=1, le=LARGEST, extra={"unit": "rate"})]
Length = Annotated[float, Meta(gt=0, le=1e8, extra={"unit": "length"})]


class Settings(msgspec.Struct, frozen=True):
    """Base of every table in a scenario."""


S = TypeVar("S", bound=Settings)


def convert(raw: object, kind: type[S], key: str) -> S:
    """Checks a TOML table against a `Settings` class. `key` names the table in messages."""
    if not isinstance(raw, Mapping):
        raise InputError.about(key, f"expected a table of settings, but got {shown(raw)}.")
    fields = {field.encode_name: field for field in msgspec.structs.fields(kind)}
    values = {}
    for name, value in raw.items():
        if name not in fields:
            raise InputError.about(f"{key}.{name}", f"unknown key. {nearest(name, fields)}")
        values[fields[name].name] = _convert_value(value, fields[name].type, f"{key}.{name}")
    for name, field in fields.items():
        if field.required and name not in raw:
            wanted = describe(types.type_info(field.type))
            raise InputError(f"{key}.{name} is missing. Set it to {wanted}.")
    return kind(**values)


def dump(settings: Settings) -> dict[str, Any]:
    """The TOML table that `convert` reads back as the same settings."""
    table: dict[str, Any] = {}
    for field in msgspec.structs.fields(settings):
        value = getattr(settings, field.name)
        unit = _unit(types.type_info(field.type))
        if isinstance(value, Settings):
            table[field.encode_name] = dump(value)
        elif unit and isinstance(value, int | float | list):
            table[field.encode_name] = _each(format_quantity, value, unit)
        elif value is not None and value != {}:
            table[field.encode_name] = msgspec.to_builtins(value)
    return table


def shown(value: object) -> str:
    """A user's value, short enough for a message."""
    text = str(value).lower() if isinstance(value, bool) else repr(value)
    if len(text) <= _LONGEST_SHOWN:
        return text
    return text[: _LONGEST_SHOWN - len("...")] + "..."


def _convert_value(value: object, annotation: Any, key: str) -> object:
    info = types.type_info(annotation)
    words: list[str] = []
    for option in _options(info):
        if isinstance(option, types.StructType):
            assert issubclass(option.cls, Settings)
            return convert(value, option.cls, key)
        if isinstance(option, types.LiteralType):
            words += map(str, option.values)
    given = value
    unit = _unit(info)
    if unit and value not in words:
        value = _each(parse_quantity, value, unit)
    if isinstance(value, str) and all(isinstance(each, _LISTS) for each in _options(info)):
        value = [value]  # one word, where a list of them is due
    try:
        if value is None or _has_nan(value):
            raise msgspec.ValidationError
        return msgspec.convert(value, annotation)
    except (msgspec.ValidationError, OverflowError):
        raise InputError.about(
            key, f"expected {describe(info)}, but got {shown(given)}.{_suggestion(given, words)}"
        ) from None


def _suggestion(given: object, words: list[str]) -> str:
    """A sentence to append, if the value is close to one of the words that its key takes."""
    if not isinstance(given, str) or not words:
        return ""
    hint = nearest(given, words)
    return f" {hint}" if hint.startswith("Did") else ""


def _each(change: Callable[[Any, str], object], value: object, unit: str) -> object:
    if isinstance(value, list):
        return [change(each, unit) for each in value]
    return change(value, unit)


def _has_nan(value: object) -> bool:
    if isinstance(value, list):
        return any(map(_has_nan, value))
    return isinstance(value, float) and math.isnan(value)


def _options(info: types.Type) -> list[types.Type]:
    options = info.types if isinstance(info, types.UnionType) else [info]
    return [each for each in options if not isinstance(each, types.NoneType)]


def _unit(info: types.Type) -> str | None:
    for option in _options(info):
        if isinstance(option, types.Metadata) and option.extra:
            return str(option.extra["unit"])
    return None


def describe(info: types.Type) -> str:
    """What a type accepts, in words."""
    if isinstance(info, types.UnionType):
        # Python may hand back an equal union that was written in another order, so text goes last.
        options = sorted(map(describe, _options(info)), key=lambda words: words == "text")
        return ", or ".join(options)
    if unit := _unit(info):
        sign = "" if unit == "time" else "positive "
        return f'a {sign}{unit} with a unit ({", ".join(UNITS[unit])}), such as "{EXAMPLES[unit]}"'
    if isinstance(info, types.Metadata):
        return (info.extra_json_schema or {}).get("description") or describe(info.type)
    if isinstance(info, types.IntType | types.FloatType):
        noun = "a whole number" if isinstance(info, types.IntType) else "a number"
        bounds = {"from": info.ge, "above": info.gt, "to": info.le, "and below": info.lt}
        said = [f"{word} {b:g}" for word, b in bounds.items() if b is not None and b < LARGEST]
        return " ".join([noun, *said])
    if isinstance(info, types.LiteralType):
        return " or ".join(f'"{value}"' for value in info.values)
    if isinstance(info, _LISTS):
        return f"a list, each {describe(info.item_type)}"
    if isinstance(info, types.DictType):
        return f"a table that maps {describe(info.key_type)} to {describe(info.value_type)}"
    names = {types.BoolType: "true or false", types.StrType: "text", types.StructType: "a table"}
    return names.get(type(info), "a value")
