"""One table, saved in every way that we promise to read."""

import csv
import datetime
import gzip
import io
import json
import lzma
import random

import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import given
from hypothesis import strategies as st

from edgeemu.errors import InputError
from edgeemu.tables import decode_text
from edgeemu.tables.io import text as text_blocks

HEADER = ["id", "count", "size"]
ROWS = [["007", 12345, 1.5], ["7", 987, 1200.25], ["café", 1000000, 3], ["NA", 4, 0.5]]
RECORDS = [dict(zip(HEADER, row, strict=True)) for row in ROWS]


def joined(separator=",", end="\n", rows=(HEADER, *ROWS)):
    return "".join(separator.join(map(str, row)) + end for row in rows)


def parquet(table):
    pq.write_table(table, buffer := io.BytesIO())
    return buffer.getvalue()


def xlsx(*sheets):
    book = openpyxl.Workbook()
    for number, rows in enumerate(sheets):
        sheet = book.create_sheet(f"s{number}")
        for row in rows:
            sheet.append(row)
    book.save(buffer := io.BytesIO())
    return buffer.getvalue()


def written(rows, **dialect):
    csv.writer(buffer := io.StringIO(), **dialect).writerows(rows)
    return buffer.getvalue()


FORMATS = {
    "csv": joined().encode(),
    "tsv": joined("\t").encode(),
    "spaces": joined("   ").encode(),
    "colons": joined("::").encode(),
    "bars": joined("|").encode(),
    "json lines": "\n".join(map(json.dumps, RECORDS)).encode(),
    "json array": json.dumps(RECORDS, indent=2).encode(),
    "parquet": parquet(pa.Table.from_pylist(RECORDS)),
    "xlsx": xlsx([HEADER, *ROWS]),
}
PACKERS = {
    "plain": bytes,
    "gzip": gzip.compress,
    "xz": lzma.compress,
    "zstd": lambda data: pa.compress(data, "zstd", asbytes=True),
}
QUIRKS = {
    **{name: joined().encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")},
    "code page": joined().encode("cp1252"),
    "stray byte": joined().encode().replace(b"size", b"size,r\xe9gion"),
    "crlf": joined(end="\r\n"),
    "cr": joined(end="\r"),
    "no last line end": joined().rstrip(),
    "decimal commas": joined(";").replace(".", ","),
    "excel hint": "sep=;\n" + joined(";"),
    "grouped": written([HEADER, *([id, f"{count:,}", f"{size:,}"] for id, count, size in ROWS)]),
    "grouped by points": "id;count;size\n007;12.345;1,5\n7;987;1.200,25\ncafé;1.000.000;3\nNA;4;,5",
    "grouped by spaces": joined(";").replace("12345", "12\u202f345").replace("1200", "1'200"),
    "title": "Views by id, count and size\nExported,2024-03-01\n\n" + joined(),
    "title with commas over tabs": "Views, 2024, all\n" + joined("\t"),
    "commented header": "# " + joined(" "),
    "comments": joined().replace("\n7,", "\n# checked, twice, by hand\n7,"),
    "blank rows": joined(end="\n\n,,\n  \n"),
    "ragged": joined().replace("1.5\n", "1.5,,\n").replace("size", "size,remark"),
    "padded": joined(" , "),
    "all quoted": written([HEADER, *ROWS], quoting=csv.QUOTE_ALL),
    "quoted breaks": written([["about", *HEADER], *(['a,\n"b"', *row] for row in ROWS)]),
    "stray quote in tsv": joined("\t", rows=[["about", *HEADER], *(['"a b', *r] for r in ROWS)]),
    "pandas index": joined(rows=[["", *HEADER], *([n, *row] for n, row in enumerate(ROWS))]),
    "r row names": joined(rows=[HEADER, *([n, *row] for n, row in enumerate(ROWS, 1))]),
    "other names": joined(rows=[["Size (MB)", "VIEWS", "Video ID"], *(r[::-1] for r in ROWS)]),
    "joined files": joined(rows=[HEADER, *ROWS[:2], ["\ufeffid", "count", "size"], *ROWS[2:]]),
    "total": joined() + "Total,1013336,1205.25\n",
    "xlsx with notes": xlsx([["Read me"]], [["Views"], [], *([None, *r] for r in [HEADER, *ROWS])]),
}


@pytest.mark.parametrize("packer", PACKERS)
@pytest.mark.parametrize("name", FORMATS)
def test_every_format_gives_the_same_table(read, name, packer):
    rows = read("catalog", PACKERS[packer](FORMATS[name]))
    assert rows.table.to_pylist() == RECORDS
    assert rows.table.schema.types == [pa.string(), pa.float64(), pa.float64()]
    assert rows.warnings == []


@pytest.mark.parametrize("name", QUIRKS)
def test_a_file_as_people_save_it_gives_the_same_table(read, name):
    rows = read("catalog", QUIRKS[name])
    assert rows.table.to_pylist() == RECORDS
    assert len(rows.warnings) == (
        name in ("code page", "stray byte", "comments", "joined files", "total")
    )


def test_lines_count_titles_blanks_and_quoted_breaks(read):
    rows = read("catalog", 'Title\n\nid,count\n"a\nb",1\n\nc,2\n')
    assert rows.table["id"].to_pylist() == ["a\nb", "c"]
    assert rows.lines.tolist() == [4, 7]


@given(
    ids=st.lists(st.text('ab7é ,;"\n\t', min_size=1).map(lambda s: f"x{s}x"), min_size=1),
    separator=st.sampled_from(",;\t"),
    quoting=st.sampled_from([csv.QUOTE_ALL, csv.QUOTE_MINIMAL]),
    block=st.integers(1, 40),
)
def test_what_the_csv_module_writes_comes_back_wherever_blocks_end(
    read, ids, separator, quoting, block
):
    text = written([["count", "id"], *enumerate(ids)], delimiter=separator, quoting=quoting)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(text_blocks, "_BLOCK", block)
        rows = read("catalog", text)
    assert rows.table.to_pydict() == {"id": ids, "count": list(range(len(ids)))}
    assert rows.lines[-1] == 1 + len(ids) + "".join(ids[:-1]).count("\n")


def test_a_table_reads_back_from_parquet(read):
    rows = read("trace", "1700000000.123456::007::\n5::total::#u\n", time=1, file=2)
    assert read("trace", parquet(rows.table)).table == rows.table
    rows = read("trace", "ts,url,client\n1700000000123456789,a,\n1700000000123456788,b,u\n")
    assert rows.table["user"].to_pylist() == [None, "u"]
    assert read("trace", parquet(rows.table)).table == rows.table


def test_typed_cells_keep_their_meaning(read):
    when = datetime.datetime(2024, 3, 1, 10, 0, 5)
    table = pa.table(
        {
            "time": pa.array([when], pa.timestamp("ms", "Asia/Tokyo")),
            "file": pa.array(["a"]).dictionary_encode(),
            "user": [7.0],
        }
    )
    for content in (parquet(table), xlsx([["time", "file", "user"], [when, "a", 7]])):
        assert read("trace", content).table.to_pylist() == [
            {"time": when, "file": "a", "user": "7"}
        ]


def test_json_keeps_numeric_ids_as_written_and_finds_late_keys(read):
    rows = read("trace", '{"t": 1, "file": 1.50}\n\n{"t": 2, "file": 7, "user": "u"}\n')
    assert rows.table.drop("time").to_pydict() == {"file": ["1.50", "7"], "user": [None, "u"]}
    assert rows.lines.tolist() == [1, 3]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_text_is_decoded_with_plain_line_ends(encoding, tmp_path):
    assert decode_text('a = "€é"\r\nb = 1\r'.encode(encoding), tmp_path) == 'a = "€é"\nb = 1\n'


# Each public data set's kind of table, and the columns to choose in it.
DATA_SETS = {
    "youtube-2008.txt": ("catalog", {"id": 1, "size": 5, "count": 6}),
    "melbourne-sites.csv": ("sites", {}),
    "melbourne-users.csv": ("sites", {}),
    "web-requests.trace.xz": ("trace", {"time": 1, "file": 2}),
    "movie-ratings.dat": ("trace", {"user": 1, "file": 2, "time": 4}),
}


def read_as(read, name, content):
    kind, chosen = DATA_SETS[name]
    return read(kind, content, **chosen)


def test_real_files_load_as_they_are(read, shared):
    loaded = {
        name: read_as(read, name, (shared / "data" / name).read_bytes()) for name in DATA_SETS
    }
    assert {name: len(rows.table) for name, rows in loaded.items()} == {
        "youtube-2008.txt": 4066,
        "melbourne-sites.csv": 125,
        "melbourne-users.csv": 816,
        "web-requests.trace.xz": 66987,
        "movie-ratings.dat": 28080,
    }
    (warning,) = loaded.pop("youtube-2008.txt").warnings
    assert "34 of 4,100" in warning
    assert [rows.warnings for rows in loaded.values()] == [[]] * 4


def test_a_generated_video_crawl_loads_as_splitting_its_lines_does(read):
    """With the next two, the twin of the test of real files."""
    rng = random.Random(1)
    lines = []
    for video in range(500):
        cells = [f"v{video:03}_x"]
        if video % 50 != 49:  # a crawl has only the id of a video that was taken down
            related = [f"v{rng.randrange(500):03}_x" for _ in range(rng.randrange(20))]
            length = rng.randrange(1, 600)
            views = rng.randrange(10**6)
            cells += [f"u{video}", 1135, "Pets & Animals", length, views, 4.5, *related]
        lines.append("\t".join(map(str, cells)))
    rows = read_as(read, "youtube-2008.txt", "\r\n".join(lines))
    whole = [line.split("\t") for line in lines if "\t" in line]
    assert rows.table.to_pylist() == [
        {"id": cells[0], "count": float(cells[5]), "size": float(cells[4])} for cells in whole
    ]
    (warning,) = rows.warnings
    assert "10 of 500" in warning


@pytest.mark.parametrize(
    ("name", "header", "line"),
    [
        ("melbourne-sites.csv", "SITE_ID,LATITUDE,LONGITUDE,NAME,POSTCODE", "{},{},{},Main St,"),
        ("melbourne-users.csv", "Latitude,Longitude", "{1},{2}"),
    ],
)
def test_generated_places_load_as_the_csv_module_reads_them(read, name, header, line):
    rng = random.Random(2)
    lines = [line.format(n, rng.uniform(-38, -37), rng.uniform(144, 145)) for n in range(300)]
    rows = read_as(read, name, "\n".join([header, *lines]))
    records = list(csv.DictReader([header.lower(), *lines]))
    assert rows.table["lat"].to_pylist() == [float(each["latitude"]) for each in records]
    assert rows.table["lon"].to_pylist() == [float(each["longitude"]) for each in records]
    assert rows.warnings == []


@pytest.mark.parametrize(
    ("name", "separator", "order", "pack"),
    [
        ("web-requests.trace.xz", " ", ("time", "file", "other"), lzma.compress),
        ("movie-ratings.dat", "::", ("user", "file", "other", "time"), bytes),
    ],
)
def test_generated_traces_load_as_splitting_their_lines_does(read, name, separator, order, pack):
    rng = random.Random(3)
    lines = []
    for _ in range(1000):
        request = {
            "time": 1_373_000_000 + rng.randrange(10**6),
            "file": f"{rng.randrange(10**6):07}",
            "user": rng.randrange(50),
            "other": rng.randrange(11),
        }
        lines.append(separator.join(str(request[column]) for column in order))
    rows = read_as(read, name, pack("\n".join(lines).encode()))
    records = [dict(zip(order, line.split(separator), strict=True)) for line in lines]
    nanoseconds = rows.table["time"].cast(pa.int64()).to_pylist()
    assert nanoseconds == [int(each["time"]) * 10**9 for each in records]
    for column in {"file", "user"} & set(order):
        assert rows.table[column].to_pylist() == [each[column] for each in records]
    assert rows.warnings == []


def feature(geometry, **more):
    return {"type": "Feature", "geometry": geometry, "properties": {"name": "a"}} | more


def test_geojson_has_longitude_first(read):
    point = feature({"type": "Point", "coordinates": [11.5, 48.1, 520]}, id=7)
    collection = {"type": "FeatureCollection", "features": [point, feature(None)]}
    for content in (json.dumps(collection), f"{json.dumps(point)}\n{json.dumps(feature(None))}"):
        rows = read("sites", content)
        assert rows.table.to_pylist() == [{"id": "7", "lat": 48.1, "lon": 11.5}]
        assert "first at feature 2" in rows.warnings[0]
    with pytest.raises(InputError, match="feature 1: it is a 'Polygon'"):
        read("sites", json.dumps(feature({"type": "Polygon", "coordinates": [[]]})))
    with pytest.raises(InputError, match="EPSG:4326"):
        read("sites", json.dumps(collection | {"crs": {"properties": {"name": "EPSG:3857"}}}))
