"""The `edgeemu` command: thin commands over `experiments` and `report`, one to a file.

A command turns its flags into arguments, makes its call, and prints the result. Results go to
stdout, and notes, warnings and progress to stderr. `options` has the flags that several commands
share, and `output` writes to a file or a pipe. Commands raise `InputError` or `RunError`, and
`exits` turns those, and Ctrl-C, into a message and an exit status.

A command imports what it needs when it runs, so that `--help` and `list` start at once.
"""

import io
import os
import sys
from typing import Annotated

import typer

from edgeemu.cli import (
    attack,
    audit,
    challenge,
    check,
    diff,
    exits,
    init,
    listing,
    report,
    reproduce,
    run,
    sweep,
    trace,
)
from edgeemu.kernel_choice import choose
from edgeemu.version import __version__

app = typer.Typer(
    name="edgeemu",
    no_args_is_help=True,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
app.command("audit")(audit.audit)
app.command("run")(run.run)
app.command("challenge")(challenge.challenge)
app.command("trace")(trace.trace)
app.command("attack")(attack.attack)
app.command("report")(report.report)
app.command("diff")(diff.diff)
app.command("sweep")(sweep.sweep)
app.command("reproduce")(reproduce.reproduce)
app.command("init")(init.init)
app.command("check")(check.check)
app.command("list")(listing.listing)


def _print_version(wanted: bool) -> None:
    if wanted:
        kernel = choose()
        print(f"edgeemu {__version__}")
        print(f"kernel: {kernel.name}" + (f", as {kernel.problem}" if kernel.problem else ""))
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option(
            "--version", callback=_print_version, is_eager=True, help="Print the version."
        ),
    ] = False,
) -> None:
    """Emulates edge caching schemes: what they cost, and what they really leak."""


def main() -> None:
    """Exits with 0 when done, 1 if the run failed, 2 on bad input and 130 if interrupted."""
    os.environ.setdefault("OMP_NUM_THREADS", "1")  # hosts and sweep points are the parallelism
    if isinstance(
        sys.stdout, io.TextIOWrapper
    ):  # an ASCII terminal gets escapes for ε and the like
        sys.stdout.reconfigure(errors="backslashreplace")
    exits.guard(app)
