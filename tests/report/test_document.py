"""The reports of a sweep and of an audit, in headless Chromium."""

import pytest

import edgeemu
from edgeemu.experiments.audit.run import audit
from edgeemu.report.plots.frontier import Frontier, Option, efficient
from edgeemu.scheme.metrics import Metric
from tests.experiments.audit.test_audit import write_log

HOSTILE = "<img src=x onerror=alert(1)>$a^$"


@pytest.fixture(scope="module")
def reports(tmp_path_factory):
    folder = tmp_path_factory.mktemp("documents")
    write_log(folder / f"{HOSTILE}.csv", 1500, sizes=False)
    audited = audit({"workload": folder / f"{HOSTILE}.csv"}, {}, ["auc<=0.7"], folder / "a", True)
    scenario = {"replacement": {"requests": 600}, "cells": {"count": 1}}
    scenario["adversary"] = {HOSTILE: {"attack": "probe", "probes": 300}}
    vary = {"replacement.hide_hits": [False, True]}
    search = {"minimize": "latency", "require": [f"{HOSTILE}.auc<=0.7"]}
    swept = edgeemu.sweep(scenario, vary, seeds=4, inline=True, out=folder / "s", **search)
    return {"audit": audited.path / "report.html", "sweep": swept.path / "report.html"}


@pytest.mark.parametrize("width", [1280, 375])
@pytest.mark.parametrize(
    ("kind", "lead", "chosen"),
    [("audit", "Recommended: hidden hits", "hidden hits"), ("sweep", "hide_hits=true", "true")],
)
def test_a_report_leads_with_the_document(reports, visit, width, kind, lead, chosen):
    page = visit(reports[kind], width)
    assert lead in page.inner_text(".lead")
    assert page.locator(".chosen td").first.inner_text() == chosen
    assert HOSTILE in page.inner_text("body")
    assert page.locator("img").count() == 1
    assert page.locator("img").evaluate("image => image.naturalWidth") > 0
    assert page.evaluate("document.documentElement.scrollWidth") <= width


def test_the_frontier_keeps_the_points_that_no_other_beats():
    points = {
        "a": (0.9, 5),
        "b": (0.8, 6),
        "c": (0.7, 2),
        "d": (0.7, 3),
        "e": (0.1, 2),
        "f": (0, 1),
    }
    options = [Option(name, "", Metric(x), Metric(y)) for name, (x, y) in points.items()]
    frontier = Frontier("", "error", "cost", options, {}, safer=1)
    assert [option.name for option in efficient(frontier)] == ["a", "c", "f"]
