"""The outcome of a run, a sweep or an audit, as text for a terminal and as an HTML report."""

import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Final

from edgeemu.report.html import fill
from edgeemu.report.plots.frontier import Frontier, frontier_figure
from edgeemu.report.plots.images import data_url
from edgeemu.report.run.summary import VERDICT_HEADER, explanations, metric_rows, verdict_row
from edgeemu.report.terminal import aligned, printable
from edgeemu.trace.export.text import write_file

_WIDTH: Final = 100
_MOST_FRONTIERS: Final = 8


@dataclass(frozen=True)
class Table:
    """Rows of text under a header."""

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    chosen: int | None = None
    """The row to stress."""


@dataclass(frozen=True)
class Section:
    """Sentences, then perhaps a table, and then the small print."""

    title: str
    sentences: Sequence[str] = ()
    table: Table | None = None
    notes: Sequence[str] = ()
    frontiers: Sequence[Frontier] = ()
    """Only the report draws these."""
    in_terminal: bool = True


@dataclass(frozen=True)
class Decision:
    """All that there is to say."""

    kind: str
    name: str
    conclusion: Sequence[str]
    """The report opens with the first sentence, and the terminal closes with all."""
    sections: Sequence[Section]
    warnings: Sequence[str] = ()


def run_decision(result: Mapping[str, Any]) -> Decision:
    """The summary of one complete run."""
    header = ("metric", "measured [99.9% interval]", "")
    sections = [
        Section(name, table=Table(header, metric_rows(stage)), notes=stage.get("notes", ()))
        for name, stage in result["stages"].items()
    ]
    if attacks := result["attacks"]:
        table = Table(VERDICT_HEADER, [verdict_row(*pair) for pair in attacks.items()])
        sections.append(Section("adversaries", table=table, notes=explanations(attacks)))
    return Decision("run", result["name"], (), sections)


def decision_text(decision: Decision) -> str:
    """For a terminal."""
    blocks = []
    for section in decision.sections:
        if section.in_terminal:
            lines = _wrapped(section.sentences, "  ")
            if section.table:
                lines += aligned([section.table.header, *section.table.rows], "  ")
            blocks.append([printable(section.title), *lines, *_wrapped(section.notes, "  ")])
    if decision.conclusion:
        blocks.append(_wrapped([" ".join(decision.conclusion)], ""))
    return "\n\n".join("\n".join(lines) for lines in blocks)


def decision_fragment(decision: Decision) -> str:
    """For a notebook: the same text and tables as HTML, with no style of its own."""
    return fill("decision_fragment.html", decision=decision).decode()


def write_decision(path: Path, decision: Decision) -> None:
    """Writes the HTML report."""
    images = [
        [
            (f"{each.title}: {each.cost} against {each.leak}", data_url(frontier_figure(each)))
            for each in section.frontiers[:_MOST_FRONTIERS]
        ]
        for section in decision.sections
    ]
    page = fill("decision.html", decision=decision, images=images)
    write_file(path, lambda file: file.write(page))


def _wrapped(paragraphs: Sequence[str], indent: str) -> list[str]:
    wrapper = textwrap.TextWrapper(
        _WIDTH, indent, indent, break_long_words=False, break_on_hyphens=False
    )
    return [line for text in paragraphs for line in wrapper.wrap(printable(text))]
