"""Plug-in files that import their neighbours."""

import pytest

import edgeemu

STAGE = """
from edgeemu import extend as ee
from parts.cells import Cell


class Split(ee.ServingStage):
    name = "split"

    def cell(self, number):
        return Cell()
"""
CELLS = """
from edgeemu import extend as ee


class Cell(ee.Node):
    @ee.on(ee.Request)
    def ask(self, sender, request):
        from delays import DELAY

        self.after(DELAY * ee.MS, self.send, ee.BS, request)

    @ee.on(ee.Reply)
    def answer(self, sender, reply):
        self.send(ee.owner(reply.ticket), reply)
"""


@pytest.mark.parametrize("inline", [True, pytest.param(False, marks=pytest.mark.full)])
def test_a_plug_in_imports_the_files_beside_it(tmp_path, inline):
    (tmp_path / "parts").mkdir()
    (tmp_path / "parts/cells.py").write_text(CELLS)
    (tmp_path / "split.py").write_text(STAGE)
    for delay in (100, 200):
        (tmp_path / "delays.py").write_text(f"DELAY = {delay}")
        how = {"plugins": [tmp_path / "split.py"], "inline": inline, "out": tmp_path / str(delay)}
        result = edgeemu.run({"split": {"requests": 20}}, **how).result
        latency = result["stages"]["split"]["metrics"]["latency"]["measured"]
        assert latency == pytest.approx((delay + 12) / 1e3, abs=1e-4)
