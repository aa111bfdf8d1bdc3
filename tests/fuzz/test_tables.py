"""The table reader, on odd and damaged tables in every format."""

import bz2
import csv
import datetime
import gzip
import io
import json
import lzma
import math
import zipfile
from decimal import Decimal
from pathlib import Path
from typing import get_args

import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq

from edgeemu.logs import limits
from edgeemu.logs.columns.rules import TRACE_COLUMNS
from edgeemu.logs.formats.detection import FormatName
from edgeemu.logs.kinds import table_kind
from edgeemu.scenario.catalog.read import CATALOG_COLUMNS, read_catalog
from edgeemu.scenario.inputs import Inputs
from edgeemu.scenario.schema.tables import CatalogSettings, WorkloadSettings
from edgeemu.scenario.topology.places import SITE_COLUMNS
from edgeemu.scenario.workload.read import read_trace
from edgeemu.scenario.workload.timing import spread
from edgeemu.tables import Options, read_table
from tests.fuzz.mutating import damage, fuzz
from tests.logs import servers, writers

INPUT = Path(__file__).parents[1] / "fixtures" / "input"
NOON = datetime.datetime(2024, 3, 14, 12, 30, 5)
VALUES = {
    "text": [["a", "b", "007", "é", 'x,"y"\nz'], [1, 2, 30], [1.0, 2.5], [b"a", b"\xff"]],
    "number": [
        [0, 1, 45],
        [0.5, 12.25, 1e-320],
        ["1,5", "2,25"],
        ["1.234,5", "12"],
        ["5%", "10 %"],
        [Decimal("1.5"), Decimal(7)],
    ],
    "time": [
        [0, 1.5, 7],
        [1710419405, 1710419405123],
        [NOON, datetime.datetime.min, datetime.datetime.max],
        [NOON, NOON + datetime.timedelta(1)],
        [NOON.date()],
        [NOON.time()],
        [datetime.timedelta(3), datetime.timedelta(10**8)],
        ["2024-03-14T12:30:05Z", "2024-02-29 23:59:60.5+01:00"],
        ["14/Mar/2024:13:30:05 +0100", "March 14, 2024"],
        ["14.03.2024 12:30", "3/14/24 12:30 PM"],
    ],
}
ODD = [None, "", " ", "NA", "Total", "#", True, -1, 2**63, 10**30, 1e308, math.nan, math.inf, [1]]
ODD += [{"a": 1}, "=1+1", "1e999", "٣", "9999-99-99", "0000-01-01", "31/02/2024", "25:61", "1,2,3"]


def grid(rng, wanted):
    """Columns by name, most of them as they should be."""
    count = rng.choice([0, 1, 2, 5, 5, 40])
    columns = {}
    for column in rng.sample(wanted, len(wanted)):
        kind = column.kind if rng.random() < 0.9 else rng.choice(list(VALUES))
        values = rng.choices(rng.choice(VALUES[kind]), k=count)
        if count and rng.random() < 0.2:
            values[rng.randrange(count)] = rng.choice(ODD)
        names = [column.name] * 12 + [column.name.upper() + " (ms)", "date", "", "other"]
        columns[rng.choice(names)] = values
    return columns


def rows(rng, columns):
    above = rng.choice([[list(columns)]] * 6 + [[], [["A title"], [], list(columns)]])
    return above + [list(row) for row in zip(*columns.values(), strict=True)]


def as_text(rng, columns):
    text = io.StringIO()
    ends = rng.choice(["\n", "\r\n", "\r"])
    csv.writer(text, delimiter=rng.choice(",,;\t| :"), lineterminator=ends).writerows(
        rows(rng, columns)
    )
    encoding = rng.choice(["utf-8"] * 5 + ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
    return text.getvalue().replace(":", rng.choice([":"] * 5 + ["::"])).encode(encoding, "replace")


def as_json(rng, columns):
    objects = [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
    parts = [objects] if rng.random() < 0.3 else objects
    return "\n".join(json.dumps(part, default=str) for part in parts).encode()


def as_parquet(rng, columns):
    def array(values):
        try:
            typed = pa.array(values)
            return typed.dictionary_encode() if any(values) and rng.random() < 0.2 else typed
        except (pa.ArrowException, OverflowError, TypeError, ValueError):
            return pa.array(list(map(str, values)))

    file = io.BytesIO()
    codec = rng.choice(["none", "none", "snappy", "zstd"])
    table = pa.table({name: array(values) for name, values in columns.items()})
    pq.write_table(table, file, compression=codec, row_group_size=rng.choice([2, 100]))
    return file.getvalue()


def as_workbook(rng, columns):
    book = openpyxl.Workbook()
    saved = io.BytesIO()
    repacked = io.BytesIO()
    for row in rows(rng, columns):
        book.active.append([str(v) if isinstance(v, list | dict | bytes) else v for v in row])
    book.save(saved)
    # Damage to the archive mostly trips its checksums, so the XML within gets some too.
    with zipfile.ZipFile(saved) as old, zipfile.ZipFile(repacked, "w") as new:
        for name in old.namelist():
            if not name.startswith(("docProps", "xl/theme")):  # the first holds today's date
                hit = rng.random() < (0.4 if "sheet1" in name else 0.05)
                part = damage(old.read(name), rng) if hit else old.read(name)
                new.writestr(zipfile.ZipInfo(name), part)
    return repacked.getvalue()


def as_geojson(rng, columns):
    features = [
        {
            "type": "Feature",
            "properties": record,
            "geometry": {"type": "Point", "coordinates": [record.get("lon"), record.get("lat")]},
        }
        for row in zip(*columns.values(), strict=True)
        if (record := dict(zip(columns, row, strict=True)))
    ]
    parts = (
        [{"type": "FeatureCollection", "features": features}] if rng.random() < 0.7 else features
    )
    return "\n".join(json.dumps(part, default=str) for part in parts).encode()


def test_no_log_gives_a_traceback_or_a_hang(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MAX_TRACE_ROWS", 100_000)  # A damaged count may ask for millions.

    def case(rng):
        count = rng.choice([1, 2, 5, 30])
        trace = [(1710419400 + n // 2, rng.randrange(3), rng.randrange(5)) for n in range(count)]
        data = rng.choice(list(writers.WRITERS.values()))(trace)
        if rng.random() < 0.5:
            shapes = [*servers.SHAPES.values(), *servers.GUESSED.values()]
            data = rng.choice(shapes)(servers.requests(count * 2)).encode()
        for old, new in rng.sample([(b"200", b"304"), (b"200", b"206"), (b"GET", b"PUT")], 1):
            data = data.replace(old, new, rng.randrange(3))
        (tmp_path / "log").write_bytes(damage(data, rng))
        (tmp_path / "log.1").write_bytes(damage(data, rng))
        places = [1, 4, [1, 2], [], "time", ["url", "status"], "agent", "request"]
        settings = WorkloadSettings(
            source="log" if rng.random() < 0.9 else "log*",
            columns={c.name: rng.choice(places) for c in TRACE_COLUMNS if rng.random() < 0.03},
            keep=rng.choice([None] * 8 + ["all", ["get", "2xx"]]),
            format=rng.choice(get_args(FormatName)) if rng.random() < 0.1 else None,
            separator=rng.choice([*" ,\\é", "ab"]) if rng.random() < 0.03 else None,
        )
        inputs = Inputs(tmp_path)
        lengths = rng.choice(["real", "equal"])
        raw = read_trace(settings, lengths, inputs)
        inputs.tables["workload.from"].validate(full=True)
        assert read_catalog(CatalogSettings(lengths=lengths), 0, raw, inputs).files > 0
        if raw.times is not None:
            times = spread(raw.times, 256, 0, inputs)
            assert (times[1:] > times[:-1]).all()

    fuzz(case, quick=400)


def test_no_archive_or_odd_column_gives_a_traceback_or_a_hang(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MAX_TRACE_ROWS", 100_000)
    names = ["page.har", "caddy-console.log", "cut-last-line.jsonl", "s3-website.log"]
    names += ["blank-user.csv", "blank-address.jsonl", "sites-no-numbers.csv"]
    samples = {name: (INPUT / name).read_bytes() for name in names}
    samples["blocks"] = (
        b"op_time,block_id,io_size,io_offset,op_name,op_count\n" + b"1,7,9,0,2,1\n" * 5
    )
    samples["pairs"] = b"id;where\n" + b"a;48.86, 2.33\n" * 5

    def case(rng):
        name = rng.choice([*samples, "page.har"])
        data = damage(samples[name], rng)
        if name == "page.har" and rng.random() < 0.7:  # Damage to the text seldom leaves JSON.
            archive = json.loads(samples[name])
            for entry in rng.sample(archive["log"]["entries"], 3):
                part = rng.choice([entry, entry["request"], entry["response"]])
                part[rng.choice([*part, "_transferSize"])] = rng.choice(ODD)
            data = json.dumps(archive).encode()
        (tmp_path / "input").write_bytes(data)
        if name in ("pairs", "sites-no-numbers.csv"):
            table = read_table(tmp_path / "input", SITE_COLUMNS, {}, "columns").table
        else:
            inputs = Inputs(tmp_path)
            read_trace(WorkloadSettings(source="input"), "logged", inputs)
            table = inputs.tables["workload.from"]
        table.validate(full=True)
        assert len(table) > 0

    fuzz(case, quick=60)


def test_no_table_gives_a_traceback_or_a_hang(tmp_path):
    path = tmp_path / "table"
    packers = [
        lambda data: gzip.compress(data, mtime=0),
        bz2.compress,
        lambda data: lzma.compress(data, preset=0),
    ]
    packers.append(lambda data: pa.compress(data, "zstd", asbytes=True))

    def case(rng):
        wanted = rng.choice([CATALOG_COLUMNS, SITE_COLUMNS, TRACE_COLUMNS])
        others = [as_json, as_json, as_geojson, as_parquet, as_parquet, as_workbook]
        write = rng.choice([as_text] * 4 + others)
        data = write(rng, grid(rng, wanted))
        data = damage(data, rng) if rng.random() < 0.6 else data
        if rng.random() < 0.1:
            data = rng.choice(packers)(data)
            data = damage(data, rng) if rng.random() < 0.5 else data
        places = [1, 2, 3, 4, 10**15, "", "date", "other"]
        chosen = {c.name: rng.choice(places) for c in wanted if rng.random() < 0.08}
        path.write_bytes(data)
        read = read_table(path, wanted, chosen, "columns", Options(kind=table_kind(wanted)))
        read.table.validate(full=True)
        assert len(read.table) == len(read.lines) > 0
        for column in wanted:
            if column.required:
                assert read.table[column.name].null_count == 0
            if column.kind == "number" and column.name in read.table.column_names:
                numbers = read.table[column.name].drop_null().to_pylist()
                assert all(column.low <= n <= column.high and math.isfinite(n) for n in numbers)

    fuzz(case, quick=1000)
