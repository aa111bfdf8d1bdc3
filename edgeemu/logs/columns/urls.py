"""A file's URL, put together from a host, a path and a query, or cut out of a request line."""

from collections.abc import Sequence
from functools import partial

import pyarrow as pa
import pyarrow.compute as pc

from edgeemu.tables.columns.joins import Join

STARTS_LIKE_URL = r"/|https?://"
STARTS_LIKE_REQUEST = r'[A-Z]{3,7} +"?(/|https?://)'
_REQUEST_LINE = r"^(?P<method>\S+) +(?P<url>.*?)(?: +HTTP/[\d.]+)?$"


def url(**parts: int | None) -> Join:
    """A URL from the positions of its `path` or its request `line`, its `host` and its `query`."""
    found = {part: at for part, at in parts.items() if at is not None}
    return Join(tuple(found.values()), partial(_url, list(found)))


def method_of_request(line: int) -> Join:
    return Join((line,), partial(_of_request, "method"))


def _url(roles: Sequence[str], *cells: pa.Array) -> pa.Array:
    """A proxy's URL has its host already, some paths have their query, and some no first slash."""
    parts = dict(zip(roles, cells, strict=True))
    path = parts["path"] if "path" in parts else _of_request("url", parts["line"])
    if "query" in parts:
        query = pc.utf8_ltrim(_without_dash(parts["query"]), "?")
        lacking = pc.and_(pc.not_equal(query, ""), pc.invert(pc.match_substring(path, "?")))
        path = pc.if_else(lacking, pc.binary_join_element_wise(path, query, "?"), path)
    if "host" not in parts:
        return path
    host = pc.ascii_lower(_without_dash(parts["host"]))
    is_rooted = pc.starts_with(path, "/")
    if not is_rooted.false_count:
        return pc.binary_join_element_wise(host, path, "")
    with_host = pc.binary_join_element_wise(host, path, pc.if_else(is_rooted, "", "/"))
    stands_alone = pc.or_(pc.equal(host, ""), pc.match_substring_regex(path, r"^(\w+://|-?$)"))
    return pc.if_else(stands_alone, path, with_host)


def _of_request(part: str, lines: pa.Array) -> pa.Array:
    """A line that is no request stands for itself, so that its row counts as no fetch."""
    return pc.coalesce(pc.struct_field(pc.extract_regex(lines, _REQUEST_LINE), part), lines)


def _without_dash(cells: pa.Array) -> pa.Array:
    return pc.if_else(pc.equal(cells, "-"), "", cells)
