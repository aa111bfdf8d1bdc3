import pickle

import numpy as np
import pyarrow.parquet as pq
import pytest
import scipy

from edgeemu.errors import InputError
from edgeemu.plugins.registry import Registry
from edgeemu.scenario.inputs import Inputs, size_header
from edgeemu.scenario.load import load
from edgeemu.scenario.source import find
from edgeemu.trace.store.writer import write_inputs

EQUAL = {"catalog.lengths": "equal"}
DRAWN = {"catalog.sizes": {"median": "20 kB", "sigma": 1.5}}
TRACE = "time,file,size\n3,a,900\n1,a,\n2,a,100\n4,b,0\n5,b,-\n6,c,\n"


@pytest.fixture
def read(tmp_path):
    def read(changes=None, **tables):
        source = find({"stages": ["replacement"], "catalog": {"lengths": "real"}})
        for name, text in tables.items():
            (tmp_path / name).write_text(text)
            source = source.changed({f"{name}.from": str(tmp_path / name)})
        return load(source.changed(changes or {}), Registry())

    return read


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "files").mkdir()
    (tmp_path / "files/empty").touch()
    (tmp_path / "files/note").write_bytes(b"hello")
    with (tmp_path / "files/video").open("wb") as sparse:
        sparse.write(b"0123456789")
        sparse.truncate(3 * 10**9)
    return {"catalog.folder": str(tmp_path / "files"), "catalog.payload": "8 B"}


def saved(tmp_path, scenario, inputs, changes=None):
    (run := tmp_path / "run").mkdir()
    write_inputs(run, scenario, inputs)
    return load(find(run).changed(changes or {}), Registry())[0]


@pytest.mark.parametrize(
    ("header", "unit"),
    [
        *[
            (name, 1)
            for name in ("size", "Bytes", "size_bytes", "Content-Length", "sc-bytes", "Size (B)")
        ],
        *[(name, 10**3) for name in ("size_kb", "kbytes", "KBytes", "Size (KB)", "sizeKb", "kB")],
        *[(name, 10**6) for name in ("Size (MB)", "SIZEMB", "Size in MB", "size/MB", "megabytes")],
        *[(name, 2**20) for name in ("sizeMiB", "file_size_mib", "Size (in MiB)", "MiB")],
        ("size [GB]", 10**9),
    ],
)
def test_a_unit_in_the_header_counts_and_is_saved(read, tmp_path, header, unit):
    scenario, inputs = read(catalog=f"id,count,{header}\na,1,2\nb,5,30\n")
    assert not inputs.warnings
    for catalog in (scenario.catalog, saved(tmp_path, scenario, inputs).catalog):
        assert catalog.lengths.tolist() == [30 * unit, 2 * unit]
        assert catalog.sizes.tolist() == [30, 2]
        assert catalog.size_unit == unit
    files = pq.read_table(tmp_path / "run/network/files.parquet")
    assert files["length"].to_pylist() == [30 * unit, 2 * unit]


@pytest.mark.parametrize(
    "header", ["length (s)", "Size (Mb)", "size (K)", "size_bits", "size (MB/s)", "bytes (MB)"]
)
def test_a_unit_that_is_no_size_never_becomes_bytes(read, header):
    table = f"id,count,{header}\na,1,2\n"
    with pytest.raises(InputError, match=r"no input gives .* its unit is not clearly"):
        read(catalog=table)
    with pytest.raises(InputError, match=r"catalog.columns.size names .* not clearly"):
        read({"catalog.columns.size": 3}, catalog=table)


def test_a_running_time_does_not_hide_the_size(read):
    scenario, _ = read(catalog="id,count,length (s),length,size_kb\na,1,3:20,200,1.2346\n")
    assert scenario.catalog.lengths.tolist() == [1235]


@pytest.mark.parametrize("column", ["length\na,1,200", "size\na,1,1.5"])
def test_doubtful_bytes_are_warned_of(read, column):
    assert "states no unit" in read(catalog=f"id,count,{column}\n")[1].warnings[0]


@pytest.mark.parametrize("named", [{}, {"workload.columns.size": 3}])
def test_a_file_keeps_its_first_known_size(read, tmp_path, named):
    scenario, inputs = read(named, workload=TRACE)
    assert len(scenario.trace.files) == 6
    assert scenario.catalog.lengths.tolist() == [100, 0, 50]
    assert "1 of 3 files change size, such as 'a'" in inputs.warnings[-2]
    assert "1 of 3 files have no size, such as 'c'" in inputs.warnings[-1]
    assert saved(tmp_path, scenario, inputs).catalog.lengths.tolist() == [100, 0, 50]


def test_the_trace_gives_the_sizes_that_the_catalog_lacks(read):
    trace = "file,size_kb\na,7\nb,500\n"
    catalog = read(catalog="id,count\nb,2\na,1\n", workload=trace)[0].catalog
    assert catalog.lengths.tolist() == [500_000, 7_000]
    catalog = read(catalog="id,count,size_mb\nb,2,\na,1,3\n", workload=trace)[0].catalog
    assert catalog.lengths.tolist() == [500_000, 3_000_000]
    assert catalog.sizes.tolist() == [0.5, 3]


def test_equal_lengths_keep_their_nominal_sizes_and_warn(read):
    scenario, inputs = read(EQUAL, workload=TRACE)
    assert scenario.catalog.lengths is None
    assert scenario.catalog.sizes.tolist() == [900, 100, 100]
    assert 'catalog.lengths = "real"' in inputs.warnings[-2]
    scenario, inputs = read(EQUAL, workload="file,size_kb\na,7\nb,huge\n")
    assert scenario.catalog.sizes.tolist() == [1, 1]
    assert 'catalog.lengths = "real"' in inputs.warnings[-1]
    assert not read(EQUAL, catalog="id,count,length (s)\na,1,2\n")[1].warnings


def test_the_unit_outlives_a_run_with_equal_lengths_and_reaches_a_rehearsal(read, tmp_path):
    scenario, inputs = read(EQUAL, catalog="id,count,Size (MB)\na,1,2\n")
    again = saved(tmp_path, scenario, inputs, {"catalog.lengths": "real"})
    assert again.catalog.lengths.tolist() == [2 * 10**6]
    elsewhere = pickle.loads(pickle.dumps(Inputs(tmp_path, inputs.tables)))
    assert size_header(elsewhere.table("catalog.from", "gone", [], {}).table) == "Size (MB)"


def test_drawn_sizes_are_log_normal_whatever_the_rank(read):
    lengths = read(DRAWN | {"catalog.files": 20_000})[0].catalog.lengths
    assert scipy.stats.kstest(lengths, scipy.stats.lognorm(1.5, scale=20_000).cdf).pvalue > 0.001
    assert scipy.stats.spearmanr(lengths, np.arange(20_000)).pvalue > 0.001
    assert read(DRAWN)[0].catalog.lengths.tolist() == lengths[:100].tolist()
    assert read(DRAWN | {"seed": 1})[0].catalog.lengths.tolist() != lengths[:100].tolist()
    assert read({"catalog.sizes": {"median": "1 B", "sigma": 3}})[0].catalog.lengths.min() == 1


def test_a_folder_costs_only_its_heads(read, folder, tmp_path):
    scenario, inputs = read(folder)
    for catalog in (scenario.catalog, saved(tmp_path, scenario, inputs).catalog):
        assert catalog.lengths.tolist() == catalog.sizes.tolist() == [0, 5, 3 * 10**9]
        assert [catalog.head(file) for file in range(3)] == [b"", b"hello", b"01234567"]
        assert catalog.payload == 8
    assert sum(path.stat().st_size for path in (tmp_path / "run").rglob("*")) < 100_000
    for change in (EQUAL, {"catalog.payload": "9 B"}):
        with pytest.raises(InputError, match="only the first 8 bytes of 'video'"):
            load(find(tmp_path / "run").changed(change), Registry())


def test_a_folder_beats_a_catalogs_sizes_but_keeps_their_unit(read, folder):
    catalog = read(folder, catalog="id,count,size (GB)\nvideo,1,2.9\n")[0].catalog
    assert catalog.lengths.tolist() == [3 * 10**9]
    assert catalog.sizes.tolist() == [3]


def test_a_cache_in_bytes_counts_mean_files_and_is_written_back(read, tmp_path):
    caches = ["0 B", "2500 B", "4 kB", "1 GiB"]
    scenario, inputs = read({"cells.cache": caches}, workload="file,size\na,1000\nb,3000\n")
    assert scenario.topology.cache.tolist() == [0, 1, 2, 2]
    assert scenario.resolved["cells"]["cache"] == caches
    again = saved(tmp_path, scenario, inputs)
    assert again.topology.cache_bytes.tolist() == [0, 2500, 4000, 2**30]
    scenario, inputs = read(EQUAL | {"cells.cache": "10 kB"})
    assert scenario.topology.cache.tolist() == [39] * 4
    assert "256 B and a cell holds 39 of the 100 files" in inputs.warnings[0]


@pytest.mark.parametrize(
    ("changes", "trace", "message"),
    [
        ({}, None, 'catalog.lengths is "real", but no input .* catalog.sizes'),
        ({}, "file,size\na,\n", "no input gives .* workload.columns.size"),
        ({}, "file,size\na,1\nb,-5\n", "line 3: '-5' .* at least 0"),
        ({}, "file,size (GB)\na,1\nb,1e308\n", "workload.from, file 'b': .* past the limit"),
        (DRAWN, "file,size\na,1\n", "catalog.sizes draws sizes, but workload.from gives them"),
        (DRAWN | {"catalog.sizes.sigma": -1}, None, "catalog.sizes.sigma: .* from 0 to 10"),
        (DRAWN | {"catalog.sizes.median": 20}, None, "catalog.sizes.median: .* with a unit"),
        (DRAWN | {"catalog.sizes.median": "1 TB"}, None, "catalog.sizes, .* Lower median"),
        (DRAWN | {"cells.cache": ["1 MB", 3, 3, 3]}, None, "cells.cache: it mixes"),
        (DRAWN | {"cells.cache": "-1 MB"}, None, "cells.cache: expected"),
        (DRAWN | {"cells.cache": "10 Mb"}, None, 'cells.cache: expected .* "10 MB"'),
    ],
)
def test_bad_sizes_name_the_key_and_the_fix(read, changes, trace, message):
    with pytest.raises(InputError, match=message):
        read(changes, **({"workload": trace} if trace else {}))
