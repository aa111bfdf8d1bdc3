"""Typed messages for the wire, and the facts that nodes log as ground truth."""

import zlib
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import msgspec

from edgeemu.engine.encoding import encode
from edgeemu.engine.frame_codes import TYPE_SHIFT
from edgeemu.errors import RunError

_TYPE_CODES = 1 << 25
FORMATS = ("address", "ticket", "int64", "float64", "table")


class Message(msgspec.Struct, frozen=True, gc=False):
    """Base of all messages.

    Fields are int, float, bool, str, bytes, None or other messages, or lists, sets and
    dictionaries of those.
    """

    secure: ClassVar[bool] = False
    """Between two users, whether it takes the `secure` link in place of `d2d`."""
    prints_as: ClassVar[Mapping[str, str]] = {}
    """How `edgeemu trace` shows some fields: `address`, `ticket`, `int64`, `float64` or `table`."""


class Notice(Message, frozen=True):
    """A message for `Node.tell`. Where frames can be lost, its receiver acknowledges it."""


class Ack(Message, frozen=True):
    """Acknowledges the notice whose payload has this checksum."""

    checksum: int


class Fact(msgspec.Struct, frozen=True, gc=False):
    """A row of ground truth. Fields are int, float, bool or bytes. No adversary reads it."""

    prints_as: ClassVar[Mapping[str, str]] = {}
    """As for a message."""


def field_formats(kinds: Iterable[type[Message | Fact]]) -> dict[str, dict[str, str]]:
    """The `prints_as` of those types that have one, by name."""
    found = {}
    for kind in kinds:
        formats = kind.prints_as
        if not formats or not isinstance(formats, Mapping):  # a plug-in may have such a field
            continue
        for field, form in formats.items():
            if field not in kind.__struct_fields__ or form not in FORMATS:
                raise RunError(
                    f"{kind.__name__}.prints_as has {field!r}: {form!r}. Name one of its fields, "
                    f"and one of {', '.join(FORMATS)}."
                )
        found[kind.__name__] = dict(formats)
    return found


@dataclass(frozen=True, slots=True)
class Codec:
    """How one type of message crosses the wire."""

    code: int
    lane: int  # 1 for the secure channel, which has queues of its own
    encode: Callable[[Any], bytes]
    decode: Callable[[bytes], Any]


def type_code(type_name: str) -> int:
    """A positive number for a type, the same on every host."""
    return zlib.crc32(type_name.encode()) % _TYPE_CODES + 1


TYPE_NAMES: dict[int, str] = {}


class _Codecs(dict[type[Message], Codec]):
    def __missing__(self, kind: type[Message]) -> Codec:
        if not issubclass(kind, Message):
            raise RunError(f"{kind.__name__} is no message: derive it from Message")
        code = type_code(kind.__name__)
        if TYPE_NAMES.setdefault(code, kind.__name__) != kind.__name__:
            raise RunError(f"{kind.__name__} and {TYPE_NAMES[code]} share a checksum: rename one")
        decode = msgspec.msgpack.Decoder(kind).decode
        self[kind] = Codec(code << TYPE_SHIFT, int(bool(kind.secure)), encode, decode)
        return self[kind]


CODECS = _Codecs()
