"""A run's summary, which a terminal and a notebook render from one document."""

import copy
import html
import re
import subprocess
import sys

import edgeemu
from edgeemu.report.run.summary import BEYOND, run_document, summary
from edgeemu.trace.store.folder import RunFolder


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


def test_verdicts_lead_with_scheme_claim_lesson_and_repair(run):
    result = copy.deepcopy(run.result)
    paper = result["attacks"]["paper"] | {"claim": "error >= 0.974838", "in_model": True}
    figures = {"measured": 0.9728, "low": 0.9681, "high": 0.977, "predicted": None}
    paper |= {"metrics": {"error": figures}, "repair": "Redraw."}
    result["attacks"] = {"a": paper | {"verdict": "holds"}, "b": paper | {"verdict": "broken"}}
    _, broken, holds, *_ = run_document(result).sections
    assert broken.title.startswith("probabilistic: BROKEN by b ")
    assert holds.title.startswith("probabilistic: holds against a ")
    for section in (broken, holds):
        text = " ".join(section.sentences)
        assert "at least 97.48% of the adversary's guesses are wrong" in text
        assert paper["learned"] in text
        assert ("Repair: Redraw." in text) == (section is broken)
        assert ("chance can explain" in text) == (section is holds)


def test_several_stages_give_their_main_metrics_and_the_rest_on_request(run):
    short, full = (summary(RunFolder(run.path), flag) for flag in (False, True))
    assert "  cost " in short and "  requests " in short
    assert "latency_p99" not in short and "--all-metrics" in short
    assert "latency_p99" in full and "--all-metrics" not in full
