import itertools
import math
from collections import Counter
from typing import get_args

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from edgeemu.report.plots.charts import save
from edgeemu.scheme.sizes.padding import (
    Padding,
    PaddingChoice,
    Replies,
    best_error,
    entropy,
    fit_rule,
    overhead,
    pad,
)
from edgeemu.scheme.sizes.padding_plot import padding_picture

LARGEST = 2**40
EDGES = sorted({min(2**power + step, LARGEST) for power in range(41) for step in (-1, 0, 1)})
DEGENERATE = {
    "one file": ([1000], [1.0]),
    "all equal": ([1000] * 3, [0.5, 0.3, 0.2]),
    "all zero": ([0] * 3, [0.5, 0.3, 0.2]),
    "only the empty file is requested": ([0, 1, LARGEST], [1.0, 0.0, 0.0]),
    "no requests": ([5, 6], [0.0, 0.0]),
    "too rare to add up": ([100, 101, 500, 501], [1.0, 1e-30, 1e-300, 1e-30]),
}


@pytest.fixture(scope="module")
def web(shared):
    rows = np.loadtxt(shared / "data" / "web-requests.trace.xz", dtype=np.int64)
    _, first, counts = np.unique(rows[:, 1], return_index=True, return_counts=True)
    return rows[first, 2], counts / counts.sum()


def picture_of(sizes, popularity, padding):
    replies = Replies.of_files(sizes, popularity)
    return padding_picture(replies, fit_rule(PaddingChoice(padding), replies))


def bits_of(lengths, weights):
    mass = Counter()
    for length, weight in zip(lengths, weights, strict=True):
        mass[length] += weight / sum(weights)
    return -sum(share * math.log2(share) for share in mass.values() if share)


def test_the_web_trace_gives_the_reference_values(web):
    sizes, popularity = web
    for padding, error, bits, extra in [
        ("none", 0.4392, 12.101, pytest.approx(0)),
        ("padme", 0.8475, 7.015, pytest.approx(0.0186, abs=5e-5)),
        # The reference's 0.0536 breaks ties in bits by the longest group, not the fewest bytes.
        ("optimal", 0.8831, 5.811, pytest.approx(0.0532, abs=5e-5)),
        ("power-of-two", 0.9255, 3.310, pytest.approx(0.4409, abs=5e-5)),
        ("largest", 0.9846, 0, pytest.approx(563.9, abs=0.05)),
    ]:
        padded = pad(padding, sizes, popularity, 0.12)
        assert best_error(padded, popularity) == pytest.approx(error, abs=5e-5)
        assert entropy(padded, popularity) == pytest.approx(bits, abs=1e-3)
        assert overhead(sizes, padded, popularity) == extra


def test_drawn_sizes_give_what_counting_does():
    draws = np.random.default_rng(1)
    sizes = draws.lognormal(8, 1.5, 2000).astype(np.int64) + 1
    counts = draws.zipf(2.0, 2000)
    popularity = counts / counts.sum()
    padded = [1 << (size - 1).bit_length() for size in sizes.tolist()]
    most = {}
    for length, count in zip(padded, counts, strict=True):
        most[length] = max(most.get(length, 0), count)
    found = pad("power-of-two", sizes, popularity, 0)
    assert found.tolist() == padded
    assert best_error(found, popularity) == pytest.approx(1 - sum(most.values()) / counts.sum())
    assert entropy(found, popularity) == pytest.approx(bits_of(padded, counts.tolist()))
    assert overhead(sizes, found, popularity) == pytest.approx(
        counts @ padded / (counts @ sizes) - 1
    )


def test_the_measures_match_a_worked_example():
    lengths = np.array([10, 10, 20, 30, 40])
    weights = np.array([3.0, 1.0, 2.0, 2.0, 0.0])
    assert best_error(lengths, weights) == 1 / 8
    assert entropy(lengths, weights) == 1.5
    assert overhead(lengths, np.full(5, 40), weights) == 180 / 140


def test_padme_follows_its_definition_and_adds_at_most_12_percent():
    drawn = np.random.default_rng(0).integers(LARGEST, size=1000).tolist()
    sizes = [*range(2, 5000), *EDGES[2:], *drawn]
    padded = pad("padme", np.array(sizes), np.ones(len(sizes)), 0.0).tolist()
    for size, length in zip(sizes, padded, strict=True):
        exponent = size.bit_length() - 1
        step = 2 ** (exponent - exponent.bit_length())
        assert length % step == 0
        assert size <= length < size + step
        assert 100 * length <= 112 * size


def test_power_of_two_is_exact_beside_every_power():
    expected = [min(2**power for power in range(41) if 2**power >= size) for size in EDGES[1:]]
    assert pad("power-of-two", np.array(EDGES[1:]), np.ones(len(expected)), 0).tolist() == expected


@pytest.mark.parametrize("padding", ["none", "padme", "power-of-two", "optimal"])
def test_sizes_0_and_1_stay(padding):
    assert pad(padding, np.array([0, 1]), np.ones(2), 0.12).tolist() == [0, 1]


@settings(max_examples=300)
@given(
    files=st.lists(st.tuples(st.integers(0, 16), st.integers(0, 3)), min_size=1, max_size=6),
    percent=st.sampled_from([0, 12, 25, 50, 100, 300]),
)
def test_optimal_matches_brute_force_in_bits_and_then_in_bytes(files, percent):
    sizes = [size for size, _ in files]
    weights = [1, *(weight for _, weight in files[1:])]
    # A length that is no file's size can shrink to one without changing the groups.
    choices = [
        [length for length in set(sizes) if 0 <= 100 * (length - size) <= percent * size]
        for size in sizes
    ]

    def rank(lengths):
        return round(bits_of(lengths, weights), 9), np.dot(lengths, weights)

    padded = pad("optimal", np.array(sizes), np.array(weights, float), percent / 100).tolist()
    assert all(length in allowed for length, allowed in zip(padded, choices, strict=True))
    assert rank(padded) == min(map(rank, itertools.product(*choices)))


@given(st.integers(0, 2**32), st.sampled_from([1, 12, 50, 400]), st.sampled_from([0.1, 1, 3]))
def test_optimal_matches_the_quadratic_program(seed, percent, skew):
    random = np.random.default_rng(seed)
    sizes = np.unique(random.lognormal(9, 1, 600).astype(np.int64))
    shares = random.lognormal(0, skew, len(sizes))
    shares /= shares.sum()
    least = np.zeros(len(sizes) + 1)
    for top, size in enumerate(sizes):
        allowed = np.flatnonzero(100 * size <= (100 + percent) * sizes[: top + 1])
        mass = np.cumsum(shares[allowed][::-1])[::-1]
        least[top + 1] = np.min(least[allowed] - mass * np.log2(mass))
    padded = pad("optimal", sizes, shares, percent / 100)
    assert np.all((sizes <= padded) & (100 * padded <= (100 + percent) * sizes))
    assert entropy(padded, shares) == pytest.approx(least[-1], abs=1e-9)


@pytest.mark.parametrize(
    ("sizes", "popularity", "max_padding", "expected"),
    [
        pytest.param([100, 115], [1, 1], 0.15, [115, 115], id="the bound is allowed"),
        pytest.param([100, 116], [1, 1], 0.15, [100, 116], id="a byte more is not"),
        pytest.param([100, 101, 110], [1, 1, 0], 0.12, [101, 101, 110], id="never requested"),
        pytest.param([100, 110, 113], [1, 1, 1], 0.12, [100, 113, 113], id="tie, upper pair"),
        pytest.param([100, 103, 113], [1, 1, 1], 0.12, [103, 103, 113], id="tie, lower pair"),
        pytest.param([0, 1, LARGEST], [1, 1, 1], math.inf, [0, LARGEST, LARGEST], id="no bound"),
    ],
)
def test_optimal_at_its_edges(sizes, popularity, max_padding, expected):
    padded = pad("optimal", np.array(sizes), np.array(popularity, float), max_padding)
    assert padded.tolist() == expected


@pytest.mark.parametrize("max_padding", [-0.1, math.nan])
def test_optimal_refuses_a_bound_that_is_no_share(max_padding):
    with pytest.raises(ValueError, match="max_padding"):
        pad("optimal", np.array([1]), np.ones(1), max_padding)


def test_the_picture_shows_the_reference_values(web):
    sizes, popularity = web
    picture = picture_of(sizes, popularity, "optimal")
    level, _, curve, padme, _, _, _, run = picture.series
    assert level.y == pytest.approx([1 - 0.4392] * 2, abs=5e-5)
    assert padme.x == pytest.approx([1.86], abs=5e-3)
    assert padme.y == pytest.approx([1 - 0.8475], abs=5e-5)
    assert run.x == pytest.approx([5.32], abs=5e-3)
    assert run.y == pytest.approx([1 - 0.8831], abs=5e-5)
    assert np.interp(run.x, curve.x, curve.y) == pytest.approx(run.y, abs=0.005)


def test_a_run_without_padding_has_no_mark():
    sizes = np.arange(20_000)
    picture = picture_of(sizes, np.ones(len(sizes)), "none")
    assert "this run" not in [series.label for series in picture.series]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("catalog", DEGENERATE)
def test_degenerate_catalogs_are_padded_and_drawn(catalog, tmp_path):
    sizes, popularity = map(np.array, DEGENERATE[catalog])
    for padding in get_args(Padding):
        padded = pad(padding, sizes, popularity, 0.12)
        assert padded.dtype == np.int64
        assert np.all(padded >= sizes)
        assert 0 <= overhead(sizes, padded, popularity) < math.inf
        assert 0 <= best_error(padded, popularity) < 1
        assert entropy(padded, popularity) == pytest.approx(0)
    picture = picture_of(sizes, popularity, "padme")
    assert all(0 < x < math.inf for series in picture.series for x in series.x)
    save([picture], tmp_path / "padding.svg")
