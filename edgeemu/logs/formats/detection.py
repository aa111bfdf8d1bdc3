"""Which format a file is in, among those of logs and those of any table."""

import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import Final, Literal

from edgeemu.logs.columns.dialects import find_dialect
from edgeemu.logs.formats import (
    apache,
    envelopes,
    har,
    labelled,
    oracle,
    proxies,
    research,
    squid,
    w3c,
)
from edgeemu.tables.formats import delimited, detection, jsonlines
from edgeemu.tables.formats.detection import Format, Hints
from edgeemu.tables.formats.separators import rarest_separator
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
    "har",
]

_JSON: Final = jsonlines.JsonFormat(is_lenient=lambda keys: find_dialect(keys) is not None)
_FORMATS: Final[Mapping[str, Format]] = {
    "parquet": detection.FORMATS["parquet"],
    "xlsx": detection.FORMATS["xlsx"],
    "oracleGeneral": oracle,
    "har": har,
    "geojson": detection.FORMATS["geojson"],
    "json": _JSON,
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
_FORMATS_OF_LOGS: Final[Mapping[str, Format]] = {
    **_FORMATS,
    "json": replace(_JSON, may_be_cut=True),
}
_SERVER_LOGS = ("w3c", "apache", "squid", "haproxy", "elb", "envoy", "s3", "ltsv", "logfmt")
_WITH_COMMAS = ("twitter", "msr", "spc")
_ENVELOPE_NAMES = 2
"""A shipper's own fields may pass for this many wanted columns: its time, and the log's path."""


def find_log_grids(content: Content, hints: Hints) -> Iterator[Grid]:
    """As `find_grids`, for a file that a server may still be writing."""
    return find_grids(content, hints, _FORMATS_OF_LOGS)


def find_grids(
    content: Content, hints: Hints, formats: Mapping[str, Format] = _FORMATS
) -> Iterator[Grid]:
    """The tables that a file may hold, likeliest first.

    Positions count cells of separated text unless a format is named, so they keep their meaning
    in a server's log.
    """
    if not hints.by_content:
        yield from detection.find_grids(content, hints, formats)
        return
    name = _format_of(content, hints.known_names)
    if name in (None, "json") and not hints.by_position:
        yield from _wrapped_grids(content, name, hints.known_names, formats)
    if name is None:
        yield from detection.text_grids(content, hints)
    elif name in _SERVER_LOGS and hints.by_position:
        yield from _plain_text_grids(content, name)
    else:
        yield from formats[name].grids(content)
        if name in _WITH_COMMAS and hints.by_position:
            yield delimited.grid(content, ",")


def _plain_text_grids(content: Content, name: str) -> Iterator[Grid]:
    warning = (
        f"{content.path}: this is a log in the format {name!r}, but columns gives "
        "positions, so it is split as plain text, and rows that are no fetch may count. "
        "Remove columns to read it as a log."
    )
    for separator in (rarest_separator(sample(content)), " "):
        yield replace(delimited.grid(content, separator), warnings=[warning])


def _format_of(content: Content, known_names: Callable[[list[str]], int]) -> str | None:
    name = detection.detect(content, _FORMATS)
    if name in _SERVER_LOGS and name != "w3c" and _has_header(content, known_names):
        return None  # A table's rows, or some of its cells, may look like a log's lines.
    return name


def _has_header(content: Content, known_names: Callable[[list[str]], int]) -> bool:
    first = next(iter(sample_lines(content)), "")
    is_words = not re.search(r"\d\d", first)
    return is_words and any(known_names(first.split(each)) > 1 for each in ",\t;|")


def _wrapped_grids(
    content: Content,
    name: str | None,
    known_names: Callable[[list[str]], int],
    formats: Mapping[str, Format],
) -> Iterator[Grid]:
    """The log within the lines, unless their envelope has the wanted columns itself."""
    inner = envelopes.unwrapped(content)
    inner_name = _format_of(inner, known_names) if inner else None
    if inner is None or inner_name is None or inner_name not in (*_SERVER_LOGS, "json"):
        return
    if name is None and _has_header(content, known_names):
        return
    if name and known_names(jsonlines.first_keys(content)) > _ENVELOPE_NAMES:
        return
    for grid in formats[inner_name].grids(inner):
        yield replace(grid, notes=["unwrapped from each line", *grid.notes])
