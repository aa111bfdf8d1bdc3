import copy

import msgpack
import numpy as np
import pyarrow.parquet as pq
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import edgeemu
from edgeemu.errors import InputError
from edgeemu.experiments.run import measure
from edgeemu.protocols.routing.stage import Routing
from edgeemu.protocols.routing.theory import central
from edgeemu.protocols.routing.theory.entries import Entries
from tests.protocols.routing.networks import assert_feasible, problem_of, small_problems

SMALL = {
    "stages": ["routing"],
    "catalog": {"files": 8, "payload": "16 B"},
    "cells": {"count": 3, "cache": 2},
    "users": {"count": 6, "cells": [[0, 1], [1, 2], [2, 0], [0], [0, 1, 2], []]},
    "routing": {"requests": 300, "bandwidth": 2000},
    "adversary": {"eve": {"attack": "difference"}},
}


def metrics(result):
    return result["stages"]["routing"]["metrics"]


def policy_cost(result):
    return result["stages"]["routing"]["details"]["policy_cost"]


def scenario_of(problem, folder, **routing):
    users, files = problem.demand.shape
    rows = [f"{u},{f},{problem.demand[u, f]}" for u in range(users) for f in range(files)]
    (folder / "demand.csv").write_text("\n".join(["user,file,rate", *rows]))
    reach = [problem.link_cell[problem.link_user == user].tolist() for user in range(users)]
    costs = {key: getattr(problem, key).tolist() for key in ("bs_cost", "cell_cost", "bandwidth")}
    return {
        "stages": ["routing"],
        "catalog": {"files": files, "payload": "16 B"},
        "cells": {"count": len(problem.cache), "cache": np.minimum(problem.cache, files).tolist()},
        "users": {"count": users, "cells": reach},
        "routing": {"demand": str(folder / "demand.csv"), "requests": 100, **costs, **routing},
    }


def frames_of(run, kind):
    """Sender, receiver and fields of each frame of a type, read without edgeemu."""
    rows = pq.read_table(run.path / "trace").to_pylist()
    return [
        (row["sender"], row["receiver"], msgpack.unpackb(row["payload"]))
        for row in rows
        if row["type"] == kind
    ]


def number(name):
    return int(name.partition("-")[2])


@pytest.mark.parametrize(("method", "gap"), [("gauss-seidel", 0.05), ("priced", 0.015)])
def test_the_reference_scenario(scenarios, method, gap):
    changes = {"routing.noise": "none", "routing.method": method}
    found = metrics(measure(scenarios / "routing.toml", changes))
    assert found["bs_only"]["predicted"] == pytest.approx(805402.7476, abs=1e-4)
    assert found["optimum"]["predicted"] == pytest.approx(448189.0714, abs=1e-4)
    cost = found["cost"]
    assert 0 <= cost["predicted"] / 448189.0714 - 1 < gap
    assert cost["low"] < cost["predicted"] < cost["high"]
    assert found["delivered"]["measured"] == 10_000


@pytest.mark.parametrize(("method", "cost"), [("gauss-seidel", 101), ("priced", 2)])
def test_the_counterexample_on_the_network(tmp_path, method, cost):
    problem = problem_of([[1], [1]], [[1, 1], [1, 0]], [150, 100], cache=1, bandwidth=1)
    found = metrics(measure(scenario_of(problem, tmp_path, method=method)))
    assert found["cost"]["predicted"] == cost
    assert found["optimum"]["predicted"] == pytest.approx(2)


@settings(max_examples=20)
@given(
    small_problems().filter(lambda problem: problem.demand.any()),
    st.sampled_from(["gauss-seidel", "priced", "lrfu"]),
    st.sampled_from(["none", "lppm", "laplace"]),
    st.sampled_from(["empty", "independent"]),
    st.sampled_from(["exact", "lagrangian"]),
)
def test_what_is_deployed_keeps_to_cache_bandwidth_and_links(
    tmp_path_factory, problem, method, noise, start, solver
):
    folder = tmp_path_factory.mktemp("deployed")
    solver = "exact" if method == "priced" else solver
    scenario = scenario_of(
        problem, folder, method=method, noise=noise, start=start, solver=solver, sweeps=2
    )
    run = edgeemu.run(scenario, inline=True, out=folder / "run")
    links = list(zip(problem.link_cell, problem.link_user, strict=True))
    policy = np.zeros((len(links), problem.demand.shape[1]))
    for cell, user, offer in frames_of(run, "Offer"):
        policy[links.index((number(cell), number(user))), offer["files"]] = offer["shares"]
    assert_feasible(problem, policy, duplicates=noise == "laplace")
    fetched = {(number(cell), content["file"]) for _, cell, content in frames_of(run, "Content")}
    assert fetched == {(links[row][0], file) for row, file in np.argwhere(policy)}

    found = metrics(run.result)
    assert found["cost"]["predicted"] == pytest.approx(problem.cost(policy))
    assert found["cost"]["predicted"] >= found["optimum"]["predicted"] - 1e-6
    paid = sum(
        problem.bs_cost[number(user)] if server == "bs" else problem.cell_cost[number(server)]
        for server, user, _ in frames_of(run, "Reply")
    )
    assert found["cost"]["measured"] == pytest.approx(paid / 100 * problem.demand.sum())


@pytest.mark.parametrize("noise", ["lppm", "laplace"])
def test_requests_are_split_by_the_shares_and_duplicates_are_paid_for(noise):
    changes = {"routing.noise": noise, "routing.cell_cost": 60, "routing.bandwidth": 10_000}
    result = measure(SMALL, changes | {"routing.requests": 20_000, "routing.epsilon": 0.1})
    cost = metrics(result)["cost"]
    assert cost["low"] < cost["predicted"] < cost["high"] < 1.03 * cost["predicted"]


def test_a_cell_hears_only_sums_and_each_turn_costs_three_frames(tmp_path):
    run = edgeemu.run(SMALL, inline=True, out=tmp_path / "run", set={"routing.sweeps": 3})
    uploads = frames_of(run, "Upload")
    broadcasts = frames_of(run, "Aggregate")
    assert len(frames_of(run, "Turn")) == len(uploads) == len(broadcasts) == 9
    assert not frames_of(run, "Refresh")
    everyone = np.arange(6)
    latest = {}
    heard = np.zeros((6, 8))
    for (cell, receiver, upload), (_, _, broadcast) in zip(uploads, broadcasts, strict=True):
        latest[cell] = Entries.unpack(upload["shares"]).table(everyone, 8)
        Entries.unpack(broadcast["changed"]).write(heard, everyone)
        assert receiver == "bs"
        assert (heard == sum(latest.values())).all()
    assert broadcasts[-1][2]["changed"] == b""


@pytest.mark.parametrize(
    ("changes", "sweeps"), [({}, 2), ({"routing.noise": "lppm"}, 5), ({"routing.sweeps": 7}, 7)]
)
def test_when_a_run_stops(changes, sweeps):
    assert metrics(measure(SMALL, changes))["sweeps"]["measured"] == sweeps


@pytest.mark.parametrize(("protect", "spent"), [("entry", (10, 80)), ("file", (2.5, 20))])
def test_laplace_reports_all_that_it_spent(protect, spent):
    changes = {"routing.noise": "laplace", "routing.epsilon": 0.5, "routing.protect": protect}
    result = measure(SMALL, changes)
    assert metrics(result)["epsilon_spent"]["measured"] == 2.5
    details = result["stages"]["routing"]["details"]
    assert (details["epsilon_per_file"], details["epsilon_per_cell"]) == spent


def test_every_metric_has_a_unit_and_a_meaning():
    found = metrics(measure(SMALL, {"routing.noise": "laplace"}))
    assert set(found) <= set(Routing.all_quantities())


def test_an_optimum_that_is_not_proved_is_called_a_bound(monkeypatch):
    proved = metrics(measure(SMALL))["optimum"]
    monkeypatch.setattr(central, "ENTRIES", 1)
    result = measure(SMALL)
    bound = metrics(result)["optimum"]
    assert result["stages"]["routing"]["details"]["optimum_proved"] is False
    assert proved["low"] is None
    assert bound["low"] == bound["predicted"] <= proved["predicted"] + 1e-6


@pytest.mark.parametrize(
    "changes",
    [
        {"routing.noise": "laplace", "routing.start": "independent"},
        {"routing.method": "priced", "links.backhaul.jitter": "20 ms"},
        {"routing.method": "lrfu", "routing.links": 9, "links.backhaul.loss": 0.2},
    ],
)
def test_the_digest_does_not_depend_on_the_hosts(changes):
    one, many = (measure(SMALL, changes, hosts) for hosts in (1, "per-node"))
    assert one["digest"] == many["digest"]
    assert (one["stages"], one["attacks"]) == (many["stages"], many["attacks"])


@pytest.mark.parametrize("method", ["gauss-seidel", "priced"])
@pytest.mark.parametrize("trouble", [{"loss": 0.05}, {"jitter": "50 ms"}, {"rate": "10 kbit/s"}])
def test_a_poor_network_gives_the_same_policy(method, trouble):
    changes = {"routing.method": method, "routing.noise": "lppm", "routing.sweeps": 2}
    links = dict.fromkeys(["core", "backhaul", "macro", "access"], trouble)
    clean = metrics(measure(SMALL, changes))
    poor = measure(SMALL | {"links": links}, changes)
    assert policy_cost(poor) == clean["cost"]["predicted"]
    assert metrics(poor)["delivered"]["measured"] == 300


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"links.macro.loss": 0.3}, "loss or faults"),
        ({"fault": [{"crash": "cell-0", "at": "1 s"}]}, "loss or faults"),
        ({"workload.from": "log.csv", "catalog": {"payload": "16 B"}}, "the log's users"),
    ],
)
def test_a_cost_that_the_plan_cannot_foresee_has_no_prediction(
    tmp_path, monkeypatch, changes, words
):
    monkeypatch.chdir(tmp_path)
    rows = [f"{n},{n % 6},file{n % 6}" for n in range(300)]
    (tmp_path / "log.csv").write_text("\n".join(["time,user,file", *rows]))
    stage = measure(SMALL, changes)["stages"]["routing"]
    assert stage["metrics"]["cost"]["predicted"] is None
    assert words in stage["notes"][0]


def test_a_short_run_that_misses_the_dear_requests_still_covers_the_cost(tmp_path):
    problem = problem_of([[999], [1]], [[1, 0]], [100, 1000], cache=1, bandwidth=1000)
    cost = metrics(measure(scenario_of(problem, tmp_path)))["cost"]
    assert cost["measured"] == 1000
    assert cost["low"] < cost["predicted"] == 1999 < cost["high"]


def test_after_a_survey_that_tells_nothing_a_cell_caches_files_of_any_rank():
    scenario = SMALL | {"stages": ["survey", "routing"], "adversary": {}}
    changes = {"catalog.files": 40, "routing.requests": 1, "routing.bandwidth": 10_000}
    changes |= {"survey.reporters": 1, "survey.epsilon": 1e-6, "cells.cache": [1, 0, 0]}
    runs = [measure(scenario, changes | {"seed": seed}) for seed in range(40)]
    ranks = [int(run["stages"]["routing"]["details"]["cached"]["0"][0]) for run in runs]
    error = np.arange(40).std() / np.sqrt(len(ranks))
    assert np.mean(ranks) == pytest.approx(19.5, abs=3.3 * error)


def test_a_retry_resends_the_same_noise(tmp_path):
    changes = {"routing.noise": "laplace", "links.backhaul.loss": 0.3}
    run = edgeemu.run(SMALL, inline=True, out=tmp_path / "run", set=changes)
    uploads = [(cell, each["step"], each["shares"]) for cell, _, each in frames_of(run, "Upload")]
    assert len(uploads) > len(set(uploads)) == len({upload[:2] for upload in uploads})
    assert metrics(run.result)["epsilon_spent"]["measured"] == 5


def test_a_dead_cell_is_skipped_and_the_others_take_its_work():
    dead = measure(SMALL | {"fault": [{"crash": "cell-0"}]})
    absent = metrics(measure(SMALL, {"cells.cache": [0, 2, 2]}))
    assert policy_cost(dead) == absent["cost"]["predicted"]
    assert metrics(dead)["delivered"]["measured"] == 300


def test_a_cell_that_comes_back_fetches_its_files_again(tmp_path):
    scenario = SMALL | {"fault": [{"crash": "cell-0", "at": "1 s", "until": "1.1 s"}]}
    run = edgeemu.run(scenario, inline=True, out=tmp_path / "run", set={"routing.rate": 100})
    assert [cell for cell, _, _ in frames_of(run, "Fetch")].count("cell-0") == 4
    assert metrics(run.result)["delivered"]["measured"] == 300


@st.composite
def faults(draw):
    start = draw(st.integers(0, 400))
    length = draw(st.sampled_from([20, 300, 20_000, None]))
    crashes = [{"crash": node} for node in ("provider", "bs", "cell-0", "cell-1", "user-0")]
    cuts = [{"cut": link} for link in ("bs:cell-0", "cell-1>bs", "bs>cell-2", "cell-0:user-0")]
    end = {"until": f"{start + length} ms"} if length else {}
    return draw(st.sampled_from(crashes + cuts)) | {"at": f"{start} ms"} | end


@pytest.mark.full
@settings(max_examples=30)
@given(
    st.lists(faults(), max_size=3),
    st.sampled_from([0, 0.05, 0.4]),
    st.sampled_from(["gauss-seidel", "priced"]),
    st.sampled_from(["none", "lppm", "laplace"]),
    st.integers(0, 1000),
)
def test_every_run_ends_under_faults(planned, loss, method, noise, seed):
    trouble = {"loss": loss, "jitter": "8 ms"}
    links = dict.fromkeys(["core", "backhaul", "macro", "access"], trouble)
    scenario = SMALL | {"fault": planned, "links": links, "seed": seed}
    changes = {"routing.method": method, "routing.noise": noise, "routing.requests": 60}
    one, several = (measure(scenario, changes, hosts) for hosts in (1, 3))
    assert one["digest"] == several["digest"]
    found = {name: metric["measured"] for name, metric in metrics(one).items()}
    assert found["delivered"] + found["failed"] == found["requests"] == 60
    details = one["stages"]["routing"]["details"]
    assert max(details["load"].values()) <= 2000 + 1e-6
    assert max(map(len, details["cached"].values())) <= 2


@pytest.mark.parametrize(
    "changes",
    [
        {"cells.cache": 0},
        {"routing.links": 0},
        {"routing.bandwidth": 0},
        {"routing.cell_cost": 200},
        {"routing.bs_cost": 0, "routing.method": "priced"},
        {"cells.count": 0, "users": {"count": 2}, "routing.noise": "laplace"},
    ],
)
def test_where_no_cell_can_help_the_base_station_serves_all(changes):
    found = metrics(measure(SMALL, changes))
    for name in "cost", "optimum":
        assert found[name]["predicted"] == pytest.approx(found["bs_only"]["predicted"])
    assert found["delivered"]["measured"] == 300


@pytest.mark.parametrize(
    ("changes", "demand", "words"),
    [
        ({}, "0,0,1\n6,0,1", r"row 3: there is no user '6'"),
        ({}, "0,0,1\n0,1,1\n0,film,1", r"row 4: there is no file 'film'"),
        ({}, "0,0,1\n0,1,-2", r"(row|line) 3"),
        ({}, "0,0,0", "rate above 0"),
        ({"bs_cost": [1, 2]}, None, "routing.bs_cost: 2 values for 6 users"),
        ({"cell_cost": [1, 2]}, None, "routing.cell_cost: 2 values for 3 cells"),
        ({"bandwidth": [1]}, None, "routing.bandwidth: 1 values for 3 cells"),
        ({"delta": 1}, None, "routing.delta"),
        ({"delta": -0.1}, None, "routing.delta"),
        ({"epsilon": 0}, None, "routing.epsilon"),
        ({"noise": "lppm", "protect": "file"}, None, "routing.protect: .*laplace"),
        ({"links": 19}, None, "routing.links: .* at most 18"),
    ],
)
def test_bad_input_is_named(tmp_path, changes, demand, words):
    scenario = copy.deepcopy(SMALL)
    scenario["routing"] |= changes
    if demand:
        (tmp_path / "demand.csv").write_text(f"user,file,rate\n{demand}\n")
        scenario["routing"]["demand"] = str(tmp_path / "demand.csv")
    with pytest.raises(InputError, match=words):
        measure(scenario)


def test_too_large_a_plan_is_refused():
    with pytest.raises(InputError, match="entries in one plan"):
        measure("routing", {"users.count": 1_000_000})


def test_demand_names_files_by_their_own_ids(tmp_path):
    (tmp_path / "files.csv").write_text("id,count\n7,9\n007,5\nb,1\n")
    (tmp_path / "demand.csv").write_text("Rate;File;User\n3;007;0\n4;007;0\n")
    changes = {"catalog": {"from": str(tmp_path / "files.csv")}}
    changes |= {"routing.demand": str(tmp_path / "demand.csv"), "routing.bs_cost": 10}
    result = measure(SMALL, changes)
    assert result["stages"]["routing"]["details"]["cached"] == {"0": ["007"], "1": [], "2": []}
    assert metrics(result)["bs_only"]["predicted"] == 70
    assert metrics(result)["cost"]["measured"] == 7


@pytest.mark.full
def test_melbourne_on_ray_has_the_digest_of_the_inline_run(shared, tmp_path):
    path = shared / "scenarios/melbourne.toml"
    changes = {"stages": ["routing"], "adversary": {}, "workload.requests": 10_000}
    run = edgeemu.run(path, set=changes, actors="per-role", out=tmp_path / "run")
    assert run.result["digest"] == measure(path, changes)["digest"]
    cost = metrics(run.result)["cost"]
    assert cost["low"] < cost["predicted"] < cost["high"]


def test_on_a_generated_map_cells_serve_only_users_in_range_at_the_predicted_cost(tmp_path):
    random = np.random.default_rng(0)
    sites = random.uniform(0, 600, (5, 2))  # metres north and east of latitude and longitude 0
    users = random.uniform(0, 600, (25, 2))
    metres_per_degree = 111_195
    for name, places in ("sites", sites), ("users", users):
        rows = [f"{north},{east}" for north, east in places / metres_per_degree]
        (tmp_path / f"{name}.csv").write_text("\n".join(["lat,lon", *rows]))
    scenario = {
        "stages": ["routing"],
        "catalog": {"files": 10, "zipf": 1.0, "payload": "16 B"},
        "cells": {"from": str(tmp_path / "sites.csv"), "range": "200 m", "cache": 2},
        "users": {"from": str(tmp_path / "users.csv")},
        "routing": {"requests": 2000, "total_demand": 2500, "bs_cost": 100, "cell_cost": 1},
    }
    run = edgeemu.run(scenario, inline=True, out=tmp_path / "run")
    assert run.result["digest"] == measure(scenario, {}, "per-role")["digest"]

    popularity = 1 / np.arange(1, 11)
    demand = 2500 / len(users) * popularity / popularity.sum()
    by_cells = 0
    for cell, user, offer in frames_of(run, "Offer"):
        assert np.linalg.norm(sites[number(cell)] - users[number(user)]) <= 200
        by_cells += demand[offer["files"]] @ offer["shares"]
    assert by_cells > 0
    cost = metrics(run.result)["cost"]
    assert cost["predicted"] == pytest.approx(by_cells + 100 * (2500 - by_cells))
    assert cost["low"] < cost["predicted"] < cost["high"]


@pytest.mark.parametrize(("rate", "is_predicted"), [("1 Gbit/s", True), ("20 kbit/s", False)])
def test_cost_has_no_prediction_where_requests_time_out(rate, is_predicted):
    changes = {"links.core.loss": 0.001, "links.macro.rate": rate, "workload.rate": 100_000}
    changes |= {"routing.noise": "laplace", "routing.epsilon": 0.1}  # so that shares overlap
    cost = metrics(measure(SMALL, changes))["cost"]
    assert (cost["predicted"] is not None) == is_predicted
