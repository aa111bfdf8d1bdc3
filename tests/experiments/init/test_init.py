import json
import math
import pickle
import random
import shutil
import tomllib
from collections import Counter

import pytest

from edgeemu.errors import InputError
from edgeemu.experiments.init import write_scenario
from edgeemu.experiments.jobs import prepare_job
from edgeemu.experiments.run import measure
from edgeemu.plugins.registry import Registry
from edgeemu.scenario.bundled import topologies
from edgeemu.scenario.source import find

# 0.004 degrees of latitude are 445 m.
FILES = {
    "cells": "site_id,lat,lon\nnorth,47.02,8\nsouth,47,8\n",
    "users": "user,lat,lon\nann,47.024,8\nbo,47.001,8\n",
    "catalog": "id,views\n" + "".join(f"00{n},{30 - n}\n" for n in range(30)),
    "workload": "time,user,file\n1,ann,001\n2,ann,001\n3,bo,001\n4,bo,002\n",
}


@pytest.fixture
def own(tmp_path):
    (folder := tmp_path / 'my "däta"').mkdir()
    for name, text in FILES.items():
        (folder / name).write_text(text)
    return {name: folder / name for name in FILES}


def loaded(scenario):
    job, inputs = prepare_job(find(scenario), Registry())
    return job.scenario, inputs


@pytest.mark.parametrize("name", topologies())
def test_a_topology_is_written_unchanged_with_every_key_explained(name, tmp_path):
    write_scenario(out := tmp_path / "new" / "s.toml", name, {}, {})
    (written, tables), (original, expected) = loaded(out), loaded(name)
    assert tables.tables == expected.tables
    for table, _, field in (key.partition(".") for key in expected.tables):
        assert (out.parent / written.resolved[table].pop(field)).parent == out.parent
        del original.resolved[table][field]
    assert written.resolved == original.resolved
    lines = out.read_text().splitlines()
    assert all(lines[n - 1].startswith("#") for n, line in enumerate(lines) if line[:1].isalpha())


def test_own_files_run_together_and_can_move_with_the_scenario(own, tmp_path_factory, tmp_path):
    write_scenario(tmp_path / "new" / "s.toml", None, own, {})
    moved = shutil.move(tmp_path, tmp_path_factory.mktemp("moved") / "all") / "new" / "s.toml"
    scenario, _ = loaded(moved)
    assert scenario.topology.cell_range.tolist() == [450, 450]
    assert (scenario.catalog.id(0), scenario.topology.cache.tolist()) == ("000", [3, 3])
    metrics = measure(moved)["stages"]["replacement"]["metrics"]
    assert [metrics[key]["measured"] for key in ("delivered", "hits")] == [4, 1]


@pytest.mark.parametrize(
    ("name", "sizes"),
    [
        ("cells", (2000, 2, 200)),
        ("users", (2000, 4, 2)),
        ("catalog", (30, 4, 200)),
        ("workload", (2, 4, 2)),
    ],
)
def test_each_file_alone_replaces_its_own_part(own, tmp_path, name, sizes):
    write_scenario(out := tmp_path / "s.toml", None, {name: own[name]}, {})
    scenario, _ = loaded(out)
    assert (scenario.catalog.files, scenario.topology.cells, scenario.topology.users) == sizes


def test_a_setting_that_the_data_rules_out_is_given_up_unless_the_user_chose_it(own, tmp_path):
    files = {key: own[key] for key in ("cells", "users")}
    (warning,) = write_scenario(tmp_path / "a.toml", "leasing", files, {}).warnings
    assert "survey.reporters is left at its default" in warning
    assert loaded(tmp_path / "a.toml")[0].topology.cells == 2
    with pytest.raises(InputError, match=r"survey\.reporters"):
        write_scenario(tmp_path / "b.toml", "leasing", files, {"survey.reporters": 3})


def test_an_error_carries_the_key_that_it_blames():
    for key, value in [("survey.reporters", 10**9), ("survey.rounds", 10**9), ("survey.bits", "x")]:
        with pytest.raises(InputError) as caught:
            prepare_job(find("leasing").changed({key: value}), Registry())
        assert caught.value.key == key
        assert pickle.loads(pickle.dumps(caught.value)).key == key
    assert InputError("survey.bits: a plug-in's own words").key is None


def test_a_fault_that_shows_only_in_a_later_stage_is_found_before_writing(own, tmp_path):
    changes = {"stages": ["survey", "probabilistic"], "survey.bits": 2, "workload.requests": 50}
    (catalog := tmp_path / "flat").write_text("id,count\n" + "".join(f"f{n},1\n" for n in range(4)))
    files = {"catalog": catalog, "users": own["users"]}
    (warning,) = write_scenario(
        out := tmp_path / "s.toml", "probabilistic", files, changes
    ).warnings
    assert "probabilistic.privacy is left at its default" in warning
    assert measure(out)["stages"]["probabilistic"]["metrics"]["delivered"]["measured"] == 50


@pytest.mark.full
def test_the_whole_network_runs_on_real_files(shared, tmp_path):
    names = {
        "cells": "melbourne-sites.csv",
        "users": "melbourne-users.csv",
        "catalog": "youtube-2008.txt",
    }
    files = {table: shared / "data" / name for table, name in names.items()}
    write_scenario(out := tmp_path / "s.toml", "city", files, {})
    assert measure(out)["stages"]["coded"]["metrics"]["failed"]["measured"] == 0


@pytest.mark.full
def test_the_whole_network_runs_on_generated_files(tmp_path):
    rng = random.Random(1)
    sites = [(x, y) for x in range(0, 600, 150) for y in range(0, 450, 150)]
    users = [(rng.uniform(0, 450), rng.uniform(0, 300)) for _ in range(800)]

    def on_the_equator(points):
        metres_per_degree = 111_195
        rows = [f"{y / metres_per_degree:.9f},{x / metres_per_degree:.9f}" for x, y in points]
        return "\n".join(["lat,lon", *rows])

    tables = started(
        tmp_path,
        "city",
        cells=on_the_equator(sites),
        users=on_the_equator(users),
        catalog="\n".join(crawled_videos(rng)),
    )
    distances = sorted(min(math.dist(user, site) for site in sites) for user in users)
    covering = distances[len(users) * 95 // 100]
    assert tables["cells"]["range"] == f"{50 * math.ceil(covering / 50)} m"
    assert measure(tmp_path / "s.toml")["stages"]["coded"]["metrics"]["failed"]["measured"] == 0


def test_a_folder_becomes_the_catalog(own, tmp_path):
    write_scenario(out := tmp_path / "s.toml", None, {"catalog": own["cells"].parent}, {})
    catalog = loaded(out)[0].catalog
    contents = [FILES[name].encode() for name in sorted(FILES)]
    assert catalog.real == [each[: catalog.payload] for each in contents]
    assert catalog.lengths.tolist() == [len(each) for each in contents]


def test_a_guess_at_columns_is_written_down_and_can_be_overridden(tmp_path):
    (trace := tmp_path / "t").write_text("1::07::9::1373234211\n1::08::9::1373234200\n")
    warning, _ = write_scenario(tmp_path / "a.toml", None, {"workload": trace}, {}).warnings
    assert "is a guess" in loaded(tmp_path / "a.toml")[1].warnings[0]
    text = (tmp_path / "a.toml").read_text()
    assert tomllib.loads(text)["workload"]["columns"] == {"time": 4, "file": 2}
    assert "is a guess" in warning and "CHECK THIS" in text
    chosen = {"workload.columns": {"file": 3}}
    warnings = write_scenario(tmp_path / "b.toml", None, {"workload": trace}, chosen).warnings
    assert "guess" not in " ".join(each.replace(str(tmp_path), "") for each in warnings)
    assert loaded(tmp_path / "b.toml")[0].catalog.ids == ["9"]


def test_nothing_is_written_over_and_nothing_that_would_not_run(own, tmp_path):
    with pytest.raises(InputError, match="exists already"):
        write_scenario(own["cells"], None, {}, {})
    assert own["cells"].read_text() == FILES["cells"]
    for topology, files, changes, message in [
        ("replacment", {}, {}, "Did you mean replacement"),
        (None, {"cells": own["catalog"]}, {}, "no column for lat and lon"),
        (None, {}, {"cells.cache": 10**6}, "more than the catalog"),
    ]:
        with pytest.raises(InputError, match=message):
            write_scenario(tmp_path / "s.toml", topology, files, changes)
    assert not (tmp_path / "s.toml").exists()


def test_the_command_writes_what_run_takes(cli, own, tmp_path):
    flags = "--sites", "--users", "--catalog", "--requests"
    arguments = [each for pair in zip(flags, own.values(), strict=True) for each in pair]
    done = cli("init", *arguments, "--set", "cells.cache=0", cwd=tmp_path)
    assert "edgeemu run scenario.toml" in done.stdout and "column 'site_id'" in done.stderr
    result = json.loads(cli("run", "scenario.toml", "--inline", "--json", cwd=tmp_path).stdout)
    assert result["stages"]["replacement"]["metrics"]["hits"]["measured"] == 0
    assert "exists already" in cli("init", cwd=tmp_path, status=2).stderr


def guessed_columns(out, table, path):
    write_scenario(out, None, {table: path}, {})
    return tomllib.loads(out.read_text())[table]["columns"]


def test_real_files_with_no_header_get_the_right_guess(shared, tmp_path):
    for table, name, columns in [
        ("workload", "web-requests.trace.xz", {"time": 1, "file": 2, "size": 3}),
        ("workload", "movie-ratings.dat", {"time": 4, "file": 2}),
        ("catalog", "youtube-2008.txt", {"id": 1, "count": 6}),
    ]:
        assert guessed_columns(tmp_path / f"{name}.toml", table, shared / "data" / name) == columns


def web_requests(rng):
    sizes = [rng.randrange(60, 10**6) for _ in range(60)]
    files = rng.choices(range(60), k=400)
    return [f"{time} {file} {sizes[file]}" for time, file in enumerate(files, 1)]


def movie_ratings(rng):
    return [
        f"{1 + n // 5}::0{111_000 + rng.randrange(60)}::{rng.randrange(11)}"
        f"::{1_370_000_000 + rng.randrange(10**7)}"
        for n in range(400)
    ]


def crawled_videos(rng):
    """An id, the uploader, age, category, length, views, rating, ratings and comments."""
    return [
        f"video-{n:05}\tu{n // 2}\t{rng.randrange(1100, 1140)}\tComedy\t{rng.randrange(20, 600)}"
        f"\t{10**6 // (1 + rng.randrange(500))}\t4.{n % 100}"
        f"\t{rng.randrange(90)}\t{rng.randrange(90)}"
        for n in range(200)
    ]


@pytest.mark.parametrize(
    ("table", "make_rows", "separator", "columns"),
    [
        ("workload", web_requests, " ", {"time": 1, "file": 2, "size": 3}),
        ("workload", movie_ratings, "::", {"time": 4, "file": 2}),
        ("catalog", crawled_videos, "\t", {"id": 1, "count": 6}),
    ],
)
def test_generated_files_with_no_header_get_the_right_guess(
    tmp_path, table, make_rows, separator, columns
):
    lines = make_rows(random.Random(1))
    (tmp_path / "data").write_text("\n".join(lines))
    assert guessed_columns(tmp_path / "s.toml", table, tmp_path / "data") == columns
    popularity = Counter()
    for row in (line.split(separator) for line in lines):
        if table == "catalog":
            popularity[row[0]] += int(row[5])
        else:
            popularity[row[1]] += 1
    catalog = loaded(tmp_path / "s.toml")[0].catalog
    ranked = [popularity[str(catalog.id(file))] for file in range(catalog.files)]
    assert ranked == sorted(popularity.values(), reverse=True)


def started(tmp_path, topology, changes=None, **files):
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    paths = {name: tmp_path / name for name in files}
    write_scenario(tmp_path / "s.toml", topology, paths, changes or {})
    return tomllib.loads((tmp_path / "s.toml").read_text())


@pytest.mark.parametrize(
    ("row", "columns"),
    [
        ("{time} {file} {size}", {"time": 1, "file": 2, "size": 3}),
        ("{time} {file} {changing}", {"time": 1, "file": 2, "size": 3}),
        ("{time} {status} /f{file} {size}", {"time": 1, "file": 3, "size": 4}),
        ("{time} {file} {status}", {"time": 1, "file": 2}),
        ("{time} {file} {year}", {"time": 1, "file": 2}),
        ("{user}::{file}::{rating}::{time}", {"time": 4, "file": 2}),
    ],
)
def test_a_size_is_guessed_only_where_it_is_plausible(tmp_path, row, columns):
    rng = random.Random(1)
    sizes = [rng.randrange(100, 10**6) for _ in range(60)]
    rows = [
        row.format(
            time=1_700_000_000 + n,
            file=file,
            size=sizes[file],
            changing=sizes[file] + (n in (150, 160, 170)),
            status=404 if file % 7 else 200,
            year=1950 + file * 3,
            user=rng.randrange(100, 130),
            rating=rng.randrange(11),
        )
        for n, file in enumerate(rng.choices(range(60), k=400))
    ]
    tables = started(tmp_path, None, workload="\n".join(rows))
    assert tables["workload"]["columns"] == columns
    assert ("lengths" in tables["catalog"]) == ("size" in columns)


def test_sizes_bring_real_lengths_and_an_eavesdropper(tmp_path):
    tables = started(tmp_path, None, workload="file,size_kb\na,1\nb,2\n")
    assert tables["catalog"]["lengths"] == "real"
    assert tables["adversary"]["eavesdropper"] == {"attack": "fingerprint"}


def test_equal_lengths_that_the_user_sets_bring_no_eavesdropper(tmp_path):
    tables = started(tmp_path, None, {"catalog.lengths": "equal"}, workload="file,size\na,1\n")
    assert list(tables["adversary"]) == ["neighbour"]


@pytest.mark.parametrize(("topology", "lengths"), [("replacement", "real"), ("coded", None)])
def test_a_folder_stays_equal_for_stages_that_carry_whole_files(tmp_path, topology, lengths):
    (folder := tmp_path / "files").mkdir()
    for n in range(200):
        (folder / str(n)).write_bytes(bytes(n))
    write_scenario(out := tmp_path / "s.toml", topology, {"catalog": folder}, {})
    assert tomllib.loads(out.read_text())["catalog"].get("lengths") == lengths


@pytest.mark.parametrize("column", ["size", "note"])
def test_drawn_sizes_give_way_to_the_inputs_own(tmp_path, column):
    tables = started(tmp_path, "web", workload=f"file,{column}\na,1\nb,2\n")
    assert tables["catalog"]["lengths"] == "real"
    assert ("sizes" in tables["catalog"]) == (column != "size")
    assert tables["cells"]["cache"] == find("web").tables["cells"]["cache"]
