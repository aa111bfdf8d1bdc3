"""What brings a folder's files to one length."""

import zlib

import pytest

import edgeemu
from edgeemu.experiments.jobs import prepare_job
from edgeemu.experiments.replay import attack
from edgeemu.plugins.registry import Registry
from edgeemu.scenario.source import find


@pytest.fixture
def scenario(tmp_path):
    (tmp_path / "files").mkdir()
    for name, size in {"a": 399, "b": 10, "c": 10}.items():
        (tmp_path / "files" / name).write_bytes(name.encode() * size)
    return {
        "stages": ["coded"],
        "catalog": {"folder": str(tmp_path / "files")},
        "cells": {"count": 1, "cache": 0},
        "workload": {"requests": 30},
        "adversary": {"wire": {"attack": "wiretap"}},
    }


def test_each_file_has_a_filler_of_its_own_that_does_not_compress(scenario):
    catalog = prepare_job(find(scenario), Registry(()))[0].scenario.catalog
    contents = [catalog.content(file) for file in range(3)]
    assert [len(each) for each in contents] == [400] * 3
    assert contents[1].startswith(b"b" * 10 + b"\x80")
    fillers = contents[1][11:] + contents[2][11:]
    assert len(zlib.compress(fillers)) >= len(fillers)


@pytest.mark.parametrize("filler", ["random", "zeros"])
def test_a_run_folder_replays_with_its_own_filler_which_is_zeros_if_it_names_none(
    scenario, tmp_path, filler
):
    run = edgeemu.run(scenario, set={"catalog.filler": filler}, out=tmp_path / "run", inline=True)
    saved = run.path / "scenario.toml"
    saved.write_text(saved.read_text().replace('filler = "zeros"\n', ""))
    assert ("filler" in saved.read_text()) == (filler == "random")
    assert attack(run.path)["wire"]["metrics"]["files"]["measured"] == 3
