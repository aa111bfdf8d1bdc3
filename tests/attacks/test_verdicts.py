import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import edgeemu
from edgeemu.attacks.epsilon.bounds import log_ratio
from edgeemu.experiments.run import measure
from edgeemu.report.run.summary import summary
from edgeemu.scheme.claim import Claim
from edgeemu.scheme.metrics import Mean, Metric
from edgeemu.trace.store.folder import RunFolder


def mean_of(values, units=None):
    mean = Mean()
    mean.add(values, units)
    return mean.metric()


def test_intervals_match_scipy():
    half = np.random.default_rng(1).normal(0, 2, 300)
    values = 3 + np.concatenate([half, -half])  # with no skew

    def ends(metric):
        return pytest.approx((metric.low, metric.high))

    assert ends(mean_of(values)) == tuple(stats.ttest_1samp(values, 0).confidence_interval(0.999))
    by_unit = stats.ttest_1samp(values.reshape(60, 10).mean(axis=1), 0).confidence_interval(0.999)
    assert ends(mean_of(values, np.arange(600) // 10)) == tuple(by_unit)
    exact = stats.binomtest(int((values > 4).sum()), 600).proportion_ci(0.999)
    assert ends(mean_of(values > 4)) == tuple(exact)


def test_skew_widens_the_interval_on_its_side():
    values = np.random.default_rng(1).lognormal(0, 1, 100)
    plain = stats.ttest_1samp(values, 0).confidence_interval(0.999)
    assert mean_of(values).low == pytest.approx(plain.low)
    assert mean_of(values).high > plain.high


@pytest.mark.parametrize("units", [2, 5, 10, 30, 100])
@pytest.mark.parametrize("rare", [0.02, 0.1, 0.3])
def test_the_interval_holds_for_skewed_units_of_any_number(units, rare):
    """Each unit's mean is 0.7, or rarely 1. The chance of a miss is summed exactly."""
    truth = 0.7 + 0.3 * rare
    missed = 0
    for high in range(units + 1):
        mean = Mean(0, 1, skewed=True)
        mean.add(np.where(np.arange(units) < high, 10, 7), np.arange(units), count=10)
        metric = mean.metric()
        missed += stats.binom.pmf(high, units, rare) * (not metric.low <= truth <= metric.high)
    assert missed <= 0.001


def test_few_units_with_no_bounds_give_no_interval():
    assert mean_of([3.0, 4.0, 5.0]).low is None


def test_one_unit_gives_no_interval_and_equal_units_no_certainty():
    assert mean_of([0, 1, 1], np.zeros(3, int)).low is None
    assert mean_of([1] * 20, np.arange(20) // 2).low < 0.7


@given(st.lists(st.floats(-1e6, 1e6), min_size=2), st.integers(0, 20), st.booleans())
def test_a_mean_does_not_depend_on_batches(values, cut, grouped):
    units, parted = np.arange(len(values)) // 3, Mean()
    for part in (slice(cut), slice(cut, None)):
        parted.add(values[part], units[part] if grouped else None)
    assert parted.metric() == mean_of(values, units if grouped else None)


@pytest.mark.parametrize(
    ("claim", "metric", "verdict"),
    [
        (Claim("e", ">=", 0.8, 0.5), Metric(0.7, 0.65, 0.79), "broken"),
        (Claim("e", ">=", 0.8, 0.5), Metric(0.75, 0.7, 0.81), "holds"),
        (Claim("e", ">=", 0.8, 0.5), Metric(0.7, 0.45, 0.9), "inconclusive"),
        (Claim("e", ">=", 0.8, 0.5), Metric(0.75, 0.64, 0.86), "inconclusive"),
        (Claim("e", ">=", 0.8, 0.85), Metric(0.85, 0.84, 0.86), "inconclusive"),
        (Claim("e", ">=", 0.8, 0.78), Metric(0.95, 0.9, 1), "inconclusive"),
        (Claim("e", "=", 0, 0), Metric(0), "inconclusive"),
        (Claim("e", ">=", 0.8), Metric(0.1), "inconclusive"),
        (Claim("e", "<=", 0.3, 1), Metric(0.4, 0.31, 1), "broken"),
        (Claim("e", "<=", 0.3, 1), Metric(0.32, 0.29, 0.35), "holds"),
        (Claim("e", "=", 0), Metric(0.001, 0, 0.01), "broken"),
        (Claim("e", "=", 0), Metric(0, 0, 0.01), "holds"),
        (Claim("e", "=", 0), Metric(), "inconclusive"),
        (Claim("e", "=", 0, 5), Metric(0, predicted=0.4), "inconclusive"),
        (Claim("e", "=", 0, 5), Metric(0, predicted=1e-7), "holds"),
        (Claim("e", "=", 0, 1), Metric(np.nan), "inconclusive"),
        (Claim("e", ">=", 0.8, 0.5), Metric(np.nan, np.nan, np.nan), "inconclusive"),
        (Claim("e", ">=", 0.8, 0.5), Metric(0.85, np.nan, 0.9), "inconclusive"),
        (Claim("e", ">=", 0.8, np.nan), Metric(0.6, 0.3, 0.9), "inconclusive"),
        (Claim("e", ">=", np.nan, 0.5), Metric(0.6, 0.3, 0.9), "inconclusive"),
    ],
)
def test_verdicts(claim, metric, verdict):
    assert claim.judge(metric) == verdict


def test_an_unknown_relation_is_refused():
    with pytest.raises(ValueError, match="and not '>'"):
        Claim("e", ">", 0.8)


def test_a_mean_outside_its_bounds_has_no_interval():
    mean = Mean(0, 1)
    mean.add(np.linspace(1, 2, 50))
    assert mean.metric() == Metric(pytest.approx(1.5))


PLUGIN = """
from edgeemu import extend as ee


class Keys(ee.ServingSettings, frozen=True):
    unprotected: float | None = None
    serve: bool = True


class Cell(ee.Node):
    def __init__(self, serve):
        self.serve = serve

    @ee.on(ee.Request)
    def forward(self, sender, request):
        self.send(ee.BS, request)

    @ee.on(ee.Reply)
    def answer(self, sender, reply):
        data = reply.data if self.serve or reply.ticket % 10 else b""
        self.send(ee.owner(reply.ticket), ee.Reply(reply.ticket, data))


class Plain(ee.ServingStage[Keys]):
    name = "plain"

    def cell(self, number):
        return Cell(self.settings.serve)

    def claim(self, published, sees):
        return ee.Claim("error", ">=", 0.7, self.settings.unprotected)


class Blind(ee.Attack):
    name, scorer = "blind", ee.GuessScorer
    access = ee.Access(taps=["bs:cell-0"], sees="headers", phases=["delivery"], direction="up")
    model = ee.Access(taps=["bs:cell-0"], sees="headers", phases=["delivery"])
    reads = (ee.Request,)

    def observe(self, view):
        return ee.guess(view, view.of(ee.Request), file=0)
"""
PLAIN = {"plain": {"unprotected": 0}, "adversary": {"eve": {"attack": "blind"}}}
PLAIN |= {"catalog": {"files": 4, "zipf": 0}, "workload": {"requests": 1500}}


@pytest.fixture(scope="module")
def plugins(tmp_path_factory):
    path = tmp_path_factory.mktemp("plugin") / "plain.py"
    path.write_text(PLUGIN)
    return [path]


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"adversary.eve.phases": ["setup"]}, "Evidence: the attack saw no frame"),
        ({"adversary.eve.direction": "both"}, "Evidence: the attack does not read the Reply"),
        ({"plain.unprotected": None}, "Power: .*`unprotected`"),
        ({"plain.unprotected": 0.75}, "Power: with no protection"),
        ({"plain.unprotected": 0.68}, "Precision: .*workload.requests"),
        ({"plain.serve": False}, "Service: only"),
    ],
)
def test_a_plug_in_must_earn_holds(plugins, changes, reason):
    found = measure(PLAIN, changes, plugins=plugins)["attacks"]["eve"]
    assert found["verdict"] == "inconclusive"
    assert re.search(reason, found["reason"])


@pytest.mark.parametrize(
    ("changes", "beyond"),
    [
        ({}, []),
        ({"adversary.eve.taps": ["cell-0>bs"]}, []),
        ({"adversary.eve.taps": ["backhaul"]}, ["It taps backhaul"]),
        ({"adversary.eve.sees": "payloads", "adversary.eve.phases": []}, ["It sees", "It listens"]),
    ],
)
def test_a_model_may_name_a_single_link(plugins, changes, beyond):
    found = measure(PLAIN, changes, plugins=plugins)["attacks"]["eve"]
    assert (found["verdict"], found["in_model"]) == ("holds", not beyond)
    assert all(map(str.startswith, found["beyond"], beyond))
    assert len(found["beyond"]) == len(beyond)


def test_reasons_reach_the_summary_and_the_report(plugins, tmp_path):
    changes = {"plain.unprotected": None, "adversary.eve.sees": "payloads"}
    run = edgeemu.run(PLAIN, set=changes, plugins=plugins, inline=True, out=tmp_path / "run")
    for text in (summary(RunFolder(run.path)), run.report().read_text()):
        assert "Power: nothing says" in text
        assert "It sees payloads" in text


def test_the_audit_of_epsilon_never_rests_on_a_test_that_tells_nothing():
    """With 200 releases at a real ε of 0.5 no test is sure, but the interval must allow for one."""
    draws = np.random.default_rng(1)
    for _ in range(20):
        inputs = np.arange(200) < 100
        outputs = (draws.random(200) < np.where(inputs, 0.5, 0.5 * np.exp(-0.5))).astype(float)
        assert log_ratio(inputs, outputs).high > 0.25


@pytest.mark.parametrize(
    ("policy", "link", "has_interval"),
    [("lfu", "backhaul", False), ("lfu", "access", True), ("lru", "backhaul", True)],
)
def test_fingerprint_has_no_interval_where_a_run_is_one_unit(policy, link, has_interval):
    changes = {"catalog.files": 50, "cells.cache": 5, "workload": {"requests": 500}}
    changes["replacement.policy"] = policy
    changes["adversary"] = {"eve": {"attack": "fingerprint", "taps": [link]}}
    eve = measure("replacement", changes)["attacks"]["eve"]
    assert (eve["metrics"]["error"]["low"] is not None) == has_interval
    assert ("There is no interval" in eve["learned"]) != has_interval
