"""Replies are read on whichever edge they cross, and whichever way."""

import numpy as np
import pytest

from edgeemu.experiments.run import measure

TREE = {"network.tree": {"depth": 2, "branches": 2}}
NEAR = {"cells.grid": {"spacing": "100 m", "radius": "110 m"}, "network.within": "150 m"}
REQUESTS = 400


def attacked(folder, tap, changes, file_of=lambda user, draw: draw):
    """Each file has a length of its own."""
    draws = np.random.default_rng(0).zipf(1.3, REQUESTS) % 30
    files = [file_of(n % 4, draw) for n, draw in enumerate(draws.tolist())]
    rows = "".join(f"{n},u{n % 4},f{file},{100 + file}\n" for n, file in enumerate(files))
    (folder / "log.csv").write_text("time,user,file,size\n" + rows)
    scenario = {
        "stages": ["replacement"],
        "catalog": {"lengths": "real"},
        "cells": {"cache": 3},
        "workload": {"from": str(folder / "log.csv")},
        "adversary": {"eve": {"attack": "fingerprint", "taps": [tap]}},
    }
    result = measure(scenario, changes)
    return result["stages"]["replacement"]["metrics"], result["attacks"]["eve"]


@pytest.mark.parametrize(
    ("network", "copy"), [(TREE, "everywhere"), (TREE, "central"), (NEAR, "everywhere")]
)
def test_every_loan_is_a_reply_and_no_enquiry_is(tmp_path, network, copy):
    changes = network | {"replacement.ask_neighbours": True, "replacement.copy": copy}
    served, eve = attacked(tmp_path, "transit", changes)
    replies = round(REQUESTS * served["hops"]["measured"])
    assert f"100.0% of {replies:,} replies" in eve["learned"]


@pytest.mark.parametrize("tap", ["cell-0:cell-2", "cell-2:cell-0", "cell-2>cell-6"])
def test_it_knows_the_taste_of_the_users_behind_an_edge(tmp_path, tap):
    """Only the last user's requests ever miss, and the others make another file more popular."""
    changes = TREE | {"cells.cache": [0, 0, 0, 1, 1, 1, 0]}
    _, eve = attacked(tmp_path, tap, changes, lambda user, _: [0, 0, 0, 1][user])
    assert eve["metrics"]["prior_error"]["measured"] == pytest.approx(0, abs=0.01)


def test_the_whole_graph_is_behind_the_backhaul(tmp_path):
    one, whole = (attacked(tmp_path, tap, TREE)[1] for tap in ("bs:cell-0", "backhaul"))
    assert one["metrics"] == whole["metrics"]


def test_one_run_gives_no_interval_where_early_files_stay(tmp_path):
    _, eve = attacked(tmp_path, "transit", TREE | {"replacement.policy": "lfu"})
    assert "There is no interval" in eve["learned"]
