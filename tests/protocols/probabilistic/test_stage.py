import msgpack
import numpy as np
import pyarrow.parquet as pq
import pytest
from scipy.optimize import linprog

import edgeemu
from edgeemu.experiments.run import measure

PAPER = {
    "catalog": {"files": 12, "zipf": 0.65, "payload": "160 B"},
    "cells": {"count": 4, "cache": 3},
    "users": {"share": [0.68, 0.15, 0.12, 0.05]},
    "workload": {"requests": 30_000, "rate": 50_000},
    "probabilistic": {"policy": "dpc", "privacy": 0.85},
    "adversary": {
        f"{attack}-{sees}": {"attack": attack, "sees": sees}
        for attack in ("map", "placement")
        for sees in ("sizes", "headers")
    },
}


def covers(metric, value):
    return metric["low"] <= value <= metric["high"]


def metrics(result):
    return result["stages"]["probabilistic"]["metrics"]


def errors(result):
    return {name: attack["metrics"]["error"] for name, attack in result["attacks"].items()}


def test_the_default_setting(scenarios):
    result = measure(scenarios / "probabilistic.toml")
    assert metrics(result)["cost"]["predicted"] == pytest.approx(0.560664, abs=1e-6)
    for name in ("cost", "refill", "hit_ratio"):
        assert covers(metrics(result)[name], metrics(result)[name]["predicted"])
    verdicts = {name: (a["verdict"], a["in_model"]) for name, a in result["attacks"].items()}
    assert verdicts == {"paper": ("holds", True), "patient": ("broken", False)}


def test_real_sites_and_real_popularity(shared):
    changes = {"workload.requests": 30_000, "probabilistic.redraw_every": 1000}
    cost = metrics(measure(shared / "scenarios/melbourne.toml", changes))["cost"]
    assert cost["predicted"] == pytest.approx(0.5859, abs=5e-5)
    assert covers(cost, cost["predicted"])
    popular = {"probabilistic.policy": "popular", "workload.requests": 10}
    cost = metrics(measure(shared / "scenarios/melbourne.toml", popular))["cost"]
    assert cost["predicted"] == pytest.approx(0.5848, abs=5e-5)


def cost_at_most_privacy(popularity, shares, cache):
    """DPC's least cost when neither a hit nor a miss beats the blind guess, as a plain LP.

    The variables are each cell's chance of holding each file, then the adversary's success on a
    hit and on a miss.
    """
    odds = np.outer(shares, popularity).ravel()
    ones = np.ones((len(odds), 1))
    on_hit = np.hstack([np.diag(odds), -ones, 0 * ones])
    on_miss = np.hstack([-np.diag(odds), 0 * ones, -ones])
    success = np.append(0 * odds, [1, 1])
    filled = np.kron(np.eye(len(shares)), np.ones(len(popularity)))
    solved = linprog(
        np.append(-odds, [0, 0]),
        A_ub=np.vstack([on_hit, on_miss, success]),
        b_ub=np.concatenate([0 * odds, -odds, [odds.max()]]),
        A_eq=np.hstack([filled, np.zeros((len(shares), 2))]),
        b_eq=np.full(len(shares), cache),
        bounds=(0, 1),
    )
    return 1 + solved.fun


def test_uneven_sites_and_popularity_cost_what_a_plain_program_gives(tmp_path):
    """The twin of `test_real_sites_and_real_popularity`. Some users reach no cell."""
    rng = np.random.default_rng(1)
    views = np.sort(rng.integers(1, 40, 20) ** 2)[::-1]
    rows = "".join(f"video-{number},{count}\n" for number, count in enumerate(views))
    (tmp_path / "catalog.csv").write_text("id,count\n" + rows)
    reach = [rng.choice(6, rng.integers(0, 4), replace=False).tolist() for _ in range(60)]
    homes = [cells[0] for cells in reach if cells]
    popularity = views / views.sum()
    scenario = {
        "stages": ["probabilistic"],
        "catalog": {"from": str(tmp_path / "catalog.csv"), "payload": "32 B"},
        "cells": {"count": 6, "cache": 4},
        "users": {"cells": reach},
        "workload": {"requests": 6000, "rate": 50_000},
        "probabilistic": {"policy": "dpc", "privacy": "max", "redraw_every": 100},
    }
    cost = metrics(measure(scenario))["cost"]
    expected = cost_at_most_privacy(popularity, np.bincount(homes) / len(homes), 4)
    assert cost["predicted"] == pytest.approx(expected, abs=1e-6)
    assert covers(cost, expected)
    popular = {"probabilistic.policy": "popular", "workload.requests": 10}
    cost = metrics(measure(scenario, popular))["cost"]
    assert cost["predicted"] == pytest.approx(popularity[4:].sum())


@pytest.mark.parametrize(
    ("privacy", "epoch", "requests", "sizes", "headers"),
    [
        (0.85, 1, 6_000, 0.85, 0.752402),
        (0.85, 100, 60_000, 0.808899, 0.704191),
        (0.85, 1000, 100_000, 0.7826, 0.684722),
        (0.84, 250, 60_000, None, 0.692138),
    ],
)
def test_placement_learns_as_much_as_theory_allows(privacy, epoch, requests, sizes, headers):
    keys = {"probabilistic.privacy": privacy, "probabilistic.redraw_every": epoch}
    found = errors(measure(PAPER, keys | {"workload.requests": requests}))
    assert covers(found["placement-headers"], headers)
    assert sizes is None or covers(found["placement-sizes"], sizes)
    assert covers(found["map-sizes"], privacy)
    assert covers(found["map-headers"], privacy - 0.097598)
    if epoch > 1:
        epochs = requests / epoch
        # Both meet the same epochs, so their difference is far steadier than either interval.
        gain = found["map-headers"]["measured"] - found["placement-headers"]["measured"]
        # An epoch's gain varies with its placement and its requests: by 0.092 if it has 100.
        spread = (0.075**2 + 0.3 / epoch) ** 0.5
        assert gain == pytest.approx(privacy - 0.097598 - headers, abs=3.3 * spread / epochs**0.5)


@pytest.mark.parametrize(
    ("keys", "adversary", "verdict"),
    [
        ({"policy": "popular"}, "map-sizes", "broken"),
        ({"policy": "rda"}, "placement-sizes", "holds"),
        ({"policy": "dummy", "against": "cell-aware"}, "placement-headers", "holds"),
        ({"against": "cell-aware"}, "map-headers", "holds"),
        ({"against": "cell-aware"}, "placement-headers", "broken"),
    ],
)
def test_attacks_succeed_on_leaky_schemes_only(keys, adversary, verdict):
    result = measure(PAPER, {"probabilistic": {"redraw_every": 100} | keys})
    assert result["attacks"][adversary]["verdict"] == verdict


def trace(tmp_path, changes):
    run = edgeemu.run(PAPER, set={"adversary": None} | changes, out=tmp_path / "r", inline=True)
    return run.result, pq.read_table(run.path / "trace").to_pylist()


def test_cost_can_be_recomputed_from_the_parquet_trace(tmp_path):
    keys = {"policy": "spc", "subsets": 3, "chunks": 4, "privacy": 0.84, "requests": 5000}
    result, rows = trace(tmp_path, {"probabilistic": keys})
    down = [
        r for r in rows if (r["link"], r["sender"], r["phase"]) == ("backhaul", "bs", "delivery")
    ]
    carried = sum(len(msgpack.unpackb(row["payload"])["data"]) for row in down)
    requests = sum(row["type"] == "Request" for row in rows)
    assert (requests, len(rows)) == (5000, result["messages"])
    assert metrics(result)["cost"]["measured"] == pytest.approx(carried / 160 / requests, rel=1e-12)
    assert covers(metrics(result)["cost"], metrics(result)["cost"]["predicted"])


def test_lengths_give_no_id_away(tmp_path):
    sizes = {"catalog.files": 1000, "cells.count": 300, "users": {"count": 70_000}}
    keys = {"probabilistic": {"policy": "rda", "requests": 5000, "redraw_every": 5000}}
    _, rows = trace(tmp_path, sizes | keys)
    lengths = {}
    files = set()
    for row in (row for row in rows if row["phase"] == "delivery"):
        fields = msgpack.unpackb(row["payload"])
        files.add(fields.get("file", 0))
        lengths.setdefault((row["type"], len(fields.get("data", b""))), set()).add(row["length"])
    assert min(files) == 0 and max(files) > 900
    assert sorted(lengths) == [
        ("Chunks", 0),
        ("Chunks", 160),
        ("Fetch", 0),
        ("Reply", 160),
        ("Request", 0),
    ]
    assert all(len(seen) == 1 for seen in lengths.values())


@pytest.mark.parametrize("policy", ["jpc", "dpc", "spc", "rda", "dummy", "popular"])
@pytest.mark.parametrize(
    "edge",
    [
        {"catalog.files": 1, "cells.cache": 1},
        {"cells.count": 1},
        {"cells.cache": 0},
        {"cells.cache": [0, 12, 3, 3], "catalog.payload": "1 B"},
        {"catalog.zipf": 0},
    ],
)
def test_edge_cases_run(policy, edge):
    keys = {"policy": policy, "subsets": 1, "chunks": 3, "requests": 200}
    assert metrics(measure(PAPER, {"probabilistic": keys} | edge))["delivered"]["measured"] == 200


def test_a_cell_that_comes_back_is_refilled_and_users_turn_elsewhere_meanwhile():
    keys = {"probabilistic.policy": "popular", "workload.requests": 5000}
    crash = {"fault": [{"crash": "cell-0", "at": "100 ms", "until": "20 s"}]}
    calm, shaken = (metrics(measure(PAPER, keys | more)) for more in ({}, crash))
    assert shaken["delivered"]["measured"] == 5000
    assert shaken["hit_ratio"]["measured"] == pytest.approx(calm["hit_ratio"]["measured"], abs=0.03)
    assert shaken["latency"]["measured"] > calm["latency"]["measured"]
