"""`edgeemu list`."""

from typing import Annotated

import typer

from edgeemu.cli.options import Plugins
from edgeemu.errors import InputError, nearest
from edgeemu.report.terminal import aligned, printable
from edgeemu.scenario.bundled import topologies


def listing(
    stage: Annotated[
        str | None, typer.Argument(metavar="[STAGE]", help="A stage whose metrics to explain.")
    ] = None,
    plugins: Plugins = None,
) -> None:
    """List the bundled topologies, the stages and the attacks, or explain one stage's metrics."""
    from edgeemu.plugins.registry import Registry, read_plugins, summary, topology_summary

    registry = Registry(read_plugins(plugins or ()))
    if stage is not None:
        if stage not in registry.stages:
            raise InputError(f"{stage}: no such stage. {nearest(stage, registry.stage_names())}")
        quantities = registry.stage(stage).all_quantities()
        rows = [(name, each.unit, each.meaning) for name, each in quantities.items()]
        print(printable(f"{stage}: {summary(registry.stages[stage])}"))
        print(*aligned([("metric", "unit", "meaning"), *rows], "  "), sep="\n")
        return
    attacks = sorted((key.rpartition("."), entry) for key, entry in registry.attacks.items())
    sections: dict[str, list[tuple[str, ...]]] = {
        "topologies": [(name, topology_summary(path)) for name, path in topologies().items()],
        "stages": [(name, summary(registry.stages[name])) for name in registry.stage_names()],
        "attacks": [(name, on or "any", summary(entry)) for (on, _, name), entry in attacks],
    }
    for title, entries in sections.items():
        print(title, *aligned(entries, "  "), sep="\n")
    print("next: edgeemu list STAGE explains a stage's metrics")
