import pytest

from edgeemu.experiments.jobs import prepare_job
from edgeemu.experiments.run import measure
from edgeemu.plugins.registry import Registry
from edgeemu.runtime.plan import plan
from edgeemu.runtime.scheduler import LocalHostPool, schedule
from edgeemu.scenario.source import find
from edgeemu.trace.batch import merge

SMALL = {
    "seed": 1,
    "stages": ["relay"],
    "catalog": {"files": 24, "zipf": 0, "payload": "48 B"},
    "users": {"count": 60, "square": "1 km", "cache": 8},
    "workload": {"requests": 300, "rate": 300},
}


@pytest.fixture(scope="session")
def small():
    """Runs a small network with some keys changed, and returns the result."""
    return lambda changes=None, hosts=1: measure(SMALL, changes, hosts)


@pytest.fixture(scope="session")
def record():
    """Runs it likewise, and returns the stage and its whole record as one batch."""

    def run(changes):
        job, _ = prepare_job(find(SMALL).changed(changes), Registry(()))
        layout = plan(job, 1)
        chunks = []
        steps = {}
        for delivery in schedule(job, layout, LocalHostPool(job, layout)):
            chunks += delivery.chunks
            steps |= delivery.steps
        return job.stages[0], merge("relay", chunks, steps, {})

    return run
