"""What servers, CDNs and published traces call the fields of a request."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial

from edgeemu.logs.columns.fields import find_field, plain_name
from edgeemu.logs.columns.method import decoded
from edgeemu.logs.columns.urls import url
from edgeemu.logs.columns.user import client
from edgeemu.tables.columns.guess import Guess
from edgeemu.tables.columns.joins import Join, key, words
from edgeemu.tables.columns.samples import FirstValues, is_mostly_blank
from edgeemu.tables.grid import Grid


@dataclass(frozen=True)
class Dialect:
    """Each entry lists the names that a field may have, best first, with spaces between them."""

    name: str
    marks: str = ""
    """A table with all of these fields is in this dialect. `a|b` is either."""
    time: str = ""
    day: str = ""
    """Where a field called `time` is only the time of day."""
    duration: str = ""
    """Where the time is the request's end."""
    user: str = ""
    host: str = ""
    path: str = ""
    query: str = ""
    key: tuple[str, ...] = ()
    """The fields that name a file together, where there is no URL."""
    method: str = ""
    method_codes: Mapping[str, str] | None = None
    """The words for the numbers that may stand in `method`."""
    status: str = ""
    size: str = ""
    bytes_sent: str = ""
    """Where `size` is the whole object's."""
    doubt_of_size: str = ""
    """Why its size is not what the wire shows."""
    repeats: str = ""
    free_form: bool = False
    """People choose its names, so the usual names and the values count too."""


@dataclass(frozen=True, kw_only=True)
class DialectGrid(Grid):
    """A log whose format settles what its fields mean."""

    dialect: Dialect


_SETTLED = ("time", "file", "user", "size", "method", "status", "repeats")
"""A dialect has the last word on these columns. Any other is found by its usual names."""

MSR = Dialect(
    "an MSR trace",
    marks="timestamp hostname disk_number type offset",
    time="timestamp",
    key=("hostname", "disk_number", "offset"),
    method="type",
    size="size",
)
_DIALECTS = (
    Dialect(
        "a W3C log",
        marks="cs-uri-stem|cs-uri|cs-uri-path",
        time="timestamp(ms) time_micros time timestamp datetime date",
        day="date",
        duration="time-taken",
        user="c-ip c-dns cs-ip",
        host="x-host-header cs-host",
        path="cs-uri-stem cs-uri-path cs-uri",
        query="cs-uri-query",
        method="cs-method",
        status="sc-status",
        size="sc-bytes sc-content-len bytes",
    ),
    Dialect(
        "a Zeek log",
        marks="id.orig_h uri",
        time="ts",
        user="id.orig_h",
        host="host",
        path="uri",
        method="method",
        status="status_code",
        size="response_body_len",
        doubt_of_size="is the size after decompression, which no eavesdropper sees",
    ),
    Dialect(
        "a Caddy log",
        marks="ts request.uri request.client_ip|request.remote_ip|request.remote_addr",
        time="ts",
        duration="duration",
        user="request.client_ip request.remote_ip request.remote_addr",
        host="request.host",
        path="request.uri",
        method="request.method",
        status="status",
        size="size",
    ),
    Dialect(
        "a Cloudflare log",
        marks="ClientRequestURI|ClientRequestPath",
        time="EdgeStartTimestamp EdgeEndTimestamp",
        user="ClientIP",
        host="ClientRequestHost",
        path="ClientRequestURI ClientRequestPath",
        method="ClientRequestMethod",
        status="EdgeResponseStatus",
        size="EdgeResponseBodyBytes EdgeResponseBytes",
    ),
    Dialect(
        "a Traefik log",
        marks="RequestPath DownstreamStatus|StartUTC|ClientHost",
        time="StartUTC StartLocal time",
        user="ClientHost ClientAddr",
        host="RequestHost",
        path="RequestPath",
        method="RequestMethod",
        status="DownstreamStatus",
        size="DownstreamContentSize",
    ),
    Dialect(
        "an nginx log",
        marks="remote_addr|remote_ip|body_bytes_sent|time_local|time_iso8601 "
        "request_uri|request|uri|url|path",
        time="msec time_iso8601 time_local timestamp time ts datetime date",
        duration="request_time",
        user="remote_addr remote_ip client_ip client ip",
        path="request_uri url uri path request",
        method="request_method method",
        status="status status_code response",
        size="body_bytes_sent bytes_sent bytes size",
        free_form=True,
    ),
    Dialect(
        "a Google Cloud log",
        marks="httpRequest.requestUrl",
        time="timestamp",
        user="httpRequest.remoteIp",
        path="httpRequest.requestUrl",
        method="httpRequest.requestMethod",
        status="httpRequest.status",
        size="httpRequest.responseSize",
    ),
    Dialect(
        "an Azure Front Door log",
        marks="properties.requestUri",
        time="time",
        user="properties.clientIp",
        path="properties.requestUri",
        method="properties.httpMethod",
        status="properties.httpStatusCode",
        size="properties.responseBytes",
    ),
    Dialect(
        "an Akamai log",
        marks="reqPath reqTimeSec",
        time="reqTimeSec",
        user="cliIP",
        host="reqHost",
        path="reqPath",
        query="queryStr",
        method="reqMethod",
        status="statusCode",
        size="objSize bytes",
        bytes_sent="bytes",
    ),
    Dialect(
        "an Elastic Common Schema log",
        marks="url.original|url.path http.request.method|http.response.status_code",
        time="timestamp",
        user="client.ip source.ip source.address",
        host="url.domain",
        path="url.original url.path",
        query="url.query",
        method="http.request.method",
        status="http.response.status_code",
        size="http.response.body.bytes http.response.bytes",
    ),
    Dialect(
        "a Kong log",
        marks="started_at request.url response.status",
        time="started_at",
        user="client_ip",
        path="request.url",
        method="request.method",
        status="response.status",
        size="response.size",
    ),
    Dialect(
        "a pino or Bunyan log",
        marks="req.url req.method res.statusCode",
        time="time",
        user="req.remoteAddress",
        host="req.headers.host",
        path="req.url",
        method="req.method",
        status="res.statusCode",
        size="res.headers.content-length",
    ),
    Dialect(
        "a Wikimedia trace",
        marks="relative_unix hashed_host_path_query|hashed_path_query",
        time="relative_unix",
        key=("hashed_host_path_query", "hashed_path_query"),
        size="response_size",
    ),
    Dialect(
        "a CacheLib block trace",
        marks="block_id io_offset io_size op_time",
        time="op_time",
        user="user_name",
        key=("block_id", "rs_shard_id", "io_offset"),
        method="op_name",
        method_codes=dict.fromkeys("125", "get") | dict.fromkeys("346", "put"),
        size="io_size",
        repeats="op_count",
    ),
    MSR,
)


def find_dialect(names: Sequence[str]) -> Dialect | None:
    """The first dialect whose marks are all among these field names."""
    present = set(map(plain_name, names))
    for dialect in _DIALECTS:
        if all(present & set(map(plain_name, mark.split("|"))) for mark in dialect.marks.split()):
            return dialect
    return None


def take_by_dialect(guess: Guess) -> None:
    """Settles the columns that the log's dialect names, if the log is in one."""
    grid = guess.grid
    dialect = dialect_of(guess)
    if dialect is None:
        return
    guess.description = dialect.name
    wanted = {column.name for column in guess.wanted}
    for name, join in _joins(dialect, guess.names, guess.values).items():
        if name in wanted and not guess.taken.issuperset(join.positions):
            guess.found.setdefault(name, join)
    on_the_wire = any(column.in_bytes for column in guess.wanted)
    has_own_size = "size" in guess.found and "size" not in guess.chosen
    if dialect.doubt_of_size and on_the_wire and has_own_size:
        guess.warnings.append(
            f"{dialect.size} {dialect.doubt_of_size}, so sizes may give away more or less here "
            "than they really did."
        )
    guess.taken |= {at for join in guess.found.values() for at in join.positions}
    if isinstance(grid, DialectGrid) or (grid.lenient and not dialect.free_form):
        guess.ruled_out |= set(_SETTLED)
    else:
        # Another table may only resemble a log, so its usual names still count.
        # Beside a server's fields, `request_time` is a duration.
        guess.ruled_out |= {"repeats", "time"} if grid.lenient else {"repeats"}


def dialect_of(guess: Guess) -> Dialect | None:
    """The dialect that the format states, or else the one that the header shows."""
    grid = guess.grid
    return grid.dialect if isinstance(grid, DialectGrid) else find_dialect(guess.names)


def _joins(dialect: Dialect, names: Sequence[str], values: FirstValues) -> dict[str, Join]:
    """How to get each column of a log that a table with these `names` has."""
    find = partial(find_field, names)
    joins = {}
    for column in ("time", "method", "status", "size", "bytes_sent", "repeats"):
        if (at := find(getattr(dialect, column))) is not None:
            joins[column] = Join((at,))
    if "bytes_sent" in joins and joins["bytes_sent"] == joins.get("size"):
        del joins["bytes_sent"]
    day = find(dialect.day)
    clock = find("time")
    if day is not None and clock is not None:
        (best,) = joins["time"].positions
        if best == clock or is_mostly_blank(values(best)):
            joins["time"] = Join((day, clock), words)
    if dialect.method_codes and "method" in joins:
        joins["method"] = decoded(joins["method"].positions[0], dialect.method_codes)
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
