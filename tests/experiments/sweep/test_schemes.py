"""A sweep over two schemes with keys of their own."""

import pytest

import edgeemu
from edgeemu.errors import InputError
from edgeemu.experiments.sweep import grid
from edgeemu.plugins.registry import Registry
from edgeemu.report.sweep.tables import over_seeds
from edgeemu.report.sweep.view import SweepView
from edgeemu.scenario.source import find

SCENARIO = {
    "catalog": {"files": 12},
    "cells": {"count": 1, "cache": 3},
    "workload": {"requests": 200},
    "probabilistic": {"policy": "dpc"},
    "adversary": {"eve": {"attack": "probe", "probes": 60, "stage": "replacement"}},
}
VARY = {
    "stages": [["replacement"], ["probabilistic"]],
    "replacement.hide_hits": [False, True],
    "probabilistic.redraw_every": [20, 50, 100],
}


def test_points_that_cannot_differ_run_once_and_the_cost_varies(tmp_path, monkeypatch):
    monkeypatch.setattr(grid, "write_plots", lambda *_: None)
    done = edgeemu.sweep(SCENARIO, VARY, seeds=2, inline=True, out=tmp_path)
    assert len(list((tmp_path / "points").iterdir())) == 5 * 2
    rows = done.summary.to_pylist()
    assert {tuple(row[key] for key in list(VARY)[1:]) for row in rows} == {
        *((hidden, None) for hidden in ("false", "true")),
        *((None, every) for every in (20, 50, 100)),
    }
    assert all(0 <= row["low"] <= row["high"] <= 1 for row in rows if row["metric"] == "auc")

    def frontier(cost):
        view = SweepView(done.results, done.summary, list(VARY), None, cost)
        return view.frontiers((), False, None)["eve"]

    plain, hidden = frontier(None).options
    assert hidden.cost.low > plain.cost.high
    assert frontier("replacement.access_bytes").cost == "access_bytes"


def test_an_unknown_cost_is_refused_before_the_grid_runs(tmp_path):
    with pytest.raises(InputError, match=r"--cost latncy.*latency"):
        edgeemu.sweep(SCENARIO, VARY, seeds=1, cost="latncy", inline=True, out=tmp_path)
    assert not (tmp_path / "points").exists()


def test_keys_of_absent_adversaries_and_stages_add_no_points():
    warnings = []
    vary = {"stages": VARY["stages"], "adversary.eve.probes": [50, 60], "relay.pad": [True, False]}
    points = grid._grid(find(SCENARIO), Registry(()), vary, 1, warnings.append)
    assert [point.values.get("adversary.eve.probes") for point in points] == [50, 60, None]
    (warning,) = warnings
    assert "relay.pad changes nothing" in warning


def test_intervals_stay_within_a_metrics_range():
    _, low, high = over_seeds([0.9, 1.0])
    assert high > 1
    assert over_seeds([0.9, 1.0], "auc")[1:] == (low, 1)
    assert over_seeds([0.0, 4.0], "added_latency")[1] == 0
    assert over_seeds([0.0, 0.1], "gain")[1] < 0
    assert over_seeds([0.5, 3.0], "error")[2] > 3  # a plug-in's, which is no share
