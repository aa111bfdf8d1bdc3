"""The survey's claims hold only while its protections are on."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from edgeemu.experiments.run import measure
from edgeemu.maths.dbitflip import answers
from edgeemu.protocols.survey import nodes
from edgeemu.protocols.survey.messages.reports import Questionnaire

# With equal popularity and every file in each report, a report with no noise names its file.
FLAT = {
    "stages": ["survey"],
    "catalog": {"files": 8, "zipf": 0},
    "users": {"count": 4000},
    "survey": {"epsilon": 1.0, "bits": 8},
    "adversary": {"eve": {"attack": "preference"}, "audit": {"attack": "epsilon"}},
}
SKEWED = {"catalog.files": 100, "catalog.zipf": 0.8, "survey.bits": 4}
MEMOIZED = {"users.count": 1000, "survey.rounds": 20, "survey.memoize": True}


def verdicts(changes):
    found = measure(FLAT, changes)["attacks"]
    return found["eve"]["verdict"], found["audit"]["verdict"]


def send_at(monkeypatch, epsilon):
    monkeypatch.setattr(nodes, "answers", lambda *given: answers(*given[:-1], epsilon))


@pytest.mark.parametrize(("sent", "verdict"), [(1, "holds"), (4, "broken"), (math.inf, "broken")])
def test_less_noise_than_claimed_breaks_both_claims(monkeypatch, sent, verdict):
    send_at(monkeypatch, sent)
    assert verdicts({}) == (verdict, verdict)


@pytest.mark.parametrize(("sent", "verdict"), [(1, "holds"), (3, "broken"), (math.inf, "broken")])
def test_on_a_large_catalog_only_the_audit_tests_one_report(monkeypatch, sent, verdict):
    send_at(monkeypatch, sent)
    assert verdicts(SKEWED | {"users.count": 30_000}) == ("inconclusive", verdict)


@pytest.mark.parametrize(("sent", "verdict"), [(1, "holds"), (4, "broken")])
def test_a_report_of_one_bit_is_audited(monkeypatch, sent, verdict):
    send_at(monkeypatch, sent)
    assert verdicts({"survey.bits": 1})[1] == verdict


def test_a_guess_with_no_power_may_go_unjudged_but_is_still_broken_by_rounds():
    changes = SKEWED | {"adversary.eve.judge": "with-power", "users.count": 200}
    once = measure(FLAT, changes)["attacks"]["eve"]
    assert once["verdict"] is None
    assert "There is no verdict: with no noise" in once["learned"]
    often = measure(FLAT, changes | {"survey.bits": 100, "survey.rounds": 40})["attacks"]
    assert often["eve"]["verdict"] == "broken"
    assert "40 fresh reports" in often["eve"]["beyond"][0]
    assert often["audit"]["in_model"]


def test_a_few_reporters_cannot_uphold_the_claim():
    changes = SKEWED | {"users.count": 15, "survey.rounds": 1000}
    eve = measure(FLAT, changes)["attacks"]["eve"]
    assert eve["metrics"]["success"]["measured"] > 0.5
    assert eve["verdict"] in ("inconclusive", "broken")


def test_memoize_holds_until_users_draw_fresh_noise(monkeypatch):
    assert verdicts(MEMOIZED) == ("holds", "holds")
    say = nodes.HonestUsers.say

    def forgetful(self, questionnaire, members, round):
        with monkeypatch.context() as patch:
            patch.setattr(Questionnaire, "release", lambda self, round: round)
            return say(self, questionnaire, members, round)

    monkeypatch.setattr(nodes.HonestUsers, "say", forgetful)
    assert verdicts(MEMOIZED) == ("inconclusive", "broken")


@settings(max_examples=40)
@given(st.data())
def test_with_no_noise_no_view_and_no_size_holds(data):
    def pick(*choices):
        return data.draw(st.sampled_from(choices))

    files = pick(2, 8, 40)
    access = {
        "taps": pick(["macro"], ["core"], ["macro", "core"], ["bs:user-0"]),
        "phases": pick(["setup", "delivery"], ["delivery"], ["setup"]),
        "direction": pick("both", "up", "down"),
    }
    changes = {
        "seed": data.draw(st.integers(0, 99)),
        "catalog.files": files,
        "catalog.zipf": pick(0, 0.8, 2),
        "users.count": pick(1, 15, 300, 2000),
        "survey.bits": pick(1, 2, files),
        "survey.epsilon": pick(0.1, 1.0, 3.0, 10.0),
        "survey.rounds": pick(1, 3),
        "adversary.eve": {"attack": "preference"} | access,
        "adversary.audit": {"attack": "epsilon", "sees": pick("sizes", "payloads")} | access,
    }
    with pytest.MonkeyPatch.context() as patch:
        send_at(patch, math.inf)
        assert "holds" not in verdicts(changes)


def test_an_attack_that_cannot_read_bundles_does_not_uphold_the_claim(monkeypatch):
    send_at(monkeypatch, math.inf)
    learned = {"attack": "learned", "sees": "payloads"}
    adversaries = {tap: learned | {"taps": [tap]} for tap in ("macro", "core")}
    found = measure(FLAT | {"adversary": adversaries}, {"users.count": 500})["attacks"]
    assert (found["macro"]["verdict"], found["core"]["verdict"]) == ("broken", "inconclusive")


def test_with_no_privacy_the_audit_has_a_figure_and_no_claim():
    audit = measure(FLAT, {"survey.epsilon": math.inf})["attacks"]["audit"]
    assert audit["verdict"] is None
    # Each input has about 250 scored releases, all told apart.
    assert audit["metrics"]["epsilon"]["low"] == pytest.approx(np.log(250 / 7.6), abs=0.3)


def test_lost_reports_leave_the_largest_error_unpredicted():
    changes = {"users.count": 300, "fault": [{"crash": "user-3"}]}
    survey = measure(FLAT, changes)["stages"]["survey"]
    assert survey["metrics"]["max_error"]["predicted"] is None
    assert "reports were lost" in survey["notes"][0]


def test_an_audit_with_no_release_asks_for_reporters_and_not_for_taps():
    reason = measure(FLAT, SKEWED | {"users.count": 1})["attacks"]["audit"]["reason"]
    assert reason.startswith("Evidence: there was no release to audit. Raise survey.reporters")
    assert "taps" not in reason
