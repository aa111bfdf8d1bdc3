"""`block`, `fitted`, and padding as a rule for any length."""

import itertools
from collections import Counter
from typing import get_args

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from edgeemu.errors import InputError
from edgeemu.experiments.run import measure
from edgeemu.scheme.sizes.padding import (
    Padding,
    PaddingChoice,
    Replies,
    certain,
    fit_rule,
    fitted,
    named,
    overhead,
)
from edgeemu.scheme.sizes.padding_plot import padding_picture

ROWS = st.lists(
    st.tuples(st.integers(0, 5), st.integers(0, 60), st.integers(1, 9)), min_size=1, max_size=9
)
BUDGETS = st.sampled_from([0, 1 / 64, 0.125, 0.25, 0.5, 1, 4, 1000])
SMALL = {"catalog.files": 200, "workload.requests": 1500, "workload.warmup": 0}
SMALL |= {"adversary.neighbour": None}


def table(rows):
    files, lengths, weights = np.array(rows).T
    return Replies(files, lengths, weights.astype(float))


def fit(replies, budget):
    return fit_rule(PaddingChoice("fitted", padding_budget=budget), replies)


def named_and_bytes(rows, edges):
    weights = Counter()
    extra = 0
    for file, length, weight in rows:
        edge = min(each for each in edges if each >= length)
        weights[edge, file] += weight
        extra += weight * (edge - length)
    return sum(max(weights[edge, file] for file, _, _ in rows) for edge in edges), extra


def drawn(count, seed=0):
    draws = np.random.default_rng(seed)
    sizes = draws.permutation(np.unique(draws.lognormal(16, 1.5, count).astype(np.int64)))
    return Replies.of_files(sizes, np.arange(1, len(sizes) + 1) ** -0.8)


def leak_and_cost(replies, rule):
    padded = rule.padded(replies.lengths, replies.bodiless)
    cost = overhead(replies.lengths, padded, replies.weights)
    return named(replies.files, padded, replies.weights), cost


@settings(max_examples=200)
@given(ROWS, BUDGETS)
def test_fitted_equals_brute_force_in_requests_named_and_then_in_bytes(rows, budget):
    *inner, top = sorted({length for _, length, _ in rows})
    allowance = budget * sum(length * weight for _, length, weight in rows)
    every = (
        named_and_bytes(rows, [*itertools.compress(inner, kept), top])
        for kept in itertools.product([0, 1], repeat=len(inner))
    )
    best = min(each for each in every if each[1] <= allowance)
    assert named_and_bytes(rows, fit(table(rows), budget).edges.tolist()) == best


@settings(max_examples=60)
@given(st.integers(0, 2**32), st.floats(0, 3), st.sampled_from([4, 16]))
def test_fitted_never_overspends_when_it_must_thin_its_search(seed, budget, most_edges):
    replies = drawn(80, seed)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(fitted, "MOST_EDGES", most_edges)
        patch.setattr(fitted, "_MOST_PATHS", 2 * most_edges)
        _, cost = leak_and_cost(replies, fit(replies, budget**4))
    assert cost <= budget**4 * (1 + 1e-12)


def test_thinning_the_edges_loses_little(monkeypatch):
    replies = drawn(600)
    whole, _ = leak_and_cost(replies, fit(replies, 0.1))
    monkeypatch.setattr(fitted, "MOST_EDGES", 150)
    thinned, _ = leak_and_cost(replies, fit(replies, 0.1))
    assert thinned == pytest.approx(whole, rel=0.02)


@pytest.mark.full
def test_a_million_sizes_are_hidden_better_than_by_padme_for_its_bytes():
    replies = drawn(1_100_000)
    assert len(replies.lengths) > 10**6
    leak, budget = leak_and_cost(replies, fit_rule(PaddingChoice("padme"), replies))
    less, cost = leak_and_cost(replies, fit(replies, budget))
    assert less < leak
    assert 0.99 * budget < cost <= budget


def test_fitted_pads_an_empty_file_and_lengths_that_it_never_saw():
    rule = fit(table([(0, 0, 1), (1, 10, 1), (2, 1000, 5)]), 0.01)
    assert rule.padded(np.array([0, 10, 11, 1000, 1001, 2001])).tolist() == [
        *(10, 10, 1000, 1000, 2000, 3000)
    ]


@pytest.mark.parametrize("padding", get_args(Padding))
@settings(max_examples=15)
@given(ROWS, st.lists(st.integers(0, 70) | st.integers(0, 2**40), min_size=1))
def test_a_rule_is_the_same_for_one_length_and_only_block_pads_a_304(padding, rows, lengths):
    rule = fit_rule(PaddingChoice(padding, max_padding=1, block=16), table(rows))
    padded = rule.padded(np.array(lengths)).tolist()
    assert padded == list(map(rule.one, lengths))
    assert all(after >= before for before, after in zip(lengths, padded, strict=True))
    bodiless = rule.padded(np.array(lengths), np.ones(len(lengths), bool)).tolist()
    assert bodiless == [rule.one(length, bodiless=True) for length in lengths]
    in_blocks = [16 * max(1, (length + 15) // 16) for length in lengths]
    assert bodiless == (in_blocks if padding == "block" else lengths)


def test_the_bytes_of_304s_count_towards_the_budget():
    replies = Replies(np.arange(3), np.array([90, 100, 300]), np.ones(3), np.arange(3) == 2)
    assert fit(replies, 0.021).edges.tolist() == [100]
    assert fit(replies, 0.020).edges.tolist() == [90, 100]


def test_a_length_is_certain_if_no_other_requested_file_has_it():
    replies = table([(0, 5, 1), (0, 5, 2), (0, 6, 1), (1, 6, 1), (2, 7, 1), (3, 7, 0)])
    found = certain(replies.files, replies.lengths, replies.weights)
    assert found.tolist() == [True, True, False, False, True, False]


def test_the_picture_has_block_and_a_curve_of_what_fitted_reaches():
    draws = np.random.default_rng(0)
    files = draws.zipf(1.4, 300) % 60
    lengths = 200 * (files + 1) ** 2 % 50_021 + draws.integers(0, 2, 300)
    replies = Replies(files, lengths, np.ones(300), draws.random(300) < 0.1)
    block = fit_rule(PaddingChoice("block"), replies)
    series = {each.label.split(",")[0]: each for each in padding_picture(replies, block).series}
    leak, cost = leak_and_cost(replies, block)
    assert (*series["block"].x, *series["block"].y) == pytest.approx((100 * cost, leak))
    curve = series["fitted"]
    assert len(curve.x) > 4
    for percent, shown in zip(curve.x, curve.y, strict=True):
        leak, _ = leak_and_cost(replies, fit(replies, percent / 100 + 1e-9))
        assert shown == pytest.approx(leak)


def test_fingerprint_lists_the_files_that_are_always_named(tmp_path):
    log = tmp_path / "log.csv"
    rows = ["a,10"] * 4 + ["b,16384", "c,16385", "d,40000", "d,40000"]
    log.write_text("\n".join(["file,size", *rows]))
    scenario = {"catalog": {"lengths": "real"}, "workload": {"from": str(log)}}
    scenario["replacement"] = {"padding": "block"}
    scenario["adversary"] = {"eve": {"attack": "fingerprint"}}
    found = measure(scenario)["attacks"]["eve"]
    assert found["metrics"]["certain"]["measured"] == 3 / 8
    listed = [{"file": "d", "requests": 2}, {"file": "c", "requests": 1}]
    assert found["details"]["certain"] == listed


def test_pinned_buckets_stand_in_for_the_fit(tmp_path):
    log = tmp_path / "log.csv"
    log.write_text("file,size\na,10\nb,900\nc,5000\nd,12000\n")
    scenario = {"catalog": {"lengths": "real"}, "workload": {"from": str(log)}}
    scenario["replacement"] = {"padding": "fitted", "buckets": [5000, 1000]}
    found = measure(scenario)["stages"]["replacement"]["metrics"]["padding_overhead"]
    assert found["measured"] == pytest.approx(22_000 / 17_910 - 1)


@pytest.mark.parametrize("padding", ["block", "fitted"])
def test_hosts_agree_under_loss(padding):
    changes = SMALL | {"replacement.padding": padding, "workload.requests": 400}
    changes |= {"links.access.loss": 0.05, "links.backhaul.loss": 0.05}
    one, many = (measure("web", changes, hosts) for hosts in (1, "per-role"))
    assert one["digest"] == many["digest"]


@pytest.mark.parametrize(
    ("changes", "said"),
    [
        ({"block": "0 B"}, "replacement.block: expected a positive size"),
        ({"block": 0}, "replacement.block: expected a positive size"),
        ({"padding_budget": -0.1}, "padding_budget: expected a number from 0"),
        ({"buckets": [-1]}, "buckets: expected a list"),
        ({"padding": "fitted", "buckets": []}, "buckets: .* Give"),
        ({"padding": "fitted", "buckets": [0]}, "buckets: .* Give"),
    ],
)
def test_bad_keys_are_refused_with_the_fix(changes, said):
    with pytest.raises(InputError, match=said):
        measure("web", SMALL | {f"replacement.{key}": value for key, value in changes.items()})


@pytest.mark.full
@pytest.mark.parametrize(
    ("keys", "leak", "cost"),
    [
        ({"padding": "none"}, 0.9415, 0),
        ({"padding": "padme"}, 0.7020, 0.0138),
        ({"padding": "power-of-two"}, 0.3206, 0.4540),
        ({"padding": "block"}, 0.1732, 0.3383),
        ({"padding": "optimal", "max_padding": 13}, 0.1326, 2.4495),
        ({"padding": "fitted", "padding_budget": 0.1}, 0.2056, 0.1),
        ({"padding": "fitted", "padding_budget": 0.5}, 0.1170, 0.5),
        ({"padding": "fitted", "padding_budget": 1.0}, 0.0936, 1.0),
    ],
)
def test_a_real_log_gives_the_reference_values(shared, keys, leak, cost):
    scenario = {
        "catalog": {"lengths": "real"},
        "workload": {"from": str(shared / "data" / "nasa-1995.tsv.xz"), "keep": [200]},
        "replacement": keys,
        "adversary": {"eve": {"attack": "fingerprint"}},
    }
    result = measure(scenario)
    found = 1 - result["attacks"]["eve"]["metrics"]["error"]["measured"]
    extra = result["stages"]["replacement"]["metrics"]["padding_overhead"]["measured"]
    if keys["padding"] == "fitted":
        assert found <= leak
        assert extra <= cost
    else:
        assert (found, extra) == pytest.approx((leak, cost), abs=0.002)
