import numpy as np
import pytest
import scipy
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from edgeemu.attacks.probe.matching import PROBES_PER_BLOCK, matched_auc
from edgeemu.errors import InputError
from edgeemu.experiments.run import measure
from edgeemu.extend import Cache
from edgeemu.scheme.metrics import auc

ONE_CELL = {"cells.count": 1, "workload.requests": 8000, "workload.warmup": 500}


def probe(**changes):
    changes = {key.replace("__", "."): value for key, value in changes.items()}
    return measure("replacement", ONE_CELL | changes)["attacks"]["neighbour"]


@pytest.mark.parametrize("policy", ["lru", "lfu"])
def test_it_reads_an_unprotected_cache(policy):
    found = probe(replacement__policy=policy)
    assert found["metrics"]["auc"]["low"] > 0.9
    assert (found["verdict"], found["in_model"], found["frames"]) == (None, True, 2 * 375)


@pytest.mark.parametrize("jitter", ["0 ms", "5 ms"])
def test_hiding_hits_leaves_it_guessing(jitter):
    found = probe(replacement__hide_hits=True, links__backhaul__jitter=jitter)
    area = found["metrics"]["auc"]
    assert 0.25 < area["low"] < 0.5 < area["high"] < 0.75
    assert found["verdict"] == "holds"


def test_its_clock_stops_when_the_reply_arrives():
    # Hits save 10 ms, under two uniform delays of up to 30 ms each way. Only the way up would show
    # in sending times, and would give 7/9. The sum of four uniforms gives this.
    expected = scipy.stats.irwinhall(4).cdf(2 + 10 / 30)
    changes = {
        "adversary__neighbour__probes": 6000,
        "workload__requests": 30_000,
        "workload__rate": 300,
    }
    area = probe(links__access__jitter="30 ms", **changes)["metrics"]["auc"]
    assert area["low"] < expected < area["high"] < 7 / 9


def test_its_own_earlier_probes_are_no_neighbours():
    found = probe(
        cells__count=2,
        users__cells=[[0]] * 200,
        adversary__neighbour={"attack": "probe", "cell": 1, "probes": 300},
    )
    assert found["details"] == {"cell": "1", "probes": 300, "fetched": 0}
    assert found["metrics"]["auc"]["measured"] is None


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"adversary__neighbour__cell": 1}, "from 0 to 0"),
        ({"cells__count": 0}, "no cell to probe"),
        ({"adversary__neighbour__direction": "down"}, "its own requests"),
        ({"adversary__neighbour__burst": 9, "links__access__jitter": "1 ms"}, "jitter changes"),
    ],
)
def test_a_probe_that_cannot_work_is_refused(changes, message):
    with pytest.raises(InputError, match=message):
        probe(**changes)


scores = st.lists(st.integers(0, 5), min_size=1, max_size=20)


@given(ones=scores, zeros=scores)
def test_auc_is_the_mann_whitney_statistic(ones, zeros):
    area = auc(
        np.array(ones + zeros, float),
        np.arange(len(ones + zeros)) < len(ones),
        np.arange(len(ones + zeros)),
    )
    expected = scipy.stats.mannwhitneyu(ones, zeros, method="asymptotic").statistic
    assert area.measured == pytest.approx(expected / len(ones) / len(zeros))
    assert area.low <= area.measured <= area.high


LOSSY = {"links__backhaul__loss": 0.3, "adversary__neighbour__probes": 2000}


def test_a_probe_that_is_never_answered_tells_too():
    # Jitter drowns the 10 ms that a hit saves, but a miss is lost on one of two trips.
    found = probe(links__access__jitter="2 s", workload__rate=20, **LOSSY)
    area = found["metrics"]["auc"]
    assert found["details"]["probes"] == 2000
    assert 0.6 < area["low"] < 0.5 + (1 - 0.7**2) / 2 and area["high"] < 0.85


def test_hidden_hits_are_lost_as_often_as_misses():
    area = probe(replacement__hide_hits=True, **LOSSY)["metrics"]["auc"]
    assert 0.4 < area["low"] < 0.5 < area["high"] < 0.6


@pytest.fixture
def careless(monkeypatch):
    """Cells that claim to hide hits, and do not."""
    monkeypatch.setattr(Cache, "hides", lambda cache, file: False)


def test_with_the_defence_off_the_claim_is_broken(careless):
    assert probe(replacement__hide_hits=True)["verdict"] == "broken"


def test_hits_that_are_slower_than_misses_are_a_leak(monkeypatch):
    answer = Cache.answer

    def late_hits(cache, demand, data):
        cache.after(10**8 if demand.hit else 1, answer, cache, demand, data)

    monkeypatch.setattr(Cache, "answer", late_hits)
    found = probe(replacement__hide_hits=True)
    assert (found["verdict"], "slower" in found["learned"]) == ("broken", True)


@settings(max_examples=15, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    probes=st.sampled_from([1, 10, 60, 400]),
    requests=st.sampled_from([600, 2500]),
    jitter=st.sampled_from(["0 ms", "20 ms", "2 s"]),
    taps=st.sampled_from([[], ["core"], ["access"]]),
    seed=st.integers(0, 100),
)
def test_an_undefended_cache_never_holds(careless, probes, requests, jitter, taps, seed):
    adversary = {"attack": "probe", "probes": probes, "taps": taps}
    found = probe(
        replacement__hide_hits=True,
        adversary__neighbour=adversary,
        workload__requests=requests,
        links__access__jitter=jitter,
        seed=seed,
    )
    assert found["verdict"] != "holds"


def hidden(seed=0, **changes):
    scenario = {
        "seed": seed,
        "catalog": {"files": 400},
        "cells": {"count": 1, "cache": 40},
        "workload": {"requests": 4000, "rate": 200},
        "replacement": {"hide_hits": True},
        "adversary": {"eve": {"attack": "probe", "probes": 2000}},
    }
    changes = {key.replace("__", "."): value for key, value in changes.items()}
    return measure(scenario, changes)["attacks"]["eve"]


@pytest.mark.parametrize("seed", [1, 2, 4])
def test_a_cache_that_fills_during_the_run_is_no_leak(seed):
    roomy = {"cells__cache": 1600, "catalog__files": 1600, "links__backhaul__jitter": "2 ms"}
    found = hidden(seed, workload__requests=8000, adversary__eve__probes=3000, **roomy)
    assert found["metrics"]["auc"]["measured"] == pytest.approx(0.5, abs=0.03)
    assert found["verdict"] == "holds"


def test_hits_on_files_that_are_still_on_their_way_are_hidden():
    found = hidden(replacement__parent_cache=150, workload__rate=100_000)
    assert found["metrics"]["auc"]["measured"] == pytest.approx(0.5, abs=0.01)


LONG = {"catalog__lengths": "real", "catalog__sizes": {"median": "200 kB", "sigma": 1.5}}
VARIANTS = [{"repeats": 4}, {"burst": 100}, {"burst": 100, "jam": 2}]


def test_hits_wait_behind_long_files_on_a_jammed_link_as_misses_do():
    assert hidden(workload__rate=800, **LONG)["verdict"] == "holds"


def varied(variant, **changes):
    adversary = {"attack": "probe", "probes": 400} | variant
    return hidden(adversary__eve=adversary, workload__requests=2000, **LONG, **changes)


@pytest.mark.parametrize("variant", VARIANTS)
def test_each_variant_reads_a_careless_cache(careless, variant):
    found = varied(variant, workload__rate=20)
    assert (found["verdict"], found["metrics"]["auc"]["low"] > 0.6) == ("broken", True)
    requests = 400 * variant.get("repeats", 1) + 4 * variant.get("jam", 0)
    assert (found["details"]["probes"], found["frames"]) == (400, 2 * requests)


@pytest.mark.parametrize("variant", VARIANTS)
def test_no_variant_mistakes_short_files_for_hidden_hits(variant):
    found = varied(variant, replacement__policy="gdsf", cells__cache="5 MB", workload__rate=20)
    assert (found["verdict"], found["metrics"]["sure_hits"]["measured"]) == ("holds", 0)


def test_a_few_quick_hits_break_the_claim_though_the_auc_does_not(monkeypatch):
    monkeypatch.setattr(Cache, "hides", lambda cache, file: file != 7)
    found = probe(replacement__hide_hits=True)
    assert (found["verdict"], found["claim"]) == ("broken", "sure_hits = 0")
    assert found["metrics"]["auc"]["low"] < 0.5
    share = np.log(9 / 8) / np.log(2001)  # of the probes that ask for that file
    assert 0 < found["metrics"]["sure_hits"]["measured"] < scipy.stats.binom.isf(1e-4, 375, share)


def test_a_matched_auc_weighs_each_blocks_own():
    draws = np.random.default_rng(1)
    blocks = np.arange(30 * PROBES_PER_BLOCK) // PROBES_PER_BLOCK
    positive = draws.random(len(blocks)) < blocks / 29
    scores = draws.integers(0, 4, len(blocks)) + positive + 10.0 * blocks
    areas = []
    weights = []
    for block in range(30):
        ones, zeros = (scores[(blocks == block) & side] for side in (positive, ~positive))
        if len(ones) and len(zeros):
            won = scipy.stats.mannwhitneyu(ones, zeros, method="asymptotic").statistic
            areas.append(won / len(ones) / len(zeros))
            weights.append(min(len(ones), len(zeros)))
    area = matched_auc(scores, positive, np.arange(len(blocks)))
    assert area.measured == pytest.approx(np.average(areas, weights=weights))
    assert area.low < 23 / 32 < area.high
    assert matched_auc(scores, blocks < 15, blocks).measured is None
