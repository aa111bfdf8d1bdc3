"""The rule for a claim's verdict, on simulated figures whose truth is known."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from edgeemu import extend as ee
from edgeemu.attacks.scoring.verdict import Exposure, judge
from edgeemu.experiments.challenge.battery import Challenger
from edgeemu.experiments.challenge.claims import sort_into_cases
from edgeemu.experiments.challenge.growth import OUT_OF_TIME, settle, try_optional
from edgeemu.experiments.challenge.records import MOST_GROWTHS, Record, repeats_needed
from edgeemu.experiments.challenge.result import claim_result

Z = stats.norm.isf(0.0005)
CLAIM = ee.Claim("error", ">=", 0.5, unprotected=0.3)


class Simulated:
    remedy = ""
    grown = None


def entry(verdict, claim="error >= 0.5", in_model=True, factor=None, follows_from=None):
    keys = {"verdict": verdict, "claim": claim, "in_model": in_model}
    return keys | {"sample_factor": factor, "follows_from": follows_from}


def judged(error, deviation):
    metric = ee.Metric(error, error - Z * deviation, error + Z * deviation)
    ruling = judge(ee.Finding({"error": metric}, CLAIM), ee.Attack, Exposure(frames=1), Simulated())
    return entry(ruling.verdict, factor=ruling.sample_factor)


def record(first, name="a", attack=ee.Attack, variant=None):
    access = ee.Access(attack=name, stage="s")
    challenger = Challenger(attack, access, variant or {}, frozenset(), False, True)
    return Record(challenger, [first] if first else [], seconds=1e-9)


def settled(records, draw):
    """`draw` gives the entry of each further trial."""

    def take(steps):
        for step in steps:
            if step.size > step.record.size:
                step.record.size, step.record.entries = step.size, []
                step.record.growths += 1
            step.record.entries.append(draw(step))

    cases = sort_into_cases(records)
    settle(cases, take, deadline=1e18)
    return cases


@pytest.mark.parametrize("challengers", [1, 199, 200, 10**6, 10**9])
def test_the_union_bound_stays_under_one_in_a_thousand(challengers):
    looks = challengers * (1 + MOST_GROWTHS)
    repeats = repeats_needed(challengers)
    assert looks * 1000 < 1000 ** (1 + repeats)
    assert repeats == 1 or looks * 1000 >= 1000**repeats


@pytest.mark.parametrize("attacks", [150, pytest.param(5_000, marks=pytest.mark.full)])
def test_many_attacks_seldom_break_a_claim_that_is_met_exactly(attacks):
    """Those that break it at first are drawn by their number, and the others do not matter."""
    random = np.random.default_rng(attacks)
    challenges = 3_000
    flukes = random.binomial(attacks, 0.0005, challenges)
    assert (flukes > 0).mean() > 0.05  # what the best of so many would give with no rule

    def draw(step):
        deviation = 0.01 / math.sqrt(step.size)
        return judged(random.normal(0.5, deviation), deviation)

    broken = 0
    for count in flukes[flukes > 0]:
        records = [record(entry("broken"), variant={"n": n}) for n in range(count)]
        for each in records:
            each.repeats = repeats_needed(attacks)
        (case,) = settled(records, draw)
        broken += case.verdict == "broken"
    assert broken / challenges < 0.001


@pytest.mark.parametrize(("truth", "verdict"), [(0.5, "holds"), (0.3, "broken")])
def test_the_growth_that_it_asks_for_settles_a_run_that_was_too_small(truth, verdict):
    random = np.random.default_rng(1)

    def draw(size):
        deviation = 0.15 / math.sqrt(size)
        return judged(random.normal(truth, deviation), deviation)

    firsts = [draw(1) for _ in range(100)]
    assert sum(first["verdict"] == "inconclusive" for first in firsts) > 90
    cases = [settled([record(first)], lambda step: draw(step.size))[0] for first in firsts]
    assert sum(case.verdict == verdict for case in cases) >= 97


def test_a_break_beyond_the_model_stands_beside_the_verdict():
    beyond = entry("broken", in_model=False)
    records = [record(entry("holds")), record(beyond, variant={"x": 1})]
    records.append(record(beyond, variant={"x": 1, "y": 1}))
    (case,) = settled(records, lambda step: beyond)
    assert (case.verdict, case.breakers) == ("holds", [records[1]])


@pytest.mark.parametrize(("lucky_seed", "verdict"), [(7, "broken"), (99, "inconclusive")])
def test_a_verified_recovery_never_leaves_a_claim_holding(lucky_seed, verdict):
    records = [record(entry("holds", "files = 0")), record(entry("broken", "files = 0"), "b")]
    (case,) = settled(
        records, lambda step: entry("broken" if step.seed == lucky_seed else "holds", "files = 0")
    )
    assert case.verdict == verdict


def test_a_claim_does_not_hold_while_an_attack_could_not_be_tried():
    (case,) = sort_into_cases([record(entry("holds")), record(None, "b")])
    assert case.verdict == "inconclusive"


def test_claims_against_different_adversaries_do_not_vouch_for_each_other():
    wire = type("Wire", (ee.Attack,), {"model": ee.Access(taps=["backhaul"])})
    reader = type("Reader", (ee.Attack,), {"model": ee.Access()})
    records = [
        record(entry("holds", "files = 0"), "wire", wire),
        record(entry("inconclusive", "files = 0"), "reader", reader),
    ]
    assert [case.verdict for case in sort_into_cases(records)] == ["holds", "inconclusive"]


@pytest.mark.parametrize(("found", "verdict"), [("holds", "inconclusive"), ("broken", "broken")])
def test_a_consequence_of_a_claim_can_break_it_and_cannot_uphold_it(found, verdict):
    consequence = entry(found, "success <= 0.4", follows_from="epsilon")
    records = [record(consequence), record(entry("inconclusive", "epsilon <= 1"), "audit")]
    (case,) = settled(records, lambda step: consequence)
    assert case.verdict == verdict


@pytest.mark.parametrize(("larger", "verdict"), [("broken", "inconclusive"), ("holds", "holds")])
def test_only_a_larger_run_under_its_own_seed_clears_a_break(larger, verdict):
    (case,) = settled([record(entry("broken"))], lambda s: entry("holds" if s.seed else larger))
    assert case.verdict == verdict


@pytest.mark.parametrize(
    ("deadline", "found", "tried"),
    [(0, "holds", []), (1e18, "broken", [1, 1]), (1e18, "holds", [1, 2])],
)
def test_optional_views_go_weakest_first_while_there_is_time_and_no_break(deadline, found, tried):
    strong, weak = record(None, variant={"a": 1, "b": 1}), record(None, variant={"a": 1})
    for each in (strong, weak):
        each.challenger = replace(each.challenger, usual=False, optional=True)
    records = [record(entry("holds")), strong, weak]
    taken = []

    def take(steps):
        for step in steps:
            taken.append(len(step.record.challenger.variant))
            step.record.entries.append(entry(found, in_model=False))

    try_optional(records, take, deadline)
    assert taken == tried
    assert (strong.obstacle == OUT_OF_TIME) == (not deadline)
    assert [case.verdict for case in sort_into_cases(records)] == ["holds"]


def test_the_reason_is_not_that_of_a_view_which_a_stronger_one_outdid():
    records = [record(entry("inconclusive") | {"metrics": {}, "reason": why}) for why in "ab"]
    stronger = records[1].challenger
    access = ee.Access(attack="a", stage="s", sees="payloads")
    records[1].challenger = replace(stronger, access=access)
    assert claim_result(*sort_into_cases(records))["reason"].endswith(" b")
