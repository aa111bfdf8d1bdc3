import shutil

import pytest

import edgeemu
from edgeemu.report.run.differences import diff_lines
from edgeemu.trace.query import diff
from edgeemu.trace.store.folder import RunFolder
from tests.trace import runs


def folders(*paths):
    return [RunFolder(path) for path in paths]


@pytest.mark.parametrize(
    ("key", "value", "before"),
    [
        ("workload.requests", 110, "120"),
        ("links.access.latency", "2 ms", '"1 ms"'),
        ("seed", 4, "3"),
    ],
)
def test_it_finds_the_setting_and_the_first_frame(run, tmp_path, key, value, before):
    other = runs.make(tmp_path, batch=170, **{key: value})
    pair = folders(run.path, other.path)
    assert diff.settings(*pair) == {key: (before, repr(value).replace("'", '"'))}
    assert "probabilistic.latency" in diff.results(*pair)
    frames = list(zip(runs.frames(run), runs.frames(other), strict=False))
    first = next(at for at, (a, b) in enumerate(frames) if a != b)
    assert diff.divergence(*pair) == diff.Divergence(first, frames[first])
    assert f"part after {first} frame" in "\n".join(diff_lines(*pair))


def test_where_parts_end_makes_no_difference(run, tmp_path):
    other = runs.make(tmp_path, batch=170)
    assert other.result["parts"] != run.result["parts"]
    pair = folders(run.path, other.path)
    assert (diff.settings(*pair), diff.results(*pair), diff.inputs(*pair)) == ({}, {}, [])
    # With no digest to go by, every frame is compared.
    undigested = runs.unfinished(other, tmp_path / "copy", parts=100)
    assert diff.divergence(*folders(run.path, undigested)) is None


def test_a_trace_that_stops_early_parts_where_it_ends(run, tmp_path):
    early = runs.unfinished(run, tmp_path / "early")
    count = len(edgeemu.open(early).trace())
    pair = folders(early, run.path)
    assert diff.divergence(*pair) == diff.Divergence(count, (None, runs.frames(run)[count]))
    assert "where A ends" in "\n".join(diff_lines(*pair))


def test_it_names_input_files_that_differ(run, tmp_path):
    other = shutil.copytree(run.path, tmp_path / "other")
    (other / "inputs/cells.parquet").write_bytes(b"other")
    assert diff.inputs(*folders(run.path, other)) == ["inputs/cells.parquet"]
