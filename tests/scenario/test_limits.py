"""Past a limit, the real command refuses within 2 s and 500 MB, and names the limit."""

import json
import re
import subprocess
import sys

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import edgeemu
from edgeemu.plugins.registry import Registry
from edgeemu.scenario.schema import limits

full = pytest.mark.full
# A small parent of its own, as a child's peak memory starts from that of the process that forks it.
METERED = """
import json, resource, subprocess, sys
command = [sys.executable, "-m", "edgeemu", *sys.argv[1:]]
done = subprocess.run(command, capture_output=True, text=True)
used = resource.getrusage(resource.RUSAGE_CHILDREN)
peak = used.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
print(json.dumps([done.returncode, done.stderr, peak]))
"""
DENSE = 'cells = { grid = { spacing = "10 m", radius = "1 km" }, range = "1 km" }\n'


def metered(folder, *arguments):
    """Exit status, stderr and peak bytes. `scripts/bench refusals` has the times."""
    command = [sys.executable, "-c", METERED, *arguments]
    return json.loads(subprocess.run(command, cwd=folder, capture_output=True, check=True).stdout)


def find_limit(what, stage):
    """The limit of this name, among those of every scenario and the stage's own."""
    common = [each for each in vars(limits).values() if isinstance(each, limits.Limit)]
    (found,) = {each for each in (*common, *Registry().stage(stage).limits) if each.what == what}
    return found


def refusal(folder, stage, text):
    (folder / "big.toml").write_text(f'stages = ["{stage}"]\n{text}')
    status, said, peak = metered(folder, "run", "big.toml")
    assert status == 2, said
    assert not (folder / "runs").exists()
    assert peak < 500e6
    return said


CASES = [
    ("users", "replacement", "users.count = 50_000_001"),
    ("users with positions", "relay", 'users = { count = 40_000_000, square = "1 km" }'),
    ("cells", "replacement", "cells.count = 100_001"),
    ("cells", "replacement", 'cells.grid = { spacing = "1 m", radius = "1000 km" }'),
    ("files", "replacement", "catalog.files = 1_000_000_000_000"),
    ("requests", "replacement", "workload.requests = 2_000_000_001\nusers.count = 50_000_000"),
    ("bytes in one file", "replacement", 'catalog.payload = "65 MiB"'),
    ("bytes in the catalog", "replacement", 'catalog = { files = 5_000_000, payload = "1 MB" }'),
    (
        "links between users and cells",
        "coded",
        DENSE + 'users = { count = 3_000_000, disc = "1 km" }',
    ),
    (
        "variables in one solver model",
        "probabilistic",
        "catalog.files = 5000\nprobabilistic.chunks = 10",
    ),
    ("bytes in a scenario file", "replacement", "#" * (2 << 20)),
    ("faults", "replacement", '[[fault]]\ncrash = "bs"\n' * 10_001),
    ("adversaries", "replacement", "".join(f"[adversary.a{n}]\n" for n in range(1001))),
    ("years of virtual time", "replacement", "workload.rate = 1e-9"),
]
STAGE_CASES = [
    ("reports in one survey", "survey", "users.count = 50_000_000\nsurvey.rounds = 21"),
    ("rounds in one survey", "survey", "survey.rounds = 1_000_001"),
    ("bits in one report", "survey", "catalog.files = 5000\nsurvey.bits = 4097"),
    ("files in one lease", "leasing", "catalog.files = 1_000_000"),
    ("cells in one lease", "leasing", "cells.count = 100_000"),
    ("entries in one plan", "routing", "catalog.files = 1_000_000\nusers.count = 1_000_000"),
    ("files that users combine", "relay", 'catalog.files = 5000\nusers.square = "1 km"'),
    ("bytes held by users", "relay", 'users = { count = 500_000, square = "1 km", cache = 90 }'),
]


@pytest.mark.parametrize(
    ("limit", "stage", "text"),
    [pytest.param(*case, id=case[0]) for case in CASES]
    + [pytest.param(*case, id=case[0], marks=full) for case in STAGE_CASES],
)
def test_a_scenario_past_a_limit_is_refused_at_once(tmp_path, limit, stage, text):
    said = refusal(tmp_path, stage, text)
    assert f"{limit} is past the limit of {find_limit(limit, stage).most:,}" in said


@pytest.mark.parametrize("codec", ["zstd", pytest.param("gzip", marks=full)])
def test_a_small_archive_of_a_huge_table_is_refused_at_once(tmp_path, codec):
    member = pa.compress((b"x" * 998 + b",1\n") * 4000, codec, asbytes=True)
    (tmp_path / "bomb").write_bytes(member * 2000)
    assert "limit of 512 MiB" in refusal(tmp_path, "replacement", 'catalog.from = "bomb"')


def test_a_huge_real_file_is_refused_unread(tmp_path):
    (tmp_path / "files").mkdir()
    with (tmp_path / "files" / "film").open("wb") as sparse:
        sparse.truncate(1 << 32)
    assert "bytes in one file" in refusal(tmp_path, "replacement", 'catalog.folder = "files"')


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("catalog" + ".a" * 30_000 + " = 1", "line 2: a key is past the limit of 32 parts"),
        ("catalog" + '."a"' * 30_000 + " = 1", "past the limit of 32 parts"),
        ("cells.cache = " + "[" * 200 + "]" * 200, "cells.cache: it is nested past the limit"),
        ("seed = 0x" + "f" * 100_000, "seed: the number is far too large"),
    ],
    ids=["key", "quoted key", "lists", "number"],
)
def test_toml_that_is_too_deep_or_too_long_is_refused(tmp_path, text, words):
    (tmp_path / "odd.toml").write_text(f'stages = ["replacement"]\n{text}')
    with pytest.raises(edgeemu.InputError, match=words):
        edgeemu.run(tmp_path / "odd.toml", inline=True)


@pytest.mark.parametrize(
    "change", [{"catalog.content": "\udcff"}, {"adversary.\udcff.attack": "map"}]
)
def test_a_setting_that_is_not_utf_8_is_refused(change):
    with pytest.raises(edgeemu.InputError, match="is not UTF-8"):
        edgeemu.run("probabilistic", set=change, inline=True)


def test_a_time_near_the_largest_float_is_refused_with_no_warning(tmp_path, recwarn):
    (tmp_path / "trace.csv").write_text("time,file\n1,a\n2,b\n1e308,a\n")
    scenario = {"stages": ["replacement"], "workload": {"from": str(tmp_path / "trace.csv")}}
    with pytest.raises(edgeemu.InputError, match="too large for a time"):
        edgeemu.run(scenario, inline=True)
    assert not recwarn


@pytest.mark.parametrize(
    "topology",
    ["city"]
    + [
        pytest.param(name, marks=full)
        for name in ("probabilistic", "leasing", "routing", "coded", "relay", "replacement")
    ],
)
def test_check_foretells_frames_disk_and_memory_within_a_factor_of_3(cli, tmp_path, topology):
    def foretold(pattern):
        number, unit = re.search(rf"about ([\d,.]+) ?(MB|GB|) {pattern}", said).groups()
        return float(number.replace(",", "")) * {"": 1, "MB": 1e6, "GB": 1e9}[unit]

    said = cli("check", topology).stdout
    status, _, peak = metered(tmp_path, "run", topology, "--inline", "--out", "run")
    assert status == 0
    trace = pq.read_table(tmp_path / "run" / "trace", columns=["length"])
    disk = sum(path.stat().st_size for path in (tmp_path / "run").rglob("*"))
    assert 1 / 3 < foretold("frames") / len(trace) < 3
    assert 1 / 3 < foretold("of memory inline") / peak < 3
    assert foretold("on disk") > disk / 3  # it is said to be before compression
