"""Writes messages as MessagePack, at fixed widths and in a fixed order.

A payload is a plain map from field names to values. Every integer takes 9 bytes, however deep it
lies, so a frame's length cannot give an id away by accident. Sets and dictionaries are sorted by
their encoded keys, so equal messages give equal bytes. No MessagePack library writes those widths,
hence the encoder here. Any library reads them.
"""

import dataclasses
import operator
import struct
from collections.abc import Callable, Collection, Iterator
from enum import Enum
from functools import cache, partial
from types import NoneType
from typing import Annotated, Any, NamedTuple, get_args, get_origin

import msgspec
import numpy as np

from edgeemu.errors import RunError

# MessagePack's markers.
_FIXMAP = 0x80
_BIN32 = 0xC6
_FLOAT64 = 0xCB
_UINT64 = 0xCF
_INT64 = 0xD3
_ARRAY32 = 0xDD
_MAP16 = 0xDE
_MAP32 = 0xDF
_LARGEST_FIXMAP = 15

_signed = struct.Struct(">Bq").pack
_unsigned = struct.Struct(">BQ").pack
_double = struct.Struct(">Bd").pack
_counted = struct.Struct(">BI").pack
_UNFIT = (TypeError, OverflowError, UnicodeError, struct.error)


class Field(NamedTuple):
    """How one field of a message is written."""

    name: str
    key: bytes
    """What goes before the value: the field's name on the wire, encoded."""
    type: Any
    pack: Callable[[Any], bytes]


class Layout(NamedTuple):
    """How one type of message is written."""

    header: bytes
    fields: tuple[Field, ...]


def encode(message: msgspec.Struct) -> bytes:
    """A message's payload."""
    payload, fields = layout_of(type(message))
    for name, key, _, pack in fields:
        try:
            payload += key + pack(getattr(message, name))
        except _UNFIT as error:
            raise _unsendable(message, name, error) from None
    return payload


def pack_field(message: msgspec.Struct, field: Field) -> bytes:
    """The value of one field."""
    try:
        return field.pack(getattr(message, field.name))
    except _UNFIT as error:
        raise _unsendable(message, field.name, error) from None


def _unsendable(message: msgspec.Struct, name: str, error: Exception) -> RunError:
    return RunError(f"{type(message).__name__}.{name} cannot be sent: {error}")


@cache
def layout_of(kind: type[msgspec.Struct]) -> Layout:
    """A map of a message's fields, or an array of them if its class is `array_like`."""
    config = kind.__struct_config__
    fields = []
    for field in msgspec.structs.fields(kind):
        key = b"" if config.array_like else msgspec.msgpack.encode(field.encode_name)
        fields.append(Field(field.name, key, field.type, _packer(field.type)))
    if not config.array_like:
        return Layout(_map_header(len(fields)), tuple(fields))
    tags = [] if config.tag is None else [_pack(config.tag)]
    return Layout(_counted(_ARRAY32, len(tags) + len(fields)) + b"".join(tags), tuple(fields))


def _packer(annotation: Any) -> Callable[[Any], bytes]:
    if annotation is int:
        return _pack_int
    if annotation is float:
        return partial(_double, _FLOAT64)
    if annotation is bytes:
        return _pack_bytes
    if set(_leaves(annotation)) <= {int, float, str, bytes, NoneType, ...}:
        return partial(_pack, flags=False)
    return _pack


def _leaves(annotation: Any) -> Iterator[Any]:
    """The plain types within an annotation, such as `int` and `bytes` in `dict[int, bytes]`."""
    arguments = get_args(annotation)
    if get_origin(annotation) is Annotated:
        arguments = arguments[:1]
    if not arguments:
        yield annotation
    for argument in arguments:
        yield from _leaves(argument)


def _pack_int(value: Any) -> bytes:
    try:
        return _signed(_INT64, value)
    except _UNFIT:
        number = int(value) if isinstance(value, np.bool_) else operator.index(value)
    if not 0 <= number < 2**64:
        raise OverflowError("an int has at most 64 bits. Send a larger one as bytes")
    return _signed(_INT64, number) if number < 2**63 else _unsigned(_UINT64, number)


def _pack_bytes(value: Any) -> bytes:
    data = value if isinstance(value, bytes) else _bytes_of(value)
    return _counted(_BIN32, len(data)) + data


def _bytes_of(buffer: Any) -> bytes:
    view = memoryview(buffer)
    if not view.ndim or _holds_objects(view):
        raise TypeError(f"it takes bytes, and got {buffer!r:.40}")
    return view.tobytes()


def _holds_objects(view: memoryview) -> bool:
    """Whether a buffer holds pointers to objects. Its format has field names between colons."""
    return "O" in view.format and "O" in "".join(view.format.split(":")[::2])


def _pack(value: Any, flags: bool = True) -> bytes:
    """Any value. Without `flags` the field has no place for a bool, which then counts as 0 or 1."""
    if isinstance(value, (np.generic, np.ndarray)) and not isinstance(value, bytes):
        value = value.tolist()
    if isinstance(value, int) and not (flags and isinstance(value, bool)):
        return _pack_int(value)
    if isinstance(value, (bytes, bytearray, memoryview)):
        return _pack_bytes(value)
    if isinstance(value, (list, tuple)):
        return _join(_ARRAY32, [_pack(each, flags) for each in value])
    if isinstance(value, float):
        return _double(_FLOAT64, value)
    if isinstance(value, set | frozenset):
        return _join(_ARRAY32, sorted(_pack(each, flags) for each in value))
    if isinstance(value, dict):
        pairs = (_pack(key, flags) + _pack(each, flags) for key, each in value.items())
        return _join(_MAP32, sorted(pairs))
    if isinstance(value, Enum):
        return _pack(value.value)
    if isinstance(value, msgspec.Struct):
        return _pack_nested(value)
    if dataclasses.is_dataclass(value):
        return _pack({each.name: getattr(value, each.name) for each in dataclasses.fields(value)})
    if attributes := getattr(value, "__attrs_attrs__", None):
        return _pack({each.name: getattr(value, each.name) for each in attributes})
    return msgspec.msgpack.encode(value)


def _pack_nested(value: msgspec.Struct) -> bytes:
    """A message within another. It carries its tag, by which a union tells its members apart."""
    config = value.__struct_config__
    if config.array_like:
        return encode(value)
    pairs = [] if config.tag is None else [_pack(config.tag_field) + _pack(config.tag)]
    for field in layout_of(type(value)).fields:
        if getattr(value, field.name) is not msgspec.UNSET:
            pairs.append(field.key + pack_field(value, field))
    return _map_header(len(pairs)) + b"".join(pairs)


def _join(marker: int, items: Collection[bytes]) -> bytes:
    return _counted(marker, len(items)) + b"".join(items)


def _map_header(fields: int) -> bytes:
    if fields <= _LARGEST_FIXMAP:
        return bytes([_FIXMAP | fields])
    return bytes([_MAP16]) + fields.to_bytes(2)
