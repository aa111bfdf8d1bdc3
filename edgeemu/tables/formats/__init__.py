"""The formats. Each module has `matches(content)`, and `grids(content)` for its tables."""

import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Literal, Protocol

from edgeemu.tables.formats import (
    apache,
    delimited,
    envelopes,
    geojson,
    jsonlines,
    labelled,
    oracle,
    parquet,
    proxies,
    research,
    squid,
    w3c,
    workbook,
)
from edgeemu.tables.formats import unsupported as unread
from edgeemu.tables.formats.separators import find_separator, rarest_separator
from edgeemu.tables.grid import Grid
from edgeemu.tables.io.text import sample, sample_lines
from edgeemu.tables.io.unpacking import Content

FormatName = Literal[
    "csv",
    "json",
    "geojson",
    "parquet",
    "xlsx",
    "apache",
    "squid",
    "w3c",
    "haproxy",
    "elb",
    "envoy",
    "s3",
    "ltsv",
    "logfmt",
    "oracleGeneral",
    "twitter",
    "msr",
    "spc",
]


class Format(Protocol):
    def matches(self, content: Content) -> bool: ...

    def grids(self, content: Content) -> Iterator[Grid]: ...


_FORMATS: dict[FormatName, Format] = {
    "parquet": parquet,
    "xlsx": workbook,
    "oracleGeneral": oracle,
    "geojson": geojson,
    "json": jsonlines,
    "w3c": w3c,
    "haproxy": proxies.HAPROXY,
    "elb": proxies.ELB,
    "envoy": proxies.ENVOY,
    "s3": proxies.S3,
    "ltsv": labelled.LTSV,
    "apache": apache,
    "squid": squid.SQUID,
    "logfmt": labelled.LOGFMT,
    "twitter": research.TWITTER,
    "msr": research.MSR,
    "spc": research.SPC,
}
"""The first that matches is taken. What matches none is separated text."""
_SERVER_LOGS = ("w3c", "apache", "squid", "haproxy", "elb", "envoy", "s3", "ltsv", "logfmt")
_WITH_COMMAS = ("twitter", "msr", "spc")
_ENVELOPE_NAMES = 2
"""A shipper's own fields may pass for this many wanted columns: its time, and the log's path."""


def find_grids(
    content: Content,
    name: FormatName | None,
    separator: str | None,
    by_position: bool,
    known_names: Callable[[list[str]], int],
) -> Iterator[Grid]:
    """The tables that a file may hold, likeliest first.

    Positions count cells of separated text unless a format is named, so they keep their meaning
    in a server's log. `known_names` counts the wanted columns that a row names.
    """
    by_content = name is None and separator is None
    if by_content:
        name = _format_of(content, known_names)
        if name in (None, "json") and not by_position:
            yield from _wrapped_grids(content, name, known_names)
        if name is None:
            unread.refuse(content)
        elif name in _SERVER_LOGS and by_position:
            warning = (
                f"{content.path}: this is a log in the format {name!r}, but columns gives "
                "positions, so it is split as plain text, and rows that are no fetch may count. "
                "Remove columns to read it as a log."
            )
            grid = delimited.grid(content, rarest_separator(sample(content)))
            yield replace(grid, warnings=[warning])
            yield replace(delimited.grid(content, " "), warnings=[warning])
            return
    if name is not None and name != "csv":
        yield from _FORMATS[name].grids(content)
        if by_content and by_position and name in _WITH_COMMAS:
            yield delimited.grid(content, ",")
        return
    text = sample(content)
    stated = separator or delimited.declared_separator(text)
    yield delimited.grid(content, stated or find_separator(text, known_names))
    if by_position and not stated:
        yield delimited.grid(content, rarest_separator(text))


def _format_of(content: Content, known_names: Callable[[list[str]], int]) -> FormatName | None:
    name = next((each for each, kind in _FORMATS.items() if kind.matches(content)), None)
    if name in _SERVER_LOGS and name != "w3c" and _has_header(content, known_names):
        return None  # A table's rows, or some of its cells, may look like a log's lines.
    return name


def _has_header(content: Content, known_names: Callable[[list[str]], int]) -> bool:
    first = next(iter(sample_lines(content)), "")
    is_words = not re.search(r"\d\d", first)
    return is_words and any(known_names(first.split(each)) > 1 for each in ",\t;|")


def _wrapped_grids(
    content: Content, name: FormatName | None, known_names: Callable[[list[str]], int]
) -> Iterator[Grid]:
    """The log within the lines, unless what is round them has the wanted columns itself."""
    inner = envelopes.unwrapped(content)
    inner_name = _format_of(inner, known_names) if inner else None
    if inner is None or inner_name is None or inner_name not in (*_SERVER_LOGS, "json"):
        return
    if name is None and _has_header(content, known_names):
        return
    if name and known_names(jsonlines.first_keys(content)) > _ENVELOPE_NAMES:
        return
    for grid in _FORMATS[inner_name].grids(inner):
        yield replace(grid, notes=["unwrapped from each line", *grid.notes])
