"""Visits, tastes and drift, each against its definition."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
import scipy
from hypothesis import given, settings
from hypothesis import strategies as st

from edgeemu.engine import SECOND
from edgeemu.errors import InputError
from edgeemu.experiments.jobs import prepare_job
from edgeemu.plugins.registry import Registry
from edgeemu.scenario.source import find
from edgeemu.scenario.workload.drift import Ranking
from edgeemu.scenario.workload.visits import Timetable

VISIT = {"workload.visit": {"parts": 5, "gap": "4 s"}}
TASTES = {"users.tastes": {"files": 3, "share": 0.4}}
DRIFT = {"workload.drift": {"every": "10 s", "share": 0.3}}
ALL = VISIT | TASTES | DRIFT
FALSE_ALARM = 1e-4


def loaded(changes):
    """The job and its inputs."""
    base = {"catalog.files": 100, "catalog.zipf": 0.8, "users.count": 10}
    base |= {"workload.requests": 40_000, "workload.rate": 100, "workload.warmup": 0}
    return prepare_job(find({"stages": ["replacement"]}).changed(base | changes), Registry([]))


def requests_with(changes):
    return loaded(changes)[0].scenario.requests("replacement")


def stream(requests, start=0, stop=None):
    """Numbers, times, users and files."""
    blocks = requests.blocks(start, requests.count if stop is None else stop)
    return [np.concatenate(column) for column in zip(*blocks, strict=True)]


def zipf(count):
    weights = np.arange(1, count + 1) ** -0.8
    return weights / weights.sum()


def follows(draws, chances):
    counts = np.bincount(draws, minlength=len(chances))
    return scipy.stats.chisquare(counts, chances * len(draws)).pvalue > FALSE_ALARM


def test_a_visit_is_one_user_fetching_a_popular_items_parts_in_turn():
    requests = requests_with(VISIT)
    numbers, times, users, files = stream(requests)
    by_visit = np.argsort(requests.visits(numbers), kind="stable").reshape(-1, 5)
    assert (np.arange(8_000) == requests.visits(numbers)[by_visit].T).all()
    assert (users[by_visit[:, 0]] == users[by_visit].T).all()
    items = files[by_visit[:, 0]] // 5
    assert (files[by_visit] == items[:, None] * 5 + np.arange(5)).all()
    assert np.abs(np.diff(times[by_visit]) - 4 * SECOND).max() < 10  # ties are a nanosecond apart
    assert follows(items, zipf(20))
    assert follows(users[by_visit[:, 0]], np.full(10, 0.1))
    pauses = np.diff(times[by_visit[:, 0]]) / SECOND
    assert scipy.stats.kstest(pauses, "expon", (0, 5 / 100)).pvalue > FALSE_ALARM
    assert requests.frequencies() == pytest.approx(np.repeat(zipf(20) / 5, 5))


@settings(max_examples=60, derandomize=True, deadline=None)
@given(st.integers(1, 80), st.integers(1, 6), st.integers(0, 12), st.integers(1, 9), st.randoms())
def test_the_timetable_is_all_requests_sorted_by_time(count, parts, gap, size, random):
    pauses = np.array([random.randint(1, 4) for _ in range(-(-count // parts))])
    starts = np.cumsum(pauses).tolist()
    every = sorted((at + k * gap, v, k) for v, at in enumerate(starts) for k in range(parts))
    timetable = Timetable(count, parts, gap, size)
    numbers = range(-(-count // size))
    blocks = {n: timetable.block(n, pauses.take) for n in random.sample(numbers, len(numbers))}
    gaps, visits, asked = (
        np.concatenate([getattr(blocks[n], column) for n in numbers])
        for column in ("gaps", "visits", "parts")
    )
    assert list(zip(np.cumsum(gaps), visits, asked, strict=True)) == every[:count]


def test_tastes_send_their_share_of_a_users_requests_to_its_own_few_favourites():
    uniform = {"catalog.files": 100_000, "catalog.zipf": 0}  # so that only favourites repeat often
    _, _, users, files = stream(requests_with(TASTES | uniform))
    favourites = set()
    for user in range(10):
        counts = np.bincount(files[users == user])
        own = np.flatnonzero(counts > 20)
        assert len(own) == 3
        chances = np.array([0.4 / 3] * 3 + [0.6])
        kinds = np.repeat(range(4), [*counts[own], counts.sum() - counts[own].sum()])
        assert follows(kinds, chances)
        favourites.update(own)
    assert len(favourites) == 30


def test_favourites_are_drawn_by_popularity():
    loyal = {"users.tastes": {"files": 1, "share": 1}, "users.count": 5_000}
    _, _, users, files = stream(requests_with(loyal))
    pairs = np.unique(np.stack([users, files]), axis=1)
    assert len(pairs[0]) == len(set(users))
    assert follows(pairs[1], zipf(100))


def test_drift_has_its_share_of_the_files_trade_ranks_at_each_step():
    few = {"catalog.files": 10, "workload.drift": {"every": "20 s", "share": 0.3}}
    _, plain_times, _, ranks = stream(requests_with({"catalog.files": 10}))
    _, times, _, files = stream(requests_with(few))
    assert (times == plain_times).all()
    before = None
    for step in range(19):
        during = times // (20 * SECOND) == step
        rank, holders = np.unique(np.stack([ranks[during], files[during]]), axis=1)
        assert rank.tolist() == sorted(holders) == list(range(10))
        assert (holders == rank).all() if before is None else (holders != before).sum() == 3
        before = holders


def test_a_ranking_is_the_same_wound_forwards_or_back():
    ranks = np.arange(50)
    wound = Ranking(50, 7, key=1)
    for step in (9, 2, 30, 0, 11):
        steps = np.full(50, step)
        assert (wound.items(ranks, steps) == Ranking(50, 7, key=1).items(ranks, steps)).all()


@pytest.mark.full
def test_expected_frequencies_are_the_mean_over_seeds():
    changes = TASTES | DRIFT | {"catalog.files": 10, "catalog.zipf": 2, "workload.requests": 4_500}
    requests = requests_with(changes)
    runs = (stream(replace(requests, dice=type(requests.dice)(key))) for key in range(200))
    shares = np.array([np.bincount(files, minlength=10) / 4_500 for *_, files in runs])
    margin = 4 * scipy.stats.sem(shares)
    assert (np.abs(shares.mean(axis=0) - requests.frequencies()) < margin).all()
    assert requests.popularity[0] - shares[:, 0].mean() > margin[0]


def test_the_stream_does_not_depend_on_how_it_is_cut_or_in_what_order_it_is_read():
    _, times, users, files = stream(requests_with(ALL))
    requests = requests_with(ALL)
    for start, stop in [(33_000, 40_000), (5, 17_000), (16_384, 32_768), (20_000, 20_001)]:
        _, own_times, own_users, own_files = stream(requests, start, stop)
        assert (own_times == times[start:stop] - times[start - 1]).all()
        assert (own_users == users[start:stop]).all() and (own_files == files[start:stop]).all()
        assert requests.span(start, stop) == own_times[-1]
    assert (stream(requests_with(ALL | {"seed": 99}))[3] != files).any()


@pytest.mark.full
def test_memory_is_flat_in_the_requests():
    def peak(count):
        requests = requests_with(ALL | {"workload.requests": count, "workload.rate": 1_000})
        tracemalloc.start()
        for _ in requests.blocks(0, count):
            pass
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    assert peak(600_000) < 1.1 * peak(200_000)


def test_keys_that_change_nothing_are_off():
    idle = {
        "workload.visit": {"parts": 1, "gap": "1 s"},
        "users.tastes": {"files": 3, "share": 0},
        "workload.drift": {"every": "1 s", "share": 0},
    }
    assert requests_with(idle).memory is None


def test_listed_files_form_items_in_the_order_listed(tmp_path):
    table = tmp_path / "files.csv"
    table.write_text("id,count\na1,5\na2,1\nb1,4\nb2,6\nc1,2\nc2,0\n")
    changes = {"catalog": {"from": str(table), "files": 4}, "cells.cache": 1}
    changes["workload.visit"] = {"parts": 2, "gap": "1 s"}
    catalog = loaded(changes)[0].scenario.catalog
    assert catalog.ids == ["b1", "b2", "a1", "a2"]
    assert catalog.popularity == pytest.approx(np.array([5, 5, 3, 3]) / 16)
    with pytest.raises(InputError, match="6 files that the input lists do not divide"):
        loaded(changes | {"workload.visit": {"parts": 4, "gap": "1 s"}})


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        *(
            (key | {"workload.from": "log.csv"}, f"Remove {next(iter(key))}, or")
            for key in (VISIT, TASTES, DRIFT)
        ),
        ({"workload.visit": {"parts": 30, "gap": "4 s"}}, "items of 30. Set catalog.files .* 90"),
        ({"workload.visit": {"parts": 5}}, "workload.visit.gap is missing"),
        ({"users.tastes": {"files": 0, "share": 0.5}}, "users.tastes.files"),
        ({"users.tastes": {"files": 5, "share": 50}}, "users.tastes.share"),
        ({"workload.drift": {"every": "0 s", "share": 0.1}}, "cannot take no time"),
        ({"workload.drift": {"every": "1 us", "share": 0.1}}, "steps of drift is past the limit"),
        ({"workload.drift": {"every": "1 s", "share": 0.01}}, "fewer than the two"),
    ],
)
def test_bad_keys_are_refused_with_the_fix(changes, message):
    with pytest.raises(InputError, match=message):
        loaded(changes)


def test_a_run_that_ends_before_the_first_step_of_drift_says_so():
    late = {"workload.drift": {"every": "1 h", "share": 0.1}}
    assert "nothing drifts" in " ".join(loaded(late)[1].warnings)
    assert "nothing drifts" not in " ".join(loaded(DRIFT)[1].warnings)
