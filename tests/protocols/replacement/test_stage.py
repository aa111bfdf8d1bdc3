from collections import Counter

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from edgeemu.experiments.run import measure
from edgeemu.extend import make_policy
from edgeemu.protocols.replacement.stage import Replacement

SMALL = {"workload.requests": 2000, "workload.warmup": 0, "cells.cache": 20, "catalog.files": 200}


def measured(result):
    metrics = result["stages"]["replacement"]["metrics"]
    return {name: metric["measured"] for name, metric in metrics.items()}


def replay(folder, requests, cache, **stage):
    """One user's requests, as (milliseconds, file), through one cell."""
    path = folder / "trace.csv"
    path.write_text("time_ms,file\n" + "".join(f"{time},{file}\n" for time, file in requests))
    return {
        "cells": {"count": 1, "cache": cache},
        "users": {"count": 1},
        "workload": {"from": str(path)},
        "replacement": stage,
    }


def test_a_hit_on_a_file_on_its_way_causes_no_second_fetch(tmp_path):
    # A fetch takes 10 ms and the access link 2 ms, so the three wait 12, 8 and 2 ms.
    result = measure(replay(tmp_path, [(0, "a"), (4, "a"), (50, "a")], 1))
    got = measured(result)
    assert (got["hits"], got["delayed_hits"], got["delivered"]) == (2, 1, 3)
    assert got["latency"] == pytest.approx(22e-3 / 3, abs=1e-5)
    assert result["messages"] == 2 + 3 * 2 + 2  # stock, access, one fetch


def test_hiding_makes_each_as_slow_as_the_miss_and_fetches_no_more(tmp_path):
    result = measure(replay(tmp_path, [(0, "a"), (4, "a"), (50, "a")], 1, hide_hits=True))
    got = measured(result)
    assert got["latency"] == pytest.approx(12e-3, abs=1e-5)
    assert got["added_latency"] == pytest.approx(14e-3 / 3, abs=1e-5)
    assert (got["hits"], result["messages"]) == (2, 10)


@settings(max_examples=25)
@given(
    requests=st.lists(st.tuples(st.integers(0, 60), st.integers(0, 4)), min_size=1, max_size=40),
    cache=st.integers(0, 3),
    policy=st.sampled_from(["lru", "fifo", "lfu", "sieve", "lrfu"]),
    hide=st.booleans(),
)
def test_hits_do_not_depend_on_fetches_in_flight(tmp_path_factory, requests, cache, policy, hide):
    files = [file for _, file in sorted(requests, key=lambda each: each[0])]
    cache = min(cache, len(set(files)))
    folder = tmp_path_factory.mktemp("trace")
    result = measure(replay(folder, requests, cache, policy=policy, hide_hits=hide))
    hits = sum(map(make_policy(policy, cache).request, files))
    assert (measured(result)["hits"], measured(result)["delivered"]) == (hits, len(files))
    assert result["messages"] == 2 + 4 * len(files) - 2 * hits


def test_a_crash_empties_the_cache(tmp_path):
    scenario = replay(tmp_path, [(0, "a"), (500, "a"), (2000, "a")], 1)
    fault = {"crash": "cell-0", "at": "1 s", "until": "1.1 s"}
    assert measured(measure(scenario | {"fault": [fault]}))["hits"] == 1


def test_a_retry_is_no_hit(tmp_path):
    scenario = replay(tmp_path, [(100 * n, n) for n in range(300)], 300)
    got = measured(measure(scenario, {f"links.{k}.loss": 0.05 for k in ("access", "backhaul")}))
    assert (got["hits"], got["delivered"]) == (0, 300)


@pytest.mark.parametrize(("policy", "cells"), [("lru", 4), ("fifo", 4), ("lru", 100)])
def test_the_hit_ratio_is_the_predicted_one(policy, cells):
    changes = {"replacement.policy": policy, "adversary": None, "workload.requests": 15_000}
    changes["cells.count"] = cells  # a hundred caches are still filling as the run ends
    ratio = measure("replacement", changes)["stages"]["replacement"]["metrics"]["hit_ratio"]
    assert ratio["low"] < ratio["predicted"] < ratio["high"]
    # Caches that are filling widen the interval, so the sample's own error is the sharper test.
    error = np.sqrt(ratio["predicted"] * (1 - ratio["predicted"]) / 13_000)  # past the warm-up
    assert abs(ratio["measured"] - ratio["predicted"]) < 3.3 * error
    assert cells == 100 or ratio["high"] - ratio["low"] < 0.05


@pytest.mark.parametrize("policy", ["lru", "fifo", "s3fifo", "lfu", "sieve", "lrfu", "gdsf"])
def test_a_run_that_is_one_unit_has_no_interval_and_says_so(policy):
    changes = SMALL | {"workload.requests": 300, "adversary": None}
    changes |= {"replacement.policy": policy, "replacement.hide_hits": True}
    stage = measure("replacement", changes)["stages"]["replacement"]
    one_unit = policy not in ("lru", "fifo")
    for name in ("hit_ratio", "byte_hit_ratio", "latency", "added_latency"):
        assert stage["metrics"][name]["measured"] > 0
        assert (stage["metrics"][name]["low"] is None) == one_unit
    assert any("no interval" in note for note in stage["notes"]) == one_unit
    assert stage["metrics"].keys() <= Replacement.all_quantities().keys()


def test_five_percent_loss_costs_under_one_percent_of_requests():
    loss = {f"links.{k}.loss": 0.05 for k in ("core", "backhaul", "macro", "access")}
    assert measured(measure("replacement", SMALL | loss))["delivered"] >= 0.99 * 2000


faults = st.builds(
    lambda what, at, length: (
        what | {"at": f"{at} ms"} | ({"until": f"{at + length} ms"} if length else {})
    ),
    st.sampled_from(
        [{"crash": node} for node in ("provider", "bs", "cell-0", "user-0")]
        + [{"cut": link} for link in ("bs>cell-0", "cell-0>bs", "cell-0:user-0")]
    ),
    st.integers(0, 80),
    st.sampled_from([0, 3, 40]),
)


@settings(max_examples=20)
@given(faults=st.lists(faults, max_size=3), loss=st.sampled_from([0, 0.1, 0.6]), hide=st.booleans())
def test_it_ends_under_any_faults_and_on_any_hosts(faults, loss, hide):
    changes = SMALL | {"workload.requests": 200, "fault": faults, "replacement.hide_hits": hide}
    changes |= {f"links.{k}": {"loss": loss, "jitter": "2 ms"} for k in ("access", "backhaul")}
    one, many = (measure("replacement", changes, hosts) for hosts in (1, "per-role"))
    got = measured(one)
    assert got["delivered"] + got["failed"] == got["requests"] == 200
    assert [one[key] for key in ("digest", "stages", "attacks")] == [
        many[key] for key in ("digest", "stages", "attacks")
    ]


def test_a_cell_that_was_not_leased_caches_nothing():
    lease = {"capacity": 10, "price": [0, 0, 1e12, 1e12], "radius": 0.1}
    joined = measure(
        "replacement", SMALL | {"stages": ["leasing", "replacement"], "leasing": lease}
    )
    assert joined["stages"]["leasing"]["details"]["lease"] == [1, 1, 0, 0]
    ratio = joined["stages"]["replacement"]["metrics"]["hit_ratio"]
    alone = measure("replacement", SMALL | {"cells.cache": [20, 20, 0, 0]})
    expected = alone["stages"]["replacement"]["metrics"]["hit_ratio"]
    assert (ratio["measured"], ratio["predicted"]) == (expected["measured"], expected["predicted"])


def test_real_files_are_delivered(tmp_path):
    for name, data in {"empty": b"", "long": bytes(range(256)) * 9}.items():
        (tmp_path / name).write_bytes(data)
    scenario = {"catalog": {"folder": str(tmp_path)}, "replacement": {"requests": 50}}
    assert measured(measure(scenario))["delivered"] == 50


@pytest.mark.full
def test_real_traces_give_the_hits_of_libcachesim(shared):
    def hits(policy, cache, trace):
        changes = trace | {"replacement.policy": policy, "cells.cache": cache}
        return measured(measure(shared / "scenarios/replacement.toml", changes))["hits"]

    movies = {
        "workload.from": "../data/movie-ratings.dat",
        "workload.columns": {"time": 4, "file": 2},
    }
    assert hits("lfu", 100, {}) == 9317
    assert hits("lru", 1000, {}) == 18720
    assert hits("sieve", 100, movies) == 10794


def plain_lru_hits(files, cache):
    queue = []
    hits = 0
    for file in files:
        if file in queue:
            hits += 1
            queue.remove(file)
        elif len(queue) == cache:
            queue.pop(0)
        queue.append(file)
    return hits


def plain_lfu_hits(files, cache):
    """A count lasts while its file is cached. Among equals, the least recently used goes."""
    counts = Counter()
    last_used = {}
    hits = 0
    for time, file in enumerate(files):
        if file in counts:
            hits += 1
        elif len(counts) == cache:
            del counts[min(counts, key=lambda each: (counts[each], last_used[each]))]
        counts[file] += 1
        last_used[file] = time
    return hits


def plain_sieve_hits(files, cache):
    queue = []  # oldest first
    visited = set()
    hand = 0
    hits = 0
    for file in files:
        if file in queue:
            hits += 1
            visited.add(file)
            continue
        if len(queue) == cache:
            while queue[hand] in visited:
                visited.remove(queue[hand])
                hand = (hand + 1) % cache
            queue.pop(hand)
            if hand == len(queue):
                hand = 0
        queue.append(file)
    return hits


@pytest.mark.parametrize(
    ("policy", "plain_hits"),
    [("lru", plain_lru_hits), ("lfu", plain_lfu_hits), ("sieve", plain_sieve_hits)],
)
def test_a_generated_trace_gives_the_hits_of_a_plain_simulator(tmp_path, policy, plain_hits):
    ranks = np.random.default_rng(0).zipf(1.2, 3000) % 300
    drift = np.arange(3000) // 500  # so that what was popular has to be evicted
    files = (ranks + drift).tolist()
    result = measure(replay(tmp_path, enumerate(files), 20, policy=policy))
    assert measured(result)["hits"] == plain_hits(files, 20)
