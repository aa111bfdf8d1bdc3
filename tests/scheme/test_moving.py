import tomllib
from pathlib import Path

import numpy as np
import pytest

import edgeemu
from edgeemu.errors import InputError
from edgeemu.experiments.audit.subject import make_subject
from edgeemu.experiments.init import write_scenario
from edgeemu.experiments.jobs import prepare_job
from edgeemu.experiments.run import measure
from edgeemu.extend import Requested
from edgeemu.plugins.registry import Registry
from edgeemu.protocols.replacement.stage import Replacement
from edgeemu.scenario.source import Source
from edgeemu.scheme.stage import Stage

SESSIONS = Path(__file__).parents[1] / "fixtures/input/sessions-moving-users.csv"
STANDING = {
    "stages": ["replacement"],
    "catalog": {"files": 20},
    "cells": {"grid": {"spacing": "100 m", "radius": "100 m"}, "range": "80 m", "cache": 4},
    "users": {"count": 40, "square": "200 m"},
    "workload": {"requests": 400, "rate": 2},
}
WALK = {"users.speed": ["1 m/s", "7.2 km/h"]}
CODED = WALK | {"stages": ["coded"], "coded": {"packets": 10, "secrecy": ["cache"]}}
LOG = "time,user,file,cell\n1,u,a,AMS\n2,u,a,FRA\n3,v,a,FRA\n4,u,a,FRA\n5,v,b,AMS\n"


def measured(result):
    (stage,) = result["stages"].values()
    return {name: metric["measured"] for name, metric in stage["metrics"].items()}


def prepared(tables, changes=None):
    return prepare_job(Source("test", "test", Path(), tables).changed(changes or {}), Registry())


def logged(folder, text=LOG):
    (folder / "log.csv").write_text(text)
    return {"stages": ["replacement"], "workload": {"from": str(folder / "log.csv")}}


def sessions():
    header, *rows = SESSIONS.read_text().splitlines()
    return "\n".join([f"{header},file", *(f"{row},f{n % 3}" for n, row in enumerate(rows))])


@pytest.mark.parametrize("speed", [0, "0 m/s"])
def test_a_speed_of_zero_gives_the_standing_run(speed):
    assert measure(STANDING, {"users.speed": speed})["digest"] == measure(STANDING)["digest"]


def test_users_who_cross_the_square_between_requests_change_cells_at_random():
    # By symmetry each of the four cells is home a quarter of the time.
    result = measure(STANDING, {"users.speed": "100 m/s", "workload.requests": 2000})
    handovers = result["stages"]["replacement"]["metrics"]["handovers"]
    assert 0.68 < handovers["low"] < 0.75 < handovers["high"] < 0.82


@pytest.mark.parametrize("stage", ["replacement", "probabilistic", "coded", "leasing"])
def test_walkers_are_served_alike_on_any_hosts_under_faults(stage):
    changes = WALK | {"stages": [stage], "workload.requests": 120, "links.access.loss": 0.05}
    changes["fault"] = [{"crash": "cell-1", "at": "10 s", "until": "30 s"}]
    one, many = (measure(STANDING, changes, hosts) for hosts in (1, 5))
    assert (one["digest"], one["stages"]) == (many["digest"], many["stages"])
    assert measured(one)["delivered"] == 120
    assert measured(one)["handovers"] > 0


def test_the_long_run_shares_are_those_of_a_long_run():
    changes = {"users.speed": "100 m/s", "cells.range": ["30 m", "50 m", "70 m", "90 m"]}
    job, _ = prepared(STANDING, changes | {"workload.requests": 20_000})
    (stage,) = job.stages
    error = np.sqrt(0.25 / 20_000 + 0.25 / 2**16)
    assert stage.visited_spots().cell_shares() == pytest.approx(stage.cell_shares, abs=4 * error)


def test_coded_predicts_its_rate_and_s2_stops_only_a_reader_who_stands():
    adversaries = {
        "standing": {"attack": "cache-reader"},
        "walking": {"attack": "cache-reader", "walk": "3 min"},
        "wire": {"attack": "wiretap"},
    }
    changes = {"adversary": adversaries, "cells.range": "65 m", "cells.cache": 6}
    result = measure(STANDING, CODED | changes)
    rate = result["stages"]["coded"]["metrics"]["backhaul_rate"]
    assert rate["low"] < rate["predicted"] < rate["high"]
    standing, walking, _ = result["attacks"].values()
    assert (standing["verdict"], standing["in_model"]) == ("holds", True)
    assert (walking["verdict"], walking["in_model"]) == ("broken", False)
    files = walking["metrics"]["files"]
    assert files["measured"] == pytest.approx(files["predicted"])


@pytest.mark.full
def test_general_attacks_work_on_walkers():
    adversaries = {
        "probe": {"attack": "probe", "probes": 150},
        "fingerprint": {"attack": "fingerprint", "taps": ["bs:cell-0"]},
        "learned": {"attack": "learned", "taps": ["access"], "sees": "headers"},
    }
    sizes = {"catalog.lengths": "real", "catalog.sizes": {"median": "20 kB", "sigma": 1.0}}
    found = measure(STANDING, WALK | sizes | {"adversary": adversaries})["attacks"]
    assert found["probe"]["metrics"]["auc"]["measured"] > 0.7
    assert found["fingerprint"]["metrics"]["error"]["measured"] < 0.1
    assert found["learned"]["metrics"]["error"]["measured"] < 0.2


def test_a_claim_that_rests_on_the_cells_shares_does_not_hold_on_a_short_walk():
    changes = {"stages": ["probabilistic"], "users.count": 1, "users.speed": "0.01 m/s"}
    changes |= {"adversary.eve.attack": "map", "probabilistic.redraw_every": 20}
    found = measure(STANDING, changes)["attacks"]["eve"]
    assert (found["verdict"] != "holds", found["in_model"]) == (True, False)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"users.square": None}, "Set users.disc, users.square or users.from"),
        ({"cells.grid": None}, "Place them with cells.grid"),
        ({"users.speed": [0, "2 m/s"]}, "Start it above 0"),
        ({"users.speed": ["3 m/s", "2 m/s"]}, "lower speed first"),
        ({"users.speed": 1.4}, "1.4 m/s"),
        ({"users.speed": "fast"}, "with a unit"),
        ({"workload.rate": 1e-6, "users.speed": "9000 m/s"}, "legs"),
        ({"stages": ["routing"]}, "routing needs users who stand still, since its plan"),
        ({"stages": ["relay"]}, "relay needs users who stand still, since its routes"),
        (
            CODED | {"users.speed": 0, "adversary.r": {"attack": "cache-reader", "walk": "1 s"}},
            "Set users.speed",
        ),
    ],
)
def test_movement_that_cannot_be_is_refused(changes, message):
    with pytest.raises(InputError, match=message):
        prepared(STANDING, WALK | changes)


def test_a_stage_that_has_not_opted_in_refuses_moving_users(monkeypatch, tmp_path):
    monkeypatch.setattr(Replacement, "takes_moving_users", Stage.takes_moving_users)
    with pytest.raises(InputError, match="takes_moving_users = True"):
        prepared(STANDING, WALK)
    job, inputs = prepared(logged(tmp_path))
    assert job.scenario.topology.movement is None
    assert any("is ignored because" in warning for warning in inputs.warnings)


def test_a_request_goes_to_the_cell_that_the_log_names(tmp_path):
    result = measure(logged(tmp_path))
    assert (measured(result)["hits"], measured(result)["handovers"]) == (2, pytest.approx(2 / 3))


def test_users_who_were_merged_or_made_up_have_no_handovers(tmp_path):
    scenario = logged(tmp_path, "user,file,cell\na,x,north\nb,x,south\na,y,north\nb,y,south")
    assert measured(measure(scenario))["handovers"] == 0
    assert "handovers" not in measured(measure(scenario, {"users.count": 1}))
    nameless = logged(tmp_path, "file,cell\nx,north\nx,south\ny,north\ny,south")
    assert "handovers" not in measured(measure(nameless))


def test_beside_a_count_of_cells_locations_count_only_if_named(tmp_path):
    scenario = logged(tmp_path, LOG + "6,v,b,\n") | {"cells": {"count": 2}}
    job, inputs = prepared(scenario)
    assert (job.scenario.topology.movement, len(job.scenario.trace.files)) == (None, 6)
    assert any('{ cell = "cell" }' in warning for warning in inputs.warnings)
    assert measured(measure(scenario, {"workload.columns.cell": "cell"}))["hits"] == 2


def test_locations_that_cannot_be_read_stop_only_a_scenario_that_names_them(tmp_path):
    scenario = logged(tmp_path, "time,file,lat,lon\n1,a,north,2\n2,a,1,2\n")
    _, inputs = prepared(scenario)
    assert any("cannot be read" in warning for warning in inputs.warnings)
    write_scenario(tmp_path / "s.toml", None, {"workload": tmp_path / "log.csv"}, {})
    with pytest.raises(InputError, match="'north'"):
        prepared(scenario, {"workload.columns": {"lat": "lat", "lon": "lon"}})


def test_a_cell_that_the_sites_lack_is_refused(tmp_path):
    (tmp_path / "sites.csv").write_text("id,lat,lon\nAMS,52.3,4.8\nFRX,50.0,8.6\n")
    with pytest.raises(InputError, match="names the cell 'FRA'"):
        prepared(logged(tmp_path), {"cells.from": str(tmp_path / "sites.csv")})


def test_a_position_reaches_the_listed_sites_in_range(tmp_path):
    (tmp_path / "sites.csv").write_text("id,lat,lon\nA,0,0\nB,0,0.002\n")  # 222 m apart
    log = "time,file,lat,lon\n1,a,0,0\n2,a,0,0.0015\n3,a,1,1\n"
    job, _ = prepared(logged(tmp_path, log), {"cells.from": str(tmp_path / "sites.csv")})
    places = job.stages[0].itinerary().at(np.arange(3))
    assert [places.reach(request) for request in range(3)] == [[0], [1, 0], []]


def test_a_rehearsal_has_the_cells_shares_and_not_the_real_locations(tmp_path):
    rows = "".join(f"{n},u,a,{'AB'[n >= 150]}\n" for n in range(200))
    adversary = {"adversary.eve": {"attack": "learned", "taps": ["access"]}}
    job, _ = prepared(logged(tmp_path, "time,user,file,cell\n" + rows), adversary)
    _, batches = job.attacks[0].brief.rehearse(0)
    cells = np.concatenate([batch.facts(Requested)["cell"] for batch in batches])
    assert cells.mean() == pytest.approx(0.25, abs=0.1)
    assert cells[:150].any()


def test_init_names_the_columns_and_takes_the_sites_from_the_log(tmp_path):
    logged(tmp_path, sessions())
    write_scenario(tmp_path / "s.toml", None, {"workload": tmp_path / "log.csv"}, {})
    tables = tomllib.loads((tmp_path / "s.toml").read_text())
    assert tables["workload"]["columns"] == {"lat": "latitude", "lon": "longitude"}
    job, _ = prepared(tables, {"workload.from": str(tmp_path / "log.csv")})
    assert (job.scenario.topology.cells, job.scenario.topology.users) == (5, 4)


def test_the_part_of_a_log_that_is_audited_keeps_its_cells(tmp_path):
    logged(tmp_path)
    subject = make_subject({"workload": tmp_path / "log.csv"}, {"workload.requests": 4}, tmp_path)
    assert subject.job.scenario.topology.cell_ids == ["AMS", "FRA"]
    assert subject.stage.visited_spots().cell_shares().tolist() == [0.25, 0.75]


@pytest.mark.parametrize("log", [None, LOG, sessions()], ids=["walk", "cells", "positions"])
def test_the_folder_repeats_the_run(tmp_path, log):
    scenario, changes = (logged(tmp_path, log), {}) if log else (STANDING, WALK)
    run = edgeemu.run(scenario, set=changes, out=tmp_path / "run", inline=True)
    assert measure(tmp_path / "run/scenario.toml")["digest"] == run.result["digest"]
    assert (tmp_path / "run/network/paths.parquet").exists() == (log != LOG)
    if log is None:
        assert run.report().read_text().count('class="walk"') == 5
