"""A job reaches Ray as a pickle, which an inline run never makes."""

import pytest

from edgeemu.experiments.jobs import prepare_job
from edgeemu.plugins.registry import Registry
from edgeemu.plugins.shipping import PackedJob
from edgeemu.scenario.source import find, topologies


@pytest.mark.parametrize("name", topologies())
def test_each_bundled_topology_can_be_sent_to_another_process(name):
    job, _ = prepare_job(find(name), Registry())
    assert PackedJob.of(job, job.plugins).unpack().forecast() == job.forecast()
