import json
import os
import shutil

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import edgeemu
from edgeemu import InputError
from edgeemu.trace.store.folder import Part
from edgeemu.trace.store.writer import write_table


@pytest.fixture
def copy(run, tmp_path):
    return shutil.copytree(run.path, tmp_path / "copy")


def part(folder, number=2):
    return sorted((folder / "trace").iterdir())[number]


def refused(folder, words):
    with pytest.raises(InputError, match=words):
        edgeemu.open(folder).trace()


def test_what_is_no_run_is_called_that(tmp_path):
    refused(tmp_path, "is no run: it has no result.json")
    refused(tmp_path / "absent", "is no run: there is no such folder")


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"format": 99, "status": 7}, "format 99, which is newer"),
        ({"format": "1"}, "result.json is damaged"),
        ({"attacks": {"a": []}}, "result.json is damaged"),
        ({"cells": float("nan")}, "result.json is damaged"),
        ({"parts": None}, "result.json is damaged"),
        ({"messages": 1}, "frames of 1"),
    ],
)
def test_a_result_of_another_shape_is_refused(run, copy, change, words):
    (copy / "result.json").write_text(json.dumps(run.result | change))
    refused(copy, words)


def test_fields_that_a_later_version_adds_are_let_through(run, copy):
    (copy / "result.json").write_text(json.dumps(run.result | {"novel": 1}))
    assert edgeemu.open(copy).trace() == run.trace()


@pytest.mark.parametrize("number", [0, 2, -1])
def test_a_missing_part_is_noticed(copy, number):
    part(copy, number).unlink()
    refused(copy, "files are missing from trace/")


def test_a_flipped_bit_in_a_payload_is_noticed(copy):
    column = pq.read_metadata(part(copy)).row_group(0).column(10)
    assert column.path_in_schema == "payload"
    data = bytearray(part(copy).read_bytes())
    data[column.data_page_offset + column.total_compressed_size - 1] ^= 1
    part(copy).write_bytes(data)
    refused(copy, "checksum")


@pytest.mark.parametrize(
    ("key", "value"),
    [("sender", "nobody"), ("link", "air"), ("stage", "other"), ("sent", -1), ("length", 5)],
)
def test_values_that_no_run_writes_are_refused(copy, key, value):
    table = pq.read_table(part(copy))
    column = pa.array([value] * len(table))
    write_table(part(copy), table.set_column(table.column_names.index(key), key, column))
    refused(copy, f"{part(copy).name} is damaged \\({key}")


def test_a_small_file_may_not_unpack_to_a_huge_one(copy):
    table = pq.read_table(part(copy))[:1]
    huge = table.set_column(10, "payload", pa.array([bytes(20 << 20)]))
    pq.write_table(huge, part(copy), compression="zstd")
    refused(copy, "claims more data")


@pytest.mark.parametrize("name", ["result.json", "trace"])
def test_a_pipe_in_place_of_a_file_is_not_waited_for(copy, name):
    path = part(copy) if name == "trace" else copy / name
    path.unlink()
    os.mkfifo(path)
    refused(copy, "no plain file")


def test_no_damaged_byte_of_a_footer_aborts_the_process(tmp_path):
    """Arrow aborts on some questions about a column chunk, so the reader must not ask them."""
    changes = {"workload.requests": 20}
    run = edgeemu.run("probabilistic", set=changes, out=tmp_path / "\udcff", inline=True)
    (path,) = (run.path / "trace").iterdir()
    whole = path.read_bytes()
    refused = 0
    for place in range(len(whole) - 8 - int.from_bytes(whole[-8:-4], "little"), len(whole)):
        path.write_bytes(whole[:place] + bytes([whole[place] ^ 2]) + whole[place + 1 :])
        try:
            Part.open(path).read()
        except edgeemu.InputError:
            refused += 1
    assert refused > 100
