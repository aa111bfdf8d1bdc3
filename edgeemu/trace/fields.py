"""Decodes any frame's payload without its message class, and makes its fields readable."""

import json
import math
import re
from collections.abc import Mapping
from typing import Any, Final, NamedTuple

import msgpack
import numpy as np

from edgeemu.engine.addresses import ALL_USERS, CELL, ROGUE, USER, index, name, role

_DEEPEST: Final = 16
_SCALARS: Final = frozenset({int, float, bool, str, bytes, type(None)})
_SIZE_NOTE_BYTES: Final = 6
"""About how many bytes, in hexadecimal, take the room of the note on a value's length."""
_FEWEST_BYTES_SHOWN: Final = 2
_FEWEST_BYTES_CUT: Final = 5
_NAME: Final = re.compile(r"provider|bs|(cell|user|rogue)-[0-9]{1,8}(#[0-9]{1,10})?")
_KEY: Final = re.compile(r"[A-Za-z_]{1,20}")
_MOST_KEYS: Final = 6
_NUMBERED: Final = (CELL, USER, ROGUE)
_TICKET_BITS: Final = 32
_PACKED: Final = {"address": "<u4", "int64": "<i8", "float64": "<f8"}
_PLACE_BYTES: Final = 4
_ENTRY_BYTES: Final = 12


class Formats(NamedTuple):
    """What one type of message or fact says in its `prints_as`."""

    fields: Mapping[str, str] = {}
    files: int = 0
    """How many files the run has, which is the width of a `table`."""


def readable(fields: Mapping[str, Any], formats: Formats) -> dict[str, Any]:
    """Decoded fields, with addresses as names and packed arrays as lists.

    A value that does not fit its format stays as it is. A field named `ticket` needs no format.
    """
    forms = {"ticket": "ticket", **formats.fields}
    return {
        key: _formatted(value, forms[key], formats.files) if key in forms else value
        for key, value in fields.items()
    }


def _formatted(value: Any, form: str, files: int) -> Any:
    if type(value) is list:
        return [_formatted(each, form, files) for each in value]
    if type(value) is bytes and form == "table":
        return _table(value, files)
    if type(value) is bytes and form in _PACKED:
        if len(value) % np.dtype(_PACKED[form]).itemsize:
            return value
        numbers = np.frombuffer(value, _PACKED[form]).tolist()
        return _formatted(numbers, form, files) if form == "address" else numbers
    if type(value) is int and form == "address" and 0 <= value <= ALL_USERS:
        return name(value) if role(value) in _NUMBERED or not index(value) else value
    if type(value) is int and form == "ticket" and role(value >> _TICKET_BITS) in _NUMBERED:
        return f"{name(value >> _TICKET_BITS)}#{value % (1 << _TICKET_BITS)}"
    return value


def _table(packed: bytes, files: int) -> Any:
    """All the places, `user * files + file`, as 32-bit integers, and then all the doubles."""
    count, rest = divmod(len(packed), _ENTRY_BYTES)
    if rest or not files:
        return packed
    places = np.frombuffer(packed, "<u4", count).tolist()
    values = np.frombuffer(packed[count * _PLACE_BYTES :], "<f8").tolist()
    return [
        {"user": place // files, "file": place % files, "value": value}
        for place, value in zip(places, values, strict=True)
    ]


def decode(payload: bytes) -> dict[str, Any] | None:
    """A payload's fields, or None if it is no MessagePack map of plain values."""
    try:
        fields = msgpack.unpackb(payload)
    except (ValueError, TypeError, ArithmeticError, msgpack.UnpackException):
        return None
    return fields if type(fields) is dict and _is_plain(fields, _DEEPEST) else None


def _is_plain(value: object, depth: int) -> bool:
    if type(value) is dict:
        return all(type(key) is str for key in value) and _is_plain(list(value.values()), depth)
    if type(value) is not list:
        return False
    return depth > 0 and all(type(v) in _SCALARS or _is_plain(v, depth - 1) for v in value)


def non_finite(value: float) -> str | None:
    """What stands in strict JSON for a number that it lacks: "inf", "-inf", or null for NaN."""
    return None if math.isnan(value) else str(value)


def as_json(value: Any) -> Any:
    """A decoded value in strict JSON's types: bytes are hexadecimal, and infinity is "inf"."""
    kind = type(value)
    if kind is dict:
        return {key: each if type(each) is int else as_json(each) for key, each in value.items()}
    if kind is list:
        return [each if type(each) is int else as_json(each) for each in value]
    if kind is float and not math.isfinite(value):
        return non_finite(value)
    return value.hex() if kind is bytes else value


def brief(value: Any, room: int) -> str:
    """A decoded value in about `room` characters. Whatever is cut short says how long it is."""
    if isinstance(value, bytes):
        return _brief_bytes(value, room)
    if isinstance(value, list):
        return _brief_list(value, room)
    if isinstance(value, float):
        return f"{value:.6g}"
    if isinstance(value, str) and _NAME.fullmatch(value):
        return value
    if isinstance(value, dict) and 0 < len(value) <= _MOST_KEYS and all(map(_KEY.fullmatch, value)):
        share = room // len(value)
        return "{" + " ".join(f"{key}={brief(each, share)}" for key, each in value.items()) + "}"
    if isinstance(value, str | dict):
        text = json.dumps(as_json(value), ensure_ascii=False)
        return text if len(text) <= room + 2 else f"{text[:room]}.."
    return json.dumps(value)


def _brief_bytes(value: bytes, room: int) -> str:
    kept = max(room // 2 - _SIZE_NOTE_BYTES, _FEWEST_BYTES_SHOWN)
    if len(value) - kept < _FEWEST_BYTES_CUT:
        return f"<{value.hex()}>"
    return f"<{len(value):,} B {value[:kept].hex()}..>"


def _brief_list(value: list[Any], room: int) -> str:
    shown: list[str] = []
    for each in value:
        if room <= 0:
            return f"[{', '.join(shown)}, .. {len(value):,} in all]"
        shown.append(brief(each, room))
        room -= len(shown[-1]) + len(", ")
    return f"[{', '.join(shown)}]"
