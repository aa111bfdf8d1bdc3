"""`--why`, `--follow`, `--where`, `--facts` and `--guesses`, against brute force over the files."""

import json
import operator
import shutil
import struct

import msgpack
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from typer.testing import CliRunner

import edgeemu
from edgeemu.cli import app
from edgeemu.engine import BS, Message, cell, user
from edgeemu.engine.messages import field_formats
from edgeemu.errors import InputError, RunError
from edgeemu.extend import make_ticket
from edgeemu.trace.fields import Formats, readable
from edgeemu.trace.query.conditions import Condition
from scripts.surface import FIXTURES
from tests.trace import runs


def trace(run, *arguments):
    path = getattr(run, "path", run)
    return CliRunner().invoke(
        app, ["trace", str(path), *map(str, arguments)], catch_exceptions=False
    )


def lines(run, *arguments):
    return trace(run, *arguments).stdout.splitlines()


def label(frame):
    return f"{frame['sender']}:{frame['id']}"


@pytest.fixture(scope="module")
def frames(run):
    return {label(frame): frame for frame in runs.frames(run)}


def ancestry(frames, name):
    chain = []
    while name in frames:
        chain.insert(0, name)
        name = f"{frames[name]['cause_sender']}:{frames[name]['cause_id']}"
    return chain


@settings(max_examples=10)
@given(data=st.data())
def test_causes_and_effects_are_found_across_parts(run, frames, data):
    name = data.draw(st.sampled_from(list(frames)))
    chain = ancestry(frames, name)
    assert list(map(label, run.trace(why=name).to_pylist())) == chain
    effects = [each for each in frames if chain[0] in ancestry(frames, each)]
    assert list(map(label, run.trace(follow=chain[0]).to_pylist())) == effects


def test_why_prints_the_chain_and_what_began_it(run, frames):
    last = [each for each in frames.values() if each["request"] is not None][-1]
    chain = ancestry(frames, label(last))
    _, *rows, origin = lines(run, "--why", label(last))
    assert len(rows) == len(chain)
    assert origin == f"{chain[0]} follows from no frame, but from request {last['request']}."
    assert f"{len(chain) - 1} more frame" in lines(run, "--why", label(last), "--limit", 1)[-1]


def test_a_tree_draws_each_frame_under_its_cause(run, frames):
    root = next(name for name, each in frames.items() if each["type"] == "=1+1")
    _, *rows = lines(run, "--follow", root)
    assert len(rows) > 2
    latest = {}  # by column: the last frame that was drawn there
    for row in rows:
        column = row.index("*")
        _, _, _, _, sender, number, *_ = row[column + 1 :].split()
        name = f"{sender}:{number}"
        above = latest.get(column - 2 if row[:column].endswith("-") else column)
        assert [above] == [None, *ancestry(frames, name)][-2:-1]
        latest[column] = name


@pytest.fixture(scope="module")
def probed(tmp_path_factory):
    """So busy that some probes wait for a file which another user's request is fetching."""
    scenario = {
        "stages": ["replacement"],
        "catalog": {"files": 6},
        "cells": {"count": 1, "cache": 2},
        "workload": {"requests": 200, "rate": 500},
        "adversary": {"eve": {"attack": "probe", "probes": 20}},
    }
    return edgeemu.run(scenario, out=tmp_path_factory.mktemp("probed") / "run", inline=True)


def test_a_probe_is_followed_to_its_reply_even_if_that_waited(probed):
    waited = 0
    for number in range(20):
        first, *effects = probed.trace(follow=f"rogue-0:{number}").to_pylist()
        last = next(each for each in effects if each["receiver"] == "rogue-0")
        tickets = {msgpack.unpackb(each["payload"])["ticket"] for each in (first, last)}
        assert len(tickets) == 1
        waited += probed.trace(why=label(last))["sender"][0].as_py() != "rogue-0"
    assert waited


SIGNS = {"=": operator.eq, "!=": operator.ne, "<": operator.lt, ">=": operator.ge}


@pytest.mark.parametrize("sign", SIGNS)
def test_where_agrees_with_decoding_every_frame(run, frames, sign):
    fields = {name: msgpack.unpackb(each["payload"]) for name, each in frames.items()}
    expected = [
        name for name, each in fields.items() if "file" in each and SIGNS[sign](each["file"], 2)
    ]
    assert expected
    assert list(map(label, run.trace(where=f"file{sign}2").to_pylist())) == expected


@pytest.mark.parametrize(
    ("text", "holds"),
    [
        ("files=7", True),
        ("files!=7", False),
        ("file = 4", True),
        ("value>0.5", False),
        ("hit=true", True),
        ("hit=false", False),
        ("data=6162", True),
        ("to=user-3", True),
        ("big=9007199254740992", False),
        ("absent!=1", False),
        ("file!=3,4", False),
        ("file!=null", True),
        ("to!=user-4", True),
        ("cost=728.616", True),
        ("cost=728.615", False),
    ],
)
def test_a_condition_reaches_into_lists_and_tables(text, holds):
    fields = {"files": [1, 7], "shares": [{"file": 4, "value": 0.5}], "hit": True, "data": b"ab"}
    fields |= {"to": "user-3", "big": 2**53 + 1, "cost": 728.61587}
    assert Condition.read(text).holds(fields) == holds


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--where", "fiel=3"], "None has a field fiel."),
        (["--where", "fiel=3", "--follow", 3], "None has a field fiel."),
        (["--where", "length>1"], "length is a column"),
        (["--where", "ticket=3"], "The field ticket has values such as user-"),
        (["--facts", "--where", "latency=20ms"], "The field latency has values such as"),
        (["--guesses", "paper", "--node", "cell-0"], "The column node is empty in"),
        (["--guesses", "paper", "--where", "file=0"], "The column file is empty in"),
    ],
)
def test_an_empty_answer_says_if_the_question_could_have_none(run, flags, words):
    (answer,) = lines(run, *flags)
    assert words in answer


def test_a_view_gives_no_sample_of_a_field(run):
    assert lines(run, "--as", "paper", "--where", "ticket=3")[0] == "No frame matches."


def test_fields_print_as_their_type_says():
    fields = {
        "to": [BS, cell(2), -1],
        "ticket": [make_ticket(user(3), 2), make_ticket(cell(1), 9)],
        "senders": struct.pack("<2I", user(0), user(5)),
        "shares": struct.pack("<2I2d", 3, 27, 0.5, 1.0),
        "cut": b"123",
    }
    forms = {"to": "address", "senders": "address", "shares": "table", "cut": "float64"}
    assert readable(fields, Formats(forms, files=10)) == {
        "to": ["bs", "cell-2", -1],
        "ticket": ["user-3#2", "cell-1#9"],
        "senders": ["user-0", "user-5"],
        "shares": [{"user": 0, "file": 3, "value": 0.5}, {"user": 2, "file": 7, "value": 1.0}],
        "cut": b"123",
    }


def test_a_format_for_no_field_is_refused():
    class Slip(Message, frozen=True):
        prints_as = {"too": "address"}
        to: int

    with pytest.raises(RunError, match="prints_as has 'too'"):
        field_formats([Slip])


def test_a_packed_table_is_shown_and_searched_from_the_folder_alone(scenarios, tmp_path):
    changes = {"adversary": {}, "workload.requests": 20}
    run = edgeemu.run(scenarios / "routing.toml", set=changes, out=tmp_path / "run", inline=True)
    assert "shares=[{user=" in lines(run, "--type", "Upload")[1]
    assert "shares=[{user=" in lines(run, "--facts", "--type", "Planned")[1]
    assert len(run.trace(type="Upload", where=["file=0", "value>0"]))
    assert not len(run.trace(type="Upload", where="file=100000"))


def test_facts_stand_between_the_frames_by_time(run):
    _, *rows = lines(run, "--follow", 5, "--facts")
    times = [float(row.split()[0]) for row in rows]
    assert times == sorted(times)
    assert "Requested" in rows[0] and "Finished" in rows[-1]
    assert sum("(fact)" not in row for row in rows) == len(run.trace(follow=5))
    flags = "--facts", "--type", "Requested", "--where", "file=1", "--format", "jsonl"
    saved = pq.read_table(run.path / "truth" / "Requested")
    expected = [each["request"] for each in saved.to_pylist() if each["file"] == 1]
    assert [json.loads(line)["request"] for line in lines(run, *flags)] == expected
    assert run.facts("Requested").equals(saved)


def test_guesses_are_listed_filtered_and_exported(run):
    saved = pq.read_table(run.path / "guesses" / "paper.parquet").to_pylist()
    wrong = [each for each in saved if not each["right"]]
    assert run.guesses("paper", where="right=false").to_pylist() == wrong
    one = wrong[0]
    _, row, *_ = lines(run, "--guesses", "paper", "--why", one["frames"][0])
    assert "wrong" in row and one["frames"][0] in row
    assert len(lines(run, "--guesses", "paper", "--format", "csv")) == 1 + len(saved)
    assert json.loads(lines(run, "--guesses", "paper", "--format", "jsonl")[0]) == saved[0]
    assert "no saved guesses" in trace(run, "--guesses", runs.HOSTILE).stdout


def test_a_guess_with_no_request_is_found_by_the_frames_of_one(scenarios, tmp_path):
    changes = {"workload.requests": 20, "users.count": 30, "users.cache": 3, "catalog.files": 10}
    changes |= {"users.square": "200 m", "adversary.eve.known_files": 0}
    run = edgeemu.run(scenarios / "relay.toml", set=changes, out=tmp_path / "run", inline=True)
    guess = run.guesses("eve").to_pylist()[0]
    request = run.trace(why=guess["frames"][0])["request"][-1].as_py()
    assert guess["request"] is None
    found = lines(run, "--guesses", "eve", "--follow", request, "--format", "jsonl")
    assert list(map(json.loads, found)) == [guess]


TOGETHER = """
from edgeemu import extend as ee


class Ping(ee.Message, frozen=True):
    pass


class Pinged(ee.Fact, frozen=True):
    number: int


class Cell(ee.Node):
    def begin(self, phase, epoch):
        self.feed([(self.now + 1, self.address, number, number) for number in range(3)], self.ping)

    def ping(self, number):
        self.log(Pinged(number))
        self.send(ee.BS, Ping())


class Station(ee.Node):
    @ee.on(Ping)
    def hear(self, sender, ping):
        pass


class Together(ee.Stage):
    name = "together"

    def phases(self):
        return ["setup"]

    def base_station(self):
        return Station()

    def cell(self, number):
        return Cell()
"""


def test_a_frame_has_no_facts_of_another_request_at_its_instant(tmp_path):
    plugin = tmp_path / "together.py"
    plugin.write_text(TOGETHER)
    scenario = {"stages": ["together"], "cells": {"count": 1}}
    run = edgeemu.run(scenario, plugins=[plugin], out=tmp_path / "run", inline=True)
    logged = map(json.loads, lines(run, "--why", "cell-0:1", "--facts", "--format", "jsonl"))
    assert [each["fields"] for each in logged] == [{"number": 1}]


def test_a_view_ends_with_what_was_granted(probed):
    shown = trace(probed, "--as", "eve").stdout
    assert "cause" not in shown
    assert "arrived" in shown.partition("granted:")[2]


def test_a_request_with_no_frame_is_told_from_one_that_was_never_made(scenarios, tmp_path):
    changes = {"adversary": {}, "users.count": 9, "catalog.files": 4, "users.cache": 2}
    changes |= {"relay.placement": "uncoded", "workload.requests": 20}
    run = edgeemu.run(scenarios / "relay.toml", set=changes, out=tmp_path / "run", inline=True)
    silent = min(set(range(20)) - set(run.trace()["request"].to_pylist()))
    assert "caused no frame" in trace(run, "--follow", silent).stdout
    assert "no request 20: its last is number 19" in trace(run, "--follow", 20).stdout


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["--why", "3"], "such as cell-0:17"),
        (["--why", "bs:999999"], "its ids run from 0 to"),
        (["--follow", "cel-0:1"], "Did you mean cell-0"),
        (["--why", "bs:0", "--follow", "1"], "Give one of them"),
        (["--where", "file"], "such as file=23"),
        (["--where", "file<many"], "compares numbers"),
        (["--where", "file=3 and held=0"], "its own --where"),
        (["--where", "file=3,held>0"], "its own --where"),
        (["--type", "Requested"], "Add --facts"),
        (["--facts", "--as", "paper"], "ground truth"),
        (["--guesses", "papr"], "Did you mean paper"),
        (["--guesses", "paper", "--where", "rigt=true"], "Did you mean right"),
    ],
)
def test_a_bad_question_names_the_fix(run, arguments, words):
    with pytest.raises(InputError, match=words):
        trace(run, *arguments)


@pytest.mark.parametrize("version", [1, 2])
def test_older_formats_say_that_they_have_no_causes(version):
    old = edgeemu.open(FIXTURES / f"format-{version}")
    assert old.trace()["cause_sender"].null_count == old.result["messages"]
    for flags in (["--why", "bs:0"], ["--follow", "bs:0"], ["--guesses", "paper"]):
        with pytest.raises(InputError, match=f"format {version}, which records no causes"):
            trace(old, *flags)
    followed = trace(old, "--follow", 3, "--facts")
    assert "records no causes" in followed.stderr
    assert "Requested" in followed.stdout


def test_the_fixture_of_format_3_answers_every_question():
    run = edgeemu.open(FIXTURES / "format-3")
    guess = run.guesses("paper").to_pylist()[0]
    assert run.trace(why=guess["frames"][0])["request"][0].as_py() == guess["request"]


def test_a_circle_of_causes_or_a_damaged_file_ends_in_an_answer(probed, tmp_path):
    copy = shutil.copytree(probed.path, tmp_path / "copy")
    for part in (copy / "trace").iterdir():
        table = pq.read_table(part).drop_columns(["cause_sender", "cause_id"])
        table = table.append_column("cause_sender", table["sender"])
        pq.write_table(table.append_column("cause_id", table["id"]), part)
    assert len(edgeemu.open(copy).trace(why="cell-0:3")) == 1
    assert len(lines(copy, "--follow", "cell-0:3")) == 2
    for file in (copy / "guesses" / "eve.parquet", next((copy / "truth" / "Lookup").iterdir())):
        pq.write_table(pa.table({"other": [1]}), file)
    for flags in (["--guesses", "eve"], ["--facts"]):
        with pytest.raises(InputError, match="is damaged"):
            trace(copy, *flags)
