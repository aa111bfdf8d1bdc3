"""A run's summary, which a terminal and a notebook render from one document."""

import html
import re
import subprocess
import sys

import edgeemu
from edgeemu.report.run.summary import BEYOND


def test_a_notebook_shows_every_word_that_the_terminal_does(tmp_path):
    run = edgeemu.run(
        "probabilistic", set={"workload.requests": 300}, inline=True, out=tmp_path / "run"
    )
    text, _, hint = repr(run).rpartition("\n")
    assert hint.startswith("next: ")
    assert BEYOND in text
    shown = iter(html.unescape(re.sub("<[^>]+>", " ", run._repr_html_())).split())
    assert [word for word in text.split() if word not in shown] == []  # `in` keeps the order


def test_printing_a_summary_loads_no_plotting_or_templates():
    code = "import sys, edgeemu.report.run.summary; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "edgeemu.report.document" in loaded
    assert not {"matplotlib", "jinja2"} & set(loaded)
