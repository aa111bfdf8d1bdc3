"""With `hide_hits`, replies against those of a run in which nothing is cached."""

from pathlib import Path

import numpy as np
import pytest

import edgeemu
from edgeemu import extend as ee
from edgeemu.attacks.learned.attack import Learned
from edgeemu.experiments.run import measure
from edgeemu.scheme.serving.users import Finished

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
ROOT = Path(__file__).parents[3]
full = pytest.mark.full

# Requests come faster than the links carry them, so misses queue and merge.
BUSY = {
    "stages": ["replacement"],
    "catalog": {
        "files": 30,
        "payload": "16 B",
        "lengths": "real",
        "sizes": {"median": "60 kB", "sigma": 1.5},
    },
    "cells": {"count": 2, "cache": 8},
    "users": {"count": 6},
    "workload": {"requests": 300, "rate": 1000},
    "links": {"backhaul": {"rate": "500 Mbit/s"}, "core": {"rate": "1 Gbit/s"}},
}
PARENT = {"replacement.parent_cache": 15}
TREE = {"network": {"tree": {"depth": 2, "branches": 2}}, "cells.count": None}
JITTER = {f"links.{link}.jitter": "8 ms" for link in ("access", "backhaul", "core", "transit")}
LOSS = {f"links.{link}.loss": 0.1 for link in ("access", "macro", "backhaul", "transit")}
NETWORKS = {
    "star": {},
    "parent": PARENT,
    "graph": TREE,
    "graph under a parent": TREE | PARENT,
    "no cells": PARENT | {"cells.count": 0},
    "jitter": JITTER,
    "jitter under a parent": JITTER | PARENT,
    "jitter on the core": {"links.core.jitter": "20 ms"} | PARENT,
    "loss": LOSS,
    "loss under a parent": LOSS | PARENT | {"links.core.loss": 0.1},
    "loss and jitter on a graph": LOSS | JITTER | TREE,
}
CACHES = {
    "roomy": {"cells.cache": 30},
    "evicting": {"cells.cache": 3, "replacement.policy": "gdsf"},
    "expiring": {"replacement.ttl": "15 ms"},
    "padded": {"replacement.padding": "power-of-two"},
    "by chance": {"replacement.copy": "random", "replacement.copy_chance": 0.5},
}


@pytest.fixture
def latencies(monkeypatch):
    """Runs a scenario. Gives each request's latency, or -1 if it failed, and the metrics."""
    found = {}
    feed = ee.CachingMeter.feed

    def noting(meter, batch):
        ended = batch.facts(Finished)
        times = np.where(ended["delivered"], ended["latency"], -1)
        found.update(zip(ended["number"].tolist(), times.tolist(), strict=True))
        feed(meter, batch)

    monkeypatch.setattr(ee.CachingMeter, "feed", noting)

    def run(changes, scenario=BUSY):
        found.clear()
        metrics = measure(scenario, changes)["stages"]["replacement"]["metrics"]
        measured = {name: each["measured"] for name, each in metrics.items()}
        return np.array([found[number] for number in sorted(found)]), measured

    return run


def assert_as_if_uncached(latencies, changes, scenario=BUSY):
    empty = {"cells.cache": 0, "replacement.policy": "lru"}
    if "replacement.parent_cache" in changes:
        empty["replacement.parent_cache"] = 0
    # A frame's loss and jitter are drawn by its place among its sender's frames. Replies that wait
    # in the node take other places than those that wait in the link, so there both runs must hide.
    empty["replacement.hide_hits"] = not changes.keys().isdisjoint(LOSS | JITTER)
    uncached, without = latencies(changes | empty, scenario)
    hidden, cached = latencies(changes | {"replacement.hide_hits": True}, scenario)
    assert not without["hits"] and not without.get("network_hit_ratio")
    assert cached["hits"] > 20 or cached["network_hit_ratio"] > 0.1
    assert np.abs(hidden - uncached).max() < 1000  # nanoseconds
    return cached, without


@pytest.mark.parametrize("network", NETWORKS)
def test_replies_come_when_they_would_if_nothing_were_cached(latencies, network):
    cached, without = assert_as_if_uncached(latencies, NETWORKS[network])
    spared = "core_bytes" if network == "no cells" else "backhaul_bytes"
    assert cached[spared] < without[spared]


@full
@pytest.mark.parametrize("network", NETWORKS)
@pytest.mark.parametrize("cache", CACHES)
def test_that_is_so_whatever_the_caches_do(latencies, network, cache):
    assert_as_if_uncached(latencies, NETWORKS[network] | CACHES[cache] | {"seed": 2})


@pytest.mark.parametrize("noise", [{}, pytest.param(LOSS | JITTER, marks=full)])
@pytest.mark.parametrize("copy", ["down", "central"])
def test_that_is_so_wherever_copies_stay(latencies, copy, noise):
    assert_as_if_uncached(latencies, TREE | PARENT | noise | {"replacement.copy": copy})


@pytest.mark.parametrize("network", [{}, {"replacement.parent_cache": 6}])
def test_that_is_so_with_logged_lengths(latencies, tmp_path, network):
    draws = np.random.default_rng(0)
    files = draws.integers(8, size=150)
    sizes = (1 + files) * draws.choice([0, 900, 50_000], 150, p=[0.2, 0.2, 0.6])
    rows = [
        f"{time},f{file},{200 if size else 304},{size}\n"
        for time, (file, size) in enumerate(zip(files, sizes, strict=True))
    ]
    (tmp_path / "log.csv").write_text("time_ms,file,status,size\n" + "".join(rows))
    scenario = {
        "stages": ["replacement"],
        "catalog": {"lengths": "logged", "payload": "64 B"},
        "cells": {"count": 1, "cache": 4},
        "workload": {"from": str(tmp_path / "log.csv")},
    }
    assert_as_if_uncached(latencies, network, scenario)


@pytest.mark.parametrize("network", ["star", "graph under a parent"])
def test_on_clean_links_it_changes_no_hit_and_fetches_no_more(latencies, network):
    _, plain = latencies(NETWORKS[network])
    _, hidden = latencies(NETWORKS[network] | {"replacement.hide_hits": True})
    assert hidden["hits"] == plain["hits"]
    assert hidden["delayed_hits"] > 20
    # A revalidation is some tens of bytes, and a file some tens of thousands.
    assert hidden["backhaul_bytes"] == pytest.approx(plain["backhaul_bytes"], rel=0.02)


def test_the_claim_is_withheld_where_cells_ask_their_neighbours():
    changes = TREE | {"replacement.hide_hits": True, "replacement.ask_neighbours": True}
    result = measure(BUSY, changes | {"adversary.eve.attack": "probe"})
    found = result["attacks"]["eve"]
    assert (found["claim"], found["verdict"]) == (None, "inconclusive")
    assert "Remove replacement.ask_neighbours" in found["reason"]
    assert result["stages"]["replacement"]["metrics"]["delivered"]["measured"] == 300


@pytest.fixture
def challenge(tmp_path, monkeypatch):
    """Gives the one claim. It leaves out the learner, whose rehearsals take far longer."""
    monkeypatch.setattr(Learned, "suits", classmethod(lambda cls, stage: False))
    monkeypatch.chdir(tmp_path)

    def run(scenario, changes, plugins=()):
        done = edgeemu.challenge(scenario, set=changes, plugins=plugins, inline=True, time=0)
        (claim,) = done.result["claims"]
        return claim

    return run


ONE_WEB_CELL = {"cells.count": 1, "workload.requests": 12_000, "workload.rate": 250}


@full
def test_a_challenge_breaks_the_slowest_fetch_and_not_hide_hits(challenge):
    plugins = [ROOT / "tests/fixtures/plugins/slowest_fetch.py"]
    changes = ONE_WEB_CELL | {"stages": ["slowest-fetch"], "replacement": None}
    assert measure("web", changes, plugins=plugins)["attacks"]["neighbour"]["verdict"] == "holds"
    claim = challenge("web", changes, plugins)
    assert claim["verdict"] == "broken"
    assert any(each["in_model"] and each.get("burst") for each in claim["broken_by"])
    mended = challenge("web", ONE_WEB_CELL | {"replacement.hide_hits": True})
    assert (mended["verdict"], mended["broken_by"]) == ("holds", [])


@full
@pytest.mark.parametrize("changes", [{}, {"random-cache.k": 256, "workload.requests": 20_000}])
def test_a_challenge_breaks_random_cache(challenge, changes):
    example = ROOT / "examples/random_cache"
    claim = challenge(example.with_suffix(".toml"), changes, [example.with_suffix(".py")])
    assert claim["verdict"] == "broken"
