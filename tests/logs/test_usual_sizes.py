"""Each file's usual size, and each reply's logged length."""

import struct

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from edgeemu.errors import InputError
from edgeemu.scenario.catalog.read import read_catalog
from edgeemu.scenario.inputs import Inputs
from edgeemu.scenario.schema.tables import CatalogSettings, WorkloadSettings
from edgeemu.scenario.workload.read import read_trace


@pytest.fixture
def read(tmp_path):
    def read(log, lengths="logged", **keys):
        """The usual sizes by id, the logged lengths, and the warnings. Spaces part the rows."""
        if isinstance(log, pa.Table):
            pq.write_table(log, tmp_path / "log")
        else:
            data = log if isinstance(log, bytes) else "\n".join(log.split()).encode()
            (tmp_path / "log").write_bytes(data)
        inputs = Inputs(tmp_path)
        trace = read_trace(WorkloadSettings(source="log", **keys), lengths, inputs)
        catalog = read_catalog(CatalogSettings(lengths=lengths), 1, trace, inputs)
        sizes = catalog.sizes if catalog.lengths is None else catalog.lengths
        sent = None if trace.sent is None else [None if n != n else n for n in trace.sent.tolist()]
        return dict(zip(catalog.ids, sizes.tolist(), strict=True)), sent, " ".join(inputs.warnings)

    return read


def test_the_usual_size_is_the_commonest_and_then_the_largest(read):
    log = "file,status,size a,200,4 a,200,40 a,200,40 a,200,61 b,200,7 b,200,9 b,200,8 b,206,99"
    usual, sent, warned = read(log)
    assert usual == {"a": 40, "b": 9}
    assert sent == [4, 40, 40, 61, 7, 9, 8, 99]
    assert "change size" not in warned
    usual, _, warned = read(log, "real")
    assert usual == {"a": 40, "b": 9}
    assert "2 of 2 files change size" in warned and '"logged"' in warned


def test_repeats_count_towards_the_commonest_size(read):
    assert read("file,status,size,repeats a,200,9,1 a,200,9,1 a,200,5,3")[0] == {"a": 5}


def test_with_no_statuses_a_file_keeps_its_first_size(read):
    usual, sent, warned = read("time,file,size 2,a,9 3,a,9 1,a,5")
    assert (usual, sent) == ({"a": 5}, [5, 9, 9])
    assert "change size" not in warned


def test_parts_add_up_while_one_user_stays_with_the_file(read):
    rows = "1,u,a,206,10 2,v,a,206,7 3,u,a,206,20 4,u,b,200,1 5,u,a,206,25 6,v,a,206,7"
    assert read(f"time,user,file,status,size {rows}")[0] == {"a": 30, "b": 1}
    assert read("file,status,size a,206,10 a,206,20")[0] == {"a": 20}


@pytest.mark.parametrize("lengths", ["real", "logged"])
@pytest.mark.parametrize(
    "header", ["object_size,bytes_sent", "object_size,bytes", "size,response_size"]
)
def test_a_log_with_both_sizes_gives_each_its_place(read, header, lengths):
    usual, sent, _ = read(f"user,file,status,{header} u,a,206,900,10 u,a,206,900,20", lengths)
    assert usual == {"a": 900}
    assert sent == ([10, 20] if lengths == "logged" else None)


def test_an_object_size_alone_is_not_added_up_and_a_304_has_none_of_it(read):
    usual, sent, _ = read("user,file,status,object_size u,a,206,900 u,a,206,900 u,a,304,900")
    assert (usual, sent) == ({"a": 900}, [900, 900, 0])


def test_the_bytes_sent_stand_in_for_an_object_size_that_is_never_known(read):
    rows = "u,a,200,-1,5000 u,a,304,-1,90 u,b,200,70,30 u,b,200,-1,40 u,c,206,-1,9 u,c,206,-1,8"
    usual, sent, warned = read(f"user,file,status,object_size,bytes_sent {rows}")
    assert (usual, sent) == ({"a": 5000, "b": 70, "c": 17}, [5000, 90, 30, 40, 9, 8])
    assert "no size" not in warned
    log = "file,object_size_kb,response_size a,-1,0 a,-1,500 b,2,100"
    assert read(log, "real")[0] == {"a": 500, "b": 2000}


def test_the_content_length_of_a_head_is_not_sent(read):
    log = "file,method,status,content_length a,GET,200,900 a,HEAD,200,900 a,GET,304,900"
    assert read(log, keep="all")[:2] == ({"a": 900}, [900, 0, 0])


@pytest.mark.parametrize("name", ["bytes_sent", "response_size", "bytes"])
def test_the_two_sizes_may_have_two_units(read, name):
    usual, sent, _ = read(f"file,object_size_kb,{name} a,2,500 a,2,2000")
    assert (usual, sent) == ({"a": 2000}, [500, 2000])


def test_redirects_upgrades_and_silence_are_skipped_and_counted(read):
    log = "file,status,size a,301,1 a,101,2 a,000,3 a,200,4 a,304,- a,,6 a,308,7"
    _, sent, warned = read(log)
    assert sent == [4, 0, 6]
    assert "skipped 4 of 7 rows for their status" in warned
    assert read(log, keep=["3xx", 200])[:2] == ({"a": 4}, [1, 4, 0, 7])


def test_no_miss_gives_a_file_the_size_0(read):
    usual, sent, warned = read("file,op,size a,get,0 a,get,50 b,get,0 c,get,70")
    assert usual == {"a": 50, "b": 60, "c": 70} and "1 of 3 files have no size" in warned
    assert sent == [0, 50, 0, 70]
    assert read("file,size a,0 a,50 b,0")[0] == {"a": 50, "b": 0}
    assert read("file,status,size a,200,0 a,200,0 a,200,50 b,200,0")[0] == {"a": 50, "b": 0}


def test_oracle_records_of_size_0_are_skipped(read):
    records = [(1, 7, 0), (2, 7, 30), (3, 8, 0), (4, 9, 40)]
    usual, sent, warned = read(b"".join(struct.pack("<IQIq", *each, -1) for each in records))
    assert (usual, sent) == ({"7": 30, "9": 40}, [30, 40])
    assert "skipped 2 of 4 records of size 0" in warned


@pytest.mark.parametrize(
    "log",
    [
        "file,size a,-1 a,5 b,7",
        "file,size a,-1.0 a,5.0 b,7.0",
        pa.table({"file": ["a", "a", "b"], "size": [-1, 5, 7]}),
        b"".join(
            b"1714557600.%d 3 192.0.2.1 TCP_HIT/200 %d GET %b - NONE/- text/html\n" % row
            for row in [(1, -1, b"a"), (2, 5, b"a"), (3, 7, b"b")]
        ),
    ],
)
def test_a_size_of_minus_1_is_unknown_and_costs_no_row(read, log):
    usual, sent, warned = read(log)
    assert (usual, sent) == ({"a": 5, "b": 7}, [None, 5, 7])
    assert "1 of 3 requests have no length" in warned and "skipped" not in warned


def test_any_other_negative_size_is_refused(read):
    assert "skipped" not in read("file,n a,-1 a,5", "equal", columns={"size": "n"})[2]
    with pytest.raises(InputError, match="size must be at least 0"):
        read("file,size a,-2 a,5")


def test_zeek_is_said_to_log_sizes_after_decompression(read):
    log = "ts,id.orig_h,uri,status_code,response_body_len 1714557600,192.0.2.1,/a,200,5"
    assert "after decompression" in read(log)[2]
    assert "after decompression" not in read(log, "equal")[2]
