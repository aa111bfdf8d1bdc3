"""`edgeemu reproduce`."""

from pathlib import Path
from typing import Annotated

import typer

from edgeemu.cli.options import Address, Inline
from edgeemu.report.terminal import aligned, printable


def reproduce(
    figure: Annotated[
        str | None, typer.Argument(metavar="[FIGURE]", help="A figure's name, a stage, or all.")
    ] = None,
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where to write.")] = Path("figures"),
    inline: Inline = False,
    address: Address = None,
) -> None:
    """Make the papers' figures, each as PNG, PDF and CSV. With no name, list them."""
    from edgeemu.experiments.reproduce import figures
    from edgeemu.experiments.reproduce import reproduce as draw_figures

    chosen = figures(figure or "all")
    if figure is None:
        print(*aligned((each.name, each.title) for each in chosen), sep="\n")
        return
    for path in draw_figures(chosen, out, inline, address):
        print(printable(path))
