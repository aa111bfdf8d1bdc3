"""The document model: what there is to say of a run, a sweep or an audit, in no format yet.

`terminal` renders a document as text, and `html` as a page or for a notebook. Every string in a
document is plain text. The renderers escape it, so users' names may go in as they are.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

if TYPE_CHECKING:  # plots load NumPy, and even `edgeemu --help` imports this module
    from edgeemu.report.plots.frontier import Frontier


@dataclass(frozen=True)
class Table:
    """Rows of text under a header."""

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    chosen: int | None = None
    """The row to stress."""
    header_in_terminal: bool = True


@dataclass(frozen=True)
class Section:
    """Sentences, then perhaps a table, and then the small print."""

    title: str
    """Empty where the table's header says enough."""
    sentences: Sequence[str] = ()
    table: Table | None = None
    notes: Sequence[str] = ()
    frontiers: Sequence["Frontier"] = ()
    """Only the report draws these."""
    in_terminal: bool = True
    listings: Sequence[tuple[str, str]] = ()
    """After the table: lines to copy as they are, each under a paragraph about them."""


@dataclass(frozen=True)
class Document:
    """Sections, and the conclusion that they lead to."""

    kind: str
    name: str
    conclusion: Sequence[str]
    """The report opens with the first sentence, and the terminal closes with all."""
    sections: Sequence[Section]
    warnings: Sequence[str] = ()
    compact: bool = False
    """In a terminal: no blank line between sections, and a hanging indent within paragraphs."""
