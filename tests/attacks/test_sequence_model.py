"""The hidden Markov model, as pure functions."""

import itertools
import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.sparse import csr_array

from edgeemu.attacks.sequence.model import Attacker, Crawl, Tapped, inference
from edgeemu.attacks.sequence.model.chain import Chain
from edgeemu.attacks.sequence.model.emissions import Emissions
from edgeemu.attacks.sequence.model.inference import BEAM, HiddenMarkovModel
from edgeemu.engine import SECOND

NOTHING = np.zeros(0, np.int64)


def tapped(visits):
    """Each list of lengths as the one visit of a user."""
    users = np.repeat(np.arange(len(visits)), list(map(len, visits)))
    return Tapped(users, np.arange(len(users)), np.concatenate(visits))


def trained(padded, visits, items=None):
    padded = np.array(padded)
    known = tapped([padded[visit] for visit in visits])
    return Attacker(Crawl(padded, items), known, np.concatenate(visits))


def test_a_visit_ends_at_a_pause_of_over_30_minutes():
    times = np.array([0, 5, 1800, 3600, 3601]) * SECOND + [0, 0, 0, 1, 0]
    order, opens = Tapped(np.array([7, 2, 7, 7, 7]), times, times).visits()
    assert order.tolist() == [1, 0, 2, 3, 4]
    assert opens.tolist() == [True, True, False, True, False]


def test_the_chain_has_witten_and_bells_chances():
    opens = np.array([1, 0, 0, 0, 1, 0], bool)
    chain = Chain.learn(np.array([0, 1, 0, 1, 0, 2]), opens, 3)
    expected = [[0, 2 / 5, 1 / 5], [1 / 2, 0, 0], [0, 0, 0], [2 / 3, 0, 0]]
    assert chain.steps.toarray() == pytest.approx(np.array(expected))


@settings(max_examples=40)
@given(st.integers(0, 2**32), st.lists(st.integers(1, 5), min_size=1, max_size=3))
def test_the_two_filters_agree_with_summing_over_every_path(seed, sizes):
    draws = np.random.default_rng(seed)
    count = 4
    # Rows and columns have equal sums, so popularity is stationary, and reversal is transposition.
    cycles = [np.eye(count)[draws.permutation(count)] for _ in range(3)]
    sparse = 0.8 * np.tensordot(draws.dirichlet(np.ones(3)), cycles, 1)
    popularity = np.full(count, 1 / count)
    whole = sparse + 0.2 * popularity
    padded = np.array([10, 10, 20, draws.choice([10, 20, 30])])
    chains = [Chain(csr_array(np.vstack([each, np.zeros(count)]))) for each in (sparse, sparse.T)]
    emissions = Emissions(padded, NOTHING, NOTHING, popularity, BEAM)
    visits = [draws.choice(padded, size) for size in sizes]
    _, opens = tapped(visits).visits()
    model = HiddenMarkovModel(popularity, emissions, *chains)
    named = iter(model.likeliest_files(np.concatenate(visits), opens))
    for lengths in visits:
        chances = np.zeros((len(lengths), count))
        for path in itertools.product(*(np.flatnonzero(padded == each) for each in lengths)):
            steps = [whole[pair] for pair in itertools.pairwise(path)]
            chances[np.arange(len(path)), path] += np.prod(steps)
        for row in chances:
            assert row[next(named)] == pytest.approx(row.max())


def test_a_later_reply_names_an_earlier_one_that_is_rare_in_its_bucket():
    pages = 4 * BEAM
    visits = [[page, pages + page] for page in range(pages)] * 2
    attacker = trained([1] * pages + list(range(2, pages + 2)), visits)
    named = attacker.name(tapped([[1, 2 + page] for page in range(pages)]))
    assert named.reshape(-1, 2).tolist() == visits[:pages]


def test_with_equal_lengths_only_the_position_tells():
    attacker = trained([5, 6, 7, 8], [[0, 1, 2]] * 5 + [[3, 1, 2]] * 2 + [[3]] * 2)
    heard = tapped([[8, 6, 7], [5], [5, 6, 7]])
    assert attacker.name(heard).tolist() == [3, 1, 2, 0, 0, 1, 2]
    assert attacker.name_blind(heard).tolist() == [0, 1, 2, 3, 0, 1, 2]


def test_ties_do_not_go_to_the_most_popular_file():
    buckets = 400
    attacker = trained([*np.repeat(np.arange(buckets), 2), 9999], [[2 * buckets]])
    named = attacker.name(tapped([[length] for length in range(buckets)]))
    assert (named // 2).tolist() == list(range(buckets))
    assert np.mean(named % 2) == pytest.approx(0.5, abs=4 * 0.5 / buckets**0.5)


def test_lengths_that_no_crawl_shows_are_named_from_their_neighbours():
    usual = np.array([100, 200, 300, 400, 5000])
    visits = [[0, 1]] * 9 + [[2, 3]] * 9 + [[4]] * 2
    lengths = [[100, 0]] * 2 + [[100, 200]] * 7 + [[300, 400]] * 9 + [[5100], [5200]]
    attacker = Attacker(Crawl(usual), tapped(lengths), np.concatenate(visits))
    named = attacker.name(tapped([[100, 0], [300, 77], [5190]]))
    assert named.tolist() == [0, 1, 2, 3, 4]


def test_items_are_named_even_if_nobody_was_seen_to_fetch_them():
    padded = [1, 1, 2, 1, 2, 1, 1, 2, 1, 2, 3, 4]
    attacker = trained(padded, [[6, 7, 8]], np.arange(12).reshape(4, 3))
    heard = tapped([[1, 1, 2], [1, 2, 1, 2, 3, 4], [3, 4]])
    assert attacker.name(heard).tolist() == [0, 1, 2, 6, 7, 8, 9, 10, 11, 10, 11]


def test_a_long_visit_is_named_across_its_pieces(monkeypatch):
    monkeypatch.setattr(inference, "_LONGEST_PIECE", 10)
    monkeypatch.setattr(inference, "_PIECES_AT_ONCE", 3)
    cycle = [0, 1, 2, 3]
    attacker = trained([1, 1, 1, 2], [cycle * 30])
    assert attacker.name(tapped([[1, 1, 1, 2] * 11])).tolist() == cycle * 11


@pytest.mark.full
def test_a_bucket_of_100_000_files_takes_no_row_of_that_length_for_each_reply():
    draws = np.random.default_rng(1)
    files = 100_000
    pages = 2 * (draws.zipf(1.2, 100_000) % (files // 2))
    attacker = trained(np.ones(files, int), np.stack([pages, pages + 1], axis=1))
    tracemalloc.start()
    named = attacker.name(tapped(np.ones((5000, 2), int)))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert named.reshape(-1, 2).tolist() == [[2, 3]] * 5000
    assert peak < 200e6


def test_counting_in_bands_drops_no_file_of_the_beam():
    draws = np.random.default_rng(3)
    rows = np.repeat(np.arange(3), [10, BEAM, 5000])
    shares = 10 ** draws.uniform(-4, 0, len(rows))
    contends = inference._contenders(rows, shares, 3)
    assert contends[rows < 2].all()
    assert contends[rows == 2][np.argsort(-shares[rows == 2])[:BEAM]].all()
    assert contends.sum() < 5 * BEAM
