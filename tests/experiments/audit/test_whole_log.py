"""What an audit computes from the whole log, against emulations and counts."""

import random
from pathlib import Path

import numpy as np
import pytest

from edgeemu.errors import InputError
from edgeemu.experiments.audit import run, sample
from edgeemu.experiments.audit.computed.hits import count_hits
from edgeemu.experiments.audit.computed.sizes import WholeLog
from edgeemu.experiments.audit.conclusion import _doubt_on_visits
from edgeemu.experiments.audit.defences import least_budget
from edgeemu.experiments.audit.goal import read_budget, read_goal
from edgeemu.experiments.audit.subject import make_subject
from edgeemu.experiments.targets import find_metric
from edgeemu.report.terminal import document_text
from edgeemu.runtime.inline import run_inline
from edgeemu.tables import reader

PLAYLIST = Path(__file__).with_name("live-playlist.log")


def write_visits(path, visits, statuses=False):
    """Each visit is to one of 12 pages, and fetches its two images. Pages differ in size."""
    draws = random.Random(1)
    rows = ["time,user,url,bytes" + ",status" * statuses]
    for visit in range(visits):
        page = min(draws.randrange(12), draws.randrange(12))
        for part in range(3):
            size = 2000 + 37 * page if part else round(900 * 1.6**page)
            end = ",304" if statuses and draws.random() < 0.2 else ",200" * statuses
            size = 0 if end == ",304" else size + statuses * draws.randrange(9)
            rows.append(
                f"{5 * visit + part},198.51.100.{visit},/{page}/{part}?key=s3cret,{size}{end}"
            )
    path.write_text("\n".join(rows))
    return {"workload": path}


@pytest.mark.parametrize("statuses", [False, True])
def test_computed_figures_are_those_of_an_emulation(tmp_path, statuses):
    changes = {"replacement.padding": "padme", "workload.warmup": 31, "cells.count": 2}
    subject = make_subject(write_visits(tmp_path / "log.csv", 200, statuses), changes, tmp_path)
    stage = subject.stage
    result = run_inline(subject.changed(subject.adversaries("eavesdropper", "sequence")).job, None)
    padded = WholeLog(subject).padded(stage.lengths.rule)
    names = [f"eavesdropper.{name}" for name in ("error", "prior_error", "bits", "held_out_error")]
    for name in [*names, "sequence.error", "sequence.prior_error", "replacement.padding_overhead"]:
        assert padded.metric(name).measured == pytest.approx(find_metric(result, name).measured), (
            name
        )
    assert padded.certain.share == pytest.approx(find_metric(result, "certain").measured)
    for name, value in count_hits(stage, stage.capacities).items():
        assert value == pytest.approx(find_metric(result, name).measured), name


def test_a_log_is_read_once_and_its_start_does_not_decide(tmp_path, monkeypatch):
    rows = [f"{n},/chunk{n},5000" for n in range(1500)]
    rows += [f"{1500 + n},/page{n % 50},{100 + n % 50}" for n in range(1500)]
    (log := tmp_path / "log.csv").write_text("\n".join(["time,url,bytes", *rows]))
    read = []
    scan = reader.scan
    monkeypatch.setattr(reader, "scan", lambda of, *rest: read.append(of.path) or scan(of, *rest))
    monkeypatch.setattr(sample, "SAMPLED_REQUESTS", 200)
    done = run.audit({"workload": log}, {}, ["eavesdropper.error>=0.9"], tmp_path / "out", True)
    assert read.count(log) == 1
    assert done.result["emulated_requests"] == 200
    assert done.result["baseline"]["size_success"] == pytest.approx(1501 / 3000)
    attacks = done.result["baseline"]["attacks"]
    assert attacks["eavesdropper"]["metrics"]["error"]["measured"] == pytest.approx(1499 / 3000)
    assert attacks["learner"]["metrics"]["error"]["measured"] is None
    assert (
        attacks["eavesdropper"].keys() == attacks["learner"].keys() == attacks["neighbour"].keys()
    )
    assert done.result["baseline"]["sequence_success"] is None
    assert "sequence was not tried" in " ".join(done.document.conclusion)
    assert '"../log.csv"' in (done.path / "best.toml").read_text()


def test_a_sample_keeps_visits_whole_and_spans_the_log(tmp_path):
    subject = make_subject(write_visits(tmp_path / "log.csv", 200), {}, tmp_path)
    visits, counts = np.unique(subject.visits.draw(60).rows // 3, return_counts=True)
    assert set(counts) == {3}
    assert (visits // 10).tolist() == list(range(20))


@pytest.mark.parametrize(
    ("others", "doubt"), [(0, "not tried"), (1, "not tried"), (20, "little to learn"), (200, None)]
)
def test_a_proxy_hides_the_visits_and_the_audit_says_so(tmp_path, others, doubt):
    users = [f"u{n}" for n in range(others)] + ["proxy"] * (200 - others)
    rows = [f"{n},{user},/{n % 9},{500 + n % 9}" for n, user in enumerate(users)]
    (log := tmp_path / "log.csv").write_text("\n".join(["time,user,url,bytes", *rows]))
    subject = make_subject({"workload": log}, {}, tmp_path)
    assert subject.has_visits == (doubt != "not tried")
    assert [doubt in each for each in _doubt_on_visits(subject)] == [True] * bool(doubt)


def test_a_popular_playlist_lifts_the_limit_by_a_tenth_of_the_gap(tmp_path):
    subject = make_subject({"workload": PLAYLIST}, {}, tmp_path)
    target = read_goal([], subject, WholeLog(subject)).targets[0]
    assert (target.metric, 1 - target.bound) == ("eavesdropper.error", pytest.approx(0.55))
    required = read_goal(["eavesdropper.error>=0.3"], subject, None).targets
    assert list(map(str, required)) == ["eavesdropper.error >= 0.3", "sequence.error >= 0.3"]


@pytest.mark.full
def test_a_small_budget_recommends_nothing_and_the_folder_holds_no_secret(tmp_path):
    files = write_visits(tmp_path / "log.csv", 400)
    done = run.audit(files, {}, out=tmp_path / "out", inline=True, budget="2%")
    nearest = done.result["nearest"]
    assert done.result["recommended"] is None
    assert nearest["extra_bytes"] <= 0.02
    assert nearest["sequence_success"] > nearest["size_success"]
    assert done.document.conclusion[0].startswith("No defence within the budget of 2%")
    saved = [path.read_text() for path in done.path.rglob("*") if path.is_file()]
    for text in [*saved, document_text(done.document)]:
        assert "s3cret" not in text and "198.51.100" not in text


@pytest.mark.parametrize(
    ("text", "header"),
    [
        ("time,url,body_bytes_sent\n1,/a,500\n2,/b,700\n", 300),
        ("time,url,bytes_sent\n1,/a,500\n2,/b,700\n", 0),
        ("1700000000.1 5 192.0.2.1 TCP_MISS/200 900 GET http://a.example/b - DIRECT/- a/b\n", 0),
    ],
)
def test_headers_are_assumed_where_sizes_leave_them_out(tmp_path, text, header):
    (log := tmp_path / "log").write_text(text)
    assert make_subject({"workload": log}, {}, tmp_path).header == header


@pytest.mark.parametrize(("needed", "found"), [(0.85, 0.9), (1.61, 1.625), (1.99, 2), (9, 2.5)])
def test_the_search_looks_between_distant_budgets(needed, found):
    assert least_budget([0.8, 0.9, 1.5, 2, 2.5], lambda budget: budget >= needed) == found


def test_budgets():
    assert [read_budget(text, []) for text in (None, "50%", "none")] == [1, 0.5, np.inf]
    assert read_budget(None, ["holds"]) == np.inf
    for text in ("50", "-1%", "nan%"):
        with pytest.raises(InputError, match="percentage"):
            read_budget(text, [])


def test_out_is_checked_first_and_a_result_outlives_its_folder(tmp_path, monkeypatch):
    (log := tmp_path / "log.csv").write_text("time,url\n1,/a\n2,/b\n")
    with pytest.raises(InputError, match="another --out"):
        run.audit({"workload": tmp_path / "missing"}, {}, out=log / "out", inline=True)

    def fill_the_disk(path, result):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(run, "write_json", fill_the_disk)
    done = run.audit({"workload": log}, {}, out=tmp_path / "out", inline=True)
    assert "No space left" in str(done.unsaved)
    assert done.result["requests"] == 2
