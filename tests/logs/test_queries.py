"""Replies in a log that are not what a replay sends: one file under many URLs, or not whole."""

import pytest

from edgeemu.scenario.catalog.read import read_catalog
from edgeemu.scenario.inputs import Inputs
from edgeemu.scenario.schema.tables import CatalogSettings, WorkloadSettings
from edgeemu.scenario.workload.read import read_trace


def write(path, rows):
    lines = [f"{n},u{n % 3},{url},{size},{status}\n" for n, (url, size, status) in enumerate(rows)]
    path.write_text("time,user,url,bytes,status\n" + "".join(lines))


@pytest.fixture
def read(tmp_path):
    def read(rows, **settings):
        write(tmp_path / "log.csv", rows)
        inputs = Inputs(tmp_path)
        trace = read_trace(WorkloadSettings(source="log.csv", **settings), "real", inputs)
        catalog = read_catalog(CatalogSettings(lengths="real"), 1, trace, inputs)
        return dict(zip(catalog.ids, catalog.lengths, strict=True)), "\n".join(inputs.warnings)

    return read


SIGNED = [(f"/get?sig={n}&id={n % 2}&end={n // 9}", 10 + n % 2 * 9, 200) for n in range(40)]


def test_the_warning_names_the_parameters_that_make_one_file_many(read):
    files, warnings = read(SIGNED)
    assert len(files) == 40
    assert "95% of requests" in warnings
    assert 'drop_query = ["end", "sig"]' in warnings
    assert read(SIGNED, drop_query=["end", "sig"]) == ({"/get?id=0": 10, "/get?id=1": 19}, "")


def test_the_warning_stays_until_it_is_settled(read):
    assert 'drop_query = ["sig"]' in read(SIGNED, drop_query=["end"])[1]
    assert read(SIGNED, drop_query=False)[1] == ""


def test_queries_that_tell_sizes_apart_are_no_doubt(read):
    assert read([(f"/get?id={n % 9}", 2 ** (n % 9), 200) for n in range(40)])[1] == ""


def test_sizes_that_count_headers_hide_no_token(read):
    rows = [(f"/{n % 4}?sig={n}", 9000 * (1 + n % 4) + n, 200) for n in range(40)]
    assert "90% of requests" in read(rows)[1]


def test_a_session_in_the_path_counts_as_a_parameter(read):
    rows = [(f"/a;jsessionid={n}" + "?v=2" * (n % 2), 10 + n % 2 * 9, 200) for n in range(40)]
    assert 'drop_query = ["jsessionid"]' in read(rows)[1]
    assert read(rows, drop_query=["jsessionid"]) == ({"/a": 10, "/a?v=2": 19}, "")


@pytest.mark.parametrize(("token", "advice"), [("t=", '["t"]'), ("", '["NAME_OF_THE_TOKEN"]')])
def test_the_parameter_that_chooses_the_file_is_not_offered_for_dropping(read, token, advice):
    sizes = [100, 100, 100, 300, 900]
    rows = [(f"/get?id={n % 5}&{token}{n}", sizes[n % 5], 200) for n in range(40)]
    assert f"drop_query = {advice}" in read(rows)[1]


def test_a_parameter_with_an_odd_name_is_not_put_into_a_command(read):
    assert "drop_query = true" in read([(f"/a?'$x={n}", 10, 200) for n in range(9)])[1]


@pytest.mark.parametrize("drop", [True, ["t"]])
def test_a_size_comes_from_any_of_a_files_urls(read, drop):
    rows = [("/a?t=1", 0, 304), ("/a?t=2", 7, 200), ("/a", 7, 200), ("?t=1", 9, 200)]
    assert read(rows, drop_query=drop)[0] == {"/a": 7, "?t=1": 9}


def test_replies_without_a_body_are_warned_of(read):
    rows = [("/a", 7, 200)] * 18
    assert "2 of 20 requests got none of their file" in read(rows + [("/a", 0, 304)] * 2)[1]
    assert read(rows * 2 + [("/a", 0, 304)])[1] == ""


def test_sizes_that_keep_changing_are_warned_of(read):
    assert "changes 90% of the rows" in read([("/a", 7 + n, 200) for n in range(10)])[1]
    assert "of the rows" not in read([("/a", 7, 200)] * 30 + [("/a", 8, 200)])[1]


@pytest.mark.parametrize(
    "given", [{}, {"drop_query": True}, {"keep": "all"}, {"columns": {"file": 1}}]
)
def test_a_key_for_a_log_is_not_ignored_in_silence_without_one(tmp_path, given):
    inputs = Inputs(tmp_path)
    read_trace(WorkloadSettings(**given), "equal", inputs)
    assert [each.split()[0] for each in inputs.warnings] == [f"workload.{key}" for key in given]
