"""Logs with the faults of real ones, and tables in several files."""

import gzip
import io
import tarfile

import pyarrow as pa
import pytest

from edgeemu.errors import InputError
from edgeemu.logs.columns.rules import TRACE_COLUMNS
from edgeemu.logs.kinds import log_kind
from edgeemu.tables import Options, read_table
from edgeemu.tables.columns.headerless import UnclearColumns
from edgeemu.tables.io import text
from edgeemu.tables.values import encoded
from tests.logs import writers

TRACE = [(1_710_419_400 + n // 3, n % 4, n * n % 7) for n in range(30)]


def read_trace(path, **chosen):
    return read_table(path, TRACE_COLUMNS, chosen, "columns", Options(kind=log_kind()))


@pytest.fixture
def log(tmp_path):
    def log(content, **chosen):
        (tmp_path / "log").write_bytes(content.encode() if isinstance(content, str) else content)
        return read_trace(tmp_path / "log", **chosen)

    return log


@pytest.mark.parametrize("name", ["csv", "combined", "iis", "caddy"])
def test_the_rows_do_not_depend_on_where_blocks_end(log, monkeypatch, name):
    content = writers.WRITERS[name](TRACE).replace(b"\n", b"\r\n")
    whole = log(content)
    monkeypatch.setattr(text, "_BLOCK", 333)
    monkeypatch.setattr(encoded, "_FEWEST_MERGED", 3)
    in_blocks = log(content)
    assert in_blocks.table.to_pylist() == whole.table.to_pylist()
    assert in_blocks.lines.tolist() == whole.lines.tolist()


@pytest.mark.parametrize("name", ["combined", "squid", "iis", "zeek", "caddy", "twitter"])
def test_a_damaged_line_is_skipped_and_counted(log, name):
    lines = writers.WRITERS[name](TRACE).splitlines()
    lines[-5] = lines[-5][:14] + b"\xff"
    lines[-3] = b"\0" * 50 + lines[-3]
    rows = log(b"\n".join(lines))
    assert len(rows.table) == 29
    (warning,) = rows.warnings
    assert f"1 of 30 lines that are damaged, first at line {len(lines) - 4}" in warning


def test_a_date_that_does_not_exist_costs_its_line(log):
    rows = log(writers.combined(TRACE).replace(b"14/Mar", b"31/Feb", 1))
    assert rows.lines.tolist() == list(range(2, 31))


def test_a_log_that_is_mostly_damaged_is_refused(log):
    with pytest.raises(InputError, match="31 of 61 lines that are damaged, first at line 31"):
        log(writers.combined(TRACE) + b"noise\n" * 31)


def test_odd_lines_of_an_apache_log(log):
    start = "10.0.0.1 - - [14/Mar/2024:12:30:00 +0000]"
    ends = [
        '"GET /a b" 200 5 "-" "x" "10.9.9.9, 10.0.0.2"',
        '"GET /\\"q\\" HTTP/1.0" 200 - "-" "x"',
        '"" 400 0 "-" "-"',
        '"GET /cut HTTP/1.1" 200 12',
    ]
    content = "\n".join(f"{start} {end}" for end in ends)
    table = log(content).table
    assert table["file"].to_pylist() == ["/a b", '/\\"q\\"', "-", "/cut"]
    assert table["size"].to_pylist() == [5, 0, 0, None]
    users = log(content, user="forwarded_for").table["user"]
    assert users.to_pylist() == ["10.9.9.9", None, None, None]


def test_the_fields_of_a_log_may_change_and_be_quoted(log):
    table = log(
        "#Fields: date time cs-uri-stem c-ip\n2024-03-14 12:30:00 /a u1\n"
        '#Fields: c-ip cs(User-Agent) date time cs-uri-stem\nu2 "a b" 2024-03-14 12:30:01 /b\n'
    ).table
    assert table.select(["file", "user"]).to_pydict() == {
        "file": ["/a", "/b"],
        "user": ["u1", "u2"],
    }


@pytest.mark.parametrize("zone", ["+0200", "+02:00", "CEST"])
def test_a_zone_in_the_next_cell_counts(log, zone):
    table = log(f"2024-03-14 14:30:00 {zone} a\n", time=1, file=4).table
    assert table["time"][0].value == 1_710_419_400 * 10**9


@pytest.mark.parametrize(
    "row",
    ["{n},f{f},Foo (X11; Linux)", "{n},f{f},2001:db8::{f}", "{n} f{f} ::1", "{n},f{f},{tags}"],
)
def test_what_cells_hold_is_no_separator_even_with_no_header(log, row):
    lines = [row.format(n=n, f=n % 3, tags="t|" * (1 + n % 4)) for n in range(12)]
    assert log("\n".join(lines), time=1, file=2).table["file"].to_pylist() == ["f0", "f1", "f2"] * 4


def test_only_a_plausible_column_is_guessed_to_be_the_file(log):
    rows = [
        f"{883337807 + n * 7919 % 99},req{n},srv,{'RW'[n % 2]},10.0.0.{n % 9}" for n in range(40)
    ]
    with pytest.raises(InputError, match="no column looks like the file"):
        log("\n".join(rows))
    with pytest.raises(UnclearColumns) as unclear:
        log("\n".join(f"{row},{100 + n * n % 7}" for n, row in enumerate(rows)))
    assert unclear.value.likely == {"time": 1, "file": 6, "user": 5, "method": 4}


def test_the_parts_of_a_key_stay_apart(log):
    table = log("x,y\n1,12\n11,2\na|,b\na,|b\n", file=["x", "y"]).table
    assert len(set(table["file"].to_pylist())) == 4


def test_a_folder_a_pattern_and_a_list_read_as_one_table(log, tmp_path):
    expected = log(writers.parquet(TRACE)).table.to_pylist()
    (folder := tmp_path / "set [1]" / "day=1").mkdir(parents=True)
    (folder / "part-10").write_bytes(writers.parquet(TRACE[10:]))
    (folder / "part-2").write_bytes(writers.parquet(TRACE[:10]))
    (folder.parent / "_SUCCESS").write_text("ok")
    for paths in (folder.parent, folder / "part-*", [folder / "part-10", folder / "part-2"]):
        assert read_trace(paths).table.to_pylist() == expected
    assert expected[1]["file"] == "00000000-0000-0000-0000-000000000001"
    assert expected[1]["user"] == "ff01"


def test_a_small_archive_of_a_huge_trace_is_refused_by_its_start(log):
    with pytest.raises(InputError, match=r"judged by its start.*250,000,000 rows"):
        log(pa.compress(b"1,a long enough id\n" * 10**6, "zstd", asbytes=True) * 1000)


def test_a_format_that_is_not_read_is_named(log):
    with tarfile.open(fileobj=(buffer := io.BytesIO()), mode="w") as archive:
        archive.addfile(tarfile.TarInfo("a"))
    for content, name in [
        (gzip.compress(buffer.getvalue()), "a tar archive"),
        (b"SQLite format 3\0", "an SQLite database"),
        (b"<!DOCTYPE html>\n<html>", "an HTML page"),
    ]:
        with pytest.raises(InputError, match=f"this is {name}"):
            log(content)
