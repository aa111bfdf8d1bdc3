"""What the provider plans on, and that the files' numbers are no part of it."""

import math
from dataclasses import replace

import numpy as np
import pytest
import scipy
from hypothesis import given, settings
from hypothesis import strategies as st

import edgeemu
from edgeemu.errors import RunError
from edgeemu.experiments.run import measure
from edgeemu.extend import Estimate, RawEstimate
from edgeemu.maths import zipf
from edgeemu.maths.dbitflip import Mechanism
from edgeemu.protocols.leasing.settings import LeasingSettings
from edgeemu.protocols.leasing.theory.benders import Market
from edgeemu.protocols.leasing.theory.planning import Planner
from edgeemu.protocols.survey import nodes
from edgeemu.protocols.survey.stage import Survey

BLIND = {
    "stages": ["survey", "leasing"],
    "catalog": {"files": 20, "zipf": 0.8},
    "cells": {"count": 1},
    "users": {"count": 100},
    "workload": {"requests": 2},
    "survey": {"reporters": 1, "epsilon": 1e-6},
    "leasing": {"capacity": 8, "profit_cached": 1, "profit_origin": 0, "radius": 0},
}


def leasing(changes):
    return measure(BLIND, changes)["stages"]["leasing"]


def revenues(changes, seeds=25):
    runs = (leasing(changes | {"seed": seed}) for seed in range(seeds))
    return [each["details"]["planned_revenue"] for each in runs]


@pytest.mark.parametrize("policy", ["popular", "random", "robust"])
def test_a_survey_of_one_report_earns_what_chance_does(policy):
    earned = revenues({"leasing.policy": policy})
    margin = scipy.stats.t.ppf(0.9995, len(earned) - 1) * scipy.stats.sem(earned)
    if policy == "robust":  # it may leave room unused, where it believes in fewer files
        assert np.mean(earned) < 100 * 8 / 20 + margin
    else:
        assert np.mean(earned) == pytest.approx(100 * 8 / 20, abs=margin)


def test_the_order_by_rank_gives_the_ranking_away():
    earned = revenues({"leasing.policy": "popular", "leasing.order": "rank"}, seeds=5)
    assert np.mean(earned) > 0.8 * 100 * zipf(20, 0.8)[:8].sum()


def test_with_no_survey_the_order_is_by_rank_unless_asked():
    alone = {"stages": ["leasing"], "leasing.radius": 0.1}
    default, rank, shuffled = (
        leasing(alone | order)
        for order in ({}, {"leasing.order": "rank"}, {"leasing.order": "shuffled"})
    )
    assert default == rank
    by_rank, by_shuffle = (
        each["metrics"]["guaranteed_revenue"]["predicted"] for each in (rank, shuffled)
    )
    assert by_rank > by_shuffle
    assert shuffled["details"]["ball_holds_truth"]


@settings(max_examples=8)
@given(
    st.integers(0, 2**32),
    st.sampled_from(["kantorovich", "fortet-mourier", "uniform"]),
    st.sampled_from([0, 0.1, "paper", "calibrated"]),
)
def test_numbering_the_files_otherwise_changes_no_plan(seed, metric, radius):
    rng = np.random.default_rng(seed)
    market = Market(rng.choice([1.0, 2], 8), 100, 1, 0.3, rng.choice([0, 0.1], 8))
    raw = RawEstimate(rng.choice([-0.1, 0, 0.3], 8), Mechanism(8, 2, 4.0), 500, 500)
    order = rng.permutation(8)
    was = rng.permutation(8)  # each file's old number
    keys = LeasingSettings(metric=metric, radius=radius)
    old = Planner(keys, market, raw, order)
    renumbered = replace(raw, popularity=raw.popularity[was])
    new = Planner(keys, market.arranged(was), renumbered, np.argsort(was)[order])
    fractions = old.robust(4.5)[0]
    assert new.robust(4.5)[0].tolist() == fractions[was].tolist()
    assert was[new.ranking].tolist() == old.ranking.tolist()
    room = np.array([2, 2.5])
    pieces = new.pieces(fractions[was], np.full(8, 10), room)
    moved = [piece._replace(file=was[piece.file]) for piece in pieces]
    assert moved == old.pieces(fractions, np.full(8, 10), room)


def leave(monkeypatch, *estimates):
    """Makes the survey a stage that promises a plain estimate, and leaves these."""

    def make_estimate(provider):
        for each in estimates:
            provider.remember(each)

    monkeypatch.setattr(Survey, "leaves", (Estimate,))
    monkeypatch.setattr(nodes.Provider, "make_estimate", make_estimate)


@pytest.mark.parametrize("stale", [[], [RawEstimate(zipf(20, 1), Mechanism(20, 4, 1.0), 9, 9)]])
def test_a_plain_estimate_is_planned_on(monkeypatch, tmp_path, stale):
    leave(monkeypatch, *stale, Estimate(np.arange(20.0)))
    changes = {"leasing.radius": "calibrated"}
    with pytest.warns(UserWarning, match="no measure of its error"):
        run = edgeemu.run(BLIND, set=changes, out=tmp_path / "run", inline=True)
    found = run.result["stages"]["leasing"]
    assert set(found["details"]["cached"]) == set(map(str, range(12, 20)))
    guaranteed = found["metrics"]["guaranteed_revenue"]["predicted"]
    assert guaranteed == pytest.approx(100 * sum(range(12, 20)) / sum(range(20)))
    assert "outside the ball" in found["notes"][0]


def test_a_stage_that_fails_to_leave_its_estimate_does_not_leave_the_truth(monkeypatch):
    leave(monkeypatch)
    found = leasing({"leasing.radius": "calibrated"})
    assert found["details"]["planned_revenue"] == pytest.approx(100 * 8 / 20)


@pytest.mark.parametrize("weights", [np.ones(3), np.zeros(20), np.full(20, math.nan)])
def test_an_estimate_that_is_no_popularity_is_refused(monkeypatch, weights):
    leave(monkeypatch, Estimate(weights))
    with pytest.raises(RunError, match="no popularity"):
        leasing({})


@pytest.mark.parametrize(
    "trouble", [{"links.backhaul.loss": 0.3}, {"fault": [{"crash": "cell-0"}]}]
)
def test_revenue_is_not_predicted_where_frames_or_nodes_fail(trouble):
    found = leasing({"stages": ["leasing"]} | trouble)
    assert found["metrics"]["revenue"]["predicted"] is None
    assert "no prediction" in found["notes"][0]
