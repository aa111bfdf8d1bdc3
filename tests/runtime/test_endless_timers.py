"""Cover traffic that knows when to stop, and some that does not."""

import pytest

from edgeemu.errors import RunError
from edgeemu.experiments.run import measure
from edgeemu.kernel_choice import VARIABLE

PLUGIN = '''
from edgeemu import extend as ee

TICK = 50 * ee.MS


class CoverSettings(ee.ServingSettings, frozen=True):
    phase: str = "delivery"
    ticks: int = 0
    """With 0 they stop at the last request, and with -1 never."""
    pieces: int = 0
    """How many timers pace each reply."""
    echo: bool = False
    """Whether the next timer is set only as the base station answers."""


class Noise(ee.Message, frozen=True):
    pass


class Cell(ee.Node):
    def __init__(self, settings):
        self.settings = settings

    def begin(self, phase, epoch):
        self.publish(**{f"{phase} {epoch}": self.last_request_due})
        self.left = self.settings.ticks
        if phase == self.settings.phase:
            self.after(TICK, self.tick)

    def tick(self):
        self.send(ee.BS, Noise())
        if not self.settings.echo:
            self.go_on()

    @ee.on(Noise)
    def echoed(self, sender, noise):
        if self.settings.echo:
            self.go_on()

    def go_on(self):
        self.left -= 1
        if self.left if self.settings.ticks else self.now < self.last_request_due:
            self.after(TICK, self.tick)

    @ee.on(ee.Request)
    def forward(self, sender, request):
        self.send(ee.BS, request)

    @ee.on(ee.Reply)
    def pace(self, sender, reply, done=0):
        if done < self.settings.pieces:
            self.after(ee.SECOND, self.pace, sender, reply, done + 1)
        else:
            self.send(ee.owner(reply.ticket), reply)


class Station(ee.Station):
    @ee.on(Noise)
    def echo(self, sender, noise):
        self.send(sender, noise)


class Meter(ee.ServingMeter):
    due = 0

    def feed(self, batch):
        super().feed(batch)
        self.due = max(self.due, batch.facts(ee.Requested)["time"].max(initial=0))

    def finish(self, published):
        details = {"due": int(self.due), "told": dict(published)}
        return ee.Outcome(super().finish(published).metrics, details)


class Cover(ee.ServingStage[CoverSettings]):
    """Cells send noise."""

    name = "cover"

    def check(self, inputs):
        self.per_epoch = 6

    def cell(self, number):
        return Cell(self.settings)

    def base_station(self):
        return Station(self.catalog.files, self.catalog.payload)

    def meter(self):
        return Meter(self)
'''
LIMIT = 100


@pytest.fixture
def cover(tmp_path, monkeypatch):
    monkeypatch.setattr("edgeemu.runtime.endless_timers.MAX_LATE_TIMERS", LIMIT)
    monkeypatch.setattr("edgeemu.runtime.endless_timers.MAX_TIMERS_WITHOUT_REQUESTS", 2 * LIMIT)
    plugin = tmp_path / "cover.py"
    plugin.write_text(PLUGIN)
    scenario = {
        "stages": ["cover"],
        "catalog": {"files": 4},
        "cells": {"count": 2, "cache": 1},
        "users": {"count": 4},
        "workload": {"requests": 10, "rate": 5},
    }

    def run(changes=None, hosts=1, **settings):
        result = measure(scenario | {"cover": settings}, changes, hosts, [plugin])
        return result["stages"]["cover"]

    return run


@pytest.mark.parametrize("hosts", [1, "per-node"])
def test_a_node_is_told_when_the_last_request_is_due(hosts, cover):
    details = cover(hosts=hosts)["details"]
    told = details["told"]
    assert told["delivery 1"] == details["due"]
    assert 0 == told["setup 0"] < told["placement 0"] < told["delivery 0"] < told["placement 1"]


@pytest.mark.parametrize("settings", [{}, {"echo": True}, {"phase": "setup"}])
def test_an_endless_timer_is_named_alike_on_any_hosts_and_kernel(settings, cover, monkeypatch):
    def error(hosts):
        with pytest.raises(RunError, match=r"does not end: cell-0 .* timer Cell\.tick") as raised:
            cover(hosts=hosts, ticks=-1, **settings)
        return str(raised.value)

    expected = error(1)
    assert f"cover's {settings.get('phase', 'delivery')} phase" in expected
    assert error(2) == error("per-node") == expected
    monkeypatch.setenv(VARIABLE, "python")
    for module in ("worker", "scheduler"):
        monkeypatch.setattr(f"edgeemu.runtime.{module}.BATCH_FRAMES", 97)
    assert error(1) == expected


@pytest.mark.parametrize(
    ("changes", "settings"),
    [
        pytest.param({"workload.rate": 1e6}, {"ticks": LIMIT}, id="outlasts the workload"),
        pytest.param({"workload.rate": 0.05}, {}, id="ticks through a long workload"),
        pytest.param({}, {"pieces": 10 * LIMIT}, id="paces a huge file"),
        pytest.param({"links.access.rate": "1 bit/s"}, {"ticks": 10 * LIMIT}, id="slow link"),
    ],
)
def test_honest_timers_run_to_their_end(changes, settings, cover):
    assert cover(changes, **settings)["metrics"]["delivered"]["measured"] == 10


def test_retries_run_to_their_end(cover):
    assert cover({"links.access.loss": 0.9})["metrics"]["requests"]["measured"] == 10
