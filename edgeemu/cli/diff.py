"""`edgeemu diff`."""

from pathlib import Path
from typing import Annotated

import typer

from edgeemu.cli.output import deliver_lines
from edgeemu.errors import InputError


def diff(
    one: Annotated[Path, typer.Argument(metavar="A", help="A run folder.")],
    other: Annotated[Path, typer.Argument(metavar="B", help="Another.")],
    plot: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Also draw their common metrics, as PNG, PDF or SVG."),
    ] = None,
) -> None:
    """Show the settings and metrics in which two runs differ, and where their traces part."""
    from edgeemu.report.plots.charts import save
    from edgeemu.report.run.differences import common_pictures, diff_lines
    from edgeemu.trace.store.folder import RunFolder

    if plot is not None and plot.suffix.lower() not in (".png", ".pdf", ".svg"):
        raise InputError(f"--plot {plot}: end the name with .png, .pdf or .svg.")
    runs = RunFolder(one), RunFolder(other)
    if plot is not None:
        try:
            save(common_pictures(*runs), plot)
        except OSError as error:
            raise InputError(
                f"cannot write {plot}: {error.strerror}. Give another --plot."
            ) from None
    deliver_lines(diff_lines(*runs))
