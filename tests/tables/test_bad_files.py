import contextlib
import gzip
import io
import lzma
import random
import zipfile

import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from edgeemu.errors import InputError
from edgeemu.tables import MAX_INPUT_BYTES, Column, read_table
from edgeemu.tables.io import limits, unpacking

TEXT = b"id,count\n" + b"".join(b"f%d,%d\n" % (n, n * n) for n in range(300))


def zstd(data):
    return pa.compress(data, "zstd", asbytes=True)


def parquet(**columns):
    pq.write_table(pa.table(columns), buffer := io.BytesIO(), store_schema=False)
    return buffer.getvalue()


def xlsx(**cells):
    book = openpyxl.Workbook()
    for address, value in {"A1": "id", "B1": "count", "A2": "a", "B2": 1, **cells}.items():
        book.active[address] = value
    book.save(buffer := io.BytesIO())
    return buffer.getvalue()


PACKED = {
    "gzip": gzip.compress(TEXT, mtime=0),
    "xz": lzma.compress(TEXT),
    "zstd": zstd(TEXT),
    "Parquet": parquet(id=["a", "b"], count=[1, 2]),
    "xlsx": xlsx(),
}


@pytest.mark.parametrize("name", PACKED)
@pytest.mark.parametrize("share", [0.1, 0.6, 0.999])
def test_a_truncated_file_is_refused(read, name, share):
    with pytest.raises(InputError, match=f"input: .*{name}.*cut short.*again"):
        read("catalog", PACKED[name][: int(share * len(PACKED[name]))])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (random.Random(1).randbytes(5000), r"line \d+: this is binary"),
        (TEXT + b"\0\0", "line 302: this is binary"),
        ("id,count\na,1\n".encode("utf-16")[:-1], "line 2.*cut short"),
        (b" \n\n", "empty"),
        (b"id,count\n", "no rows"),
        (b"id,count\na,\n", "no row is left"),
        (b'id,count\na,1\n"b,2\nc,3\n', "line 3.*never closed"),
        (b'{"id": "a", "count": 1}\n{"id": "b", "cou', "line 2.*not valid JSON"),
        (b'// export\n{"id": "a", "count": 1}\n', "line 1.*not valid JSON"),
        (b'{"id": "a", "count": 1}\n[1]\n', "line 2.*no JSON object"),
        (b'{"id": ' + b"[" * 100_000, "nested too deeply"),
        (parquet(id=[["a"]], count=[1]), "lists or records"),
        (b"id,count\n" + b"a" * 2**21, "line 2.*limit of"),
        (b"a," * 30_000, "limit of 20,000 columns"),
        (xlsx(XFD1048576=1), "limit of 20,000,000 cells"),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_a_file_that_is_no_table_is_refused(read, content, message):
    with pytest.raises(InputError, match=message):
        read("catalog", content)


@pytest.mark.parametrize(("value", "style"), [(-1e15, "yyyy-mm-dd"), (1e10, "[h]:mm:ss")])
def test_a_cell_that_is_no_date_in_any_calendar_is_refused(read, value, style):
    book = openpyxl.Workbook()
    book.active.cell(1, 1, value).number_format = style
    book.save(buffer := io.BytesIO())
    with pytest.raises(InputError, match="damaged"):
        read("trace", buffer.getvalue())


def test_a_missing_file_gets_the_nearest_name(tmp_path):
    (tmp_path / "sites").mkdir()
    with pytest.raises(InputError, match="Check the path"):
        read_table(tmp_path / "site.csv", [Column("id", "text")], {}, "columns")
    (tmp_path / "sites.csv").touch()
    with pytest.raises(InputError, match=r"Did you mean sites\.csv"):
        read_table(tmp_path / "site.csv", [Column("id", "text")], {}, "columns")
    with pytest.raises(InputError, match="empty folder"):
        read_table(tmp_path / "sites", [Column("id", "text")], {}, "columns")


def test_the_real_limit_stops_a_small_archive(read):
    with pytest.raises(InputError, match="limit of 512 MiB"):
        read("catalog", zstd(b"a long enough id,1\n" * 2**16) * (MAX_INPUT_BYTES // 2**20))
    with pytest.raises(InputError, match="limit of 50,000,000 rows"):
        read("catalog", zstd(b"1\n" * 10**6) * 51)


def test_a_file_that_is_unpacked_in_small_steps_comes_whole(read, monkeypatch):
    monkeypatch.setattr(unpacking, "_STEP", 100)
    monkeypatch.setattr(unpacking, "_PACKED_STEP", 7)
    for content in (TEXT, PACKED["xz"]):
        assert read("catalog", content).table["count"].to_pylist() == [n * n for n in range(300)]


def test_the_limit_counts_what_a_file_expands_to(read, monkeypatch):
    long = "x" * 30_000
    with zipfile.ZipFile(workbook := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/workbook.xml", "")
        archive.writestr("xl/sharedStrings.xml", f"<sst><si><t>{long}</t></si></sst>")
        archive.writestr("xl/worksheets/sheet1.xml", '<row><c t="s"><v>0</v></c></row>' * 50)
    files = [
        gzip.compress(TEXT * 500),
        lzma.compress(TEXT * 500, preset=0),
        parquet(id=[long] * 50, count=[1] * 50),
        workbook.getvalue(),
    ]
    monkeypatch.setattr(limits, "MAX_INPUT_BYTES", 2**20)
    for content in files:
        with pytest.raises(InputError, match="limit of 1 MiB"):
            read("catalog", content)


PIECES = [
    *'\n\n\n,,;\t "#.-%{}[]:é',
    *["::", "time", "file", "id", "count", "1", "007", "1,234", "1e400", "9" * 20, "nan", "٣"],
    *["2024-03-01", "12:30", "1/2/24", "3 Mar 24", "total", '{"time":', '"file":', "sep=", "\r"],
]


@settings(max_examples=300)
@given(
    pieces=st.lists(st.sampled_from(PIECES), max_size=25),
    start=st.sampled_from(["", "time,file,id,count\n", "time file id count\n"]),
    kind=st.sampled_from(["trace", "catalog"]),
)
def test_any_text_gives_rows_or_a_refusal(read, pieces, start, kind):
    with contextlib.suppress(InputError):
        rows = read(kind, start + "".join(pieces))
        assert 0 < len(rows.table) == len(rows.lines)
        assert rows.table.column(0).null_count == 0


@pytest.mark.parametrize("name", PACKED)
def test_a_damaged_file_gives_rows_or_a_refusal(read, name):
    rng = random.Random(1)
    refused = 0
    for _ in range(60):
        content = bytearray(PACKED[name])
        content[rng.randrange(len(content))] ^= 1 << rng.randrange(8)
        try:
            assert len(read("catalog", bytes(content)).table) > 0
        except InputError:
            refused += 1
    assert refused
