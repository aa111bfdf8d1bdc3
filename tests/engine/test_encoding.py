"""Both kernels' encoders, against the `msgpack` library."""

import dataclasses
import enum
from typing import Annotated, Any

import msgpack
import msgspec
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from edgeemu.engine import Message
from edgeemu.engine.host import Host
from edgeemu.engine.links import Network
from edgeemu.engine.messages import CODECS
from edgeemu.errors import RunError


@pytest.fixture(scope="module")
def encode(kernel):
    host = Host(Network(0, {}, {}), [])
    assert host.kernel.name == kernel
    return host.kernel.encode


class Everything(Message, frozen=True):
    number: int
    data: bytes
    real: float
    flag: bool
    text: str
    numbers: list[int]
    parts: list[bytes]
    maybe: int | None
    anything: Any


class Nothing(Message, frozen=True):
    pass


class Inner(Message, frozen=True, omit_defaults=True):
    file: int = 0


class Left(Message, frozen=True, tag=True):
    file: int


class Right(Message, frozen=True, tag=True):
    file: int


class Row(Message, frozen=True, array_like=True):
    file: int


@dataclasses.dataclass
class Plain:
    file: int


class Level(enum.Enum):
    LOW = 1
    HIGH = 100_000


class Nested(Message, frozen=True):
    table: dict[int, list[int]]
    members: set[int]
    inner: Inner
    either: Left | Right
    row: Row
    plain: Plain
    level: Level


def nested(n):
    level = Level.LOW if n % 2 else Level.HIGH
    return Nested({n: [n]}, {n}, Inner(n), Right(n), Row(n), Plain(n), level)


def holding(annotation):
    return msgspec.defstruct("Holding", [("value", annotation)], bases=(Message,), frozen=True)


ints = st.integers(-(2**63), 2**64 - 1) | st.sampled_from([-(2**63), 2**63 - 1, 2**63, 2**64 - 1])
floats = st.floats(allow_nan=False)
anything = st.recursive(
    st.none() | st.booleans() | ints | floats | st.binary() | st.text(),
    lambda inner: st.lists(inner) | st.dictionaries(ints | st.text(), inner),
    max_leaves=8,
)
messages = st.builds(
    Everything,
    ints,
    st.binary(),
    floats,
    st.booleans(),
    st.text(),
    st.lists(ints),
    st.lists(st.binary()),
    st.none() | ints,
    anything,
)


@given(messages | st.just(Nothing()))
def test_a_payload_is_plain_messagepack_and_the_same_from_both_encoders(encode, message):
    payload = encode(message)
    codec = CODECS[type(message)]
    assert msgpack.unpackb(payload, strict_map_key=False) == msgspec.structs.asdict(message)
    assert payload == codec.encode(message)
    assert codec.decode(payload) == message


def test_the_bytes_on_the_wire(encode):
    message = Everything(1, b"\2", 0.5, True, "x", [3], [b""], None, 2**63)
    assert encode(message) == (
        b"\x89\xa6number\xd3\0\0\0\0\0\0\0\1\xa4data\xc6\0\0\0\1\2\xa4real\xcb\x3f\xe0\0\0\0\0\0\0"
        b"\xa4flag\xc3\xa4text\xa1x\xa7numbers\xdd\0\0\0\1\xd3\0\0\0\0\0\0\0\3"
        b"\xa5parts\xdd\0\0\0\1\xc6\0\0\0\0\xa5maybe\xc0\xa8anything\xcf\x80\0\0\0\0\0\0\0"
    )


@given(ints, ints, st.integers(0, 70_000))
def test_length_depends_on_no_integer_and_is_linear_in_bytes(encode, one, other, size):
    def length(number, data):
        return len(encode(Everything(number, data, 0.0, True, "", [number] * 3, [], number, None)))

    assert length(one, bytes(size)) == length(other, b"") + size


@given(ints)
def test_no_integer_within_a_field_changes_the_length(encode, number):
    payload = encode(nested(number))
    assert len(payload) == len(encode(nested(0)))
    assert CODECS[Nested].decode(payload) == nested(number)
    unpacked = msgpack.unpackb(payload, strict_map_key=False)
    assert unpacked["either"] == {"type": "Right", "file": number}


@given(st.permutations([0, 8, 16, 1024, -1]))
def test_equal_sets_and_dictionaries_give_equal_bytes(encode, keys):
    kind = holding(Any)
    for collect in (set, frozenset, dict.fromkeys):
        assert encode(kind(collect(keys))) == encode(kind(collect(sorted(keys))))
    words = msgpack.unpackb(encode(kind(set("edgemu"))))["value"]
    assert words == sorted(set("edgemu"))  # a set of strings has another order in each process


def test_a_renamed_field_arrives(encode):
    class Renamed(Message, frozen=True, rename="camel"):
        file_number: int = 0
        sender: int = msgspec.field(default=0, name="from")

    payload = encode(Renamed(7, 8))
    assert msgpack.unpackb(payload) == {"fileNumber": 7, "from": 8}
    assert CODECS[Renamed].decode(payload) == Renamed(7, 8)


@pytest.mark.parametrize(
    ("annotation", "value", "plain"),
    [
        (int, np.True_, 1),
        (int, True, 1),
        (int, np.int64(-5), -5),
        (int, np.uint64(2**63), 2**63),
        (int | None, np.True_, 1),
        (Annotated[int, msgspec.Meta(ge=0)], np.False_, 0),
        (list[int], np.array([True, False]), [1, 0]),
        (list[int], [1, np.int8(2), True], [1, 2, 1]),
        (list[bool], np.array([True]), [True]),
        (bool, np.True_, True),
        (float, 2, 2.0),
        (float, np.float32(0.5), 0.5),
        (bytes, bytearray(b"ab"), b"ab"),
        (bytes, np.arange(2, dtype=np.uint8), b"\0\1"),
        (bytes | None, bytearray(b"ab"), b"ab"),
        (list[bytes], [bytearray(b"ab"), memoryview(b"c")], [b"ab", b"c"]),
        (list[bytes], [np.bytes_(b"a\0")], [b"a\0"]),
    ],
)
def test_other_number_types_go_as_the_field_says(encode, annotation, value, plain):
    kind = holding(annotation)
    assert encode(kind(value)) == encode(kind(plain))
    assert repr(CODECS[kind].decode(encode(kind(value))).value) == repr(plain)


@pytest.mark.parametrize(
    ("annotation", "value"),
    [
        (int, 2**64),
        (int, 0.5),
        (list[int], [-(2**63) - 1]),
        (bytes, "text"),
        (bytes, np.int64(3)),
        (bytes, np.array([b"a"], object)),
        (bytes, np.array([(1, b"a")], [("file", int), ("data", object)])),
        (str, "\ud800"),
        (Any, object()),
    ],
)
def test_what_cannot_be_sent_is_named(encode, annotation, value):
    with pytest.raises(RunError, match=r"Holding\.value cannot be sent"):
        encode(holding(annotation)(value))
