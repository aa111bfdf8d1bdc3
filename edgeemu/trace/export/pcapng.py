"""Writes frames as a pcapng capture for Wireshark (IETF draft-ietf-opsawg-pcapng).

Each frame becomes one IPv6 packet, whose addresses have room for every node and whose jumbo option
(RFC 2675) has room for every length. The payload follows under protocol 253, which RFC 3692 keeps
for experiments: under UDP, Wireshark's guessers would claim some payloads and call them malformed.
"""

import struct
from collections.abc import Iterable, Mapping
from typing import Any, BinaryIO, Final

import pyarrow as pa

from edgeemu.engine import ALL_CELLS, index
from edgeemu.engine.addresses import INDEX_BITS, parse
from edgeemu.engine.links import LINK_CLASSES
from edgeemu.trace.export.text import slices, values
from edgeemu.version import __version__

SNAP: Final = 262_144
"""Wireshark refuses a packet with more captured bytes, so a longer one is marked as cut short."""
_JUMBO_OPTION_BYTES: Final = 8
_JUMBO_HEADER_BYTES: Final = 40 + _JUMBO_OPTION_BYTES
_LONGEST_PLAIN: Final = (1 << 16) - 1
"""A longer payload needs the jumbo option."""
_LONGEST: Final = (1 << 32) - 1 - _JUMBO_HEADER_BYTES
"""pcapng counts a packet's bytes, header included, in 32 bits."""
_LONGEST_SHOWN: Final = (1 << 31) - 1 - _JUMBO_HEADER_BYTES
"""Wireshark shows no more than 31 of them, so a longer packet has its length in its comment."""

# pcapng's types of block,
_SECTION = 0x0A0D0D0A
_INTERFACE = 1
_NAMES = 4
_PACKET = 6
# its codes of options and records,
_COMMENT = 1
_IF_NAME = 2
_APPLICATION = 4
_RESOLUTION = 9
_IPV6_NAME = 2
_END: Final = bytes(4)
# and its other constants.
_BYTE_ORDER_MAGIC = 0x1A2B3C4D
_VERSION = (1, 0)
_UNKNOWN_LENGTH = -1
_NANOSECONDS = bytes([9])
_RAW_IP = 101
_BLOCK_OVERHEAD = 12  # the type, and the length at both ends
_PACKET_OVERHEAD = 32

# IPv6.
_VERSION_6 = 6 << 28
_HOP_LIMIT = 64
_EXPERIMENT = 253
_HOP_BY_HOP = 0
_JUMBO = 0xC2
_UNIQUE_LOCAL = 0xFD00
_SITE_MULTICAST = 0xFF05

_MOST_NAMES_KEPT: Final = 100_000
_INTERFACES: Final = (*LINK_CLASSES, "tap")
_UNKNOWN_ENDS: Final = {
    "up": ("downstream", "upstream"),
    "down": ("upstream", "downstream"),
    "across": ("downstream", "downstream"),
}
"""What stands for the ends of a frame, for an adversary that sees only its direction."""
_pack_block_head = struct.Struct("<7I").pack
_pack_ipv6 = struct.Struct(">IHBB16s16s").pack


def address(node: str) -> bytes:
    """`fd00::ROLE:0:NUMBER`, or `ff05::ROLE:0:0` for a group. Roles count from 1, the provider."""
    number = parse(node)
    if number is None:
        return struct.pack(">H12xH", _UNIQUE_LOCAL, 1 if node == "upstream" else 2)
    prefix = _SITE_MULTICAST if number >= ALL_CELLS else _UNIQUE_LOCAL
    return struct.pack(">H8xHI", prefix, 1 + (number >> INDEX_BITS), index(number))


def write_pcapng(tables: Iterable[pa.Table], schema: pa.Schema, out: BinaryIO) -> None:
    """A packet for each row, on an interface named after its class of link."""
    out.write(_section_header())
    for interface in _INTERFACES:
        out.write(_interface_description(interface))
    named: dict[str, bytes] = {}
    for batch in slices(tables):
        columns = _columns(batch)
        if len(named) > _MOST_NAMES_KEPT:  # naming a node again does no harm, and memory stays flat
            named.clear()
        ends = {*columns["sender"], *columns["receiver"]}
        if fresh := {node: address(node) for node in sorted(ends - named.keys())}:
            out.write(_name_resolution(fresh))
            named |= fresh
        out.write(_packets(columns, named))


def _section_header() -> bytes:
    fixed = struct.pack("<IHHq", _BYTE_ORDER_MAGIC, *_VERSION, _UNKNOWN_LENGTH)
    application = _option(_APPLICATION, f"edgeemu {__version__}".encode())
    return _block(_SECTION, fixed + application + _END)


def _interface_description(interface: str) -> bytes:
    options = _option(_IF_NAME, interface.encode()) + _option(_RESOLUTION, _NANOSECONDS) + _END
    return _block(_INTERFACE, struct.pack("<HHI", _RAW_IP, 0, SNAP) + options)


def _name_resolution(addresses: Mapping[str, bytes]) -> bytes:
    records = (_option(_IPV6_NAME, ip + node.encode() + b"\0") for node, ip in addresses.items())
    return _block(_NAMES, b"".join(records) + _END)


def _columns(batch: pa.RecordBatch) -> dict[str, list[Any]]:
    """The columns of a packet, with stand-ins for those that an adversary's view lacks."""
    blanks = {"link": "tap", "payload": b"", "dropped": False}
    wanted = {"sent", "length", "type", "sender", "receiver", "direction", *blanks}
    columns = {key: [blank] * len(batch) for key, blank in blanks.items()}
    columns |= {key: values(batch[key]) for key in batch.schema.names if key in wanted}
    if "type" not in columns:
        columns["type"] = columns["direction"]
        for side, key in enumerate(("sender", "receiver")):
            columns[key] = [_UNKNOWN_ENDS[str(each)][side] for each in columns["direction"]]
    return columns


def _packets(columns: Mapping[str, list[Any]], named: Mapping[str, bytes]) -> bytes:
    comments = {kind: _option(_COMMENT, kind.encode()) + _END for kind in set(columns["type"])}
    interfaces = {link: number for number, link in enumerate(_INTERFACES)}
    keys = "sent", "link", "type", "sender", "receiver", "length", "payload", "dropped"
    pieces: list[bytes] = []
    for sent, link, kind, sender, receiver, length, payload, dropped in zip(
        *(columns[key] for key in keys), strict=True
    ):
        hops = 0 if dropped else _HOP_LIMIT
        comment = comments[kind]
        if length > _LONGEST_SHOWN:
            comment = _option(_COMMENT, f"{kind}, {length} bytes".encode()) + _END
            length = min(length, _LONGEST)
        if length <= _LONGEST_PLAIN:
            header = _pack_ipv6(
                _VERSION_6, length, _EXPERIMENT, hops, named[sender], named[receiver]
            )
        else:
            header = _pack_ipv6(_VERSION_6, 0, _HOP_BY_HOP, hops, named[sender], named[receiver])
            header += struct.pack(">BBBBI", _EXPERIMENT, 0, _JUMBO, 4, length + _JUMBO_OPTION_BYTES)
        whole = len(header) + length
        data = (header + payload)[: min(SNAP, whole)]
        tail = bytes(-len(data) % 4) + comment
        size = _PACKET_OVERHEAD + len(data) + len(tail)
        head = _pack_block_head(
            _PACKET, size, interfaces[link], *divmod(sent, 1 << 32), len(data), whole
        )
        pieces += head, data, tail, head[4:8]  # a block ends with its size again
    return b"".join(pieces)


def _block(kind: int, body: bytes) -> bytes:
    size = struct.pack("<I", len(body) + _BLOCK_OVERHEAD)
    return struct.pack("<I", kind) + size + body + size


def _option(code: int, value: bytes) -> bytes:
    return struct.pack("<HH", code, len(value)) + value + bytes(-len(value) % 4)
