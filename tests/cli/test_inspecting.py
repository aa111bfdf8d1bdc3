"""`trace`, `diff` and `report`, through the real command, which is never given the plugin."""

import json
import shutil
import subprocess
import sys

import pytest

from tests.trace import runs
from tests.trace.runs import run

__all__ = ["run"]


def test_the_table_shows_the_first_frames_and_counts_the_rest(cli, run):
    head, *rows, last = cli("trace", run.path).stdout.splitlines()
    assert head.split()[-3:] == ["length", "request", "fields"]
    assert len(rows) == 20
    assert last.startswith(f"... and {run.result['messages'] - 20:,} more frames")
    assert 'text="<script>alert(1)</s' in rows[-1]
    assert any("missed by cell-" in row for row in rows)


def test_every_flag_reaches_its_filter(cli, run):
    frame = run.trace(dropped=True, type="Chunks").to_pylist()[0]
    flags = {"node": frame["receiver"], "link": "backhaul", "type": "Chunks", "as": "paper"}
    flags |= {"stage": "probabilistic", "follow": frame["request"], "limit": 1, "format": "jsonl"}
    flags |= {"since": f"{frame['sent']}ns", "until": "1h"}
    done = cli("trace", run.path, "--dropped", *(f"--{key}={each}" for key, each in flags.items()))
    seen = {key: frame[key] for key in ("sent", "stage", "phase", "epoch", "length")}
    assert json.loads(done.stdout) == seen | {"direction": "down"}


def test_the_summary_has_totals_and_exports_by_suffix(cli, run, tmp_path):
    frames = runs.frames(run)
    totals = ["total", f"{len(frames):,}", f"{sum(frame['length'] for frame in frames):,}"]
    assert cli("trace", run.path, "--summary").stdout.splitlines()[-1].split() == totals
    assert cli("trace", run.path, "--summary", "--out", tmp_path / "counts.csv").stdout == ""
    assert (tmp_path / "counts.csv").read_text().startswith("stage,link,type,frames,bytes\n")


def test_a_closed_pipe_is_no_error(run):
    command = [sys.executable, "-m", "edgeemu", "trace", run.path, "--format", "jsonl"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        assert json.loads(process.stdout.readline())["sent"] == 0
        process.stdout.close()
        assert (process.stderr.read(), process.wait()) == (b"", 0)


def test_a_failed_export_leaves_an_older_file_as_it_was(cli, run, tmp_path):
    copy = shutil.copytree(run.path, tmp_path / "copy")
    last = sorted((copy / "trace").iterdir())[-3]
    last.write_bytes(b"PAR1" + bytes(60) + last.read_bytes()[64:])
    (out := tmp_path / "frames.csv").write_text("older")
    assert f"{last} is damaged" in cli("trace", copy, "--out", out, status=2).stderr
    assert sorted(tmp_path.iterdir()) == [copy, out]
    assert out.read_text() == "older"


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["--as", "\x1b[31m"], "'\\x1b[31m'. Choose from "),
        (["--format", "pcap"], "Did you mean pcapng?"),
        (["--out", "."], "cannot write ."),
    ],
)
def test_bad_input_gets_exit_2(cli, run, tmp_path, arguments, words):
    assert words in cli("trace", run.path, *arguments, cwd=tmp_path, status=2).stderr


def test_diff_keeps_users_text_harmless(cli, run, tmp_path):
    printed = cli("diff", run.path, runs.unfinished(run, tmp_path / "early")).stdout
    assert f"adversary.{runs.HOSTILE}.verdict" in printed
    assert "[bold]\\x1b[31m" in printed
    assert "\x1b" not in printed


def test_report_prints_its_path_and_follows_no_link_in_the_folder(cli, run, tmp_path):
    copy = shutil.copytree(run.path, tmp_path / "copy")
    (precious := tmp_path / "precious").write_text("mine")
    for name in ("report.html", ".report.html.part"):
        (copy / name).symlink_to(precious)
    assert cli("report", "copy", cwd=tmp_path).stdout == "copy/report.html\n"
    assert (copy / "report.html").read_text().startswith("<!DOCTYPE html>")
    assert precious.read_text() == "mine"
