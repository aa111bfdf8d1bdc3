"""What the provider believes after a plug-in's stage that estimates popularity."""

import numpy as np
import pytest

from edgeemu.errors import RunError
from edgeemu.experiments.run import measure

PLUGIN = """
import numpy as np

from edgeemu import extend as ee


class Keys(ee.Settings, frozen=True):
    weights: list[float] | None = None


class Guesser(ee.Node):
    def __init__(self, weights):
        self.weights = weights

    def begin(self, phase, epoch):
        if self.weights is not None:
            self.remember(ee.Estimate(np.array(self.weights)))


class Unsaid(ee.Stage[Keys]):
    name = "unsaid"

    def provider(self):
        return Guesser(self.settings.weights)


class Said(Unsaid):
    name = "said"
    leaves = (ee.Estimate,)
"""
NETWORK = {
    "catalog": {"files": 4, "zipf": 2, "payload": "8 B"},
    "cells": {"count": 1, "cache": 1},
    "users": {"count": 1},
    "workload": {"requests": 5},
}
KEYS = {"probabilistic": {"policy": "popular"}, "coded": {"packets": 2}, "routing": {}}


@pytest.fixture(scope="module")
def cached(tmp_path_factory):
    """What a stage caches after the plug-in."""
    path = tmp_path_factory.mktemp("plugin") / "guesser.py"
    path.write_text(PLUGIN)

    def run(first, weights, stage, seed=1):
        tables = {"seed": seed, "stages": [first, stage], stage: KEYS[stage]}
        tables[first] = {} if weights is None else {"weights": weights}
        return measure(NETWORK | tables, plugins=[path])["stages"][stage]["details"]["cached"]

    return run


@pytest.mark.parametrize("stage", KEYS)
def test_an_estimate_that_never_comes_is_not_replaced_by_the_truth(cached, stage):
    plans = [cached("said", None, stage, seed) for seed in range(4)]
    assert plans == [cached("said", [0.25] * 4, stage, seed) for seed in range(4)]
    assert plans != [cached("said", [0.7, 0.2, 0.1, 0], stage, seed) for seed in range(4)]


def test_an_estimate_may_be_in_counts(cached):
    assert cached("said", [1, 2, 30, 4], "probabilistic") == {"2": 1}


@pytest.mark.parametrize("weights", [[1, 1], [1, -1, 1, 1], [0] * 4, [np.inf] * 4])
def test_an_estimate_that_is_no_popularity_is_refused(cached, weights):
    with pytest.raises(RunError, match="It needs 4 finite numbers"):
        cached("said", weights, "probabilistic")


def test_an_estimate_must_be_declared(cached):
    with pytest.raises(RunError, match="leaves = "):
        cached("unsaid", [0.25] * 4, "probabilistic")
