import math
from collections import defaultdict

import numpy as np
import pytest
import scipy

import edgeemu
from edgeemu.engine import USER
from edgeemu.errors import InputError
from edgeemu.experiments.run import measure
from edgeemu.maths import zipf
from edgeemu.maths.dbitflip import answers
from edgeemu.protocols.survey import nodes
from edgeemu.protocols.survey.messages import Call
from edgeemu.protocols.survey.messages.reports import Questionnaire
from tests.fixtures.frames import frames

SMALL = {
    "stages": ["survey"],
    "catalog": {"files": 5, "zipf": 1.0},
    "users": {"count": 1000},
    "survey": {"reporters": 300, "epsilon": 2.0, "bits": 2},
}
TABLE = {
    "stages": ["survey"],
    "catalog": {"files": 100, "zipf": 0.8},
    "users": {"count": 1000},
    "survey": {"epsilon": 1.0, "bits": 4},
    "adversary": {"eve": {"attack": "preference"}},
}
LOSS = {"links.macro.loss": 0.3, "links.core.loss": 0.3}


def estimate(result):
    return np.array(list(result["stages"]["survey"]["details"]["raw_estimate"].values()))


def metrics(result):
    return result["stages"]["survey"]["metrics"]


def test_the_estimate_is_equation_2_on_the_reports_in_the_trace(tmp_path):
    run = edgeemu.run(SMALL, out=tmp_path / "run", inline=True)
    reports = frames(run, "Report")
    assert [each["sender"] for each in reports] == [f"user-{n}" for n in range(300)]
    assert {(each["link"], each["length"]) for each in reports} == {("macro", 29)}
    call = frames(run, "Call")[0]
    questionnaire = Questionnaire(Call(*(call[field] for field in Call.__struct_fields__)))
    expected = np.zeros(5)
    for report, asked in zip(reports, questionnaire.asked(0, USER + np.arange(300)), strict=True):
        for place, file in enumerate(asked):
            bit = report["answer"][0] >> (7 - place) & 1
            expected[file] += 5 / (300 * 2) * (bit * (math.e + 1) - 1) / (math.e - 1)
    assert estimate(run.result) == pytest.approx(expected)
    error = metrics(run.result)["max_error"]["measured"]
    assert error == pytest.approx(np.abs(expected - zipf(5, 1.0)).max())


@pytest.mark.parametrize(
    "changes",
    [
        {"survey.reporters": 1000},
        {"survey.reporters": 1000, "survey.epsilon": math.inf},
        {"survey.epsilon": 8.0, "links.macro.loss": 0.8, "links.core.loss": 0.2},
    ],
)
def test_the_raw_estimate_is_unbiased_over_seeds(changes):
    estimates = [estimate(measure(SMALL, changes | {"seed": seed})) for seed in range(30)]
    error = np.abs(np.mean(estimates, axis=0) - zipf(5, 1.0))
    assert (error < scipy.stats.t.ppf(0.9995, 29) * scipy.stats.sem(estimates)).all()


def test_a_retry_resends_the_same_report_and_counts_once(tmp_path):
    changes = LOSS | {"survey.rounds": 3, "survey.reporters": 100, "links.macro.jitter": "9 ms"}
    run = edgeemu.run(SMALL, set=changes, out=tmp_path / "run", inline=True)
    sent, arrived = defaultdict(list), set()
    for report in frames(run, "Report"):
        sent[report["sender"], report["round"]].append(report["answer"])
        arrived |= set() if report["dropped"] else {(report["sender"], report["round"])}
    assert 1.5 < np.mean([len(copies) for copies in sent.values()]) < 3  # 1 / 0.7² on average
    assert {len(set(copies)) for copies in sent.values()} == {1}
    assert metrics(run.result)["reports"]["measured"] == len(arrived)


def test_memoized_rounds_spend_no_more_and_tell_the_provider_no_more():
    once, fresh = measure(SMALL), measure(SMALL, {"survey.rounds": 7})
    kept = measure(SMALL, {"survey.rounds": 7, "survey.memoize": True})
    assert [metrics(r)["epsilon_spent"]["predicted"] for r in (once, fresh, kept)] == [2, 14, 2]
    assert [metrics(r)["reports"]["measured"] for r in (once, fresh, kept)] == [300, 2100, 2100]
    assert estimate(kept).tolist() == estimate(once).tolist() != estimate(fresh).tolist()


@pytest.mark.parametrize(
    ("epsilon", "rounds", "memoize", "rate", "verdict"),
    [
        # With no noise, or without memoize, the inconclusive ones would meet the claim too.
        (1.0, 1, False, 0.122949, "inconclusive"),
        (2.0, 1, False, 0.124609, "inconclusive"),
        (1.0, 100, False, 0.184, "holds"),
        (2.0, 100, False, 0.394, "holds"),
        (2.0, 100, True, 0.124609, "inconclusive"),
        (1.0, 1000, False, 0.765, "broken"),
        pytest.param(2.0, 1000, False, 0.999, "broken", marks=pytest.mark.full),
        pytest.param(1.0, 1000, True, 0.122949, "holds", marks=pytest.mark.full),
    ],
)
def test_preference_reaches_the_reference_rates(epsilon, rounds, memoize, rate, verdict):
    changes = {"survey.epsilon": epsilon, "survey.rounds": rounds, "survey.memoize": memoize}
    eve = measure(TABLE, changes)["attacks"]["eve"]
    success = eve["metrics"]["success"]
    assert success["low"] <= rate <= success["high"]
    assert success["predicted"] == pytest.approx(rate, abs=0.003)
    assert eve["claim"] == f"success <= {math.exp(epsilon) * zipf(100, 0.8)[0]:.6g}"
    assert (eve["verdict"], eve["in_model"]) == (verdict, rounds == 1 or memoize)


def test_the_curious_provider_learns_what_the_eavesdropper_does():
    taps = {"air": ["macro"], "core": ["core"], "both": ["macro", "core"], "one": ["bs:user-7"]}
    adversaries = {name: {"attack": "preference", "taps": each} for name, each in taps.items()}
    found = measure(SMALL | {"adversary": adversaries}, {"survey.rounds": 9})["attacks"]
    assert found["air"]["metrics"] == found["core"]["metrics"] == found["both"]["metrics"]
    assert [found[name]["details"]["users"] for name in taps] == [300, 300, 300, 1]


def test_with_no_privacy_every_preference_is_read_and_nothing_is_claimed():
    result = measure(TABLE, {"survey.epsilon": math.inf})
    eve = result["attacks"]["eve"]
    assert (eve["metrics"]["success"]["measured"], eve["verdict"]) == (1, None)
    assert metrics(result)["epsilon_spent"]["predicted"] == "inf"


@pytest.mark.parametrize("epsilon", [1.0, math.inf])
def test_poison_gains_what_an_honest_run_lacks(epsilon):
    changes = {"survey.epsilon": epsilon, "survey.reporters": 1000, "survey.rounds": 4}
    mallory = {"attack": "poison", "fake_users": 250, "target": 3}
    poisoned = measure(SMALL | {"adversary": {"mallory": mallory}}, changes)
    gain = poisoned["attacks"]["mallory"]["metrics"]["gain"]
    shift = estimate(poisoned)[3] - estimate(measure(SMALL, changes))[3]
    assert gain["measured"] == pytest.approx(shift)
    weight = 1 / (1 - math.exp(-epsilon / 2))
    assert gain["predicted"] == pytest.approx(0.2 * (weight - zipf(5, 1.0)[3]))
    assert 0 < gain["low"] < gain["predicted"] < gain["high"]
    assert poisoned["attacks"]["mallory"]["in_model"] is False


def test_fake_users_who_cannot_reach_the_provider_gain_nothing():
    scenario = SMALL | {"adversary": {"mallory": {"attack": "poison"}}}
    found = measure(scenario | {"fault": [{"crash": "bs"}]})["attacks"]["mallory"]
    assert found["metrics"]["gain"]["measured"] is None


def test_users_split_anywhere_report_the_same():
    changes = {"users.count": 50_000, "survey.reporters": 45_000, "survey.rounds": 2}
    assert measure(TABLE, changes, hosts=3)["digest"] == measure(TABLE, changes)["digest"]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"survey.reporters": 1001}, "survey.reporters: 1,001 reporters, but only 1,000 users"),
        ({"survey.bits": 6}, "survey.bits: .* the catalog has 5"),
        ({"survey.epsilon": 0}, "survey.epsilon"),
        ({"survey.epsilon": -1.0}, "survey.epsilon"),
        ({"survey.epsilon": math.nan}, "survey.epsilon"),
        ({"survey.rounds": 10**7}, "rounds in one survey is past the limit"),
        ({"adversary.m.attack": "poison", "adversary.m.target": 5}, "numbered from 0 to 4"),
        ({"adversary.m.attack": "poison", "adversary.m.target": "x"}, "no file has that id"),
        ({"adversary.e.attack": "preference", "adversary.e.sees": "headers"}, "payloads"),
    ],
)
def test_bad_input_names_its_cause(changes, message):
    with pytest.raises(InputError, match=message):
        measure(SMALL, changes)


@pytest.mark.parametrize(("sent", "verdict"), [(1.0, "holds"), (2.0, "broken")])
def test_the_audit_finds_the_real_epsilon(monkeypatch, sent, verdict):
    monkeypatch.setattr(nodes, "answers", lambda *given: answers(*given[:-1], sent))
    changes = {"catalog.files": 4, "users.count": 100_000, "adversary.eve.attack": "epsilon"}
    audit = measure(TABLE, changes)["attacks"]["eve"]
    assert 0.8 * sent < audit["metrics"]["epsilon"]["low"] < sent
    assert audit["verdict"] == verdict
