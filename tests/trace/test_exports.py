import csv
import io
import json
import subprocess
from decimal import Decimal

import msgpack
import pytest
from hypothesis import given
from hypothesis import strategies as st

from edgeemu.trace.export import pcapng
from edgeemu.trace.export.text import write_csv, write_jsonl
from edgeemu.trace.fields import as_json, brief, decode
from edgeemu.trace.query.filters import read_filters
from edgeemu.trace.query.selection import Selection
from edgeemu.trace.store.columns import TRACE_SCHEMA
from edgeemu.trace.store.folder import RunFolder
from tests.trace import runs
from tests.trace.chatter import MARKUP


def export(write, run, **filters):
    folder = RunFolder(run.path)
    out = io.BytesIO()
    selection = Selection(folder, read_filters(folder, **filters))
    write(selection.tables(), selection.schema, out)
    return out.getvalue()


def tshark(capture, *fields):
    """What Wireshark makes of each packet. It resolves names from the capture alone."""
    command = [runs.program("tshark"), "-r", "-", "-T", "fields", "-N", "n"]
    command += ["-o", "nameres.use_external_name_resolver:FALSE"]
    command += [f"-e{field}" for field in fields]
    done = subprocess.run(command, input=capture, capture_output=True, check=True)
    return [line.split("\t") for line in done.stdout.decode().splitlines()]


def test_json_lines_hold_every_column_and_the_fields(run):
    rows = [
        json.loads(line, parse_constant=pytest.fail)
        for line in export(write_jsonl, run).splitlines()
    ]
    fields = [row.pop("fields") for row in rows]
    assert [row | {"payload": bytes.fromhex(row["payload"])} for row in rows] == runs.frames(run)
    by_type = {row["type"]: each for row, each in zip(rows, fields, strict=True)}
    assert by_type["=1+1"] == {"text": MARKUP, "numbers": [0.5, "inf", None]}
    assert by_type["Blob"]["contents"] == b"ok".hex()


def test_csv_holds_every_column_and_no_formula(run):
    before = csv.field_size_limit(1 << 20)
    rows = list(csv.DictReader(io.StringIO(export(write_csv, run).decode())))
    csv.field_size_limit(before)
    assert rows == [
        {key: str(value) for key, value in frame.items()}
        | {"payload": frame["payload"].hex(), "missed": " ".join(frame["missed"])}
        | {"dropped": str(frame["dropped"]).lower(), "type": frame["type"].replace("=", "'=")}
        | {key: "" for key, value in frame.items() if value is None}
        for frame in runs.frames(run)
    ]


def test_an_export_of_nothing_is_still_well_formed(run):
    assert export(write_csv, run, link="d2d").decode() == ",".join(TRACE_SCHEMA.names) + "\n"
    assert export(write_jsonl, run, link="d2d") == b""
    assert tshark(export(pcapng.write_pcapng, run, link="d2d"), "frame.number") == []


def test_wireshark_reads_a_capture_as_the_trace_has_it(run):
    fields = "frame.time_epoch", "frame.len", "data.len", "frame.comment", "frame.interface_name"
    fields += "ipv6.src_host", "ipv6.dst_host", "ipv6.hlim", "data.data", "_ws.malformed"
    packets = tshark(export(pcapng.write_pcapng, run), *fields, "_ws.expert.severity")
    expected = runs.frames(run)
    assert {65_535, 65_536, 300_015} <= {frame["length"] for frame in expected}
    for frame, (time, whole, size, *packet, severities) in zip(expected, packets, strict=True):
        header = 40 if frame["length"] < 65_536 else 48
        captured = frame["payload"][: pcapng.SNAP - header]
        assert Decimal(time) * 10**9 == frame["sent"]
        assert (int(whole) - header, int(size)) == (frame["length"], len(captured))
        named = [frame[key] for key in ("type", "link", "sender", "receiver")]
        assert packet == [*named, "0" if frame["dropped"] else "64", captured.hex(), ""]
        assert max(map(int, severities.split(","))) < 0x600000  # Wireshark's level for a warning


def test_a_capture_of_a_view_holds_no_more_than_the_view(run):
    capture = export(pcapng.write_pcapng, run, adversary="paper")
    packets = tshark(capture, "frame.len", "frame.cap_len", "ipv6.src_host", "_ws.malformed")
    lengths = run.trace(adversary="paper")["length"].to_pylist()
    assert packets == [[str(40 + length), "40", "upstream", ""] for length in lengths]
    assert b"cell" not in capture
    assert b"Chunks" not in capture


def test_each_node_has_an_address_of_its_own():
    nodes = ["provider", "bs", "cells", "users", "upstream", "downstream"]
    nodes += [f"{role}-{n}" for role in ("cell", "user", "rogue") for n in (0, 1, 49_999_999)]
    assert len(set(map(pcapng.address, nodes))) == len(nodes)
    assert pcapng.address("cell-10").hex() == "fd00" + "0" * 16 + "0003" + "0000000a"


_values = st.recursive(
    st.none()
    | st.booleans()
    | st.integers(-(2**63), 2**63)
    | st.floats()
    | st.text()
    | st.binary(),
    st.lists,
)


@given(st.binary() | st.dictionaries(st.text(), _values).map(msgpack.packb))
def test_any_payload_decodes_to_strict_json_or_to_nothing(payload):
    fields = decode(payload)
    json.dumps(as_json(fields), allow_nan=False)
    assert fields is None or msgpack.packb(fields) == msgpack.packb(msgpack.unpackb(payload))


def test_long_values_are_cut_short_and_say_so():
    assert brief(list(range(1000)), 10) == "[0, 1, 2, 3, .. 1,000 in all]"
    assert brief(bytes(5000), 20) == "<5,000 B 00000000..>"
    assert decode(b"\x81\xa1a" + b"\x91" * 400 + b"\x00") is None
