"""The common and combined logs of Apache, which nginx, Varnish, Traefik and others write too."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache
from statistics import median

import pyarrow as pa
import pyarrow.compute as pc

from edgeemu.logs.columns.dialects import Dialect
from edgeemu.logs.formats.apache_clients import DOMAIN, client_place, hosts_and_clients
from edgeemu.logs.formats.patterns import pattern_grid
from edgeemu.tables.grid import Grid, quoted
from edgeemu.tables.io.text import sample_lines, text_blocks
from edgeemu.tables.io.unpacking import Content

_TIME = r'\[(?P<time>\d[^\]"]{9,40})\]\s+'
_REQUEST = r'"(?P<method>[^ "]*) *(?P<url>.*?)(?: HTTP/[\d.]+)?"'
_VERB_AND_URL = r'(?P<method>[A-Z]+) (?P<url>[^ "]+)(?: HTTP/[\d.]+)?'
_STATUS = r'"?(?P<status>\d{3})"?'
# A line ends at the size, so that it may be cut anywhere after it.
_SIZE = r'(?:\s+"?(?P<bytes>\d+|-)"?)?(?P<more>\s|$)'
_LINES = (
    rf'^(?P<who>[^"]*?) {_TIME}{_REQUEST} (?P<status>\d{{3}})'
    r"(?: +(?P<bytes>\d+|-))?(?P<more>\s|$)",
    # People add words before the request, quote more or less, or put the status first.
    rf'^(?P<who>.*?){_TIME}(?P<between>(?:\S+\s+)*?)"?{_VERB_AND_URL}"?\s+{_STATUS}{_SIZE}',
    rf"^(?P<who>.*?){_TIME}{_STATUS}\s+{_REQUEST}{_SIZE}",
)
"""The usual line comes first. Another is taken only if it finds far more requests."""
_QUOTED = r'(?:[^"\\]|\\.)*'
_AGENT = rf'\d"?\s+(?:[^\s\]]+\s+)?"(?P<referer>{_QUOTED})"\s+"(?P<agent>{_QUOTED})"'
_TAIL = rf'{_AGENT}(?:\s+"(?P<forwarded_for>[^",]*){_QUOTED}")?'
_LATE_HOST = rf'{_AGENT}(?:\s+\S+)*?\s+(?:\w*host=)?"?(?P<host>{DOMAIN})(?::\d+)?"?(?:\s|$)'
# Apache logs a request's start, and whole numbers. Three decimals are nginx's `$request_time`.
_TAKEN = (
    rf'{_AGENT}(?:\s+(?:"{_QUOTED}"|[^\s"]+(?:"{_QUOTED}")?))*?\s+(?:rt=|request_time=)?'
    r'"?(?P<seconds>\d{1,5}\.\d{3})"?(?:\s|$)'
)
_TAIL_NAMES = ("referer", "agent", "forwarded_for")
_TWO_NUMBERS = r'" \d{3} +(?P<first>\d+(?:\.\d+)?) +(?P<second>\d+)(?:\s|$)'
_NAMES = ["client", "host", "time", "method", "url", "status", "bytes", *_TAIL_NAMES, "after_bytes"]
_DIALECT = Dialect(
    "an Apache or nginx log",
    time="time",
    duration="request_time",
    user="client",
    host="host",
    path="url",
    method="method",
    status="status",
    size="bytes",
)


@dataclass(frozen=True)
class _Shape:
    """The shape of a log's lines, judged by the first ones."""

    goes_on: bool
    """Most lines have more fields after the size."""
    host_is_late: bool
    client_place: Callable[[], int]

    def columns(self, lines: pa.Array, groups: pa.Array, wanted: Sequence[str]) -> list[pa.Array]:
        columns = {name: groups.field(name) for name in ("time", "status")}
        for name in ("method", "url"):  # What a scanner sends has neither, and is no fetch.
            columns[name] = pc.if_else(pc.equal(groups.field(name), ""), "-", groups.field(name))
        columns["bytes"] = _sizes(groups, self.goes_on)
        columns |= hosts_and_clients(_who(groups), self.client_place)
        if self.host_is_late:
            columns["host"] = _late_hosts(lines)
        if set(wanted) & set(_TAIL_NAMES):
            tail = pc.extract_regex(lines, _TAIL)
            columns |= {name: pc.struct_field(tail, name) for name in _TAIL_NAMES}
        if "after_bytes" in wanted:
            numbers = pc.extract_regex(lines, _TWO_NUMBERS)
            columns["after_bytes"] = pc.struct_field(numbers, "second")
        if "request_time" in wanted:
            columns["request_time"] = pc.struct_field(pc.extract_regex(lines, _TAKEN), "seconds")
        return [columns[name] for name in wanted]


def matches(content: Content) -> bool:
    lines = pa.array(sample_lines(content), pa.string())
    return bool(pc.match_substring_regex(lines, _best_pattern(lines)).true_count)


def grids(content: Content) -> Iterator[Grid]:
    lines = pa.array(sample_lines(content), pa.string())
    pattern = _best_pattern(lines)
    lines = lines.filter(pc.match_substring_regex(lines, pattern))
    half = len(lines) / 2
    who = _who(pc.extract_regex(lines, pattern))
    warnings: list[str] = []
    place = _client_judge(content, pattern, warnings)
    has_host = pc.not_equal(hosts_and_clients(who, place)["host"], "").true_count > half
    late_hosts = _late_hosts(lines).drop_null()
    shape = _Shape(
        goes_on=pc.match_substring_regex(lines, _TAIL).true_count > half,
        host_is_late=not has_host and len(late_hosts) > half,
        client_place=place,
    )
    if shape.host_is_late:
        warnings.append(
            f"{content.path}: took the name after the user agent, such as {quoted(late_hosts[0])}, "
            'as the host. If it is none, set file = "url" in columns.'
        )
    dialect = _DIALECT
    if _size_is_second(lines, pattern):
        dialect = replace(dialect, size="after_bytes")
        warnings.append(
            f"{content.path}: two numbers follow the status, and the second is taken as the size. "
            'If it is the first, set size = "bytes" in columns.'
        )
    names = _NAMES
    if pc.match_substring_regex(lines, _TAKEN).true_count > half:
        names = [*_NAMES, "request_time"]
    grid = pattern_grid(content, pattern, names, dialect, shape.columns)
    yield replace(grid, warnings=warnings)


def _client_judge(content: Content, pattern: str, warnings: list[str]) -> Callable[[], int]:
    """Says which of two addresses is the client. It judges late, as a proxy may appear late."""

    @cache
    def place() -> int:
        lines = (block.lines()[0] for block in text_blocks(content, lenient=True))
        groups = (pc.extract_regex(each, pattern).drop_null() for each in lines)
        found, reason = client_place(map(_who, groups))
        warnings.append(f"{content.path}: {reason}")
        return found

    return place


def _best_pattern(lines: pa.Array) -> str:
    def requests(pattern: str) -> float:
        methods = pc.struct_field(pc.extract_regex(lines, pattern), "method")
        count: int = pc.match_substring_regex(methods, "^[A-Z]+$").true_count
        return count if pattern == _LINES[0] else count / 2

    return max(_LINES, key=requests)


def _size_is_second(lines: pa.Array, pattern: str) -> bool:
    """A duration or the request's length may come first. A size is larger, and stays with a URL."""
    numbers = pc.extract_regex(lines, _TWO_NUMBERS)
    if numbers.null_count >= len(lines) / 2:
        return False
    urls = pc.extract_regex(lines.filter(numbers.is_valid()), pattern).field("url").to_pylist()
    firsts = list(map(float, numbers.drop_null().field("first").to_pylist()))
    seconds = list(map(float, numbers.drop_null().field("second").to_pylist()))
    if median(seconds) <= median(firsts):
        return False
    if any(each % 1 for each in firsts):
        return True
    first_pairs = len(set(zip(urls, firsts, strict=True)))
    second_pairs = len(set(zip(urls, seconds, strict=True)))
    is_constant = len(set(firsts)) == 1 < len(set(urls))
    return second_pairs < first_pairs or (second_pairs == first_pairs and is_constant)


def _who(groups: pa.Array) -> pa.Array:
    """The words before the request, without the time."""
    if groups.type.get_field_index("between") < 0:
        return groups.field("who")
    return pc.binary_join_element_wise(groups.field("who"), groups.field("between"), "")


def _late_hosts(lines: pa.Array) -> pa.Array:
    return pc.struct_field(pc.extract_regex(lines, _LATE_HOST), "host")


def _sizes(groups: pa.Array, goes_on: bool) -> pa.Array:
    """A dash is 0 bytes. Where most lines go on, one that ends in its size may be cut there."""
    sizes = pc.if_else(pc.equal(groups.field("bytes"), "-"), "0", groups.field("bytes"))
    ends = pc.equal(groups.field("more"), "")
    return pc.if_else(ends, "", sizes) if goes_on else sizes
