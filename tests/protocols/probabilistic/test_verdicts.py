"""A leaky policy never holds, and the paper is blamed only within its own model."""

import msgspec
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from edgeemu.experiments.run import measure
from edgeemu.extend import frame_length
from edgeemu.maths import zipf
from edgeemu.protocols.probabilistic import scorers
from edgeemu.protocols.probabilistic.nodes import BaseStation
from edgeemu.protocols.probabilistic.settings import ProbabilisticSettings
from edgeemu.protocols.probabilistic.stage import Probabilistic
from edgeemu.protocols.probabilistic.theory.policies import Problem, solve
from edgeemu.protocols.probabilistic.theory.tastes import strays, tally

# The files' chances are 12, 6, 4 and 3 in 25. With the first one cached, the best guess is right
# for the first two files of the busy cell, which is 0.8 × 18/25. At most privacy it is 0.8 × 12/25.
TINY = {
    "catalog": {"files": 4, "zipf": 1.0, "payload": "8 B"},
    "cells": {"count": 2, "cache": 1},
    "users": {"share": [0.8, 0.2]},
    "workload": {"requests": 1500, "rate": 100_000},
    "probabilistic": {"policy": "dpc", "redraw_every": 5},
    "adversary": {"eve": {"attack": "map"}},
}
POPULAR = {"probabilistic.policy": "popular", "probabilistic.redraw_every": 500}


def eve(changes):
    return measure(TINY, changes)["attacks"]["eve"]


def covers(metric, value):
    return metric["low"] <= value <= metric["high"]


@pytest.mark.parametrize(
    ("keys", "adversary"),
    [
        ({"policy": "dpc"}, {}),
        ({"policy": "jpc", "chunks": 2}, {"direction": "both", "phases": ["setup", "delivery"]}),
        ({"policy": "spc", "subsets": 2}, {}),
        ({"policy": "dpc", "against": "cell-aware"}, {"sees": "headers"}),
    ],
)
def test_a_claim_no_longer_holds_once_placements_stop_being_random(monkeypatch, keys, adversary):
    changes = {"probabilistic": keys | {"redraw_every": 5}}
    changes["adversary.eve"] = {"attack": "map"} | adversary
    assert eve(changes)["verdict"] == "holds"
    monkeypatch.setattr(BaseStation, "draw", lambda self, number: {0: self.policy.chunks})
    assert eve(changes)["verdict"] != "holds"


@pytest.mark.parametrize("attack", ["map", "placement"])
@pytest.mark.parametrize("policy", ["rda", "dummy"])
def test_a_claim_no_longer_holds_once_dummies_are_left_out(monkeypatch, policy, attack):
    changes = POPULAR | {"probabilistic.policy": policy}
    changes["adversary.eve"] = {"attack": attack, "sees": "sizes"}
    assert eve(changes)["verdict"] == "holds"
    prepare = BaseStation.prepare

    def without_dummies(self):
        prepare(self)
        self.policy = msgspec.structs.replace(self.policy, dummy=0.0)

    monkeypatch.setattr(BaseStation, "prepare", without_dummies)
    assert "trusts the published policy" in eve(changes)["reason"]


TAPS = ["backhaul", "core", "access", "macro", "bs:cell-0", "bs>cell-1", "cell-0>bs"]


@settings(max_examples=40)
@given(
    adversary=st.fixed_dictionaries(
        {
            "attack": st.sampled_from(["map", "placement"]),
            "taps": st.just(["backhaul"]) | st.lists(st.sampled_from(TAPS), min_size=1, max_size=3),
            "phases": st.sampled_from([["delivery"], ["setup"], ["placement", "delivery"]]),
            "direction": st.sampled_from(["down", "both", "up"]),
            "sees": st.sampled_from(["sizes", "headers", "payloads"]),
        }
    ),
    requests=st.sampled_from([1, 30, 600]),
    files=st.integers(2, 12),
    cache=st.integers(0, 2),
    privacy=st.sampled_from(["min", "max", 0.3, 0.7]),
    loss=st.sampled_from([0, 0, 0.3]),
    seed=st.integers(0, 99),
)
def test_caching_the_popular_files_never_holds(
    adversary, requests, files, cache, privacy, loss, seed
):
    changes = POPULAR | {"adversary.eve": adversary, "workload.requests": requests, "seed": seed}
    changes |= {"catalog.files": files, "cells.cache": cache, "probabilistic.privacy": privacy}
    assert eve(changes | {"links.backhaul.loss": loss})["verdict"] != "holds"


@pytest.mark.parametrize(
    ("changes", "error"),
    [
        ({}, 1 - 0.8 * 18 / 25),
        ({"adversary.eve.sees": "headers"}, 1 - 18 / 25),
        ({"adversary.eve.taps": ["bs:cell-1"], "users.share": [0.6, 0.4]}, 1 - 18 / 25),
        ({"adversary.eve.sees": "payloads"}, 0),
        ({"adversary.eve.sees": "payloads", "adversary.eve.direction": "up"}, 0),
        # A miss has 1 / 0.8² replies for each one that a hit has.
        ({"links.backhaul.loss": 0.2}, 1 - 0.8 * (12 + 6 / 0.64) / (12 + 13 / 0.64)),
    ],
)
def test_unprotected_is_what_the_attack_reaches_with_no_protection(monkeypatch, changes, error):
    claims = []
    claim_on = scorers.claim_on

    def recorded(*arguments):
        claims.append(claim_on(*arguments))
        return claims[-1]

    monkeypatch.setattr(scorers, "claim_on", recorded)
    assert covers(eve(POPULAR | changes)["metrics"]["error"], error)
    eve(changes | {"workload.requests": 5})
    assert claims[-1].unprotected == pytest.approx(error)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({}, None),
        ({"adversary.eve.taps": ["bs:cell-0", "bs:cell-1"]}, None),
        ({"links.access.loss": 0.1}, None),
        ({"adversary.eve.taps": ["bs:cell-0"]}, "which cells asked"),
        ({"links.backhaul.loss": 0.1}, "lost or repeated"),
        ({"fault": [{"crash": "cell-0"}]}, "lost or repeated"),
        ({"probabilistic.policy": "popular"}, "claim no privacy"),
    ],
)
def test_a_verdict_outside_the_papers_premises_says_which(changes, words):
    found = eve(changes | {"workload.requests": 20})
    assert [words in sentence for sentence in found["beyond"]] == ([True] if words else [])


def test_a_crash_that_misleads_the_attack_is_no_protection():
    found = eve(POPULAR | {"fault": [{"crash": "cell-0"}], "workload.requests": 3000})
    assert found["metrics"]["error"]["measured"] == 1
    assert found["verdict"] == "inconclusive"
    assert "fault" in found["reason"]


def test_refills_in_view_are_not_ignored_in_silence():
    found = eve({"adversary.eve.phases": ["placement", "delivery"], "workload.requests": 20})
    assert "does not read the Fill" in found["reason"]


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"probabilistic.policy": "jpc", "probabilistic.chunks": 3, "probabilistic.hit_ratio": 0.8},
        {"probabilistic.policy": "spc", "probabilistic.chunks": 2, "probabilistic.subsets": 2},
        {"catalog.lengths": "real", "catalog.sizes": {"median": "2 kB", "sigma": 1}},
        {"cells.cache": [1, 2], "links.backhaul.loss": 0.2},
    ],
)
def test_the_repairs_refills_are_equally_long_and_cost_what_is_predicted(monkeypatch, changes):
    lengths = set()
    tell = BaseStation.tell

    def recorded(self, receiver, fill, *rest, omitted=0):
        lengths.add((receiver, frame_length(fill) + omitted))
        tell(self, receiver, fill, *rest, omitted=omitted)

    monkeypatch.setattr(BaseStation, "tell", recorded)
    repair = {"probabilistic.against": "cell-aware", "workload.requests": 300, "adversary": {}}
    repair["catalog.payload"] = "800 B"
    refill = measure(TINY, repair | changes)["stages"]["probabilistic"]["metrics"]["refill"]
    assert len(lengths) == 2
    if "links.backhaul.loss" not in changes:
        # Only the files listed vary, by 46 of 800 bytes at most. Hoeffding's bound, for 120 fills.
        assert refill["measured"] == pytest.approx(refill["predicted"], rel=0.011)


@pytest.mark.parametrize("sees", ["sizes", "headers"])
@pytest.mark.parametrize("against", ["paper", "cell-aware"])
def test_refills_help_placement_unless_they_are_padded(sees, against):
    deaf = {"attack": "placement", "sees": sees}
    changes = {"probabilistic.against": against, "probabilistic.redraw_every": 1}
    changes |= {"catalog.files": 6, "workload.requests": 600}
    changes["adversary"] = {"deaf": deaf, "eve": deaf | {"phases": ["placement", "delivery"]}}
    attacks = measure(TINY, changes)["attacks"]
    without, with_fills = (attacks[name]["metrics"]["error"]["measured"] for name in attacks)
    assert with_fills < without if against == "paper" else with_fills == without


@pytest.mark.parametrize("local", [False, True])
def test_local_tastes_are_outside_the_model_and_get_no_prediction(tmp_path, local):
    rng = np.random.default_rng(0)
    users = rng.integers(0, 2, 600)
    files = rng.choice(4, 600, p=zipf(4, 1.0))
    if local:
        files = np.where(users, 3 - files, files)
    rows = "".join(f"{n},{users[n]},{files[n]}\n" for n in range(600))
    (tmp_path / "t.csv").write_text("time_ms,user,file\n" + rows)
    changes = {"workload": {"from": str(tmp_path / "t.csv")}, "catalog": {}, "users": {"count": 2}}
    result = measure(TINY, changes)
    found = result["attacks"]["eve"]
    stage = result["stages"]["probabilistic"]
    assert found["in_model"] != local
    assert (found["metrics"]["error"]["predicted"] is None) == local
    assert (stage["metrics"]["cost"]["predicted"] is None) == local
    assert any("no prediction" in note for note in stage["notes"]) == local


@pytest.mark.parametrize(("files", "requests"), [(1, 10), (5, 20), (300, 500), (300, 50_000)])
def test_chance_alone_makes_no_local_taste(files, requests):
    rng = np.random.default_rng(1)
    popularity = zipf(files, 0.9)
    for _ in range(10):
        counts = tally(rng.integers(0, 8, requests), rng.choice(files, requests, p=popularity), 9)
        assert not strays(counts, popularity)


def test_a_retry_is_no_second_look():
    lossy = {f"links.{link}.loss": 0.2 for link in ("access", "backhaul")}
    stage = measure(TINY, POPULAR | lossy)["stages"]["probabilistic"]
    assert covers(stage["metrics"]["hit_ratio"], 12 / 25)
    assert stage["metrics"]["cost"]["predicted"] is None
    assert stage["metrics"].keys() <= Probabilistic.all_quantities().keys()


SURVEYED = {"stages": ["survey", "probabilistic"], "users": {"count": 2}}
SURVEYED |= {"survey": {"epsilon": 1e-6, "reporters": 1, "bits": 1}}


def test_after_a_survey_the_adversary_still_knows_the_true_popularity():
    changes = SURVEYED | {"cells.count": 1, "catalog.zipf": 2.0, "seed": 2}
    result = measure(TINY, changes)
    found = result["attacks"]["eve"]
    stage = result["stages"]["probabilistic"]
    # Always naming the top file does this well, whatever the cells hold.
    assert found["metrics"]["error"]["predicted"] <= 1 - zipf(4, 2.0)[0] + 1e-9
    assert covers(found["metrics"]["error"], found["metrics"]["error"]["predicted"])
    assert (found["verdict"], found["in_model"]) == ("broken", False)
    assert any("planned on an estimate" in note for note in stage["notes"])


def test_a_worthless_survey_does_not_lead_to_the_true_top_files():
    changes = SURVEYED | POPULAR | {"catalog.files": 40, "cells.cache": 4, "workload.requests": 1}
    cached = [
        int(file)
        for seed in range(15)
        for file in measure(TINY, changes | {"seed": seed})["stages"]["probabilistic"]["details"][
            "cached"
        ]
    ]
    assert abs(np.mean(cached) - 19.5) < 3.3 * np.arange(40).std() / np.sqrt(len(cached))


def test_a_list_of_min_chunks_follows_the_popularity_that_is_planned_on():
    problem = Problem.of(np.array([0.1, 0.2, 0.3, 0.4]), np.ones(1), np.ones(1))
    policy = solve(ProbabilisticSettings(chunks=2, min_chunks=[2], privacy="min"), problem)
    held = dict(zip(policy.ranking, policy.mean_chunks()[0], strict=True))
    assert held == pytest.approx({3: 2, 2: 0, 1: 0, 0: 0})


@pytest.mark.parametrize("lossy", ["macro", "access"])
@pytest.mark.parametrize("is_slow", [False, True])
def test_misses_that_time_out_are_beyond_the_model(lossy, is_slow):
    changes = {f"links.{lossy}.loss": 0.001, "workload.requests": 600}
    changes |= {"probabilistic.policy": "rda", "probabilistic.redraw_every": 600}
    if is_slow:
        changes["links.backhaul.rate"] = "20 kbit/s"
    result = measure(TINY, changes)
    found = result["attacks"]["eve"]
    assert found["in_model"] != is_slow
    assert (found["metrics"]["error"]["predicted"] is None) == is_slow
    cost = result["stages"]["probabilistic"]["metrics"]["cost"]
    assert covers(cost, cost["measured"])
    assert (cost["predicted"] is None) == (is_slow or lossy == "access")
