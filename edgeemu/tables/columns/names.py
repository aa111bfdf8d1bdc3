"""The columns that a caller asks for, and the names under which people save them."""

import math
import re
from dataclasses import dataclass
from functools import cache
from typing import Literal

from edgeemu.tables.values.size_units import SPELLINGS, stated_unit

_FILES = "file content object obj video item movie film asset"
_LOGGED_SIZES = (
    "responsebytes",
    "bodybytessent",
    "responsebodysize",
    "responsebodybytes",
    "bytessent",
    "sentbytes",
    "bytesout",
    "scbytes",
)
_USUAL = {
    "id": "identifier key name label",
    "count": "counts views view_count requests request_count num_requests hits downloads plays "
    "popularity frequency freq weight probability",
    "size": "bytes size_bytes file_size object_size obj_size content_length length",
    "lat": "latitude lat_deg latitude_deg",
    "lon": "longitude lng long lon_deg longitude_deg",
    "time": "timestamp ts datetime request_time event_time unix_time epoch time_s time_ms "
    "timestamp_ms time_us timestamp_us time_ns timestamp_ns seconds created_at op_time "
    "start_time time_local time_iso8601 time_iso date t",
    "file": " ".join(f"{each}_id {each}" for each in _FILES.split())
    + " file_name url uri path key cache_key request_uri request_url request_path id",
    "user": "user_id uid client client_id user_name client_ip ip subscriber customer_id group "
    "remote_addr remote_ip remote_host client_addr ip_address remote_address "
    "downstream_remote_address source_ip src_ip request_ip remote fwd",
    "method": "http_method request_method request_verb verb op operation op_type opcode",
    "status": "status_code http_status response_code response_status response "
    "http_status_code response_status_code elb_status_code http_code code",
    "repeats": "op_count repeat repeat_count",
    "rate": "request_rate arrival_rate demand lambda requests count",
    "share": "weight fraction proportion",
}


@dataclass(frozen=True)
class Column:
    """A column to look for. Its numbers must lie in [`low`, `high`]."""

    name: str
    """Its name in the table that is returned."""
    kind: Literal["text", "number", "time"]
    """How its values are read."""
    required: bool = True
    """Whether a file without it is refused."""
    aliases: tuple[str, ...] = ()
    """Other headers that stand for it."""
    low: float = -math.inf
    """The least number allowed."""
    high: float = math.inf
    """The greatest number allowed."""
    in_bytes: bool = False
    """A size whose unit counts. Its header may state one, and a blank never costs the row."""


def names_for(column: Column) -> list[str]:
    """The folded header names that mean `column`, best first."""
    if column.in_bytes:
        return list(_size_names())
    names = (*column.aliases, column.name, *_USUAL.get(column.name, "").split())
    return list(dict.fromkeys(map(folded, names)))


@cache
def _size_names() -> tuple[str, ...]:
    """A bare `length` comes last, as it is often a running time."""
    usual = [name for name in names_for(Column("size", "number")) if name != "length"]
    stems = [name for name in usual if "bytes" not in name] + ["contentsize", "responsesize"]
    with_unit = [
        f"{stem}{joint}{unit}"
        for stem in [*stems, "length"]
        for joint in ("", "in")
        for unit in SPELLINGS
    ]
    only_unit = [unit for unit in SPELLINGS if unit != "b"]
    return tuple(dict.fromkeys([*usual, *stems, *with_unit, *only_unit, *_LOGGED_SIZES, "length"]))


def is_size(header: str) -> bool:
    """Whether a column of this name holds sizes that can be put in bytes."""
    return folded(header) in _size_names() and stated_unit(header) is not None


def is_unclear_size(header: str) -> bool:
    """Whether a column is named like a size, but its unit is none, or is unclear."""
    named = folded(header) in _size_names() or folded(header).startswith(("size", "filesize"))
    return named and stated_unit(header) is None


def folded(name: str) -> str:
    """A header name without its case, punctuation and bracketed unit: `Size (MB)` is `size`."""
    bare = re.sub(r"(?<=.)[(\[][^()\[\]]*[)\]]\s*$", "", name[:200])
    return re.sub(r"[\W_]+", "", bare.casefold())
