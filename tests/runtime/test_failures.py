"""Faults in the emulator itself, with real processes."""

import csv
import json
import os
import re
import signal
import sys
import time

import pytest

full = pytest.mark.full
INLINE = "--inline"
ONE_ACTOR = "--actors=1"
PER_ROLE = "--actors=per-role"
PLENTY = {"padding": 100_000, "pings": 0}  # fills a batch every few hundred pings, for ever


@pytest.fixture
def frames(cli):
    """The first frames that `edgeemu trace` finds in a run that did not complete."""

    def read(run, status):
        assert run.result["status"] == status
        done = cli("trace", run.folder / "run", "--format", "jsonl", "--limit", 30)
        return [json.loads(line) for line in done.stdout.splitlines()]

    return read


@pytest.mark.parametrize(
    "way", [INLINE, pytest.param(PER_ROLE, marks=full), pytest.param(ONE_ACTOR, marks=full)]
)
def test_an_exception_names_node_message_and_time_and_keeps_the_frames_before_it(
    faulty, frames, way
):
    run = faulty(way, fault="divide").ends(1)
    # Ten round trips and one more way, at 5 ms each.
    assert re.search(
        r"cell-0 failed on Ping from bs, at 0\.105\d+ s: ZeroDivisionError", run.stderr
    )
    assert run.stdout == ""
    assert "cell-0 failed" in run.result["error"]
    assert [frame["type"] for frame in frames(run, "failed")] == ["Ping", "Pong"] * 10 + ["Ping"]
    run.leaves_nothing()


@pytest.mark.parametrize("way", [INLINE, pytest.param(PER_ROLE, marks=full)])
@pytest.mark.parametrize(
    ("fault", "words"),
    [
        ("loop", r"cell-0 failed in a timer, at 0\.105\d+ s: it loops at one instant"),
        ("ignore", r"bs waits for pong 10 at 0\.10\d+ s, with nothing in flight"),
        ("flood", r"cell-0 failed on Ping.* past the limit of 268,435,456"),
    ],
)
def test_a_protocol_that_cannot_go_on_is_stopped_and_named(faulty, frames, way, fault, words):
    run = faulty(way, fault=fault).ends(1)
    assert re.search(words, run.stderr)
    assert len(frames(run, "failed")) >= 21


@pytest.mark.parametrize("way", [INLINE, pytest.param(ONE_ACTOR, marks=full)])
def test_a_handler_that_exits_with_0_is_no_success(faulty, way):
    run = faulty(way, fault="leave").ends(1)
    assert "the run failed" in run.stderr
    assert run.result["status"] != "complete"


def test_a_handler_that_exits_fails_only_its_own_point_of_a_sweep(launch):
    sweep = ["sweep", "faulty.toml", "--plugin", "faulty.py", "--out", "sweep", INLINE]
    changes = ["--set=faulty.signal=signal", "--vary=faulty.fault=leave,none"]
    run = launch(sys.executable, "-m", "edgeemu", *sweep, *changes).ends(0)
    with (run.folder / "sweep/results.csv").open() as file:
        rows = {row["faulty.fault"]: row for row in csv.DictReader(file)}
    assert "called exit(0)" in rows["leave"]["reason"]
    assert rows["none"]["status"] == "complete"


@pytest.mark.parametrize(
    ("way", "fault", "number"),
    [
        (INLINE, "spin", signal.SIGINT),
        (INLINE, "solve", signal.SIGTERM),
        (ONE_ACTOR, "hold", signal.SIGINT),
        pytest.param(INLINE, "spin", signal.SIGTERM, marks=full),
        pytest.param(INLINE, "solve", signal.SIGINT, marks=full),
        pytest.param(PER_ROLE, "spin", signal.SIGTERM, marks=full),
        pytest.param(PER_ROLE, "solve", signal.SIGINT, marks=full),
        pytest.param(PER_ROLE, "none", signal.SIGTERM, marks=full),
    ],
)
def test_a_signal_ends_a_busy_run_within_5_seconds(faulty, frames, way, fault, number):
    run = faulty(way, fault=fault, at=1000, **PLENTY)
    run.reaches("run/trace/*.parquet")
    run.reaches("signal-solving" if fault == "solve" else "signal")
    time.sleep(0.3)
    if number == signal.SIGINT:
        os.killpg(run.process.pid, number)  # as a terminal does
    else:
        run.process.send_signal(number)
    run.ends(130, seconds=5)
    assert run.stderr == "interrupted\n"
    run.leaves_nothing()
    assert len(frames(run, "interrupted")) == 30


@full
def test_a_signal_ends_even_code_that_lets_no_other_thread_run(faulty):
    run = faulty(INLINE, fault="hold")
    run.reaches()
    time.sleep(0.3)
    run.process.terminate()
    run.ends(-signal.SIGKILL, seconds=5).leaves_nothing()
    assert run.result["status"] == "running"


@full
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
@pytest.mark.parametrize("moment", ["gcs_server", "raylet", "ray::RuntimeEnvAgent", "ray::IDLE"])
def test_a_signal_while_ray_starts_leaves_nothing(faulty, number, moment):
    run = faulty(PER_ROLE, pings=0)
    run.until(lambda: run.titled(moment) or run.titled("Actor"))
    os.killpg(run.process.pid, number)
    run.ends(-number if number == signal.SIGKILL else 130, seconds=5).leaves_nothing(30)


@full
def test_a_signal_ends_a_sweep_whose_workers_spin(launch):
    sweep = "sweep faulty.toml --plugin faulty.py --set faulty.fault=spin --vary faulty.at=1,2"
    run = launch(sys.executable, "-m", "edgeemu", *sweep.split(), "--set=faulty.signal=signal")
    run.reaches()
    run.process.terminate()
    run.ends(130, seconds=5).leaves_nothing()


@full
def test_nothing_of_ray_outlives_a_killed_caller(faulty, frames):
    run = faulty(ONE_ACTOR, fault="hold", at=1000, **PLENTY)
    run.reaches("run/trace/*.parquet")
    run.reaches()
    (scratch,) = run.scratch.iterdir()
    assert run.titled("ray::HostActor")
    run.process.kill()
    run.leaves_nothing(30)
    assert not scratch.exists()
    assert len(frames(run, "running")) == 30


@pytest.mark.parametrize(
    ("way", "victim", "holds"),
    [
        pytest.param(PER_ROLE, "HostActor", "(provider|bs|cell-0|user-0)", marks=full),
        pytest.param(ONE_ACTOR, "HostActor", r"provider\+bs\+cell-0\+user-0", marks=full),
        pytest.param(ONE_ACTOR, "TapActor", "tap", marks=full),
        pytest.param(PER_ROLE, "TapActor", "tap", marks=full),
        pytest.param(ONE_ACTOR, "AdversaryActor", "adversary spy", marks=full),
    ],
)
def test_a_killed_actor_is_named(faulty, frames, way, victim, holds):
    run = faulty(way, padding=2_000_000, pings=0)
    run.reaches("run/trace/000001-*.parquet")
    run.titled(victim)[0].kill()
    run.ends(1, seconds=30).leaves_nothing()
    assert re.fullmatch(
        rf"the run failed: the actor of {holds} died after [\d.]+ s of virtual time\..*\n",
        run.stderr,
    )
    assert run.stdout == ""
    assert len(frames(run, "failed")) == 30


@full
@pytest.mark.parametrize(
    ("attack", "words"),
    [
        ("doomed", "the actor of adversary spy died after"),
        ("clumsy", "adversary spy failed: ZeroDivisionError"),
    ],
)
def test_an_adversary_that_dies_under_the_tap_is_told_from_one_that_fails(faulty, attack, words):
    run = faulty(ONE_ACTOR, f"--set=adversary.spy.attack={attack}").ends(1)
    assert words in run.stderr


@full
def test_a_killed_actor_is_noticed_while_another_never_answers(faulty):
    run = faulty(ONE_ACTOR, fault="spin")
    run.reaches()
    run.titled("AdversaryActor")[0].kill()
    assert "the actor of adversary spy died" in run.ends(1, seconds=30).stderr


@full
@pytest.mark.parametrize(
    ("victim", "words"),
    [("raylet", "node manager died"), ("gcs_server", "head service died"), (None, "driver died")],
)
def test_a_run_fails_when_ray_itself_dies(faulty, victim, words):
    run = faulty(PER_ROLE, pings=0)
    run.reaches()
    process = run.titled(victim)[0] if victim else run.titled("raylet")[0].parent()
    process.kill()
    run.ends(1, seconds=30).leaves_nothing(30)
    assert words in run.stderr
    assert run.result["status"] == "failed" and words in run.result["error"]


@pytest.mark.parametrize("way", [INLINE, pytest.param(ONE_ACTOR, marks=full)])
def test_a_full_disk_fails_the_run(faulty, frames, unshared, way):
    # The small disk goes with its namespace, so what is on it is copied out.
    small = (
        'mkdir disk; mount -t tmpfs -o size=80m none disk; "$@"; s=$?; cp -r disk/run .; exit $s'
    )
    prefix = [*unshared("--mount"), "sh", "-c", small, "-"]
    run = faulty(way, prefix=prefix, out="disk/run", **PLENTY).ends(1)
    assert "cannot write to disk/run: No space left on device" in run.stderr
    assert len(frames(run, "failed")) == 30
    run.leaves_nothing()
