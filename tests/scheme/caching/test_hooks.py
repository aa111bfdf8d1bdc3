"""Caches of a plug-in's own."""

from pathlib import Path

import pytest

from edgeemu import extend as ee
from edgeemu.experiments.run import measure
from tests.test_manual import BLOCK

ROOT = Path(__file__).resolve().parents[3]
EXAMPLES = ROOT / "examples"


def measured(result):
    (stage,) = result["stages"].values()
    return {name: each["measured"] for name, each in stage["metrics"].items()}


def replay(folder, stage, files):
    rows = "".join(f"{100 * place},{file}\n" for place, file in enumerate(files))
    (folder / "log.csv").write_text("time_ms,file\n" + rows)
    workload = {"from": str(folder / "log.csv")}
    return {"stages": [stage], "cells": {"count": 1, "cache": 1}, "workload": workload}


def test_the_manual_shows_the_example():
    blocks = BLOCK.findall((ROOT / "docs/caches.md").read_text())
    files = {title: code for _, title, code in blocks if title}
    assert len(files) == 2
    assert {title: (EXAMPLES / title).read_text() for title in files} == files


@pytest.mark.parametrize("k", [1, 4])
def test_random_cache_delays_a_uniform_number_of_first_hits(tmp_path, k):
    files, each = 150, 5
    scenario = replay(tmp_path, "random-cache", [n // each for n in range(files * each)])
    got = measured(measure(scenario, {"random-cache.k": k}, plugins=[EXAMPLES / "random_cache.py"]))
    delayed = got["added_latency"] * each / 10e-3  # a fetch takes 10 ms
    spread = 4 * ((k**2 - 1) / 12 / files) ** 0.5
    assert got["hit_ratio"] == (each - 1) / each
    assert delayed == pytest.approx((k - 1) / 2, abs=spread + 0.01)


def test_probe_breaks_random_cache_unless_nearly_every_hit_is_hidden():
    def verdict(k):
        plugins = [EXAMPLES / "random_cache.py"]
        result = measure(EXAMPLES / "random_cache.toml", {"random-cache.k": k}, plugins=plugins)
        return result["attacks"]["neighbour"]["verdict"]

    assert (verdict(8), verdict(10**9)) == ("broken", "holds")


class Choosy(ee.Cache):
    def admits(self, file):
        return file == 0

    def answer(self, demand, data):
        self.after(1 + 6 * ee.MS * demand.hit, super().answer, demand, data)


class ChoosyStage(ee.CachingStage):
    """Keeps only the most popular file, and is slow to hand it out."""

    name = "choosy"
    cache = Choosy


def test_a_cache_decides_what_it_keeps_and_when_it_answers(tmp_path):
    got = measured(measure(replay(tmp_path, "choosy", "abaca"), plugins=[ChoosyStage]))
    assert got["hits"] == 2
    assert got["latency"] == pytest.approx((3 * 12e-3 + 2 * 8e-3) / 5, abs=1e-4)
