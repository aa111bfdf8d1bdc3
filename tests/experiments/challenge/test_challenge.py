"""The whole command, on a scheme whose leak is known in closed form."""

import json
import tomllib
from pathlib import Path

import pytest

import edgeemu
from edgeemu.attacks.learned.attack import Learned
from edgeemu.experiments.run import measure

ROOT = Path(__file__).parents[3]
PLUGIN = ROOT / "tests/fixtures/plugins/tagged.py"
TAGGED = {
    "tagged": {},
    "catalog": {"files": 4, "zipf": 0, "payload": "8 B"},
    "cells": {"count": 1},
    "users": {"count": 4},
    "workload": {"requests": 400},
}
full = pytest.mark.full


@pytest.fixture
def challenge(tmp_path, monkeypatch):
    """Without the learner, whose rehearsals take far longer than the rest."""
    monkeypatch.setattr(Learned, "suits", classmethod(lambda cls, stage: False))
    monkeypatch.chdir(tmp_path)

    def run(changes=None, plugin=PLUGIN, **flags):
        flags = {"inline": True} | flags
        return edgeemu.challenge(TAGGED, set=changes, plugins=[plugin], **flags)

    return run


def only_claim(done):
    (claim,) = done.result["claims"]
    return claim


def test_a_variant_breaks_what_the_default_upholds_and_its_table_does_so_in_a_run(challenge):
    changes = {"tagged.honest": 0.5, "tagged.shift": 2}
    plain = measure(TAGGED, changes | {"adversary.eve.attack": "reader"}, plugins=[PLUGIN])
    assert plain["attacks"]["eve"]["verdict"] == "holds"
    done = challenge(changes)
    claim = only_claim(done)
    assert (claim["stage"], claim["claim"], claim["verdict"]) == (
        "tagged",
        "error >= 0.75",
        "broken",
    )
    found = [(each["taps"], each.get("shift"), each["in_model"]) for each in claim["broken_by"]]
    assert found == [(["backhaul"], 2, True), (["access"], None, False)]
    text = repr(done)
    pasted = tomllib.loads(text[text.index("[adversary.") :].partition("\n\n")[0])
    again = measure(TAGGED | pasted, changes, plugins=[PLUGIN])["attacks"]["reader-1"]
    assert (again["verdict"], again["in_model"]) == ("broken", True)
    assert again["metrics"]["error"]["measured"] == pytest.approx(3 / 8, abs=0.08)
    assert json.loads((done.path / "challenge.json").read_text()) == done.result
    assert "who sees what" in (done.path / "report.html").read_text()


@pytest.mark.parametrize("seed", [0, *(pytest.param(n, marks=full) for n in range(1, 10))])
def test_a_claim_that_is_met_exactly_holds(challenge, seed):
    claim = only_claim(challenge(seed=seed))
    assert claim["verdict"] == "holds"
    assert claim["tried"] >= 8
    assert [each["in_model"] for each in claim["broken_by"]] == [False]


def test_it_grows_a_run_that_is_too_small_if_there_is_time(challenge):
    changes = {"tagged.unprotected": 0.71}
    hurried = only_claim(challenge(changes, time=0))
    assert (hurried["verdict"], hurried["grown"]) == ("inconclusive", {})
    assert "--time" in hurried["reason"]
    claim = only_claim(challenge(changes, time="1 h"))
    assert claim["verdict"] == "holds"
    assert claim["grown"]["workload.requests"] > 400


def test_a_plain_run_names_a_size_that_settles_it_and_then_the_leak_that_it_could_miss():
    changes = {"tagged.unprotected": 0.71, "adversary.eve.attack": "reader"}
    small = measure(TAGGED, changes, plugins=[PLUGIN])["attacks"]["eve"]
    key, _, requests = small["reason"].rpartition("--set ")[2].rstrip(".").partition("=")
    large = measure(TAGGED, changes | {key: int(requests)}, plugins=[PLUGIN])["attacks"]["eve"]
    assert (small["verdict"], large["verdict"]) == ("inconclusive", "holds")
    assert f"missed a leak of {0.75 - large['metrics']['error']['low']:.2g}" in large["reason"]
    assert "edgeemu challenge" in large["reason"]


def test_an_attack_that_fails_stops_no_other_and_keeps_the_claim_from_holding(challenge, tmp_path):
    crash = "    def observe(self, view):\n"
    plugin = tmp_path / "crashing.py"
    plugin.write_text(
        PLUGIN.read_text().replace(crash, crash + "        1 / (self.settings.shift - 3)\n")
    )
    with pytest.warns(UserWarning, match="reader failed on tagged: ZeroDivisionError"):
        done = challenge(plugin=plugin)
    assert only_claim(done)["verdict"] == "inconclusive"
    assert "holds" in [each["verdict"] for each in done.result["adversaries"]]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ({"time": "soon"}, "--time"),
        ({"time": -1}, "--time"),
        ({"time": "nan"}, "--time"),
        ({"address": "auto"}, "Keep one"),
        ({"changes": {"adversary.eve.attack": "raeder"}}, "Did you mean reader"),
    ],
)
def test_bad_input_leaves_no_folder(challenge, tmp_path, flags, message):
    with pytest.raises(edgeemu.InputError, match=message):
        challenge(**flags)
    assert not (tmp_path / "challenges").exists()


@full
def test_ray_gives_what_one_process_does(challenge):
    one, many = (challenge({"tagged.honest": 0.5}, inline=each).result for each in (True, False))
    assert one["claims"][0]["verdict"] == "broken"
    assert (one["claims"], one["adversaries"]) == (many["claims"], many["adversaries"])


@full
def test_it_breaks_the_tutorials_scheme_with_no_attack_of_the_users(tmp_path):
    scenario = {"decoys": {}, "workload": {"requests": 2_000}}
    done = edgeemu.challenge(scenario, plugins=[ROOT / "examples/decoys.py"], out=tmp_path / "c")
    claim = only_claim(done)
    assert claim["verdict"] == "broken"
    assert (claim["broken_by"][0]["attack"], claim["broken_by"][0]["taps"]) == (
        "learned",
        ["backhaul"],
    )
    assert done.result["assumed_models"] == {"decoys": {"taps": ["backhaul"], "sees": "payloads"}}


def test_a_stage_with_no_claim_gets_figures(challenge):
    changes = {"workload.requests": 300, "workload.warmup": 0, "catalog.files": 200}
    done = edgeemu.challenge("replacement", set=changes, inline=True)
    assert done.result["claims"] == []
    assert "probe" in [each["keys"]["attack"] for each in done.result["adversaries"]]
    assert "who sees what" in repr(done)


def test_a_break_that_only_another_seed_showed_names_that_seed(challenge):
    done = challenge(seed=7)
    assert "--set seed=" not in repr(done)
    (breaker,) = [each for each in done.result["adversaries"] if each["confirmed"]]
    assert breaker["seed"] == 7
    breaker["seed"] = 8
    assert "--set seed=8" in " ".join(repr(done).split())
