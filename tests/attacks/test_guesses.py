"""Guesses are scored against the frames that they are for, or refused."""

from pathlib import Path

import pytest

import edgeemu
from edgeemu.experiments.run import measure

PLUGIN = Path(__file__).parents[1] / "fixtures/plugins/false_holds.py"
CLEAR = {"clear": {}, "workload": {"requests": 300}, "adversary": {"eve": {"attack": "late"}}}


def changed(tmp_path, old, new):
    assert old in PLUGIN.read_text()
    (tmp_path / "changed.py").write_text(PLUGIN.read_text().replace(old, new))
    return [tmp_path / "changed.py"]


def test_guesses_out_of_order_are_refused():
    with pytest.raises(edgeemu.RunError, match=r"adversary eve .* out of order"):
        measure(CLEAR, plugins=[PLUGIN])


def test_the_same_guesses_all_at_the_end_break_the_claim(tmp_path):
    found = measure(CLEAR, plugins=changed(tmp_path, "% 3 == 2", "< 0"))["attacks"]["eve"]
    assert (found["verdict"], found["metrics"]["error"]["measured"]) == ("broken", 0)


def test_guesses_at_frames_that_it_has_not_seen_are_refused(tmp_path):
    with pytest.raises(edgeemu.RunError, match="has seen only"):
        measure(CLEAR, plugins=changed(tmp_path, "view, rows[now]", "view, rows[now] + 10**6"))
