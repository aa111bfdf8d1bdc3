"""The columns that a caller asks for, and the names under which people save them."""

import math
import re
from dataclasses import dataclass
from typing import Literal

_FILES = "file content object obj video item movie film asset"
_USUAL = {
    "id": "identifier key name label",
    "count": "counts views view_count requests request_count num_requests hits downloads plays "
    "popularity frequency freq weight probability",
    "size": "bytes size_bytes file_size object_size obj_size content_length length",
    "lat": "latitude lat_deg latitude_deg",
    "lon": "longitude lng long lon_deg longitude_deg",
    "time": "timestamp ts datetime request_time event_time unix_time epoch time_s time_ms "
    "timestamp_ms time_us timestamp_us time_ns timestamp_ns seconds created_at date t",
    "file": " ".join(f"{each}_id {each}" for each in _FILES.split())
    + " file_name url uri path key id",
    "user": "user_id uid client client_id user_name client_ip ip subscriber customer_id group",
    "rate": "request_rate arrival_rate demand lambda requests count",
    "share": "weight fraction proportion",
}


@dataclass(frozen=True)
class Column:
    """A column to look for. Its numbers must lie in [`low`, `high`]."""

    name: str
    kind: Literal["text", "number", "time"]
    required: bool = True
    aliases: tuple[str, ...] = ()
    low: float = -math.inf
    high: float = math.inf


def names_for(column: Column) -> list[str]:
    """The folded header names that mean `column`, best first."""
    names = (*column.aliases, column.name, *_USUAL.get(column.name, "").split())
    return list(dict.fromkeys(map(folded, names)))


def folded(name: str) -> str:
    """A header name without its case, punctuation and bracketed unit: `Size (MB)` is `size`."""
    bare = re.sub(r"(?<=.)[(\[][^()\[\]]*[)\]]\s*$", "", name[:200])
    return re.sub(r"[\W_]+", "", bare.casefold())
