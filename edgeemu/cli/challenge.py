"""`edgeemu challenge`."""

import json
from pathlib import Path
from typing import Annotated

import typer

from edgeemu.cli.options import (
    Actors,
    Address,
    Changes,
    Inline,
    Json,
    Plugins,
    Scenario,
    Seed,
    parse_changes,
)


def challenge(
    scenario: Scenario,
    time: Annotated[
        str, typer.Option(metavar="DURATION", help="Grow inconclusive runs within this time.")
    ] = "3 min",
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="The folder. By default challenges/NAME-N.")
    ] = None,
    changes: Changes = None,
    seed: Seed = None,
    inline: Inline = False,
    actors: Actors = "auto",
    address: Address = None,
    plugins: Plugins = None,
    as_json: Json = False,
) -> None:
    """Try every attack that fits on a scenario, and give each claim one verdict."""
    from edgeemu.experiments.challenge.run import challenge as run_challenge

    done = run_challenge(
        scenario,
        time=time,
        out=out,
        set=parse_changes(changes),
        seed=seed,
        inline=inline,
        actors=actors,
        address=address,
        plugins=plugins or (),
        verbose=True,
    )
    print(json.dumps(done.result, indent=1) if as_json else done)
