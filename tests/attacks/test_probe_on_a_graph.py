import pytest

from edgeemu.attacks.probe.scorer import ProbeScorer
from edgeemu.errors import InputError
from edgeemu.experiments.run import measure
from edgeemu.extend import Cache, cell

TREE = {
    "stages": ["replacement"],
    "catalog": {"files": 300},
    "network": {"tree": {"depth": 2, "branches": 2}},
    "cells": {"cache": [90, 40, 40, 10, 10, 10, 10]},
    "workload": {"requests": 2000, "warmup": 300, "rate": 20},
    "adversary": {"eve": {"attack": "probe", "probes": 700}},
}
HIDDEN = {"replacement.hide_hits": True}


def probe(changes):
    return measure(TREE, changes)["attacks"]["eve"]


def test_it_tells_how_far_away_a_file_was_cached():
    found = probe({})
    assert list(found["metrics"]) == ["auc", "upstream_auc", "hop1_auc", "hop2_auc"]
    assert min(each["low"] for each in found["metrics"].values()) > 0.7
    near, far = found["details"]["path"]
    assert [(each["cell"], each["hops"]) for each in (near, far)] == [("1", 1), ("0", 2)]
    assert 700 > near["probes"] >= far["probes"] + near["fetched"]


def test_a_router_has_no_score():
    found = probe({"cells.cache": [90, 0, 0, 10, 10, 10, 10], "workload.requests": 400})
    assert list(found["metrics"]) == ["auc", "upstream_auc", "hop2_auc"]


@pytest.mark.parametrize(
    "changes",
    [
        {},
        pytest.param(
            {"replacement.copy": "central", "links.transit.jitter": "2 ms"}, marks=pytest.mark.full
        ),
    ],
)
def test_hiding_holds_at_every_distance(changes):
    assert probe(changes | HIDDEN)["verdict"] == "holds"


def test_one_cache_that_does_not_hide_breaks_the_claim(monkeypatch):
    answer = Cache.answer

    def careless_at_the_root(cache, demand, data):
        way = {cell(0): 0, cell(1): 5, cell(2): 5}.get(cache.address, 10)
        cache.after(max(demand.asked + way * 10**6 - cache.now, 1), answer, cache, demand, data)

    monkeypatch.setattr(Cache, "hides", lambda cache, file: False)
    monkeypatch.setattr(Cache, "answer", careless_at_the_root)
    found = probe(HIDDEN | {"links.transit.latency": "2 ms"})
    assert (found["verdict"], found["metrics"]["hop2_auc"]["low"] > 0.7) == ("broken", True)


@pytest.mark.full
def test_unprotected_is_what_the_probe_reaches_with_the_defence_off(monkeypatch):
    reckoned = {}
    original = ProbeScorer._unprotected

    def noting(scorer, comparison):
        reckoned[comparison.name] = original(scorer, comparison)
        return reckoned[comparison.name]

    monkeypatch.setattr(ProbeScorer, "_unprotected", noting)
    noisy = {"links.access.jitter": "20 ms", "adversary.eve.probes": 1500}
    probe(noisy | HIDDEN)
    for name, area in probe(noisy)["metrics"].items():
        assert area["low"] < reckoned[name] < area["high"], name


def test_its_cell_may_be_named():
    small = {"workload.requests": 400, "adversary.eve.probes": 20}
    assert probe(small | {"adversary.eve.cell": "2"})["details"]["cell"] == "2"
    with pytest.raises(InputError, match="no cell is named 'Paris'"):
        probe({"adversary.eve.cell": "Paris"})
