import json

import pytest

from edgeemu.errors import InputError
from edgeemu.experiments.jobs import prepare_job
from edgeemu.experiments.run import measure
from edgeemu.plugins.registry import Registry
from edgeemu.runtime.plan import Capacity, plan
from edgeemu.scenario.source import find

SMALL = {"workload.requests": 1500}
ROUGH = {
    f"links.{link}": {"jitter": "3 ms", "loss": 0.05} for link in ("core", "backhaul", "access")
}


def outcome(changes, hosts=1):
    result = measure("probabilistic", SMALL | changes, hosts)
    return result["digest"], result["stages"], result["attacks"]


@pytest.mark.parametrize("changes", [{}, ROUGH])
def test_results_do_not_depend_on_hosts_or_batches(changes, monkeypatch):
    expected = outcome(changes)
    for hosts in (2, 3, 7, "per-role", "per-node"):
        assert outcome(changes, hosts) == expected
    monkeypatch.setattr("edgeemu.engine.host.LINKS_KEPT", 2)
    for module in ("worker", "scheduler"):
        monkeypatch.setattr(f"edgeemu.runtime.{module}.BATCH_FRAMES", 97)
    assert outcome(changes) == outcome(changes, "per-role") == expected


def test_another_seed_gives_another_digest():
    assert outcome({"seed": 2})[0] != outcome({})[0]


def holds(actors, changes):
    job, _ = prepare_job(find("probabilistic").changed(changes), Registry())
    layout = plan(job, actors, Capacity(memory=16e9))
    return [layout.holds(host) for host in range(layout.hosts)]


def test_actors_are_named_after_what_they_hold():
    assert holds("per-role", {}) == ["provider", "bs", "cells", "users"]
    assert holds(2, {}) == ["provider+bs+cell-0..1+user-2..3", "cell-2..3+user-0..1"]
    assert len(holds("per-node", {})) == len(holds(50, {})) == 10


def test_auto_packs_sparse_traffic_tighter():
    dense = {"probabilistic.redraw_every": 5000}
    assert holds("auto", dense) == ["provider", "bs", "cells+users"]
    assert holds("auto", dense | {"workload.rate": 1}) == ["provider+bs+cells+users"]


def test_per_node_is_refused_with_the_arithmetic():
    with pytest.raises(InputError, match=r"1,000,009 actors of 115 MB each need 115,001\.0 GB"):
        holds("per-node", {"users": {"count": 1_000_000}})


@pytest.mark.full
@pytest.mark.parametrize("actors", ["per-node", 2, "per-role"])
def test_ray_gives_the_inline_results_with_jitter_and_loss(actors, tmp_path, cli):
    flags = [f"--set={link}.{key}={value}" for link in ROUGH for key, value in ROUGH[link].items()]
    flags += ["--set=workload.requests=500", f"--actors={actors}", "--json", "--out", tmp_path]
    result = json.loads(cli("run", "probabilistic", *flags).stdout)
    expected = outcome(ROUGH | {"workload.requests": 500})
    assert (result["digest"], result["stages"], result["attacks"]) == expected
    assert len({actor["pid"] for actor in result["actors"]}) == len(holds(actors, {})) + 3
