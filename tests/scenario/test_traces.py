"""From a log to the requests that reach a cache."""

import functools
import random

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from edgeemu.engine import SECOND
from edgeemu.errors import InputError
from edgeemu.experiments.jobs import prepare_job
from edgeemu.logs.times import clock_tick
from edgeemu.plugins.registry import Registry
from edgeemu.runtime.inline import run_inline
from edgeemu.scenario.source import find
from tests.logs import writers

START = 1_710_419_401
REGISTRY = Registry()


@pytest.fixture(scope="module")
def prepare(tmp_path_factory):
    path = tmp_path_factory.mktemp("traces") / "log"

    def prepare(content, **changes):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        tables = {"stages": ["replacement"], "workload": {"from": str(path)}}
        dotted = {key.replace("__", "."): value for key, value in changes.items()}
        return prepare_job(find(tables).changed(dotted), REGISTRY)

    return prepare


def hits(job):
    return run_inline(job, None)["stages"]["replacement"]["metrics"]["hits"]["measured"]


def lru_hits(files, room):
    cache = functools.lru_cache(room)(lambda file: None)
    for file in files:
        cache(file)
    return cache.cache_info().hits


def requested(job):
    return [job.scenario.catalog.ids[file] for file in job.scenario.trace.files]


@settings(max_examples=3, deadline=None, derandomize=True)
@given(seed=st.integers(0, 10**6))
def test_one_trace_in_every_format_gets_the_hits_of_a_plain_lru(prepare, seed):
    rng = random.Random(seed)
    trace = [(START + rng.randrange(6), rng.randrange(4), rng.randrange(6)) for _ in range(60)]
    ordered = sorted(trace, key=lambda request: request[0])
    times, users, files = zip(*ordered, strict=True)
    for name, write in writers.WRITERS.items():
        job, _ = prepare(write(trace), cells={"count": 1, "cache": 3}, catalog__lengths="real")
        scenario = job.scenario
        assert hits(job) == lru_hits(files, 3), name
        assert (scenario.trace.times // SECOND).tolist() == list(times), name
        lengths = scenario.catalog.lengths[scenario.trace.files]
        assert lengths.tolist() == list(map(writers.size, files)), name
        if name not in writers.WITHOUT_USERS:
            pairs = set(zip(users, scenario.trace.users.tolist(), strict=True))
            assert len(pairs) == len(set(users)) == scenario.topology.users, name


@pytest.mark.parametrize("tick", [SECOND, 1000, 1])
def test_ties_reach_each_of_several_caches_in_the_files_order(prepare, tick):
    """Frames differ in length with the file's number, and a user's own would queue."""
    rng = random.Random(1)
    trace = [(n % 6 if n < 6 else rng.randrange(6), int(400 ** rng.random())) for n in range(1500)]
    rows = [f"{START * SECOND + n // 500 * tick},u{u},f{f}" for n, (u, f) in enumerate(trace)]
    job, _ = prepare("\n".join(["time,user,file", *rows]), cells={"count": 3, "cache": 4})
    by_cell = [[file for user, file in trace if user % 3 == cell] for cell in range(3)]
    assert hits(job) == sum(lru_hits(files, 4) for files in by_cell)


def test_ties_are_spread_evenly_and_by_the_seed(prepare):
    text = "time,user,file\n" + f"{START},u,f\n{START},v,g\n" * 2000
    job, inputs = prepare(text)
    offsets = job.scenario.trace.times / SECOND - START
    # Kolmogorov and Smirnov's bound at 99.9%.
    assert np.abs(offsets - np.arange(4000) / 4000).max() < 1.95 / 4000**0.5
    assert "4,000 of 4,000 requests share their time" in inputs.warnings[0]
    assert (prepare(text)[0].scenario.trace.times == job.scenario.trace.times).all()
    assert (prepare(text, seed=1)[0].scenario.trace.times != job.scenario.trace.times).any()


@pytest.mark.parametrize(
    ("seconds", "tick"),
    [([0, 60], 1), ([60, 120, 300], 60), ([86400, 172800], 86400), ([1.25, 2], 0.01), ([0], 1)],
)
def test_a_clocks_tick_shows_in_its_times(seconds, tick):
    assert clock_tick((np.array(seconds) * SECOND).astype(np.int64)) == round(tick * SECOND)


MIXED = "file,method,status\na,GET,200\nb,HEAD,200\nc,GET,404\nd,POST,500\ne,get,304\nf,,\n"


@pytest.mark.parametrize(
    ("keep", "files"),
    [(None, "aef"), ("all", "abcdef"), (["GET", "HEAD"], "abef"), (["2xx", 404], "ac")],
)
def test_keep_chooses_the_rows(prepare, keep, files):
    assert requested(prepare(MIXED, workload__keep=keep)[0]) == list(files)


def test_skipped_rows_are_counted_with_their_reason(prepare):
    said = "\n".join(prepare(MIXED)[1].warnings)
    assert "2 of 6 rows for their method (1 'HEAD', 1 'POST')" in said
    assert "1 of 6 rows for their status (1 '404')" in said


def test_a_column_that_only_has_such_a_name_costs_no_row(prepare):
    job, inputs = prepare("file,op,response\na,7,12\nb,8,950\nc,7,431\n")
    assert requested(job) == ["a", "b", "c"]
    assert "no HTTP statuses" in inputs.warnings[0] and "not clear which" in inputs.warnings[1]


def test_a_size_comes_from_a_whole_reply(prepare):
    rows = "a,304,0 a,206,10 a,200,0 a,200,500 b,206,10 b,206,70 c,302,5 c,200,90 a,404,7"
    job, inputs = prepare("\n".join(["file,status,size", *rows.split()]), catalog__lengths="real")
    catalog = job.scenario.catalog
    assert dict(zip(catalog.ids, catalog.lengths, strict=True)) == {"a": 500, "b": 70, "c": 90}
    assert not any("change size" in each for each in inputs.warnings)


def test_what_is_made_up_is_said_with_the_columns_that_look_right(prepare):
    times, users = prepare("file,logged_when,visitor_hash,colour\na,1,x,red\n")[1].warnings
    assert "Poisson" in times and "If it is 'logged_when', name" in times
    assert "made-up user" in users and "If it is 'visitor_hash', name" in users


@pytest.mark.parametrize(
    ("text", "changes", "message"),
    [
        ("file,op\na,SET\n", {}, 'no row .* is left.*"all"'),
        ("file\na\n", {"workload__keep": ["GET"]}, "has no method column"),
        ("file,op_count\na,1.5\n", {}, "line 2.*no whole number"),
        ("file,op_count\na,1e300\n", {}, "over the limit of 250,000,000 rows"),
        ("file\na\n", {"workload__format": "apache"}, "2 of 2 lines that are damaged"),
        ("file\na\n", {"workload__separator": ""}, "the text between cells"),
        ("file\na\n", {"workload__separator": ",", "workload__format": "json"}, "takes none"),
        ("file\na\n", {"workload__from": []}, "names no file"),
    ],
)
def test_a_trace_that_cannot_be_used_is_refused(prepare, text, changes, message):
    with pytest.raises(InputError, match=message):
        prepare(text, **changes)


def test_a_stated_separator_overrides_the_content(prepare):
    job, _ = prepare("a,b~1\nc,d~2\n", workload__separator="~", workload__columns={"file": 1})
    assert requested(job) == ["a,b", "c,d"]
