"""`edgeemu check`."""

from edgeemu.cli.options import Changes, Plugins, Scenario, parse_changes
from edgeemu.report.terminal import printable, say_remarks

DISK_BYTES_PER_FRAME = 25
"""What the trace holds of a frame besides its payload."""
BASE_MEMORY_BYTES = 250e6


def check(scenario: Scenario, changes: Changes = None, plugins: Plugins = None) -> None:
    """Check a scenario and its input files, and estimate the size of its run."""
    from edgeemu.experiments.jobs import prepare_job
    from edgeemu.plugins.registry import Registry, read_plugins
    from edgeemu.report.numbers import counted
    from edgeemu.runtime.plan import ACTOR_BYTES, RAY_BYTES, plan
    from edgeemu.scenario.source import find

    source = find(scenario).changed(parse_changes(changes))
    job, inputs = prepare_job(source, Registry(read_plugins(plugins or ())))
    say_remarks(inputs.notes, inputs.warnings)
    topology = job.scenario.topology
    counts = [
        counted(job.scenario.catalog.files, "file"),
        counted(topology.cells, "cell"),
        counted(topology.users, "user"),
    ]
    forecast = job.forecast()
    layout = plan(job, "auto")
    rounded_frames = float(f"{forecast.frames:.2g}")
    disk = forecast.bytes + DISK_BYTES_PER_FRAME * forecast.frames
    memory = BASE_MEMORY_BYTES + forecast.memory
    ray_memory = RAY_BYTES + job.actors(layout.hosts) * ACTOR_BYTES
    print(printable(f"{scenario} is valid: {', '.join(counts)}"))
    print(f"stages: {', '.join(job.scenario.stages)}")
    print(printable(f"adversaries: {', '.join(job.scenario.adversaries) or 'none'}"))
    print(f"about {rounded_frames:,.0f} frames")
    print(f"about {_bytes(disk)} on disk, before compression")
    print(f"about {_bytes(memory)} of memory inline, and {_bytes(memory + ray_memory)} on Ray")
    print(f"auto: {layout.reason}")


def _bytes(count: float) -> str:
    return f"{count / 1e9:,.1f} GB" if count >= 1e9 else f"{max(count / 1e6, 1):.0f} MB"
