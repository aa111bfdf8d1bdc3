"""`edgeemu run`."""

import json
from pathlib import Path
from typing import Annotated

import typer

from edgeemu.cli.options import Address, Changes, Inline, Json, Plugins, Scenario, parse_changes


def run(
    scenario: Scenario,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="The run folder. By default runs/NAME-N.")
    ] = None,
    changes: Changes = None,
    seed: Annotated[int | None, typer.Option(metavar="N", help="Replaces the scenario's.")] = None,
    inline: Inline = False,
    actors: Annotated[
        str,
        typer.Option(metavar="auto|per-role|per-node|N", help="How to spread nodes over actors."),
    ] = "auto",
    address: Address = None,
    plugins: Plugins = None,
    as_json: Json = False,
) -> None:
    """Run a scenario, attack its trace, and print costs and verdicts."""
    from edgeemu.experiments.run import run as run_scenario
    from edgeemu.report.run.summary import summary
    from edgeemu.trace.store.folder import RunFolder

    done = run_scenario(
        scenario,
        out=out,
        set=parse_changes(changes),
        seed=seed,
        inline=inline,
        actors=actors,
        address=address,
        plugins=plugins or (),
        verbose=True,
    )
    print(json.dumps(done.result, indent=1) if as_json else summary(RunFolder(done.path)))
