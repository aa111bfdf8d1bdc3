"""`edgeemu run`."""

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


def run(
    scenario: Scenario,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="The run folder. By default runs/NAME-N.")
    ] = None,
    changes: Changes = None,
    seed: Seed = None,
    inline: Inline = False,
    actors: Actors = "auto",
    address: Address = None,
    plugins: Plugins = None,
    as_json: Json = False,
    all_metrics: Annotated[
        bool, typer.Option("--all-metrics", help="Print every metric, even with several stages.")
    ] = False,
) -> None:
    """Run a scenario, attack its trace, and print verdicts and costs."""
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
    if as_json:
        print(json.dumps(done.result, indent=1))
    else:
        print(summary(RunFolder(done.path), all_metrics))
