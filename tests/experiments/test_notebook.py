"""Classes from a real notebook kernel."""

import json
import os
import re
import sys

import pytest
from jupyter_client import KernelManager

import edgeemu

CELL = """
import json, edgeemu
from typing import Annotated
from msgspec import Meta
from edgeemu import extend as ee

class Keys(ee.ServingSettings, frozen=True):
    filler: Annotated[int, Meta(ge=0)] = 3
    words: list[str] = []

    def twice(self):
        return 2 * self.filler

class Ask(ee.Message, frozen=True):
    ticket: int
    file: int
    filler: bytes = b""

class Cell(ee.Node):
    def __init__(self, keys):
        self.keys = keys

    @ee.on(ee.Request)
    def ask(self, sender, request):
        self.send(ee.BS, Ask(request.ticket, request.file, bytes(self.keys.twice())))

    @ee.on(ee.Reply)
    def answer(self, sender, reply):
        self.send(ee.owner(reply.ticket), reply)

class Store(ee.Station):
    @ee.on(Ask)
    def supply(self, sender, ask):
        self.send(sender, ee.Reply(ask.ticket, self.files[ask.file]))

class Mine(ee.ServingStage[Keys]):
    name = "mine"

    def cell(self, number):
        return Cell(self.settings)

    def base_station(self):
        return Store(self.catalog.files, self.catalog.payload)

    def claim(self, published, sees):
        return ee.Claim("error", ">=", 0.5, unprotected=0)

class Reader(ee.Attack):
    name, scorer = "reader", ee.GuessScorer
    access = ee.Access(taps=["backhaul"], sees="payloads")

    def observe(self, view):
        rows = view.of(Ask)
        return ee.guess(view, rows, file=[ask.file for ask in view.decode(Ask, rows)])

scenario = {"mine": {"filler": 5, "requests": 200}, "adversary": {"eve": {"attack": "reader"}}}

def facts(**how):
    run = edgeemu.run(scenario, plugins=[Mine, Reader], **how)
    lengths = set(run.trace(type="Ask")["length"].to_pylist())
    return run, [run.result["digest"], run.result["attacks"]["eve"]["verdict"], *lengths]
"""
ASK_LENGTH = len(b"\x83\xa6ticket\xd3........\xa4file\xd3........\xa6filler\xc6....") + 10


@pytest.fixture(scope="module")
def kernel(tmp_path_factory):
    """Runs a cell, and returns what it shows, by media type."""
    folder = tmp_path_factory.mktemp("notebook")
    manager = KernelManager(transport="ipc", ip=str(folder / "k"))
    manager.kernel_spec.argv[0] = sys.executable
    manager.start_kernel(cwd=folder, env=os.environ | {"IPYTHONDIR": str(folder)})
    client = manager.client()
    client.start_channels()

    def execute(code):
        shown = {}

        def take(message):
            assert message["msg_type"] != "error", "\n".join(message["content"]["traceback"])
            shown.update(message["content"].get("data", {}))

        client.execute_interactive(code, output_hook=take, timeout=180)
        return shown

    try:
        client.wait_for_ready(60)
        execute(CELL)
        yield execute
    finally:
        client.stop_channels()
        manager.shutdown_kernel(now=True)


def test_a_notebooks_classes_run_inline_and_on_ray(kernel):
    inline, on_ray = (
        json.loads(kernel(f"json.dumps(facts({how})[1])")["text/plain"].strip("'"))
        for how in ("inline=True", "actors=2")
    )
    assert inline[1:] == ["broken", ASK_LENGTH]
    assert on_ray == inline


def test_runs_and_sweeps_show_their_summaries(kernel):
    run = kernel("run = facts(inline=True)[0]; run")
    sweep = (
        "edgeemu.sweep(scenario, {'mine.words': [['<b>']]}, plugins=[Mine, Reader], inline=True)"
    )
    swept = kernel(sweep)
    for shown in (run, swept):
        assert "BROKEN" in shown["text/plain"]
        assert re.search("<(td|h[1-6]|b|p)[^>]*>[^<]*BROKEN", shown["text/html"])
    assert "&lt;b&gt;" in swept["text/html"]
    kernel("assert run.attack(plugins=[Mine, Reader]) == run.result['attacks']")


def test_metrics_are_a_tidy_table(tmp_path):
    run = edgeemu.run("replacement", set={"workload.requests": 3000}, inline=True, out=tmp_path)
    rows = {(row["adversary"], row["metric"]): row for row in run.metrics.to_pylist()}
    latency = run.result["stages"]["replacement"]["metrics"]["latency"]
    assert {key: rows[None, "latency"][key] for key in latency} == latency
    assert (rows[None, "latency"]["unit"], rows["neighbour", "auc"]["stage"]) == (
        "s",
        "replacement",
    )
