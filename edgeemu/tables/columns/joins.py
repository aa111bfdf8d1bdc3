"""Columns that are put together from several fields, or cut out of one."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import pyarrow as pa
import pyarrow.compute as pc

from edgeemu.tables.columns.samples import FirstValues, is_mostly_blank
from edgeemu.tables.dialects import Dialect, find_field

_REQUEST_LINE = r"^(?P<method>\S+) +(?P<url>.*?)(?: +HTTP/[\d.]+)?$"
_ADDRESS_AND_PORT = r"^(?:(\d+\.\d+\.\d+\.\d+)|\[([^\]]+)\]):\d+$"
_MAPPED_IPV4 = r"(?i)^::ffff:(\d+\.\d+\.\d+\.\d+)(?::\d+)?$"


@dataclass(frozen=True)
class Join:
    """How one column is made from the cells at some positions."""

    positions: tuple[int, ...]
    combine: Callable[..., pa.Array] | None = None
    """It takes text with no nulls, an array for each position. None takes one cell as it is."""

    def __call__(self, cells: Mapping[int, pa.Array]) -> pa.Array:
        if self.combine is None:
            return cells[self.positions[0]]
        return self.combine(*(cells[at].cast(pa.string()).fill_null("") for at in self.positions))


def key(*parts: pa.Array) -> pa.Array:
    """An id of several parts, with bars between them. It is empty if they all are."""
    escaped = [pc.replace_substring(part, "\\", "\\\\") for part in parts]
    escaped = [pc.replace_substring(part, "|", "\\|") for part in escaped]
    joined = pc.binary_join_element_wise(*escaped, "|")
    return pc.if_else(pc.equal(joined, "|" * (len(parts) - 1)), "", joined)


def words(*parts: pa.Array) -> pa.Array:
    """A time from its day, clock and zone. A dash for the first means that there is none."""
    joined = pc.utf8_trim_whitespace(pc.binary_join_element_wise(*parts, " "))
    return pc.if_else(pc.equal(parts[0], "-"), "", joined)


def url(**parts: int | None) -> Join:
    """A URL from the positions of its `path` or its request `line`, its `host` and its `query`."""
    found = {part: at for part, at in parts.items() if at is not None}
    return Join(tuple(found.values()), partial(_url, list(found)))


def method_of_request(line: int) -> Join:
    return Join((line,), partial(_of_request, "method"))


def client(address: int) -> Join:
    return Join((address,), _client)


def dialect_joins(dialect: Dialect, names: Sequence[str], values: FirstValues) -> dict[str, Join]:
    """How to get each column of a log that a table with these `names` has."""
    find = partial(find_field, names)
    joins = {}
    for column in ("time", "method", "status", "size", "repeats"):
        if (at := find(getattr(dialect, column))) is not None:
            joins[column] = Join((at,))
    day = find(dialect.day)
    clock = find("time")
    if day is not None and clock is not None:
        joins["time"] = Join((day, clock), words)
    users = [at for at in map(find, dialect.user.split()) if at is not None]
    if len(users) > 1:
        users = [at for at in users if not is_mostly_blank(values(at))] or users
    if users:
        joins["user"] = client(users[0])
    if (path := find(dialect.path)) is not None:
        joins["file"] = url(host=find(dialect.host), path=path, query=find(dialect.query))
    elif dialect.key:
        positions = tuple(at for at in map(find, dialect.key) if at is not None)
        joins["file"] = Join(positions, key if len(positions) > 1 else None)
    return joins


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


def _client(addresses: pa.Array) -> pa.Array:
    """The first of a list of forwarded addresses, without its port.

    A server that listens for both kinds of address writes an IPv4 one after `::ffff:`.
    """
    distinct = addresses.dictionary_encode()
    first = pc.replace_substring_regex(distinct.dictionary, r"[\s+]*,.*", "")
    bare = pc.replace_substring_regex(first, _ADDRESS_AND_PORT, r"\1\2")
    return pc.replace_substring_regex(bare, _MAPPED_IPV4, r"\1").take(distinct.indices)


def _without_dash(cells: pa.Array) -> pa.Array:
    return pc.if_else(pc.equal(cells, "-"), "", cells)
