import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import edgeemu
from edgeemu.errors import InputError
from edgeemu.experiments.jobs import prepare_job
from edgeemu.plugins.registry import Registry
from edgeemu.scenario.schema.units import UNITS, format_quantity, parse_quantity
from edgeemu.scenario.source import find, parse_value
from edgeemu.scenario.topology.places import to_metres

PLAIN = {"stages": ["probabilistic"], "probabilistic": {"policy": "popular"}}


def load(changes, scenario=PLAIN):
    job, inputs = prepare_job(find(scenario).changed(changes), Registry())
    return job.scenario, inputs


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"cells.cahce": 3}, "cells.cahce: unknown key. Did you mean cache"),
        ({"catalogue.files": 3}, "catalogue: unknown key. Did you mean catalog"),
        ({"stages": ["probablistic"]}, "Did you mean probabilistic"),
        ({"probabilistic.policy": "dcp"}, 'probabilistic.policy: expected .*"dpc"'),
        ({"catalog.from": "missing.csv"}, "catalog.from: there is no .*missing.csv"),
        ({"catalog.payload": 256}, 'catalog.payload: .* with a unit .* "256 B"'),
        ({"links.access.latency": "5"}, "links.access.latency: .* with a unit"),
        ({"links.access.latency": "-5 ms"}, "links.access.latency"),
        ({"links.access.latency": "0 ms"}, "links.access.latency: it must be above 0"),
        ({"links.acess.loss": 0.1}, "Did you mean access"),
        ({"catalog.zipf": math.nan}, "catalog.zipf: expected a number from 0, but got nan"),
        ({"catalog.zipf": -1}, "catalog.zipf: expected a number from 0"),
        ({"workload.rate": math.inf}, "workload.rate"),
        ({"cells.cache": True}, "cells.cache: expected a whole number"),
        ({"cells.cache": 21}, "cells.cache: 21 files is more than the catalog's 20"),
        ({"cells.cache": [1, 2]}, "cells.cache: 2 values for 4 cells"),
        ({"users.share": [0.5, 0.5]}, "users.share: 2 entries for 4 users"),
        ({"users.share": [0.5] * 4}, "users.share: they sum to 2"),
        ({"users.cells": [[0], [4], [], []]}, "users.cells: user 1 has"),
        ({"users.disc": "1 km", "users.square": "1 km"}, "exclude each other"),
        ({"seed": -1}, "seed: expected"),
        ({"adversary.paper.attack": "mpa"}, "adversary.paper.attack: .* Did you mean map"),
        ({"adversary.paper.taps": ["bs:cell-9"]}, "adversary.paper.taps: no node is named"),
        ({"adversary.paper.seen": "sizes"}, "Did you mean sees"),
        ({"fault": [{"cut": "provider:cell-0"}]}, r"fault\[1\].cut: no link joins"),
        ({"fault": [{"crash": "bs", "at": "2 s", "until": "1 s"}]}, "must be later"),
    ],
)
def test_bad_input_names_the_key_and_the_fix(changes, message):
    with pytest.raises(InputError, match=f"^probabilistic: .*{message}|^probabilistic: {message}"):
        load(changes, "probabilistic")


@given(st.sampled_from(sorted(UNITS)), st.integers(0, 10**15))
def test_quantities_come_back_exactly(dimension, value):
    assert parse_quantity(format_quantity(value, dimension), dimension) == value


def test_quantities_and_set_values():
    assert parse_quantity("1.5 ms", "time") == 1_500_000
    assert parse_quantity("2KiB", "size") == 2048
    assert parse_quantity("0.3 Gbit/s", "rate") == 3e8
    assert parse_quantity("5 ms", "length") is None
    values = [parse_value(text) for text in ("dpc", "5 ms", '["a", 1]', "inf", '"7"')]
    assert values == ["dpc", "5 ms", ["a", 1], math.inf, "7"]


@pytest.mark.parametrize("middle", [(-37.8, 144.9), (69.6, 18.9), (-16.8, 179.999)])
def test_distances_match_the_haversine_formula(middle):
    points = middle + np.random.default_rng(1).normal(0, 0.05, (50, 2))
    points[:, 1] = (points[:, 1] + 180) % 360 - 180
    lat, lon = np.radians(points).T
    chord = (
        np.sin(np.diff(lat) / 2) ** 2
        + np.cos(lat[1:]) * np.cos(lat[:-1]) * np.sin(np.diff(lon) / 2) ** 2
    )
    flat = np.hypot(*np.diff(to_metres(points, points), axis=0).T)
    assert flat == pytest.approx(2 * 6_371_008.8 * np.arcsin(np.sqrt(chord)), rel=1e-5)


def test_reach_matches_brute_force():
    grid = {"spacing": "60 m", "radius": "200 m"}
    topology = load({"cells.grid": grid, "cells.range": "70 m", "users.disc": "300 m"})[0].topology
    distances = np.linalg.norm(topology.user_positions[:, None] - topology.cell_positions, axis=2)
    reached = [[c for c in np.argsort(row).tolist() if row[c] <= 70] for row in distances]
    assert [topology.reach(user) for user in range(100)] == reached
    assert topology.home(np.arange(100)).tolist() == [(each or [-1])[0] for each in reached]
    assert [] in reached


def test_requests_follow_their_laws_in_any_slices():
    changes = {"users.share": [0.7, 0.3], "workload.requests": 40_000, "catalog.files": 10}
    scenario, _ = load(changes)
    requests = scenario.requests("probabilistic")
    _, times, users, files = map(np.concatenate, zip(*requests.blocks(0, 40_000), strict=True))
    assert times[-1] / 1e9 == pytest.approx(40, rel=3.3 / 200)
    assert users.mean() == pytest.approx(0.3, abs=3.3 * math.sqrt(0.21 / 40_000))
    assert np.bincount(files) / 40_000 == pytest.approx(scenario.catalog.popularity, abs=3.9 / 400)
    _, later, _, part = map(np.concatenate, zip(*requests.blocks(16_000, 17_000), strict=True))
    assert part.tolist() == files[16_000:17_000].tolist()
    assert later.tolist() == (times[16_000:17_000] - times[15_999]).tolist()


def test_a_trace_gives_the_catalog_and_keeps_ties_in_order(tmp_path):
    (tmp_path / "t.csv").write_text("time,file,user\n9,7,a\n5,007,b\n5,x,a\n5,007,b\n")
    scenario, _ = load({"workload.from": str(tmp_path / "t.csv"), "cells.cache": 1})
    assert scenario.catalog.ids == ["007", "x", "7"]
    assert scenario.catalog.popularity.tolist() == [0.5, 0.25, 0.25]
    ((_, times, users, files),) = scenario.requests("probabilistic").blocks(0, 4)
    assert files.tolist() == [0, 1, 0, 2]
    assert [scenario.topology.user_id(user) for user in users] == ["b", "a", "b", "a"]
    assert (np.diff(times) > 0).all()
    assert 5 * 10**9 <= scenario.trace.times[0] < scenario.trace.times[2] < 6 * 10**9
    assert scenario.trace.times[3] == 9 * 10**9


def test_repeats_blanks_and_strays_are_counted(tmp_path):
    (tmp_path / "f.csv").write_text("id,count,size\na,5,2\nb,9,\na,1,4\nc,,1\n")
    sites = "".join(f"s{n},48.{n:03},11.5\n" for n in range(5))
    (tmp_path / "s.csv").write_text(f"id,lat,lon\n{sites}lost,0,0\n")
    scenario, inputs = load(
        {"catalog.from": str(tmp_path / "f.csv"), "cells.from": str(tmp_path / "s.csv")}
    )
    assert scenario.catalog.ids == ["b", "a"]
    assert scenario.catalog.sizes.tolist() == [3, 2]
    said = "\n".join(inputs.warnings)
    for words in ("1 rows have no count", "1 rows have no size", "1 rows repeat", "1 of 6 lie far"):
        assert words in said


def test_a_run_folder_repeats_its_run_after_the_inputs_are_gone(tmp_path):
    (tmp_path / "in/files/deep").mkdir(parents=True)
    for name, data in {"a.txt": b"alpha", "deep/b.bin": bytes(300), "é.txt": b""}.items():
        (tmp_path / "in/files" / name).write_bytes(data)
    (tmp_path / "in/t.txt").write_text(
        "".join(f"{n} {f}\n" for n, f in enumerate(["é.txt", "a.txt", "deep/b.bin"] * 9))
    )
    (tmp_path / "in/s.toml").write_text(
        '[catalog]\nfolder = "files"\n[workload]\nfrom = "t.txt"\n\n'
        "columns = { time = 1, file = 2 }\n"
        '[probabilistic]\npolicy = "dpc"\n[links.access]\njitter = "1.5 ms"\n'
    )
    first = edgeemu.run(tmp_path / "in/s.toml", out=tmp_path / "a", inline=True)
    (tmp_path / "in").rename(tmp_path / "gone")
    again = edgeemu.run(first.path / "scenario.toml", out=tmp_path / "b", inline=True)
    assert again.result["digest"] == first.result["digest"]
    assert again.result["stages"]["probabilistic"]["metrics"]["delivered"]["measured"] == 27
    assert (again.path / "scenario.toml").read_text() == (first.path / "scenario.toml").read_text()


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("seed =\u00a01", "line 2, column 7.*no-break space"),
        ("seed\u200b = 1", "zero width space"),
        ("stages = [\u201ccoded\u201d]", "left double quotation mark"),
        ("seed = \u22121", "minus sign"),
        ("```toml", "backticks"),
        ("stages = coded", "plain quotes, as in"),
    ],
)
def test_pasted_text_is_refused_with_its_cause(line, cause, tmp_path):
    (tmp_path / "pasted.toml").write_bytes(f"# café\r\n{line}\r\n".encode())
    with pytest.raises(InputError, match=cause):
        find(tmp_path / "pasted.toml")
