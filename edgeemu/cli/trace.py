"""`edgeemu trace`."""

import sys
from pathlib import Path
from typing import Annotated, Final

import typer

from edgeemu.cli.options import RunPath
from edgeemu.cli.output import deliver, deliver_lines
from edgeemu.errors import InputError, nearest
from edgeemu.report.terminal import say

FORMATS: Final = ("table", "jsonl", "csv", "pcapng")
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
        int | None, typer.Option(metavar="REQUEST", help="Every frame that this request caused.")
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
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="Write to this file.")] = None,
) -> None:
    """Show, count or export the frames of a run."""
    from edgeemu.report.run.frames import listing, summary_lines
    from edgeemu.trace.export.pcapng import write_pcapng
    from edgeemu.trace.export.text import write_csv, write_jsonl
    from edgeemu.trace.query.filters import read_filters
    from edgeemu.trace.query.selection import Selection
    from edgeemu.trace.store.folder import RunFolder

    form = _format(form, out, summary)
    if limit is None and form == "table" and not summary and follow is None:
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
    )
    selection = Selection(folder, filters)
    if (status := folder.manifest.status) != "complete":
        say(f"note: this run's status is {status}, so its trace stops early.")
    if form == "table":
        lines = summary_lines(selection.summary()) if summary else listing(selection, limit)
        deliver_lines(lines, out)
        return
    write = {"jsonl": write_jsonl, "csv": write_csv, "pcapng": write_pcapng}[form]
    if summary:
        counts = selection.summary()
        deliver(lambda file: write([counts], counts.schema, file), out)
    else:
        deliver(lambda file: write(selection.tables(), selection.schema, file), out)


def _format(given: str | None, out: Path | None, summary: bool) -> str:
    form = _format_by_suffix(out) if given is None else given
    if form not in FORMATS:
        raise InputError(f"--format: there is no format {form!r}. {nearest(form, FORMATS)}")
    if form == "pcapng" and summary:
        raise InputError("--summary has no packets for pcapng. Choose table, jsonl or csv.")
    if form == "pcapng" and not out and sys.stdout.isatty():
        raise InputError("pcapng is not for a terminal. Give --out FILE, or pipe it to tshark -r -")
    return form


def _format_by_suffix(out: Path | None) -> str:
    suffix = out.suffix[1:].lower() if out else ""
    return suffix if suffix in FORMATS else "table"
