"""Invented files in the shape of real ones, through `init` and a run."""

import json
from pathlib import Path

import pytest

import edgeemu
from edgeemu.errors import InputError
from edgeemu.experiments.init import write_scenario
from edgeemu.experiments.jobs import prepare_job
from edgeemu.plugins.registry import Registry
from edgeemu.runtime.inline import run_inline
from edgeemu.scenario.source import find

INPUT = Path(__file__).parents[2] / "fixtures" / "input"
USUAL = 20, 5, 4, (57, 57), 8
# Requests, files, users, the least and the most seconds from first to last, and hits.
TRACES = {
    "ties.csv": (27, 3, 3, (2, 3), 18),
    "status-method.tsv": USUAL,
    "apache-combined.log": USUAL,
    "apache-cut-line.log": USUAL,
    "apache-dst.log": USUAL,
    "apache-escaped-quote.log": USUAL,
    "apache-ipv6-common.log": USUAL,
    "apache-xff.log": USUAL,
    "squid-native.log": (20, 5, 4, (57.15, 57.25), 8),
    "iis-w3c.log": USUAL,
    "cloudfront.log": USUAL,
    "caddy.jsonl": USUAL,
    "cloudflare.jsonl": USUAL,
    "cachelib-kv.csv": (41, 5, None, (57, 58), 29),
    "twitter-kv.csv": (18, 4, 4, (3, 4), 9),
    "msr-filetime.csv": (20, 5, None, (57, 57.001), 8),
    "ibm-comment-header.csv": (20, 5, None, (2.85, 2.85), 8),
    "umass-volumes.spc": (20, 6, None, (4.75, 4.75), 6),
    "movielens.data": (20, 5, 4, (45.5 * 86400, 46.5 * 86400), 12),
    "requests.csv.bz2": USUAL,
    "blank-address.jsonl": (20, 9, 5, (57, 57), 6),
    "trace.oracleGeneral.bin": (20, 5, None, (57, 57), 8),
}
KEYS = {
    "msr-filetime.csv": {"workload.keep": "all"},
    "ibm-comment-header.csv": {"workload.columns": {"time": 1, "file": 3, "size": 4}},
    "umass-volumes.spc": {"workload.columns": {"time": 5, "file": [1, 2]}},
    "movielens.data": {"workload.columns": {"user": 1, "file": 2, "time": 4}},
}
ONE_CACHE = {"cells.count": 1, "cells.cache": 2}


def started(tmp_path, table, path, changes=None):
    write_scenario(out := tmp_path / "s.toml", None, {table: path}, changes or {})
    return prepare_job(find(out).changed({"adversary": {}}), Registry())


def measured(job, metric):
    return run_inline(job, None)["stages"]["replacement"]["metrics"][metric]["measured"]


@pytest.mark.parametrize("name", TRACES)
def test_a_trace_gives_its_right_values(tmp_path, name):
    requests, files, users, (least, most), hits = TRACES[name]
    job, inputs = started(tmp_path, "workload", INPUT / name, ONE_CACHE | KEYS.get(name, {}))
    scenario = job.scenario
    assert (len(scenario.trace.files), scenario.catalog.files) == (requests, files)
    assert least <= scenario.requests("replacement").seconds <= most
    assert measured(job, "hits") == hits
    assert any("made-up user" in each for each in inputs.warnings) == (users is None)
    assert users in (None, scenario.topology.users)


def test_a_trace_with_no_header_is_right_or_refused(tmp_path):
    with pytest.raises(InputError, match="the file may be column 1 or 2"):
        started(tmp_path, "workload", INPUT / "movielens.data")
    job, _ = started(tmp_path, "workload", INPUT / "umass-volumes.spc")
    assert job.scenario.catalog.files == 6


def test_pipes_within_cells_are_no_separator(tmp_path):
    job, _ = started(tmp_path, "catalog", INPUT / "videos-pipe-tags.csv")
    rows = [line.split(",") for line in (INPUT / "videos-pipe-tags.csv").read_text().splitlines()]
    ranked = sorted(rows[1:], key=lambda row: -int(row[3]))
    assert job.scenario.catalog.ids == [row[0] for row in ranked]


def test_made_up_popularity_is_warned_of_with_the_likely_column(tmp_path):
    _, inputs = started(tmp_path, "catalog", INPUT / "videos-long-names.tsv")
    (warning,) = inputs.warnings
    assert "made up by Zipf" in warning and "'Number of views for the video'" in warning


@pytest.mark.parametrize(
    ("name", "sites"),
    [
        ("sites.geojson", 10),
        ("sessions-moving-users.csv", 5),
        ("sites-one-column.csv", 20),
        ("sites-no-numbers.csv", 20),
    ],
)
def test_sites_are_counted_once(tmp_path, name, sites):
    assert started(tmp_path, "cells", INPUT / name)[0].scenario.topology.cells == sites


def test_a_format_that_is_not_read_is_refused_by_name(tmp_path):
    with pytest.raises(InputError, match="this is GraphML"):
        started(tmp_path, "cells", INPUT / "sites.graphml")


def test_sessions_with_a_file_column_are_a_trace(tmp_path):
    header, *rows = (INPUT / "sessions-moving-users.csv").read_text().splitlines()
    lines = [f"{header},file", *(f"{row},f{n % 3}" for n, row in enumerate(rows))]
    (tmp_path / "t").write_text("\n".join(lines))
    scenario = started(tmp_path, "workload", tmp_path / "t")[0].scenario
    assert (scenario.topology.users, scenario.requests("replacement").seconds) == (4, 19 * 120)


@pytest.mark.parametrize(
    ("name", "columns", "requests"),
    [
        ("apache-combined.log", {"time": 4, "file": 6}, 24),
        ("apache-escaped-quote.log", {"time": 4, "file": 11}, 2),
        ("apache-ipv6-common.log", {"file": 2}, 20),
        ("apache-xff.log", {"time": 4, "file": 1}, 15),
        ("cloudfront.log", {"time": 2, "file": 15}, 20),
        ("iis-w3c.log", {"file": 1}, 24),
        ("squid-native.log", {"time": 1, "file": 7}, 24),
    ],
)
def test_positions_in_a_log_count_cells_of_plain_text(name, columns, requests):
    """These are what an earlier release's `init` wrote."""
    tables = {
        "stages": ["replacement"],
        "workload": {"from": str(INPUT / name), "columns": columns},
    }
    job, inputs = prepare_job(find(tables), Registry())
    assert measured(job, "delivered") == requests
    assert "Remove columns to read it as a log" in inputs.warnings[0]


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_run_folder_repeats_a_run_from_a_log_and_keeps_its_warnings(tmp_path):
    lines = (INPUT / "twitter-kv.csv").read_text().splitlines(keepends=True)
    (tmp_path / "kv.2").write_text("".join(lines[:8]))
    (tmp_path / "kv.1").write_text("".join(lines[8:]))
    changes = ONE_CACHE | {"workload.format": "twitter", "workload.keep": ["get"]}
    write_scenario(out := tmp_path / "s.toml", None, {"workload": tmp_path / "kv.*"}, changes)
    first = edgeemu.run(out, out=tmp_path / "a", inline=True, set={"adversary": {}})
    assert first.result["stages"]["replacement"]["metrics"]["hits"]["measured"] == 9
    (tmp_path / "kv.1").unlink()
    again = edgeemu.run(first.path, out=tmp_path / "b", inline=True)
    assert again.result["digest"] == first.result["digest"]
    assert "2 of 20 rows for their method" in json.dumps(first.result["warnings"])
    assert "2 of 20 rows for their method" in first.report().read_text()
