"""The saved guesses of every built-in attack, held against its metrics and against the trace."""

import tracemalloc

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import edgeemu
from edgeemu.engine import Fact
from edgeemu.extend import GuessLog, Secret, Secrets
from edgeemu.protocols.routing.theory.entries import Entries
from edgeemu.trace.fields import decode
from edgeemu.trace.store.folder import RunFolder
from tests.trace import runs


def saved(run, name):
    return pq.read_table(run.path / "guesses" / f"{name}.parquet").to_pylist()


def by_name(run):
    return {f"{frame['sender']}:{frame['id']}": frame for frame in runs.frames(run)}


def measured(run, name, metric):
    return run.result["attacks"][name]["metrics"][metric]["measured"]


def share_right(guesses):
    return np.mean([bool(each["right"]) for each in guesses])


def test_a_guess_at_a_secret_has_its_request_its_truth_and_its_frame(run):
    frames = by_name(run)
    requested = pq.read_table(run.path / "truth" / "Requested").to_pylist()
    secrets = {each["request"]: f"{each['file']}, {each['cell']}" for each in requested}
    guesses = saved(run, "paper")
    assert 1 - share_right(guesses) == pytest.approx(measured(run, "paper", "error"))
    for each in guesses:
        (frame,) = map(frames.get, each["frames"])
        assert (frame["link"], frame["sender"]) == ("backhaul", "bs")
        assert (each["request"], each["time"]) == (frame["request"], frame["sent"])
        assert each["truth"] == secrets[each["request"]]


def test_guesses_do_not_depend_on_where_batches_end(run, tmp_path):
    assert saved(runs.make(tmp_path, batch=5000), "paper") == saved(run, "paper")


def test_a_secret_of_several_fields_is_saved_as_it_was_logged():
    class Pair(Fact, frozen=True):
        one: int
        other: int

    secrets = Secrets(Secret(Pair, ("one", "other")))
    fields = {"one": [0, -1, 7, -1], "other": [-5, -1, 2**30, 3]}
    assert {
        key: each.tolist() for key, each in secrets.decode(secrets.encode(fields)).items()
    } == fields


def test_saving_takes_no_more_memory_as_the_run_goes_on(run, tmp_path):
    frames = next(RunFolder(run.path).batches("chatter")).frames
    rows = np.arange(40_000) % len(frames)
    log = GuessLog(tmp_path / "eve.parquet")
    held = []
    tracemalloc.start()
    for _ in range(6):
        log._show(frames, rows)
        log.add("file", 0, rows, places=log.first + np.arange(len(rows)))
        held.append(tracemalloc.get_traced_memory()[0] + pa.total_allocated_bytes())
    tracemalloc.stop()
    log.add("file", 0, [0], places=np.array([1]))
    log._close()
    assert held[-1] - held[1] < len(rows)  # less than a byte for each guess of one batch
    table = pq.read_table(tmp_path / "eve.parquet")
    assert table["frames"][-1] == table["frames"][1]
    assert len(table) == 6 * len(rows) + 1


def test_difference_names_a_file_by_the_broadcasts_that_changed_it(scenarios, tmp_path):
    changes = {"adversary": {"eve": {"attack": "difference"}}, "workload.requests": 20}
    run = edgeemu.run(scenarios / "routing.toml", set=changes, out=tmp_path / "run", inline=True)
    files = len(pq.read_table(run.path / "network" / "files.parquet"))
    aggregate = {}
    changed = {}  # by frame: its cell, and how much it moved each file
    for name, frame in by_name(run).items():
        if frame["type"] == "Aggregate":
            fields = decode(frame["payload"])
            moved = {}
            for place, total in zip(*Entries.unpack(fields["changed"]), strict=True):
                if total != aggregate.get(place, 0):
                    moved[place % files] = (
                        moved.get(place % files, 0) + total - aggregate.get(place, 0)
                    )
                aggregate[place] = total
            changed[name] = f"cell-{fields['cell']}", moved
    guesses = saved(run, "eve")
    named = [each for each in guesses if each["guess"] == "yes"]
    assert share_right(named) == pytest.approx(measured(run, "eve", "precision"))
    about_files = [each for each in named if each["file"] is not None]
    assert about_files
    for each in about_files:
        went_by = {
            name: moved[each["file"]]
            for name, (cell, moved) in changed.items()
            if cell == each["node"] and each["file"] in moved
        }
        assert each["frames"] == list(went_by)
        assert each["score"] == pytest.approx(sum(went_by.values()))


ATTACKS = {
    "survey": {"preference": {"Report"}, "epsilon": {"Report"}},
    "coded": {"wiretap": {"TopUp"}, "cache-reader": set()},
    "relay": {
        "key-reuse": {"LastHop"},
        "all-hops": set(),
        "collusion": set(),
        "update": {"Replace"},
    },
    "replacement": {"probe": {"Request", "Reply"}, "fingerprint": {"Reply"}, "sequence": {"Reply"}},
    "probabilistic": {"placement": {"Chunks"}, "learned": set()},
    "routing": {"epsilon": {"Upload"}, "difference": {"Aggregate"}},
}
SETTINGS = {
    "survey": {"users.count": 300, "survey.rounds": 2},
    "relay": {
        "relay.updates": 1,
        "adversary.key-reuse.known_files": 6,
        "users.count": 20,
        "users.cache": 4,
        "catalog.files": 12,
        "workload.requests": 200,
    },
    "routing": {"routing.noise": "laplace", "routing.sweeps": 1},
    "coded": {
        "coded.secrecy": [],
        "coded.packets": 10,
        "cells.grid.radius": "70 m",
        "cells.cache": 3,
        "users.count": 40,
        "users.disc": "70 m",
        "catalog.files": 12,
    },
}


@pytest.mark.full
@pytest.mark.parametrize("stage", ATTACKS)
def test_every_attack_saves_guesses_that_add_up_to_its_metric(stage, scenarios, tmp_path):
    adversaries = {name: {"attack": name} for name in ATTACKS[stage]}
    changes = {"adversary": adversaries, "workload.requests": 400} | SETTINGS.get(stage, {})
    scenario = scenarios / f"{stage}.toml"
    if not scenario.exists():
        scenario = {"stages": [stage], "catalog": {"files": 30}}
    run = edgeemu.run(scenario, set=changes, out=tmp_path / "run", inline=True)
    frames = by_name(run)
    for name, types in ATTACKS[stage].items():
        guesses = saved(run, name)
        entry = run.result["attacks"][name]
        assert guesses
        went_by = [frames[frame] for each in guesses for frame in each["frames"] or ()]
        assert {frame["type"] for frame in went_by} == types
        assert all(each["time"] is not None and each["truth"] for each in guesses)
        right = share_right(guesses)
        for metric, value in {"error": 1 - right, "success": right, "recovered": right}.items():
            if metric in entry["metrics"]:
                assert measured(run, name, metric) == pytest.approx(value)
        if name in ("wiretap", "cache-reader"):
            rows = entry["details"]["links" if name == "wiretap" else "places"]
            assert right * len(guesses) == pytest.approx(sum(row["files"] for row in rows))
        if name == "probe":
            fetched = [each["score"] for each in guesses if each["truth"] == "yes"]
            assert (len(guesses), len(fetched)) == (
                entry["details"]["probes"],
                entry["details"]["fetched"],
            )
        if name == "preference":
            for each in guesses:
                assert [frames[frame]["sender"] for frame in each["frames"]] == 2 * [each["node"]]
