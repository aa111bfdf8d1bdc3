"""Choosing a point of a sweep, and comparing schemes fairly."""

import numpy as np
import pyarrow.compute as pc
import pytest
from hypothesis import given
from hypothesis import strategies as st

import edgeemu
from edgeemu.experiments.run import measure
from edgeemu.experiments.sweep.document import _conclusion
from edgeemu.experiments.sweep.search import Search, run_search
from edgeemu.runtime.tasks import Attempt
from edgeemu.scheme.serving.traffic import Quantiles

PAPER = {
    "catalog": {"files": 12, "zipf": 0.65, "payload": "8 B"},
    "cells": {"count": 4, "cache": 3},
    "users": {"share": [0.68, 0.15, 0.12, 0.05]},
    "workload": {"requests": 10_000, "rate": 100_000},
    "probabilistic": {"redraw_every": 50},
    "adversary": {"paper": {"attack": "map"}},
}


@pytest.mark.full
def test_the_search_picks_what_the_theory_does(tmp_path):
    """By the paper's program, 0.85 costs 0.566 with dpc or jpc, and 0.718 with rda."""
    vary = {"probabilistic.privacy": [0.8, 0.83, 0.85], "probabilistic.policy": ["rda", "dpc"]}
    done = edgeemu.sweep(
        PAPER,
        vary,
        seeds=3,
        minimize="cost",
        require=["paper.error>=0.84"],
        inline=True,
        out=tmp_path,
    )
    assert done.best == {"probabilistic.privacy": 0.85, "probabilistic.policy": "dpc"}
    best = measure(tmp_path / "best.toml")["stages"]["probabilistic"]["metrics"]["cost"]
    assert best["predicted"] == pytest.approx(0.565909, abs=1e-6)


def runs(cost, errors, verdict="holds", delivered=100):
    def figure(value):
        return {"measured": value, "low": None, "high": None, "predicted": None}

    stage = {"cost": figure(cost), "requests": figure(100), "delivered": figure(delivered)}
    return [
        Attempt(
            "complete",
            result={
                "stages": {"s": {"metrics": stage}},
                "attacks": {"eve": {"metrics": {"error": figure(error)}, "verdict": verdict}},
            },
        )
        for error in errors
    ]


def test_a_point_passes_with_its_whole_interval_and_a_lucky_one_is_dropped():
    grid = {
        "serves nobody": runs(0, [0.99] * 3, delivered=10),
        "claims nothing": runs(1, [0.99] * 3, verdict=None),
        "undecided": runs(2, [0.99] * 3, verdict="inconclusive"),
        "leaks": runs(3, [0.5, 0.51, 0.52]),
        "good on average": runs(4, [0.88, 0.92, 0.96]),
        "dear": runs(7, [0.99] * 3),
        "lucky": runs(5, [0.95, 0.951, 0.952]),
        "sound": runs(6, [0.95, 0.951, 0.952]),
    }
    fresh = {
        "good on average": [0.88, 0.92, 0.9] * 2,
        "lucky": [0.85, 0.95] * 3,
        "sound": [0.95, 0.96] * 3,
    }
    choice = run_search(
        Search.read("cost", None, ["eve.error >= 0.9", "holds"]),
        [({"name": name}, attempts) for name, attempts in grid.items()],
        lambda values, seeds: runs(1, fresh[values["name"]][: len(seeds)]),
    )
    passing = [each.values["name"] for each in choice.candidates if each.outcome == "passes"]
    assert passing == ["dear", "lucky", "sound"]
    assert [each.values["name"] for each in choice.confirmations] == ["lucky", "sound"]
    assert choice.winner.values == {"name": "sound"}


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ({"minimize": "cots"}, "Did you mean cost"),
        ({"minimize": "cost", "require": ["papr.error>=0.8"]}, "Did you mean paper"),
        ({"maximize": "paper.eror"}, "Did you mean paper.error"),
        ({"minimize": "cost", "require": ["paper.error=0.8"]}, "write holds, or"),
        ({"require": ["holds"]}, "Add --minimize"),
        ({"minimize": "cost", "maximize": "cost"}, "Keep one"),
    ],
)
def test_a_bad_name_is_refused_before_the_grid_runs(tmp_path, flags, message):
    with pytest.raises(edgeemu.InputError, match=message):
        edgeemu.sweep(
            PAPER,
            {"cells.cache": [1, 2]},
            set={"workload.requests": 50},
            out=tmp_path / "s",
            **flags,
        )
    assert not (tmp_path / "s").exists()


SCHEMES = {"catalog": {"files": 20}, "workload": {"requests": 400, "warmup": 50}}
SCHEMES |= {"probabilistic": {"policy": "dpc"}, "replacement": {}}


@pytest.fixture(scope="module")
def pair(tmp_path_factory):
    folder = tmp_path_factory.mktemp("pair")
    return [
        edgeemu.run(SCHEMES, set={"stages": [name]}, inline=True, out=folder / name)
        for name in ("probabilistic", "replacement")
    ]


def test_one_seed_gives_every_scheme_the_same_requests(pair):
    first, second = (
        run.trace(type="Request", link="access").select(["sender", "payload"]) for run in pair
    )
    assert first.num_rows == 400
    assert first == second


def test_shared_costs_are_those_of_the_trace(pair):
    for run in pair:
        ((_, stage),) = run.result["stages"].items()
        trace = run.trace()
        trace = trace.filter(pc.greater_equal(trace["request"].fill_null(50), 50))
        for link in ("backhaul", "access"):
            sent = pc.sum(trace.filter(pc.equal(trace["link"], link))["length"]).as_py()
            assert stage["metrics"][f"{link}_bytes"]["measured"] == sent / 350
        access = trace.filter(pc.equal(trace["link"], "access"))
        spans = access.group_by("request").aggregate([("sent", "min"), ("received", "max")])
        waits = pc.subtract(spans["received_max"], spans["sent_min"]).to_numpy() / 1e9
        tail = np.quantile(waits, 0.99, method="inverted_cdf")
        assert stage["metrics"]["latency_p99"]["measured"] == pytest.approx(tail, rel=1e-3)


def test_an_adversarys_probes_are_no_cost_of_the_scheme():
    scenario = SCHEMES | {"stages": ["replacement"], "cells": {"cache": 0}}
    plain, probed = (
        measure(scenario, changes)["stages"]["replacement"]["metrics"]
        for changes in ({}, {"adversary.eve": {"attack": "probe", "probes": 300}})
    )
    for key in ("backhaul_bytes", "access_bytes"):
        assert probed[key] == plain[key]


@given(st.lists(st.integers(0, 10**15), min_size=1), st.integers(0, 20))
def test_quantiles_are_numpys_to_a_thousandth(values, cut):
    quantiles = Quantiles()
    for part in (values[:cut], values[cut:]):
        quantiles.add(np.array(part, np.int64))
    exact = np.quantile(values, 0.99, method="inverted_cdf")
    assert exact <= quantiles.at(0.99) <= exact * 1.001


def test_diff_puts_two_schemes_in_one_row_and_one_plot(pair, cli, tmp_path):
    lines = cli("diff", *(run.path for run in pair), "--plot", tmp_path / "both.png").stdout
    (row,) = (line for line in lines.splitlines() if ".backhaul_bytes" in line)
    assert row.split()[0] == "probabilistic/replacement.backhaul_bytes"
    assert "-" not in row.split()
    assert (tmp_path / "both.png").read_bytes().startswith(b"\x89PNG")


def test_a_sweep_over_stages_compares_them_and_picks_one(tmp_path, pair):
    vary = {"stages": [["probabilistic"], ["replacement"]]}
    done = edgeemu.sweep(SCHEMES, vary, seeds=1, minimize="latency_p99", inline=True, out=tmp_path)
    (row,) = (line for line in repr(done).splitlines() if line.startswith("  backhaul_bytes"))
    costs = [next(iter(run.result["stages"].values()))["metrics"]["backhaul_bytes"] for run in pair]
    shown = [float(each.replace(",", "")) for each in row.split()[1:]]
    assert shown == pytest.approx([each["measured"] for each in costs], rel=1e-3)
    assert (tmp_path / "plots/schemes-backhaul_bytes.pdf").exists()
    assert list(measure(tmp_path / "best.toml")["stages"]) == done.best["stages"]


@pytest.mark.parametrize(
    "flags",
    [
        {"minimize": "added_latency"},
        {"minimize": "latency", "require": ["replacement.added_latency<=1", "macro_bytes<=0"]},
    ],
)
def test_a_cost_that_is_not_incurred_is_zero(tmp_path, flags):
    scenario = SCHEMES | {"stages": ["replacement"]}
    vary = {"replacement.hide_hits": [True, False]}
    done = edgeemu.sweep(scenario, vary, seeds=2, inline=True, out=tmp_path, **flags)
    assert done.best == {"replacement.hide_hits": False}


def test_the_conclusion_says_who_breaks_the_winners_claim():
    choice = run_search(
        Search.read("cost", None, ["eve.error >= 0.9"]),
        [({"name": "only"}, runs(1, [0.95] * 3, verdict="broken"))],
        lambda values, seeds: runs(1, [0.95] * len(seeds)),
    )
    assert "broken by eve" in " ".join(_conclusion(choice))


def test_a_key_can_be_varied_between_a_number_and_nothing(tmp_path):
    scenario = SCHEMES | {"stages": ["replacement"]}
    vary = {"replacement.parent_cache": [10, None]}
    done = edgeemu.sweep(scenario, vary, seeds=2, minimize="core_bytes", inline=True, out=tmp_path)
    assert done.best == {"replacement.parent_cache": None}
    assert set(done.summary["replacement.parent_cache"].to_pylist()) == {"10", "null"}
