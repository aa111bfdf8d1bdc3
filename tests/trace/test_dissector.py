"""The Wireshark dissector, as tshark runs it, against the msgpack library's reading."""

import io
import json
import re
import subprocess
from importlib.resources import files

import msgpack
import pyarrow as pa
import pytest

from edgeemu.trace.export.pcapng import SNAP, write_pcapng
from tests import test_manual
from tests.trace import runs
from tests.trace.test_exports import export

FIELDS = "type", "direction", "length", "missing", "field", "problem"


def dissect(capture):
    """For each packet, the values of the dissector's fields."""
    script = files("edgeemu") / "edgeemu.lua"
    command = [runs.program("tshark"), "-n", "-r", "-", "-X", f"lua_script:{script}", "-T", "json"]
    command += [f"-eedgeemu.{field}" for field in FIELDS] + ["-e_ws.lua.error", "-e_ws.malformed"]
    done = subprocess.run(command, input=capture, capture_output=True)
    assert done.returncode == 0, done.stderr
    packets = [packet["_source"]["layers"] for packet in json.loads(done.stdout)]
    return [{key.removeprefix("edgeemu."): each[key] for key in each} for each in packets]


def labels(value, path):
    """What a value is to be shown as, with all that it holds."""
    if isinstance(value, dict):
        yield f"{path}={{{len(value)}}}"
        for key, entry in value.items():
            yield from labels(entry, f"{path}.{key}")
    elif isinstance(value, list):
        yield f"{path}=[{len(value)}]"
        for place, entry in enumerate(value):
            yield from labels(entry, f"{path}[{place}]")
    elif isinstance(value, bytes):
        start = f" {value[:8].hex()}".rstrip() + ".." * (len(value) > 8)
        yield f"{path}=<{len(value)} B{start}>"
    elif isinstance(value, float):
        short = f"{value:.15g}"
        yield f"{path}={short if float(short) == value else f'{value:.17g}'}"
    else:
        yield f"{path}={value if isinstance(value, str) else json.dumps(value)}"


def expected(frame):
    shown = {"length": [str(frame["length"])]}
    name = "type" if "type" in frame else "direction"
    shown[name] = [frame[name]]
    payload = frame.get("payload", b"")
    header = 40 if frame["length"] < 65_536 else 48
    captured = min(len(payload), SNAP - header)
    if captured < frame["length"]:
        shown["missing"] = [str(frame["length"] - captured)]
    if captured < len(payload):
        shown["problem"] = ["cut short"]
    if message := payload and msgpack.unpackb(payload, strict_map_key=False):
        shown["field"] = [label for key, value in message.items() for label in labels(value, key)]
    return shown


def frame_of(payload, omitted=0):
    ends = {"sent": 0, "link": "core", "sender": "bs", "receiver": "provider"}
    return ends | {"type": "Odd", "payload": payload, "length": len(payload) + omitted}


def capture_of(frames):
    table = pa.Table.from_pylist(frames)
    out = io.BytesIO()
    write_pcapng([table], table.schema, out)
    return out.getvalue()


@pytest.mark.parametrize("adversary", [None, "sizes", "headers", runs.HOSTILE])
def test_it_shows_each_frame_of_a_run_or_a_view(run, adversary):
    frames = run.trace(adversary=adversary).to_pylist()
    assert frames
    assert dissect(export(write_pcapng, run, adversary=adversary)) == list(map(expected, frames))


def test_it_shows_every_kind_of_value_and_any_length():
    numbers = [sign * 2**bits for sign in (1, -1) for bits in (0, 6, 7, 8, 15, 16, 31, 32, 62)]
    message = {
        "numbers": [*numbers, 2**64 - 1, -(2**63), 0.1, 1 / 3, -1e300],
        "words": ["", "ε%s", "x" * 40, "y" * 300, None, True, False],
        "nested": {7: {"empty": b"", "short": b"ab", "long": bytes(range(256))}, "none": []},
    }
    frames = [frame_of(msgpack.packb(message), more) for more in (0, 9, 10**5, 2**31, 2**55 + 1)]
    frames.append(frame_of(msgpack.packb({})))
    assert dissect(capture_of(frames)) == list(map(expected, frames))


def test_a_payload_cut_anywhere_shows_the_fields_before_the_cut():
    payload = msgpack.packb({"file": 2**40, "parts": [1.5, b"abc", {"a": "text"}]})
    cuts = range(1, len(payload))
    frames = [frame_of(payload[:cut], len(payload) - cut) for cut in cuts]
    whole = expected(frame_of(payload))["field"]
    packets = dissect(capture_of(frames))
    for cut, packet in zip(cuts, packets, strict=True):
        shown = packet.pop("field", [])
        assert shown[:-1] == whole[: len(shown)][:-1]
        assert packet == {
            "type": ["Odd"],
            "length": [str(len(payload))],
            "missing": [str(len(payload) - cut)],
            "problem": ["cut short"],
        }
    assert shown == [*whole[:-1], "parts[2].a=tex"]


def test_a_damaged_payload_is_called_so():
    payloads = [b"\xc1", b"\x07", b"\x91" * 400 + b"\x00", b"\xdd\xff\xff\xff\xff\x01"]
    packets = dissect(capture_of(list(map(frame_of, payloads))))
    assert [each["problem"] for each in packets] == [["unreadable"]] * 3 + [["cut short"]]


def test_the_manuals_command_lists_the_frames_with_their_fields(tmp_path):
    runs.program("tshark")
    frames = [frame_of(msgpack.packb({"file": file, "data": b"ab"})) for file in (2, 3)]
    (tmp_path / "lossy.pcapng").write_bytes(capture_of(frames))
    page = (test_manual.ROOT / "docs/traces.md").read_text()
    (commands,) = [code for *_, code in test_manual.BLOCK.findall(page) if "lua_script" in code]
    test_manual.run(["bash", "-euc", f"exec > listing\n{commands}"], tmp_path)
    listing = (tmp_path / "listing").read_text()
    assert re.findall(r"edgeemu +\d+ (.*)", listing) == ["Odd file=3 data=<2 B 6162>"]
