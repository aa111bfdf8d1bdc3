"""`edgeemu attack`."""

import json
import warnings
from typing import Annotated

import typer

from edgeemu.cli.options import Changes, Json, Plugins, RunPath, parse_changes
from edgeemu.report.terminal import document_text, say


def attack(
    run: RunPath,
    name: Annotated[
        str | None,
        typer.Option("--attack", metavar="NAME", help="A new adversary's attack. See `list`."),
    ] = None,
    taps: Annotated[
        list[str] | None,
        typer.Option(metavar="LINKS", help="Link classes or links, such as backhaul,bs:user-3."),
    ] = None,
    sees: Annotated[
        str | None, typer.Option(metavar="sizes|headers|payloads", help="How much of a frame.")
    ] = None,
    changes: Changes = None,
    plugins: Plugins = None,
    as_json: Json = False,
) -> None:
    """Attack a finished run's trace, with its own adversaries or a new one."""
    from edgeemu.experiments import replay
    from edgeemu.report.run.summary import attacks_document

    links = [link.strip() for each in taps for link in each.split(",")] if taps else None
    with warnings.catch_warnings(record=True) as caught:
        settings = parse_changes(changes)
        attacks = replay.attack(
            run, name, taps=links, sees=sees, set=settings, plugins=plugins or ()
        )
    for warning in caught:
        say(f"warning: {warning.message}")
    print(json.dumps(attacks, indent=1) if as_json else document_text(attacks_document(attacks)))
