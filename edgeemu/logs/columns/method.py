"""The method's column: the words by which logs say what a request did, in lower case."""

from collections.abc import Sequence
from typing import Final

from edgeemu.tables.columns.column import Column
from edgeemu.tables.columns.guess import Role

READS = frozenset(
    {"get", "gets", "getq", "getk", "getkq", "get_lease", "gat", "gats", "mget", "hget", "hmget"}
    | {"hgetall", "read", "r", "rd", "fetch", "lookup", "getobject", "rest.get.object"}
)
OTHERS = frozenset(
    {"head", "post", "put", "patch", "options", "connect", "trace", "purge", "propfind"}
    | {"set", "set_lease", "add", "replace", "cas", "append", "prepend", "incr", "decr", "touch"}
    | {"delete", "del", "write", "w", "wr", "insert", "update", "putobject"}
    | {f"rest.{verb}.object" for verb in ("put", "head", "delete", "copy")}
)


def are_methods(cells: Sequence[str]) -> bool:
    return bool(cells) and {cell.lower() for cell in cells} <= READS | OTHERS


def _score(column: Column, cells: list[str]) -> float:
    return float(are_methods(cells))


ROLE: Final = Role(
    "http_method request_method request_verb verb op operation op_type opcode",
    score=_score,
    shows_in_values=True,
    may_be_blank=True,
)
