"""`edgeemu sweep`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from edgeemu.cli.options import (
    Address,
    Changes,
    Inline,
    Plugins,
    Require,
    Scenario,
    parse_changes,
    split_pair,
)
from edgeemu.errors import InputError, RunError


def split_values(text: str) -> list[str]:
    """Splits at the commas that lie outside brackets, braces and quotes."""
    parts = [""]
    depth = 0
    quote = ""
    escaped = False
    for character in text:
        if character == "," and not depth and not quote:
            parts.append("")
            continue
        parts[-1] += character
        if quote:
            if character == quote and not escaped:
                quote = ""
        elif character in "\"'":
            quote = character
        elif character in "[{":
            depth += 1
        elif character in "]}":
            depth -= 1
        escaped = quote == '"' and character == "\\" and not escaped
    return parts


def sweep(
    scenario: Scenario,
    vary: Annotated[
        list[str] | None, typer.Option(metavar="KEY=A,B,C", help="Values to try. May be repeated.")
    ] = None,
    changes: Changes = None,
    seeds: Annotated[int, typer.Option(metavar="N", help="Runs of each point.")] = 3,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="The folder. By default sweeps/NAME.")
    ] = None,
    traces: Annotated[bool, typer.Option("--traces", help="Keep each run's folder.")] = False,
    inline: Inline = False,
    address: Address = None,
    plugins: Plugins = None,
    minimize: Annotated[
        str | None, typer.Option(metavar="METRIC", help="Pick the point with the least of this.")
    ] = None,
    maximize: Annotated[
        str | None, typer.Option(metavar="METRIC", help="Pick the point with the most of this.")
    ] = None,
    require: Require = None,
    cost: Annotated[
        str | None, typer.Option(metavar="METRIC", help="The cost to plot against each leak.")
    ] = None,
) -> None:
    """Run a grid of settings, and write tables, plots and a report. Run it again to resume."""
    from edgeemu.experiments.sweep.grid import sweep as run_sweep

    grid = _parse_grid(vary or [])
    done = run_sweep(
        scenario,
        grid,
        seeds=seeds,
        out=out,
        set=parse_changes(changes),
        inline=inline,
        address=address,
        traces=traces,
        plugins=plugins or (),
        verbose=True,
        minimize=minimize,
        maximize=maximize,
        require=require or (),
        cost=cost,
    )
    print(done)
    if "complete" not in done.results["status"].to_pylist():
        raise RunError("no point of the sweep completed")


def _parse_grid(pairs: list[str]) -> dict[str, list[Any]]:
    """The values of all `--vary` flags, by key."""
    from edgeemu.scenario.source import parse_value

    grid = {}
    for pair in pairs:
        key, values = split_pair(pair, "--vary")
        if key in grid:
            raise InputError(f"--vary {key} is given twice. List all its values once.")
        grid[key] = [parse_value(value) for value in split_values(values)]
    return grid
