"""The method's column: the words by which logs say what a request did, in lower case."""

from collections.abc import Mapping, Sequence
from typing import Final

import pyarrow as pa
import pyarrow.compute as pc

from edgeemu.tables.columns.column import Column
from edgeemu.tables.columns.guess import Role
from edgeemu.tables.columns.joins import Join

_CHUNKS = ("temp", "permanent", "notinitialized")
"""The kinds of data in CacheLib's block traces."""
READS = frozenset(
    {"get", "gets", "getq", "getk", "getkq", "get_lease", "gat", "gats", "mget", "hget", "hmget"}
    | {"hgetall", "read", "r", "rd", "fetch", "lookup", "getobject", "rest.get.object"}
    | {"website.get.object", "soap.get.object"}
    | {f"getchunkdata.{kind}" for kind in _CHUNKS}
)
OTHERS = frozenset(
    {"head", "post", "put", "patch", "options", "connect", "trace", "purge", "propfind"}
    | {"set", "set_lease", "add", "replace", "cas", "append", "prepend", "incr", "decr", "touch"}
    | {"delete", "del", "write", "w", "wr", "insert", "update", "putobject"}
    | {f"rest.{verb}.object" for verb in ("put", "head", "delete", "copy")}
    | {"website.head.object"}
    | {f"putchunk.{kind}" for kind in _CHUNKS}
)


def are_methods(cells: Sequence[str]) -> bool:
    return bool(cells) and {cell.lower() for cell in cells} <= READS | OTHERS


def decoded(at: int, codes: Mapping[str, str]) -> Join:
    """The method, from a field that may hold a trace's own numbers for it."""

    def words(cells: pa.Array) -> pa.Array:
        places = pc.index_in(cells, pa.array(list(codes)))
        return pc.coalesce(pa.array(list(codes.values())).take(places), cells)

    return Join((at,), words)


def _score(column: Column, cells: list[str]) -> float:
    return float(are_methods(cells))


ROLE: Final = Role(
    "http_method request_method request_verb verb op operation op_type opcode",
    score=_score,
    shows_in_values=True,
    may_be_blank=True,
)
