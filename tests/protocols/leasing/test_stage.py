import math
from collections import Counter
from itertools import pairwise, product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import edgeemu
from edgeemu.errors import InputError, RunError
from edgeemu.experiments.run import measure
from edgeemu.maths import zipf
from edgeemu.protocols.leasing.theory import benders
from tests.fixtures.frames import frames

SMALL = {
    "stages": ["leasing"],
    "catalog": {"files": 12, "zipf": 0.9, "payload": "1000 B"},
    "cells": {"count": 3},
    "users": {"count": 400},
    "workload": {"requests": 300},
    "leasing": {
        "radius": 0.05,
        "capacity": [1.5, 2, 4],
        "price": [100, 150, 900],
        "profit_cached": 10,
        "profit_origin": 3,
    },
}
SURVEYED = SMALL | {"stages": ["survey", "leasing"], "survey": {"reporters": 60, "epsilon": 8.0}}
LOSS = {f"links.{link}.loss": 0.05 for link in ("core", "backhaul", "macro")}
CAPACITY = [160, 160, 320, 320, 640]
PRICE = [2000, 2400, 4800, 4000, 7200]
FLOORS = [0.0] * 80 + [0.5] * 20


def leasing(result):
    """The stage's details, with each metric's measured value and `guaranteed` revenue."""
    metrics, details = (result["stages"]["leasing"][part] for part in ("metrics", "details"))
    found = {name: metric["measured"] for name, metric in metrics.items()} | details
    return found | {
        "revenue": metrics["revenue"],
        "guaranteed": metrics["guaranteed_revenue"]["predicted"],
    }


@pytest.mark.parametrize(
    ("metric", "radius", "floors", "revenue", "lease"),
    [
        ("kantorovich", 0, 0, 41807.9081, [1, 0, 0, 0, 1]),
        ("fortet-mourier", 0, 0, 41807.9081, [1, 0, 0, 0, 1]),
        ("uniform", 0, 0, 41807.9081, [1, 0, 0, 0, 1]),
        ("kantorovich", 1, 0, 31846.4444, [0, 0, 0, 0, 1]),
        ("kantorovich", 5, 0, 17244.4160, [0, 0, 0, 1, 0]),
        ("fortet-mourier", 1, 0, 37508.5901, [1, 0, 0, 0, 1]),
        ("fortet-mourier", 10, 0, 24870.8058, [0, 0, 0, 0, 1]),
        ("uniform", 0.01, 0, 37562.9653, [1, 0, 0, 0, 1]),
        ("uniform", 0.05, 0, 32858.7792, [0, 0, 0, 0, 1]),
        ("kantorovich", 0, FLOORS, 39524.476, [1, 0, 0, 1, 1]),
        ("uniform", 0, FLOORS, 39524.476, [1, 0, 0, 1, 1]),
    ],
)
def test_reference_values(scenarios, metric, radius, floors, revenue, lease):
    keys = {"metric": metric, "radius": radius, "min_fraction": floors, "requests": 20}
    changes = {f"leasing.{key}": value for key, value in keys.items()}
    found = leasing(measure(scenarios / "leasing-reference.toml", changes))
    assert found["guaranteed"] == pytest.approx(revenue, abs=5e-4 if floors else 5e-5)
    assert found["lease"] == lease
    assert any(each["cut"] == "feasibility" for each in found["bounds"]) == bool(floors)


def on_crawl(path):
    """The setting of Zhang et al., with no survey, on a file laid out like their crawl."""
    return {
        "stages": ["leasing"],
        "catalog": {"from": str(path), "columns": {"id": 1, "size": 5, "count": 6}, "files": 100},
        "cells": {"count": 5},
        "users": {"count": 2_000_000},
        "leasing": {"capacity": CAPACITY, "price": PRICE, "requests": 20},
    }


def test_real_view_counts_with_no_survey(shared):
    found = leasing(measure(on_crawl(shared / "data" / "youtube-2008.txt")))
    assert found["guaranteed"] == pytest.approx(314932.5466, abs=5e-5)
    assert (found["lease"], found["radius"]) == ([1] * 5, 0)


def greedy_revenue(videos, lease):
    """With the popularity known, it is best to cache the most viewed videos first."""
    all_views = sum(views for views, _ in videos)
    room = np.dot(lease, CAPACITY)
    profit = 0.0
    for views, size in videos:
        cached = min(size, room)
        room -= cached
        profit += views / all_views * (0.001 * cached + 0.0003 * (size - cached))
    return 2_000_000 * profit - np.dot(lease, PRICE)


def test_generated_view_counts_with_no_survey(tmp_path):
    rng = np.random.default_rng(1)
    counts = rng.permutation(10**6 // np.arange(1, 151)).tolist()
    sizes = rng.integers(10, 120, len(counts)).tolist()
    videos = list(zip(counts, sizes, strict=True))
    crawl = tmp_path / "crawl.txt"
    rows = [f"v{n}\tu{n}\t1135\tMusic\t{size}\t{views}\n" for n, (views, size) in enumerate(videos)]
    crawl.write_text("".join(rows))
    most_viewed = sorted(videos, reverse=True)[:100]
    revenues = {lease: greedy_revenue(most_viewed, lease) for lease in product([0, 1], repeat=5)}
    best = max(revenues, key=revenues.get)
    found = leasing(measure(on_crawl(crawl)))
    assert 0 < sum(best) < 5
    assert found["guaranteed"] == pytest.approx(revenues[best])
    assert (found["lease"], found["radius"]) == (list(best), 0)


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    changes = {"leasing.min_fraction": 0.05, "workload.requests": 2000}
    return edgeemu.run(SMALL, set=changes, out=tmp_path_factory.mktemp("lease") / "r", inline=True)


def test_the_trace_holds_each_proposal_and_its_cut(run):
    found, proposals = leasing(run.result), frames(run, "Proposal")
    cuts = {c["iteration"]: c for k in ("OptimalityCut", "FeasibilityCut") for c in frames(run, k)}
    assert len(proposals) == len(cuts) == found["cuts"] == len(found["bounds"])
    assert cuts[1]["least_capacity"] == pytest.approx(12 * 0.05)
    revenues = {}
    for proposal in proposals[1:]:
        cut = cuts[proposal["iteration"]]
        assert (proposal["sender"], cut["sender"], cut["link"]) == ("bs", "provider", "core")
        earnings = cut["intercept"] + cut["slope"] * np.dot(proposal["lease"], [1.5, 2, 4])
        revenues[earnings - np.dot(proposal["lease"], [100, 150, 900])] = proposal["lease"]
    assert found["guaranteed"] == pytest.approx(max(revenues))
    assert found["lease"] == revenues[max(revenues)]
    for before, after in pairwise(found["bounds"][1:]):
        assert before["lower"] <= after["lower"] <= after["upper"] <= before["upper"]
    assert found["bounds"][-1]["upper"] == pytest.approx(found["guaranteed"])


def test_only_leased_cells_are_filled_and_none_past_its_capacity(run):
    found, held = leasing(run.result), Counter()
    for stock in frames(run, "Stock"):
        held[stock["receiver"]] += sum(map(len, stock["data"]))
    assert found["lease"] == [1, 1, 0]
    assert set(held) == {"bs", "cell-0", "cell-1"}
    assert 1500 - 12 <= held["cell-0"] <= 1500
    assert 2000 - 12 <= held["cell-1"] <= 2000
    assert [each["receiver"] for each in frames(run, "Vacate")] == ["cell-2"]


def test_revenue_follows_from_where_the_bytes_came_from(run):
    found = leasing(run.result)
    profit = sum(
        len(part["data"]) / 1000 * (3 if part["sender"] == "provider" else 10)
        for part in frames(run, "Part")
    )
    revenue = found["revenue"]
    assert found["delivered"] == 2000
    assert revenue["measured"] == pytest.approx(profit / 2000 * 400 - 250)
    assert revenue["low"] < revenue["predicted"] < revenue["high"]
    assert found["guaranteed"] < revenue["predicted"]


def test_the_baselines_lease_everything_and_guarantee_less():
    robust, popular, random = (
        leasing(measure(SMALL, {"leasing.policy": each}))
        for each in ("robust", "popular", "random")
    )
    assert robust["guaranteed"] > popular["guaranteed"] > random["guaranteed"]
    assert (popular["lease"], popular["cuts"]) == (random["lease"], random["cuts"]) == ([1] * 3, 0)
    hits = zipf(12, 0.9) @ ([1] * 7 + [0.5] + [0] * 4)
    assert popular["revenue"]["predicted"] == pytest.approx(400 * (3 + 7 * hits) - 1150)
    assert sum(random["cached"].values()) == pytest.approx(7.5)


def test_a_noisier_survey_widens_the_ball_and_lowers_the_guarantee():
    changes = {"leasing.radius": "calibrated", "survey.reporters": 400, "leasing.requests": 10}
    clear, noisy = (
        leasing(measure(SURVEYED, changes | {"survey.epsilon": each})) for each in (math.inf, 2.0)
    )
    assert 0 < clear["radius"] < noisy["radius"]
    assert clear["guaranteed"] > noisy["guaranteed"]


def test_a_provider_that_heard_no_report_knows_nothing_of_popularity():
    cut = {"fault": [{"crash": "bs", "until": "2 s"}, {"cut": "bs:provider", "until": "5 s"}]}
    result = measure(SURVEYED | cut, {"leasing.radius": "calibrated"})
    assert result["stages"]["survey"]["metrics"]["reports"]["measured"] == 0
    found = leasing(result)
    assert found["radius"] == 1
    evenly = [400 * (3 + 7 * held / 12) - rent for held, rent in [(3.5, 250), (7.5, 1150)]]
    assert found["guaranteed"] == pytest.approx(max(evenly))


# A wide ball on shuffled files makes so little of the estimate that poison need not cost anything.
@pytest.mark.parametrize(("radius", "order"), [("calibrated", "rank"), (0, "shuffled")])
def test_poison_costs_the_lease_what_an_honest_run_earns_more(radius, order):
    changes = {"survey.reporters": 400, "leasing.requests": 10}
    changes |= {"leasing.radius": radius, "leasing.order": order}
    poisoned = measure(SURVEYED | {"adversary": {"mallory": {"attack": "poison"}}}, changes)
    honest, bent = leasing(measure(SURVEYED, changes)), leasing(poisoned)
    mallory = poisoned["attacks"]["mallory"]
    lost = honest["revenue"]["predicted"] - bent["revenue"]["predicted"]
    assert mallory["metrics"]["revenue_lost"]["measured"] == pytest.approx(lost)
    assert lost > 0
    assert bent["cached"]["11"] > honest["cached"].get("11", 0)
    assert mallory["details"]["poisoned_lease"] == bent["lease"]


@pytest.mark.parametrize(
    ("changes", "appraised"),
    [
        ({"leasing.policy": "popular"}, True),
        ({"leasing.policy": "random"}, False),
        ({"stages": ["leasing", "survey"]}, False),
    ],
)
def test_poison_costs_only_a_lease_that_is_planned_on_the_estimate(changes, appraised):
    scenario = SURVEYED | {"adversary": {"mallory": {"attack": "poison"}}}
    mallory = measure(scenario, changes | {"leasing.requests": 10})["attacks"]["mallory"]
    assert ("revenue_lost" in mallory["metrics"]) == appraised


def test_at_five_percent_loss_the_lease_is_the_same_and_files_arrive():
    clean = leasing(measure(SMALL))
    for seed in range(3):
        lossy = leasing(measure(SMALL, LOSS | {"seed": seed, "links.core.jitter": "90 ms"}))
        assert (lossy["lease"], lossy["guaranteed"]) == (clean["lease"], clean["guaranteed"])
        assert lossy["delivered"] >= 0.99 * lossy["requests"]


@pytest.mark.parametrize("until", [{}, {"until": "1 s"}])
def test_the_provider_stands_in_for_cells_that_crash(until):
    crashes = [{"crash": f"cell-{number}", "at": "999 ms"} | until for number in range(3)]
    changes = {"workload.rate": 0.01, "workload.requests": 50}
    found = leasing(measure(SMALL | {"fault": crashes}, changes))
    assert found["delivered"] == 50
    assert found["revenue"]["measured"] == pytest.approx(400 * 3 - 250)


def test_a_conversation_that_breaks_off_leases_and_certifies_nothing():
    found = leasing(measure(SMALL | {"fault": [{"crash": "provider", "at": "50 ms"}]}))
    assert (found["cuts"], found["lease"], found["guaranteed"]) == (1, [0, 0, 0], None)
    assert (found["failed"], found["revenue"]["measured"]) == (300, 0)


faults = st.builds(
    lambda what, stage, at, length: (
        {"cut" if ":" in what else "crash": what, "stage": stage, "at": f"{at} ms"}
        | ({"until": f"{at + length} ms"} if length else {})
    ),
    st.sampled_from(["provider", "bs", "cell-0", "user-1", "bs:provider", "bs:cell-1"]),
    st.sampled_from(["survey", "leasing"]),
    st.integers(0, 700),
    st.sampled_from([0, 30, 500, 20_000]),
)


@settings(max_examples=10)
@given(st.integers(0, 99), st.sampled_from([0, 0.1, 0.5]), st.lists(faults, max_size=3))
def test_any_faults_end_the_same_way_on_any_hosts(seed, loss, planned):
    adversaries = {"eve": {"attack": "preference"}, "m": {"attack": "poison", "fake_users": 5}}
    scenario = SURVEYED | {"fault": planned, "adversary": adversaries, "seed": seed}
    changes = dict.fromkeys(LOSS, loss) | {"links.macro.jitter": "3 ms", "survey.rounds": 2}
    changes |= {"workload.requests": 40, "users.count": 60, "leasing.price": [10, 20, 150]}
    one, several = measure(scenario, changes), measure(scenario, changes, hosts=5)
    found = leasing(one)
    assert found["requests"] == found["delivered"] + found["failed"] == 40
    assert [one[key] for key in ("digest", "stages", "attacks")] == [
        several[key] for key in ("digest", "stages", "attacks")
    ]


@pytest.mark.parametrize(
    "changes",
    [
        {"catalog.files": 1, "survey.bits": 1},
        {"leasing.capacity": 0},
        {"leasing.price": 0, "leasing.capacity": 100},
        {"leasing.profit_cached": 0, "leasing.profit_origin": 0},
        {"leasing.profit_cached": 1},
        {"leasing.min_fraction": 7.5 / 12},
        {"catalog.payload": "1 B"},
        {"survey.epsilon": 1e-6, "survey.reporters": 1},
        {"survey.epsilon": 1e-6, "leasing.metric": "fortet-mourier"},
        {"survey.epsilon": 1e300, "survey.rounds": 2, "adversary.eve.attack": "preference"},
        {"leasing.radius": 1e15, "leasing.metric": "kantorovich"},
    ],
)
def test_extremes_run_and_keep_their_guarantee(changes):
    base = {"leasing.radius": "calibrated", "workload.requests": 20}
    found = leasing(measure(SURVEYED, base | changes))
    assert found["delivered"] == 20
    assert found["ball_holds_truth"]
    assert found["guaranteed"] <= found["revenue"]["predicted"] + 1e-6


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"leasing.capacity": [1, 2]}, "leasing.capacity: 2 values for 3 cells"),
        ({"leasing.price": [1]}, "leasing.price: 1 values for 3 cells"),
        ({"leasing.min_fraction": [0.1]}, "leasing.min_fraction: 1 values for 12 files"),
        ({"leasing.min_fraction": 0.75}, "take 9 of capacity, and all cells together have 7.5"),
        ({"leasing.radius": "calibrate"}, "Did you mean calibrated"),
        ({"leasing.confidence": 1}, "leasing.confidence"),
        ({"catalog.files": 20_001}, "files in one lease is past the limit"),
    ],
)
def test_bad_input_names_its_cause(changes, message):
    with pytest.raises(InputError, match=message):
        measure(SMALL, changes)


def test_a_solver_that_stops_early_fails_the_run(monkeypatch):
    monkeypatch.setattr(benders, "MOST_NODES", 0)
    with pytest.raises(RunError, match=r"bs failed .* no proven optimum"):
        measure("leasing", {"stages": ["leasing"], "adversary": None, "leasing.requests": 1})


@pytest.mark.full
def test_the_bundled_topology_has_one_digest_inline_and_on_ray(tmp_path, cli):
    for name, mode in {"inline": ["--inline"], "ray": ["--actors", "per-role"]}.items():
        cli("run", "leasing", *mode, "--out", tmp_path / name)
    inline, ray = (edgeemu.open(tmp_path / name).result for name in ("inline", "ray"))
    assert (inline["digest"], inline["attacks"]) == (ray["digest"], ray["attacks"])
