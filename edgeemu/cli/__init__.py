"""Thin commands over the Python API.

A command imports what it needs when it runs, so that `--help` and `list` start at once.
"""

import os
import signal
import sys
from types import FrameType
from typing import Annotated

import typer

from edgeemu.cli import attack, check, init, listing, reproduce, run, sweep
from edgeemu.report.terminal import say
from edgeemu.scenario.errors import InputError
from edgeemu.version import __version__

app = typer.Typer(
    name="edgeemu",
    no_args_is_help=True,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
app.command("run")(run.run)
app.command("attack")(attack.attack)
app.command("sweep")(sweep.sweep)
app.command("reproduce")(reproduce.reproduce)
app.command("init")(init.init)
app.command("check")(check.check)
app.command("list")(listing.listing)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"edgeemu {__version__}")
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


def _interrupt(number: int, frame: FrameType | None) -> None:
    raise KeyboardInterrupt


def main() -> None:
    """Exits with 0 when done, 1 if the run failed, 2 on bad input and 130 if interrupted."""
    signal.signal(signal.SIGTERM, _interrupt)
    os.environ.setdefault("OMP_NUM_THREADS", "1")  # hosts and sweep points are the parallelism
    try:
        app()
    except InputError as error:
        say(f"error: {error}")
        sys.exit(2)
    except RuntimeError as error:
        from edgeemu.engine.errors import RunError

        if not isinstance(error, RunError):
            raise
        say(f"the run failed: {error}")
        sys.exit(1)
