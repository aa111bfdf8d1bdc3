"""Plain text for a terminal. Users' text is printed as it is, with control characters spelt out."""

import sys
import textwrap
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager

from edgeemu.report.document import Document, Section

_WIDTH = 100
_INDENT = "  "


def printable(text: object) -> str:
    """The text with no character that a terminal would act on, apart from line breaks."""
    return "".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in str(text))


def say(text: object) -> None:
    """Prints a note, warning or error to stderr."""
    print(printable(text), file=sys.stderr)


def warner(verbose: bool) -> Callable[[str], None]:
    """A function that prints a warning for a command, or issues it as Python's for a program."""
    return (lambda text: say(f"warning: {text}")) if verbose else warnings.warn


def say_remarks(notes: Iterable[str], warnings: Iterable[str]) -> None:
    """Prints what there is to say about a scenario's inputs."""
    for note in notes:
        say(f"note: {note}")
    for warning in warnings:
        say(f"warning: {warning}")


def aligned(rows: Iterable[Sequence[object]], indent: str = "") -> list[str]:
    """Lines with the rows' entries in columns."""
    cells = [[printable(each).replace("\n", "\\n") for each in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return [(indent + "   ".join(map(str.ljust, row, widths))).rstrip() for row in cells]


def document_text(document: Document) -> str:
    """The sections that are meant for a terminal, and then the conclusion."""
    hanging = _INDENT if document.compact else ""
    blocks = [_section_lines(each, hanging) for each in document.sections if each.in_terminal]
    if document.conclusion:
        blocks.append(_wrapped([" ".join(document.conclusion)], "", hanging))
    gap = "\n" if document.compact else "\n\n"
    return gap.join("\n".join(lines) for lines in blocks)


def _section_lines(section: Section, hanging: str) -> list[str]:
    indent = _INDENT if section.title else ""
    lines = [printable(section.title)] if section.title else []
    lines += _wrapped(section.sentences, indent, hanging)
    if table := section.table:
        header = [table.header] if table.header_in_terminal else []
        lines += aligned([*header, *table.rows], indent)
    for about, listing in section.listings:
        lines += ["", *_wrapped([about], indent, hanging)]
        lines += textwrap.indent(printable(listing), indent + _INDENT).split("\n")
    return lines + _wrapped(section.notes, indent, hanging)


def _wrapped(paragraphs: Sequence[str], indent: str, hanging: str) -> list[str]:
    wrapper = textwrap.TextWrapper(
        _WIDTH, indent, indent + hanging, break_long_words=False, break_on_hyphens=False
    )
    return [line for text in paragraphs for line in wrapper.wrap(printable(text))]


@contextmanager
def progress_bar(unit: str, total: float, wanted: bool) -> Iterator[Callable[[int], None]]:
    """Yields a function to call with the count so far. It draws only on a terminal."""
    if not (wanted and sys.stderr.isatty()):
        yield lambda done: None
        return
    from rich import console, progress

    columns = progress.BarColumn(), f"{{task.completed:,}} {unit}", progress.TimeElapsedColumn()
    stderr = console.Console(stderr=True, markup=False, highlight=False, emoji=False)
    with progress.Progress(*columns, console=stderr, transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(unit, total=total)
        # The total may be an estimate, so the bar is never let fill.
        yield lambda done: bar.update(task, completed=done, total=max(total, done * 1.02))
