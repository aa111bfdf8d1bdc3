import csv
import signal
import subprocess
import sys
import time

import pytest
from scipy import stats

import edgeemu
from edgeemu.cli.sweep import split_values
from edgeemu.experiments.run import measure

SMALL = {"workload.requests": 1000, "adversary.patient": None}


def sweep(out, vary, **options):
    options = {"seeds": 3, "set": SMALL} | options
    return edgeemu.sweep("probabilistic", vary, out=out, inline=True, **options)


def test_a_sweep_has_each_runs_figures_and_their_interval(tmp_path):
    done = sweep(tmp_path, {"probabilistic.privacy": [0.83, 0.99]})
    runs = [
        measure("probabilistic", SMALL | {"probabilistic.privacy": 0.83, "seed": s})
        for s in (1, 2, 3)
    ]
    costs = [run["stages"]["probabilistic"]["metrics"]["cost"]["measured"] for run in runs]
    rows = done.results.to_pylist()
    assert [row["measured"] for row in rows if row["metric"] == "cost"] == costs
    (summary,) = (row for row in done.summary.to_pylist() if row["metric"] == "cost")
    interval = stats.ttest_1samp(costs, 0).confidence_interval(0.95)
    assert (summary["low"], summary["high"]) == pytest.approx(tuple(interval))
    stopped = [row for row in rows if row["probabilistic.privacy"] == 0.99]
    assert [(row["status"], "out of reach" in row["reason"]) for row in stopped] == [
        ("infeasible", True)
    ] * 3
    with (tmp_path / "results.csv").open() as file:
        assert len(list(csv.DictReader(file))) == len(rows)
    assert {"probabilistic-cost.png", "paper-trade-off.png"} <= {
        p.name for p in tmp_path.glob("plots/*")
    }
    assert not (tmp_path / "runs").exists()


def test_a_sweep_keeps_each_verdicts_star_and_reason(tmp_path):
    # With no claim, `all-hops` is still inconclusive where it hears nothing.
    adversaries = {"old": {"attack": "update"}, "deaf": {"attack": "all-hops", "taps": ["core"]}}
    changes = {"workload.requests": 30, "users.count": 20, "adversary": adversaries}
    vary = {"relay.updates": [1]}
    done = edgeemu.sweep("relay", vary, set=changes, seeds=2, out=tmp_path, inline=True)
    rows = {row["adversary"]: row for row in done.results.to_pylist()}
    assert rows["old"]["beyond"].startswith("It knows the replaced file")
    assert rows["deaf"]["beyond"] is None
    assert rows["deaf"]["verdict_reason"].startswith("Evidence: the attack saw no frame")
    summary = {row["adversary"]: row for row in done.summary.to_pylist()}
    assert (summary["old"]["broken"], summary["old"]["starred"]) == (2, 2)
    report = (tmp_path / "report.html").read_text()
    assert "BROKEN *" in report
    assert "It knows the replaced file" in report
    assert "the attack saw no frame" in report


def test_kept_traces_are_run_folders(tmp_path):
    done = sweep(tmp_path, {"probabilistic.policy": ["rda"]}, seeds=1, traces=True)
    (kept,) = (tmp_path / "runs").iterdir()
    run = edgeemu.open(kept)
    assert run.trace().num_rows == run.result["messages"]
    assert (
        run.result["stages"]["probabilistic"]["metrics"]["cost"]["measured"]
        == done.results["measured"][0].as_py()
    )


def test_a_changed_scenario_or_input_is_never_mixed_in(tmp_path):
    catalog = tmp_path / "files.csv"
    catalog.write_text("id,count\na,5\nb,3\nc,1\n")
    changes = SMALL | {"catalog": {"from": str(catalog)}, "probabilistic.privacy": "max"}
    sweep(tmp_path / "s", {"cells.cache": [1]}, seeds=1, set=changes)
    sweep(tmp_path / "s", {"cells.cache": [1, 2]}, seeds=1, set=changes)
    with pytest.raises(edgeemu.InputError, match="scenario changed"):
        sweep(tmp_path / "s", {"cells.cache": [1]}, set=changes | {"workload.requests": 500})
    catalog.write_text("id,count\na,5\nb,4\nc,1\n")
    with pytest.raises(edgeemu.InputError, match="inputs changed"):
        sweep(tmp_path / "s", {"cells.cache": [1]}, set=changes)


def test_a_typo_is_bad_input_and_leaves_nothing(tmp_path):
    with pytest.raises(edgeemu.InputError, match="Did you mean cache"):
        sweep(tmp_path / "s", {"cells.cahce": [1, 2]})
    assert not (tmp_path / "s").exists()


@pytest.mark.full
@pytest.mark.parametrize("mode", [["--inline"], []])
def test_a_killed_sweep_resumes_to_the_same_table(tmp_path, cli, mode):
    command = ["sweep", "probabilistic", "--vary", "probabilistic.policy=dpc,rda", *mode]
    command += ["--set", "workload.requests=4000", "--seeds", "6", "--out"]
    cli(*command, tmp_path / "whole")
    with subprocess.Popen([sys.executable, "-m", "edgeemu", *command, tmp_path / "cut"]) as process:
        while process.poll() is None and not any(tmp_path.glob("cut/points/[!.]*")):
            time.sleep(0.01)
        process.send_signal(signal.SIGKILL)
    before = {path: path.stat().st_mtime_ns for path in tmp_path.glob("cut/points/[!.]*")}
    assert 0 < len(before) < 12
    cli(*command, tmp_path / "cut")
    assert {path: path.stat().st_mtime_ns for path in before} == before
    for table in ("results.csv", "summary.csv"):
        assert (tmp_path / "cut" / table).read_text() == (tmp_path / "whole" / table).read_text()


def test_vary_splits_at_top_level_commas_only():
    text = r"""1,[2,[3,4]],{a=1,b=2},"x,\",y",'z,',5 ms"""
    assert split_values(text) == ["1", "[2,[3,4]]", "{a=1,b=2}", r'"x,\",y"', "'z,'", "5 ms"]
