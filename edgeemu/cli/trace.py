"""`edgeemu trace`."""

import sys
from collections.abc import Callable, Iterable
from functools import partial
from itertools import chain, islice
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, BinaryIO, Final

import typer

from edgeemu.cli.options import RunPath
from edgeemu.cli.output import deliver, deliver_lines
from edgeemu.errors import InputError, nearest
from edgeemu.report.terminal import say

if TYPE_CHECKING:
    from edgeemu.trace.query.selection import Selection

FORMATS: Final = ("table", "jsonl", "csv", "pcapng", "html")
TABLE_ROWS: Final = 20


def trace(
    run: RunPath,
    node: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="Frames from or to this node, broadcasts included."),
    ] = None,
    link: Annotated[
        list[str] | None,
        typer.Option(metavar="CLASS|A:B", help="Frames on a class of link, or on one link."),
    ] = None,
    kind: Annotated[
        list[str] | None, typer.Option("--type", metavar="NAME", help="Messages of this type.")
    ] = None,
    stage: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Frames of this stage.")
    ] = None,
    since: Annotated[
        str | None, typer.Option(metavar="TIME", help="Sent at or after this, such as 5ms.")
    ] = None,
    until: Annotated[str | None, typer.Option(metavar="TIME", help="Sent before this.")] = None,
    dropped: Annotated[bool, typer.Option("--dropped", help="Frames that were lost.")] = False,
    follow: Annotated[
        str | None,
        typer.Option(metavar="REQUEST|SENDER:ID", help="The tree of frames that this one caused."),
    ] = None,
    why: Annotated[
        str | None, typer.Option(metavar="SENDER:ID", help="The chain that led to this frame.")
    ] = None,
    where: Annotated[
        list[str] | None,
        typer.Option(metavar="FIELD=VALUE", help="Test a decoded field, with = != < <= > or >=."),
    ] = None,
    facts: Annotated[
        bool, typer.Option("--facts", help="Also list what nodes logged, in time with the frames.")
    ] = False,
    guesses: Annotated[
        str | None,
        typer.Option(metavar="ADVERSARY", help="List its guesses, the truth, and what it went by."),
    ] = None,
    adversary: Annotated[
        str | None, typer.Option("--as", metavar="ADVERSARY", help="Only what this one sees.")
    ] = None,
    limit: Annotated[
        int | None,
        typer.Option(metavar="N", help=f"The first N frames. A table has {TABLE_ROWS} by default."),
    ] = None,
    summary: Annotated[
        bool, typer.Option("--summary", help="Count frames and bytes by stage, link and type.")
    ] = False,
    form: Annotated[
        str | None,
        typer.Option("--format", metavar="|".join(FORMATS), help="By default, --out's suffix."),
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A file. x.html is an explorer.")
    ] = None,
) -> None:
    """Show, explore or export the frames of a run, their causes, and what adversaries guessed."""
    from edgeemu.report.run.questions import notes
    from edgeemu.trace.query.filters import read_filters
    from edgeemu.trace.query.selection import Selection
    from edgeemu.trace.store.folder import RunFolder

    form = _format(form, out, summary)
    _check_question(form, summary, facts, guesses, adversary)
    if limit is None and form == "table" and not summary and follow is None and why is None:
        limit = TABLE_ROWS
    folder = RunFolder(run)
    filters = read_filters(
        folder,
        node=node,
        link=link,
        type=kind,
        stage=stage,
        since=since,
        until=until,
        dropped=dropped,
        follow=follow,
        adversary=adversary,
        limit=limit,
        why=why,
        where=where,
        facts=facts,
    )
    selection = Selection(folder, filters)
    for note in notes(folder, filters):
        say(f"note: {note}")
    if form == "table":
        deliver_lines(_lines(selection, summary, facts, guesses, why is not None), out)
    elif form == "html":
        from edgeemu.report.explorer.page import render

        page = render(selection)
        deliver(lambda file: file.write(page), out)
    else:
        deliver(_exporter(selection, form, summary, facts, guesses), out)


def _lines(
    selection: "Selection", summary: bool, facts: bool, guesses: str | None, why: bool
) -> Iterable[str]:
    from edgeemu.report.run import frames, questions

    run = selection.run
    filters = selection.filters
    if summary:
        return frames.summary_lines(selection.summary())
    if guesses is not None:
        return questions.guess_lines(run, guesses, filters)
    if facts:
        return questions.with_facts(selection)
    listing = frames.listing(selection, filters.limit, questions.selection_is_empty)
    if filters.adversary is not None:
        return chain(listing, [""], questions.grant_lines(run, filters.adversary))
    if why:
        return questions.chain(selection)
    followed = filters.follow is not None or filters.frames is not None
    return questions.tree(selection) if followed and run.has_causes else listing


def _exporter(
    selection: "Selection", form: str, summary: bool, facts: bool, guesses: str | None
) -> Callable[[BinaryIO], object]:
    from edgeemu.report.run.questions import selection_is_empty
    from edgeemu.trace.export.pcapng import write_pcapng
    from edgeemu.trace.export.text import write_csv, write_jsonl, write_objects
    from edgeemu.trace.query.facts import facts as read_facts
    from edgeemu.trace.query.guesses import guesses as read_guesses
    from edgeemu.trace.store.guess_log import GUESS_SCHEMA

    run = selection.run
    filters = selection.filters
    write = {"jsonl": write_jsonl, "csv": write_csv, "pcapng": write_pcapng}[form]
    if facts:
        return partial(write_objects, islice(read_facts(run, filters), filters.limit))
    if guesses is not None:
        return partial(write, read_guesses(run, guesses, filters), GUESS_SCHEMA)
    if filters.follow is not None and not selection.count():
        say(f"note: {selection_is_empty(selection)}")
    if summary:
        counts = selection.summary()
        return partial(write, [counts], counts.schema)
    return partial(write, selection.tables(), selection.schema)


def _check_question(
    form: str, summary: bool, facts: bool, guesses: str | None, adversary: str | None
) -> None:
    asked = {"--summary": summary, "--facts": facts, "--guesses": guesses is not None}
    flags = [flag for flag, given in asked.items() if given]
    if len(flags) > 1:
        raise InputError(f"{' and '.join(flags)} are different listings. Give one of them.")
    if adversary is not None and flags and not summary:
        raise InputError(f"{flags[0]} shows ground truth, which no adversary sees. Leave out --as.")
    if flags and form == "html":
        raise InputError(f"{flags[0]} has no html. Leave it out: the page has facts and guesses.")
    if facts and form not in ("table", "jsonl"):
        raise InputError(f"--facts has no {form}, as facts differ in their fields. Choose jsonl.")
    if guesses is not None and form not in ("table", "jsonl", "csv"):
        raise InputError(f"--guesses has no {form}. Choose table, jsonl or csv.")


def _format(given: str | None, out: Path | None, summary: bool) -> str:
    form = _format_by_suffix(out) if given is None else given
    if form not in FORMATS:
        raise InputError(f"--format: there is no format {form!r}. {nearest(form, FORMATS)}")
    if form == "pcapng" and summary:
        raise InputError("--summary has no packets for pcapng. Choose table, jsonl or csv.")
    if form == "pcapng" and not out and sys.stdout.isatty():
        raise InputError("pcapng is not for a terminal. Give --out FILE, or pipe it to tshark -r -")
    if form == "html" and not out and sys.stdout.isatty():
        raise InputError("html is not for a terminal. Give --out FILE.html")
    return form


def _format_by_suffix(out: Path | None) -> str:
    suffix = out.suffix[1:].lower() if out else ""
    suffix = "html" if suffix == "htm" else suffix
    return suffix if suffix in FORMATS else "table"
