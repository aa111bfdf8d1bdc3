"""`edgeemu report`."""

from pathlib import Path
from typing import Annotated

import typer

from edgeemu.cli.options import RunPath
from edgeemu.cli.output import deliver, deliver_lines
from edgeemu.report.terminal import printable


def report(
    run: RunPath,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="By default report.html in the run folder.")
    ] = None,
) -> None:
    """Write a run's report, one HTML file that needs no network, and print its path."""
    from edgeemu.report.run.page import render, write_report
    from edgeemu.trace.store.folder import RunFolder

    folder = RunFolder(run)
    if out is None:
        out = write_report(folder)
    else:
        page = render(folder)
        deliver(lambda file: file.write(page), out)
    deliver_lines([printable(out)])
