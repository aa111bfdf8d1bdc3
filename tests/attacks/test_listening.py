"""Adversaries at a node, and at a place."""

import math

import numpy as np
import pyarrow.parquet as pq
import pytest

import edgeemu
from edgeemu import extend as ee
from edgeemu.attacks.scoring.fairness import beyond_model
from edgeemu.errors import InputError
from edgeemu.scenario.movement.itinerary import walkers_of
from tests.fixtures.hop_by_hop import HopByHop
from tests.scenario.graph.graphs import PLUGINS, SQUARE, load, tables, written

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
GRID = {"grid": {"spacing": "100 m", "radius": "220 m"}, "range": "80 m"}
AERIAL = {"at": [60, -30], "range": "90 m"}


class Tally(ee.Scorer):
    def score(self, answer):
        self.answer = answer

    def finish(self, published):
        return ee.Finding(
            metrics={}, claim=None, learned="It counted.", details={"times": self.answer}
        )


class Note(ee.Attack):
    """Notes when each frame in its view was sent, and which way it went."""

    name = "note"
    stage = "hop_by_hop"
    scorer = Tally
    access = ee.Access(taps=["core"], sees="headers")

    def __init__(self, brief):
        super().__init__(brief)
        self.times = []

    def observe(self, view):
        self.times += zip(view.time.tolist(), view.direction.tolist(), strict=True)

    def finish(self):
        return self.times


def run(folder, keys, network=None, **more):
    scenario = tables(network or {}, adversary={"eve": {"attack": "note", **keys}}, **more)
    return edgeemu.run(scenario, out=folder / "run", plugins=[*PLUGINS, Note], inline=True)


def check_view(done, hears):
    """The live view and the saved one are the frames that `hears` picks. Returns the saved one."""
    frames = done.trace().to_pylist()
    expected = [(each["sent"], each["sender"], each["receiver"]) for each in frames if hears(each)]
    assert 20 < len(expected) < len(frames) - 20
    saved = done.trace(adversary="eve").to_pylist()
    assert [(each["sent"], each["sender"], each["receiver"]) for each in saved] == expected
    signs = {"up": ee.UP, "down": ee.DOWN, "across": 0}
    live = done.result["attacks"]["eve"]["details"]["times"]
    assert live == [[each["sent"], signs[each["direction"]]] for each in saved]
    return saved


def in_range(sender, place):
    return sender == "bs" or math.dist(place, AERIAL["at"]) <= 90


def places(done, kind):
    rows = pq.read_table(done.path / "network" / f"{kind}s.parquet").to_pylist()
    return {f"{kind}-{row['number']}": (row["x"], row["y"]) for row in rows}


def test_colluding_cells_hear_all_their_links_and_know_which_way_is_up(tmp_path):
    done = run(tmp_path, {"taps": ["D", "cell-4"]}, written(tmp_path, SQUARE, origin="C"))
    tapped = {"cell-3", "cell-4"}
    view = check_view(done, lambda frame: tapped & {frame["sender"], frame["receiver"]})
    assert {each["link"] for each in view} == {"access", "transit"}
    assert {(each["type"], each["direction"]) for each in view} == {
        ("Request", "up"),
        ("Reply", "down"),
    }
    page = done.report().read_text()
    assert "all links of cell-3 and cell-4" in page
    assert page.count("eve (at cell-3)") == 2  # it has no backhaul


def test_a_tap_on_one_edge_takes_labels(tmp_path):
    done = run(tmp_path, {"taps": ["A > B"]}, written(tmp_path, SQUARE, origin="C"))
    check_view(done, lambda frame: (frame["sender"], frame["receiver"]) == ("cell-0", "cell-1"))


def test_an_aerial_hears_standing_senders_in_range_and_the_base_station(tmp_path):
    done = run(tmp_path, AERIAL, cells=GRID, users={"disc": "300 m"})
    where = places(done, "cell") | places(done, "user")
    view = check_view(
        done,
        lambda frame: (
            frame["link"] in ("access", "macro")
            and in_range(frame["sender"], where.get(frame["sender"]))
        ),
    )
    assert {each["sender"].partition("-")[0] for each in view} == {"bs", "cell", "user"}
    assert 'class="aerial"' in done.report().read_text()
    again = done.attack(plugins=[*PLUGINS, Note])
    assert again["eve"]["details"] == done.result["attacks"]["eve"]["details"]


@pytest.mark.parametrize("per_epoch", [400, 7])
def test_an_aerial_hears_a_walker_only_while_it_is_near(tmp_path, per_epoch):
    class InEpochs(HopByHop):
        name = "hop_by_hop"

        def __init__(self, scenario):
            super().__init__(scenario)
            self.per_epoch = per_epoch

    more = {
        "cells": GRID,
        "users": {"count": 4, "disc": "200 m", "speed": "20 m/s"},
        "workload": {"requests": 400, "rate": 2},
        "links": {"backhaul": {"latency": "2 s"}},  # so the two clocks drift apart
    }
    scenario = tables({}, adversary={"eve": {"attack": "note", **AERIAL}}, **more)
    done = edgeemu.run(scenario, out=tmp_path / "run", plugins=[InEpochs, Note], inline=True)
    loaded, _ = load({}, **more)
    [(_, times, users, _)] = loaded.requests("hop_by_hop").blocks(0, 400)
    walkers = walkers_of(loaded.topology.movement.walk, loaded.request_dice, 4)
    walked = walkers.positions(users, times)
    where = places(done, "cell")

    def hears(frame):
        place = where.get(frame["sender"], walked[frame["request"] or 0])
        return frame["link"] in ("access", "macro") and in_range(frame["sender"], place)

    heard = {each["sender"] for each in check_view(done, hears)}
    assert heard >= {f"user-{number}" for number in range(4)}


def test_an_aerial_hears_a_logged_user_at_its_latest_cell(tmp_path):
    cells = np.random.default_rng(0).integers(16, size=200).tolist()
    rows = "".join(f"{n},f{n % 7},u{n % 3},{cell}\n" for n, cell in enumerate(cells))
    (tmp_path / "log.csv").write_text("time,file,user,cell\n" + rows)
    workload = {"from": str(tmp_path / "log.csv"), "columns": {"cell": "cell"}}
    done = run(tmp_path, AERIAL, cells=GRID, workload=workload)
    where = places(done, "cell")
    check_view(
        done,
        lambda frame: (
            frame["link"] == "access" and in_range("", where[f"cell-{cells[frame['request']]}"])
        ),
    )


def test_a_plug_ins_own_key_named_range_stays_its_own(tmp_path):
    class Keys(ee.Settings, frozen=True):
        range: int = 1

    class Ranging(ee.Attack[Keys]):
        name = "ranging"
        stage = "hop_by_hop"
        scorer = Tally
        access = ee.Access(taps=["core"])

        def finish(self):
            return self.settings.range

    scenario = tables({}, adversary={"eve": {"attack": "ranging", "range": 5}})
    done = edgeemu.run(scenario, out=tmp_path / "run", plugins=[*PLUGINS, Ranging], inline=True)
    assert done.result["attacks"]["eve"]["details"]["times"] == 5
    assert set(done.trace(adversary="eve")["direction"].to_pylist()) == {"up", "down"}


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (AERIAL, "eve.at: nothing is placed"),
        ({"at": [0, 0]}, "eve.range: it is missing"),
        ({"range": "5 m"}, "eve.at: it is missing"),
        ({**AERIAL, "at": [1]}, "eve.at: expected two numbers"),
        ({"taps": ["cell-9"]}, "eve.taps: no node is named"),
        ({"taps": ["cells"]}, "eve.taps: no node is named"),
    ],
)
def test_a_bad_adversary_is_refused_with_the_fix(tmp_path, keys, message):
    with pytest.raises(InputError, match=message):
        run(tmp_path, keys)


@pytest.mark.parametrize(
    ("access", "model", "within"),
    [
        (ee.Access(taps=["cell-1"]), ["backhaul"], False),
        (ee.Access(taps=["cell-1"]), ["bs:cell-1"], False),
        (ee.Access(taps=["cell-1"]), ["backhaul", "access"], True),
        (ee.Access(at=[0, 0], range=5), ["access"], False),
        (ee.Access(at=[0, 0], range=5), ["access", "macro"], True),
    ],
)
def test_a_model_must_allow_all_that_a_node_or_an_aerial_hears(access, model, within):
    assert (not beyond_model(access, ee.Access(taps=model), ee.Stage.links)) == within
