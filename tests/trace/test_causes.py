"""Each frame's cause: the rules one by one, and what must hold on every stage and any hosts."""

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import edgeemu
from edgeemu.experiments.jobs import prepare_job
from edgeemu.plugins.registry import Registry, read_plugins
from edgeemu.runtime.inline import run_inline
from edgeemu.scenario.source import find
from edgeemu.trace.fields import decode
from tests.engine.conftest import compiled, kernel
from tests.test_layout import SMALL_CITY

__all__ = ["compiled", "kernel"]

RULES = """
import numpy as np
from edgeemu import extend as ee


class Say(ee.Message, frozen=True):
    word: str


class Vote(ee.Message, frozen=True):
    pass


class Station(ee.Node):
    def begin(self, phase, epoch):
        self.votes = 0
        self.send(ee.cell(0), Say("first"))
        self.after(ee.MS, self.send, ee.cell(0), Say("second"))

    @ee.on(Say)
    def hear(self, sender, say):
        if say.word == "timed":
            self.broadcast(ee.ALL_USERS, Say("call"))

    @ee.on_many(Vote)
    def count(self, senders, votes):
        self.votes += len(votes)
        if self.votes == 4:  # in the instant's last call
            self.after(1, self.send, ee.cell(0), Say("counted"))


class Cell(ee.Node):
    @ee.on(Say)
    def hear(self, sender, say):
        if say.word == "first":
            self.after(5 * ee.MS, self.send, ee.BS, Say("timed"))
            self.later = self.defer(self.send, ee.BS, Say("deferred"))
        elif say.word == "second":
            self.later()


class Voters(ee.Node):
    @ee.on_group(Say)
    def vote(self, members, say):
        self.send_each(members, ee.BS, [Vote()] * len(members))


class Rules(ee.Stage):
    name = "rules"

    def phases(self):
        return ["setup", "setup"]

    def base_station(self):
        return Station()

    def cell(self, number):
        return Cell()

    def users(self, numbers):
        return Voters()
"""


def traced(folder, scenario, changes=None, hosts=1, plugins=()):
    job, _ = prepare_job(find(scenario).changed(changes or {}), Registry(read_plugins(plugins)))
    run_inline(job, folder, hosts=hosts)
    return read(folder)


def read(folder):
    return pa.concat_tables(map(pq.read_table, sorted(folder.glob("trace/*.parquet"))))


def check_causes(trace):
    """Returns the stages in which some frame has a cause."""
    frames = {(each["sender"], each["id"]): each for each in trace.drop(["payload"]).to_pylist()}
    stages = set()
    for frame in frames.values():
        if frame["cause_sender"] is None:
            assert frame["cause_id"] is None
            continue
        cause = frames[frame["cause_sender"], frame["cause_id"]]
        sender = frame["sender"]
        group = sender.replace("rogue", "user").partition("-")[0] + "s"
        assert cause["receiver"] in (sender, group)
        assert not cause["dropped"] and sender not in cause["missed"]
        assert cause["received"] <= frame["sent"]
        assert all(cause[key] == frame[key] for key in ("stage", "phase", "epoch"))
        stages.add(frame["stage"])
    return stages


@pytest.mark.parametrize("hosts", [1, 5])
def test_timers_deferred_calls_broadcasts_and_bursts(tmp_path, kernel, hosts):
    (tmp_path / "rules.py").write_text(RULES)
    scenario = {"stages": ["rules"], "cells": {"count": 1}, "users": {"count": 4}}
    frames = traced(tmp_path, scenario, {}, hosts, [tmp_path / "rules.py"]).to_pylist()
    words = {
        (each["sender"], each["id"]): decode(each["payload"]).get("word", each["sender"])
        for each in frames
    }
    found = [
        (words[each["sender"], each["id"]], words.get((each["cause_sender"], each["cause_id"])))
        for each in frames
    ]
    assert found == 2 * [
        ("first", None),
        ("second", None),
        ("deferred", "second"),
        ("timed", "first"),
        ("call", "timed"),
        *((f"user-{number}", "call") for number in range(4)),
        ("counted", "user-0"),
    ]


OVERLAP = """
from edgeemu import extend as ee


class Ping(ee.Message, frozen=True):
    pass


class Station(ee.Node):
    def begin(self, phase, epoch):
        self.send(ee.cell(0), Ping())
        self.broadcast(ee.ALL_CELLS, Ping())

    @ee.on(Ping)
    def hear(self, sender, ping):
        pass


class Cell(ee.Node):
    @ee.on_many(Ping)
    def answer(self, senders, pings):
        self.send(ee.BS, Ping())


class Overlap(ee.Stage):
    name = "overlap"

    def phases(self):
        return ["setup"]

    def base_station(self):
        return Station()

    def cell(self, number):
        return Cell()
"""


def test_one_hearers_first_frame_is_not_the_cause_for_the_next(tmp_path, kernel):
    (tmp_path / "overlap.py").write_text(OVERLAP)
    scenario = {"stages": ["overlap"], "cells": {"count": 2}}
    trace = traced(tmp_path, scenario, plugins=[tmp_path / "overlap.py"])
    assert len(set(trace["received"][:2].to_pylist())) == 1
    assert trace["cause_id"].to_pylist() == [None, None, 0, 0, 1]


def check_city(folder, seed, loss, jitter, hosts):
    changes = SMALL_CITY | {"seed": seed, "relay.updates": 1}
    for link in ("core", "backhaul", "macro", "access", "d2d"):
        changes |= {f"links.{link}.loss": loss, f"links.{link}.jitter": jitter}
    trace = traced(folder / "one", "city", changes)
    assert check_causes(trace) == set(SMALL_CITY["stages"])
    assert traced(folder / "many", "city", changes, hosts).equals(trace)


@pytest.mark.full
@settings(max_examples=6)
@given(
    seed=st.integers(0, 99),
    loss=st.sampled_from([0.0, 0.03]),
    jitter=st.sampled_from(["0 ms", "1 ms"]),
    hosts=st.integers(2, 6),
)
def test_on_every_stage_a_cause_reached_the_sender_first_on_any_hosts(
    tmp_path_factory, seed, loss, jitter, hosts
):
    check_city(tmp_path_factory.mktemp("city"), seed, loss, jitter, hosts)


def test_causes_are_sound_under_loss(run):
    assert check_causes(run.trace()) == {"chatter", "probabilistic"}


@pytest.mark.full
def test_causes_are_the_same_inline_and_on_ray(tmp_path):
    changes = SMALL_CITY | {"links.access.loss": 0.03}
    inline = edgeemu.run("city", set=changes, out=tmp_path / "inline", inline=True)
    on_ray = edgeemu.run("city", set=changes, out=tmp_path / "ray", actors=2)
    assert check_causes(on_ray.trace()) == set(SMALL_CITY["stages"])
    assert on_ray.trace().equals(inline.trace())


def test_a_report_on_many_requests_belongs_to_none(scenarios, tmp_path):
    changes = {"relay.updates": 1, "workload.requests": 40, "adversary": {}}
    frames = traced(tmp_path, scenarios / "relay.toml", changes).to_pylist()
    assert {each["request"] for each in frames if each["type"] == "Usage"} == {None}
