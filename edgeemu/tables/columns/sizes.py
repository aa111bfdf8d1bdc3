"""The headers of a column of sizes, with and without a unit."""

from functools import cache

from edgeemu.tables.columns.column import folded
from edgeemu.tables.values.size_units import SPELLINGS, stated_unit

USUAL_SIZES = "bytes size_bytes file_size object_size obj_size content_length length"
SENT_SIZES = (
    "responsebytes",
    "bodybytessent",
    "responsebodysize",
    "responsebodybytes",
    "bytessent",
    "sentbytes",
    "bytesout",
    "scbytes",
)


@cache
def size_names() -> tuple[str, ...]:
    """The folded names, best first. A bare `length` comes last, as it is often a running time."""
    usual = [folded(name) for name in ("size", *USUAL_SIZES.split()) if name != "length"]
    stems = [name for name in usual if "bytes" not in name] + ["contentsize", "responsesize"]
    with_unit = [
        f"{stem}{joint}{unit}"
        for stem in [*stems, "length"]
        for joint in ("", "in")
        for unit in SPELLINGS
    ]
    only_unit = [unit for unit in SPELLINGS if unit != "b"]
    return tuple(dict.fromkeys([*usual, *stems, *with_unit, *only_unit, *SENT_SIZES, "length"]))


def is_size(header: str) -> bool:
    """Whether a column of this name holds sizes that can be put in bytes."""
    return folded(header) in size_names() and stated_unit(header) is not None


def is_unclear_size(header: str) -> bool:
    """Whether a column is named like a size, but its unit is none, or is unclear."""
    named = folded(header) in size_names() or folded(header).startswith(("size", "filesize"))
    return named and stated_unit(header) is None
