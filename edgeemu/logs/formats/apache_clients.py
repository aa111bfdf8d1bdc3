"""The client and the virtual host, among the words before the time in an Apache or nginx log."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import lru_cache
from itertools import islice

import pyarrow as pa
import pyarrow.compute as pc

from edgeemu.logs.columns.user import is_address
from edgeemu.tables.grid import HEAD_ROWS
from edgeemu.tables.masking import masked_user

DOMAIN = r"(?:[\w-]+\.)+[A-Za-z][\w-]*"

# What syslog, Compose, Kubernetes and grep put before a line.
_PREFIX = (
    r"^<\d+>1 (?:\S+ ){5}(?:-|\[.*\]) |^.*(?:[^:\s]: |\| | std(?:out|err) [FP] ) *"
    r"|^\S*[._]log(?:[.-]\d+)?(?:\.gz)?:"
)
# Nearly all lines have this shape, and need no look at their words.
_USUAL = (
    rf"^(?:(?P<host>{DOMAIN})(?::\d+)? )?(?P<client>[\d.]+|[\da-f]*:[\da-f]*:[\da-f:.]*) - [^ .]+$"
)
_NAMED = re.compile(r"(?:^| )(?:([\w.-]+)(?::\d+)? )?([^\s-]\S*) - \S")
_LONGEST = 500
_MOST_LINES = 100_000


def hosts_and_clients(who: pa.Array, place: Callable[[], int]) -> dict[str, pa.Array]:
    """Where a line has two addresses, `place` is asked which of them is the client."""
    distinct = who.dictionary_encode()
    if not pc.match_substring_regex(distinct.dictionary, _USUAL).false_count:
        bare = distinct
    else:
        bare = _without_prefix(who).dictionary_encode()
    usual = pc.extract_regex(bare.dictionary, _USUAL)
    is_odd = usual.is_null()
    odd = [_host_and_client(each, place) for each in bare.dictionary.filter(is_odd).to_pylist()]
    columns = {}
    for at, name in enumerate(("host", "client")):
        found = pa.array([each[at] for each in odd], pa.string())
        column = pc.replace_with_mask(pc.struct_field(usual, name), is_odd, found)
        columns[name] = column.take(bare.indices)
    return columns


def client_place(blocks: Iterable[pa.Array]) -> tuple[int, str]:
    """Which of two addresses is the client, judged by the first lines that have two; and why.

    A log has more clients than proxies or servers.
    """
    pairs: dict[tuple[str, ...], None] = {}
    for pair in islice(_pairs(blocks), _MOST_LINES):
        pairs[pair] = None
        if len(pairs) == HEAD_ROWS:
            break
    firsts, seconds = (len(set(column)) for column in zip(*pairs, strict=True))
    place = int(seconds >= firsts)
    choice = f"The {('first', 'second')[place]} has more values, so it is"
    if firsts == seconds:
        choice = "Neither has more values, and the second is"
    example = " and ".join(repr(masked_user(each)) for each in next(iter(pairs)))
    return place, f"lines have two addresses, such as {example}. {choice} taken as the client."


def _pairs(blocks: Iterable[pa.Array]) -> Iterator[tuple[str, ...]]:
    addresses_in = lru_cache(_MOST_LINES)(lambda who: _addresses(_words(who)))
    for who in map(_without_prefix, blocks):
        odd = who.filter(pc.invert(pc.match_substring_regex(who, _USUAL)))
        for addresses in filter(_are_two, map(addresses_in, odd.to_pylist())):
            yield tuple(addresses[:2])


def _are_two(addresses: Sequence[str]) -> bool:
    return len(set(addresses[:2])) > 1


def _without_prefix(who: pa.Array) -> pa.Array:
    return pc.replace_substring_regex(who, _PREFIX, "", max_replacements=1)


def _words(who: str) -> list[str]:
    """Of a list of forwarded addresses, only the first is kept."""
    words = re.sub(r", ?[^\s,]+", "", who[:_LONGEST]).split()
    return [word if "]:" in word else word.strip('[]()"') or "-" for word in words]


def _addresses(words: Sequence[str]) -> list[str]:
    """An address with a port, before more than the three usual words, is the virtual host."""
    has_host = len(words) > 3 and words[1] != "-" and re.fullmatch(r"[\d.]+:\d+", words[0])
    return list(filter(is_address, words[1:] if has_host else words))


def _host_and_client(who: str, place: Callable[[], int]) -> tuple[str, str]:
    words = _words(who)
    addresses = _addresses(words)
    named = _NAMED.search(" ".join(words))
    if not addresses:
        return (named[1] or "", named[2]) if named else ("", words[0] if words else "")
    client = addresses[place()] if _are_two(addresses) else addresses[0]
    if named and named[2] == client and named[1] and named[1] not in (*addresses, "-"):
        return named[1], client
    # The third of the three usual words is a login, which may have dots too.
    login = words.index(client) + 2
    others = (word for at, word in enumerate(words) if at != login)
    hosts = (re.fullmatch(rf"({DOMAIN})(:\d+)?", word) for word in others)
    return next((host[1] for host in hosts if host), ""), client
