"""Which format a file is in, and the grids that the file may hold."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Final, Protocol

from edgeemu.tables.formats import delimited, geojson, parquet, unsupported, workbook
from edgeemu.tables.formats.jsonlines import JsonFormat
from edgeemu.tables.formats.separators import find_separator, rarest_separator
from edgeemu.tables.grid import Grid
from edgeemu.tables.io.text import sample
from edgeemu.tables.io.unpacking import Content


class Format(Protocol):
    def matches(self, content: Content) -> bool: ...

    def grids(self, content: Content) -> Iterator[Grid]: ...


FORMATS: Final[Mapping[str, Format]] = {
    "parquet": parquet,
    "xlsx": workbook,
    "geojson": geojson,
    "json": JsonFormat(),
}
"""In the order in which they are tried. What matches none is separated text, or `csv`."""


@dataclass(frozen=True)
class Hints:
    """What is known of a file before it is opened."""

    format: str | None
    separator: str | None
    by_position: bool
    """Whether the user chose a column by its position."""
    known_names: Callable[[list[str]], int]
    """Counts the wanted columns that a row would name, if it were the header."""

    @property
    def by_content(self) -> bool:
        """Whether the user left the format to the file's content."""
        return self.format is None and self.separator is None


def find_grids(
    content: Content, hints: Hints, formats: Mapping[str, Format] = FORMATS
) -> Iterator[Grid]:
    """The tables that a file may hold, likeliest first."""
    name = detect(content, formats) if hints.by_content else hints.format
    if name is None or name == "csv":
        return text_grids(content, hints)
    return formats[name].grids(content)


def detect(content: Content, formats: Mapping[str, Format]) -> str | None:
    """The name of the first format that matches."""
    return next((name for name, each in formats.items() if each.matches(content)), None)


def text_grids(content: Content, hints: Hints) -> Iterator[Grid]:
    """The file as separated text, unless it is plainly something else that cannot be read."""
    if hints.by_content:
        unsupported.refuse(content)
    text = sample(content)
    stated = hints.separator or delimited.declared_separator(text)
    yield delimited.grid(content, stated or find_separator(text, hints.known_names))
    if hints.by_position and not stated:
        yield delimited.grid(content, rarest_separator(text))
