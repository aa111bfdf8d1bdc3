from collections import OrderedDict

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from edgeemu.attacks.probe.scorer import ProbeScorer
from edgeemu.errors import InputError
from edgeemu.experiments.run import measure
from edgeemu.extend import BS, Cache, EvictionPolicy, frame_length
from edgeemu.scheme.caching.messages import Uncached
from edgeemu.scheme.serving.users import Reply

REAL = {"catalog.lengths": "real", "catalog.sizes": {"median": "20 kB", "sigma": 1.0}}
PROBED = {
    "catalog": {"files": 300},
    "cells": {"count": 2, "cache": 15},
    "workload": {"requests": 2500, "warmup": 300, "rate": 50},
    "replacement": {"parent_cache": 100},
    "adversary": {"eve": {"attack": "probe", "probes": 700}},
}


def measured(result):
    metrics = result["stages"]["replacement"]["metrics"]
    return {name: metric["measured"] for name, metric in metrics.items()}


def replay(folder, requests, cache, **stage):
    """Requests as (milliseconds, user, file). User i has cell i, by first appearance."""
    path = folder / "trace.csv"
    rows = "".join(f"{time},{user},{file}\n" for time, user, file in requests)
    path.write_text("time_ms,user,file\n" + rows)
    cells = {"count": len({user for _, user, _ in requests}), "cache": cache}
    return {"cells": cells, "workload": {"from": str(path)}, "replacement": stage}


def plain_two_tiers(requests, cache, parent_cache, copy):
    def found(lru, file):
        if file in lru:
            lru.move_to_end(file)
        return file in lru

    def put(lru, file, room):
        lru[file] = None
        if len(lru) > room:
            lru.popitem(last=False)

    cells = {user: OrderedDict() for _, user, _ in requests}
    parent = OrderedDict()
    hits = [0, 0]
    for _, user, file in requests:
        if found(cells[user], file):
            hits[0] += 1
        elif found(parent, file):
            hits[1] += 1
            put(cells[user], file, cache)
        else:
            put(parent, file, parent_cache)
            if copy == "everywhere":
                put(cells[user], file, cache)
    return hits


@pytest.mark.parametrize("hide", [False, True])
@pytest.mark.parametrize("copy", ["everywhere", "down"])
def test_hits_are_those_of_a_plain_simulator(tmp_path, copy, hide):
    rng = np.random.default_rng(0)
    requests = [(100 * n, rng.integers(3), rng.zipf(1.2) % 80) for n in range(800)]
    got = measured(
        measure(replay(tmp_path, requests, 6, parent_cache=20, copy=copy, hide_hits=hide))
    )
    hits = [got["hits"], round(got["parent_hit_ratio"] * 800)]
    assert (hits, got["delivered"]) == (plain_two_tiers(requests, 6, 20, copy), 800)


@pytest.mark.full
@pytest.mark.parametrize(
    ("copy", "shares"), [("everywhere", (0.379, 0.318)), ("down", (0.429, 0.270))]
)
def test_the_shares_are_those_of_icarus(copy, shares):
    scenario = {
        "catalog": {"files": 1000, "zipf": 0.8},
        "cells": {"count": 4, "cache": 100},
        "workload": {"requests": 250_000, "warmup": 50_000, "rate": 5},
        "replacement": {"parent_cache": 400, "copy": copy},
    }
    got = measured(measure(scenario))
    assert (got["hit_ratio"], got["parent_hit_ratio"]) == pytest.approx(shares, abs=0.005)


def test_concurrent_misses_cause_one_fetch(tmp_path):
    # The first waits for all three links, 52 ms, and the second comes 4 ms later.
    result = measure(replay(tmp_path, [(0, "u", "a"), (4, "v", "a")], 1, parent_cache=1))
    assert result["messages"] == 2 * 4 + 2
    assert measured(result)["parent_hit_ratio"] == 0.5
    assert measured(result)["latency"] == pytest.approx(50e-3, abs=1e-4)
    assert measured(result)["core_bytes"] == measured(result)["backhaul_bytes"] / 2


@pytest.mark.parametrize("copy", ["everywhere", "down"])
@pytest.mark.parametrize(
    "change",
    [{"replacement.ttl": "1 s"}, {"fault": [{"crash": "bs", "at": "1 s", "until": "2 s"}]}],
)
def test_the_parent_loses_a_file_to_age_or_a_crash(tmp_path, change, copy):
    requests = [(0, "u", "a"), (500, "v", "a"), (3000, "w", "a")]
    got = measured(measure(replay(tmp_path, requests, 1, parent_cache=1, copy=copy), change))
    assert (got["parent_hit_ratio"], got["delivered"]) == (pytest.approx(1 / 3), 3)


@pytest.mark.parametrize(("room", "hits"), [("3 kB", 2), ("2999 B", 0), (2, 2)])
def test_a_parent_in_bytes_holds_files_unpadded(tmp_path, room, hits):
    path = tmp_path / "trace.csv"
    path.write_text("time_ms,file,size\n0,a,1000\n100,b,2000\n200,a,1000\n300,b,2000\n")
    scenario = {
        "catalog": {"lengths": "real"},
        "cells": {"count": 1, "cache": 0},
        "workload": {"from": str(path)},
        "replacement": {"parent_cache": room, "padding": "largest"},
    }
    assert measured(measure(scenario))["parent_hit_ratio"] == hits / 4


class Newest(EvictionPolicy):
    """Evicts the file that came last."""

    name = "newest"

    def admit(self, file):
        pass

    def evict(self):
        return list(self.sizes)[-1]


@pytest.mark.parametrize(("policy", "hits"), [("lru", 0), ("newest", 1)])
def test_the_parent_evicts_by_a_plug_ins_policy(tmp_path, policy, hits):
    requests = [(100 * n, "u", file) for n, file in enumerate("abca")]
    scenario = replay(tmp_path, requests, 0, parent_cache=2, policy=policy)
    assert measured(measure(scenario, plugins=[Newest]))["parent_hit_ratio"] == hits / 4


def test_a_lease_reaches_the_cells_through_a_parent():
    lease = {"capacity": 10, "price": [0, 0, 1e12, 1e12], "radius": 0.1}
    base = {"workload": {"requests": 400}, "replacement": {"parent_cache": 30}}
    joined = measure(base | {"stages": ["leasing", "replacement"], "leasing": lease})
    alone = measure(base, {"cells.cache": [10, 10, 0, 0]})
    assert measured(joined)["hits"] == measured(alone)["hits"] > 0


@pytest.mark.parametrize(
    ("stage", "message"),
    [({"copy": "down"}, "Set replacement.parent_cache"), ({"parent_cache": "big"}, "parent_cache")],
)
def test_bad_settings_are_refused(stage, message):
    with pytest.raises(InputError, match=message):
        measure({"replacement": stage})


faults = st.builds(
    lambda what, at: what | {"at": f"{at} ms", "until": f"{at + 60} ms"},
    st.sampled_from(
        [{"crash": node} for node in ("provider", "bs", "cell-0")] + [{"cut": "provider>bs"}]
    ),
    st.integers(0, 100),
)


@settings(max_examples=8)
@given(st.lists(faults, max_size=2), st.sampled_from(["everywhere", "down"]), st.booleans())
def test_it_serves_through_faults_on_any_hosts(faults, copy, hide):
    scenario = {
        "workload": {"requests": 150},
        "replacement": {"parent_cache": 30, "copy": copy, "hide_hits": hide, "ttl": "80 ms"},
        "links": {link: {"loss": 0.03, "jitter": "2 ms"} for link in ("core", "backhaul")},
        "fault": faults,
    }
    one, many = (measure(scenario, {}, hosts) for hosts in (1, "per-role"))
    assert (one["digest"], measured(one)["delivered"]) == (many["digest"], 150)


def probe(changes):
    return measure(PROBED, changes)["attacks"]["eve"]


def test_probe_tells_three_cases_apart():
    found = probe({})
    assert found["metrics"]["auc"]["low"] > 0.8
    assert found["metrics"]["parent_auc"]["low"] > 0.8


@pytest.mark.parametrize(
    "changes", [{}, REAL, {"replacement.copy": "down", "links.core.jitter": "10 ms"}]
)
def test_hiding_holds_against_all_three(changes):
    assert probe(changes | {"replacement.hide_hits": True})["verdict"] == "holds"


def test_unprotected_is_what_the_probe_reaches_with_the_defence_off(monkeypatch):
    reckoned = {}
    original = ProbeScorer._unprotected

    def noting(scorer, comparison):
        reckoned[comparison.name] = original(scorer, comparison)
        return reckoned[comparison.name]

    monkeypatch.setattr(ProbeScorer, "_unprotected", noting)
    noisy = {"links.access.jitter": "90 ms", "adversary.eve.probes": 1500}
    probe(noisy | {"replacement.hide_hits": True})
    for name, area in probe(noisy)["metrics"].items():
        assert area["low"] < reckoned[name] < area["high"] < 0.95


def test_hiding_only_the_cells_hits_is_broken(monkeypatch):
    answer = Cache.answer

    def as_if_from_the_parent(cache, demand, data):
        wait = 0 if cache.address == BS else demand.asked + 10_100_000 - cache.now
        cache.after(max(wait, 1), answer, cache, demand, data)

    monkeypatch.setattr(Cache, "hides", lambda cache, file: False)
    monkeypatch.setattr(Cache, "answer", as_if_from_the_parent)
    found = probe({"replacement.hide_hits": True})
    assert found["verdict"] == "broken"
    assert found["metrics"]["parent_auc"]["low"] > 0.8


def test_a_parent_that_cannot_be_timed_anyway_upholds_nothing():
    changes = {"links.core.latency": "1 us", "links.access.jitter": "5 ms"}
    found = probe(changes | {"replacement.hide_hits": True})
    assert (found["verdict"], "at the parent" in found["reason"]) == ("inconclusive", True)


def test_retries_of_a_held_reply_add_no_latency():
    changes = {"replacement.hide_hits": True, "links.core.loss": 0.2, "workload.rate": 200}
    got = measured(measure(PROBED, changes | {"adversary": None}))
    assert 0 < got["added_latency"] < got["latency"]


def test_the_parent_hides_its_hits_from_users_who_ask_it_directly(tmp_path):
    scenario = replay(tmp_path, [(0, "u", "a"), (500, "u", "a")], 0, parent_cache=1, hide_hits=True)
    got = measured(measure(scenario, {"cells.count": 0}))
    assert (got["parent_hit_ratio"], got["latency"]) == (0.5, pytest.approx(50e-3, abs=1e-4))


@pytest.mark.parametrize(("padding", "leaks"), [("none", True), ("largest", False)])
def test_lengths_on_the_core_name_files_unless_they_are_padded(padding, leaks):
    adversaries = {each: {"attack": each, "taps": ["core"]} for each in ("fingerprint", "learned")}
    changes = {"adversary": adversaries, "replacement.padding": padding, "catalog.files": 60}
    changes |= {"workload.requests": 1200, "replacement.parent_cache": 20}
    for found in measure(PROBED, REAL | changes)["attacks"].values():
        assert (found["metrics"]["error"]["measured"] < 0.6) == leaks


def test_a_reply_that_is_not_to_be_kept_is_no_longer():
    assert frame_length(Uncached(1, b"a")) == frame_length(Reply(1, b"a"))
