"""Replies at the lengths that a log gives, from `init` to the eavesdropper."""

import random
import tomllib
from pathlib import Path

import msgpack
import pytest

import edgeemu
from edgeemu.errors import InputError
from edgeemu.experiments.init import write_scenario
from edgeemu.experiments.run import measure
from edgeemu.extend import Node, Reply, SizedRequest, SizedSettings, SizedStage, on
from edgeemu.scheme.sizes.stage import REPLY_HEADER

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

INPUT = Path(__file__).parents[1] / "fixtures" / "input"
ROWS = [
    ("page", 200, 1000),
    ("page", 304, 0),
    ("page", 206, 10),
    ("page", 200, 1000),
    ("page", 200, 3000),
    ("dot", 200, 20),
    ("dot", 200, 50),
    ("dot", 200, 20),
    ("empty", 200, 0),
]
SENT = [size for _, _, size in ROWS]
EAVESDROPPER = {"adversary.eve.attack": "fingerprint"}


def scenario(folder, rows=ROWS, header="file,status,size", gap=1):
    lines = [",".join(map(str, (n * gap, *row))) for n, row in enumerate(rows)]
    (folder / "log.csv").write_text("\n".join([f"time,{header}", *lines]))
    return {
        "stages": ["replacement"],
        "catalog": {"lengths": "logged", "payload": "64 B"},
        "cells": {"count": 1, "cache": 2},
        "workload": {"from": str(folder / "log.csv")},
    }


def metrics(result):
    measured = result["stages"]["replacement"]["metrics"]
    return {key: each["measured"] for key, each in measured.items()}


def replies(run, links=("access", "macro")):
    frames = run.trace(type="Reply").sort_by("request").to_pylist()
    return [each for each in frames if each["link"] in links]


def lengths(frames):
    return [each["length"] - REPLY_HEADER for each in frames]


def named(result):
    return 1 - result["attacks"]["eve"]["metrics"]["error"]["measured"]


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"replacement.hide_hits": True},
        {"replacement.parent_cache": 2, "replacement.copy": "down"},
        {"cells.count": 0},
        {"cells.count": 0, "replacement.parent_cache": 2},
    ],
    ids=str,
)
def test_each_reply_has_its_logged_length(tmp_path, changes):
    run = edgeemu.run(scenario(tmp_path), set=changes, inline=True, out=tmp_path / "run")
    assert lengths(replies(run)) == SENT
    carried = [len(msgpack.unpackb(each["payload"])["data"]) for each in replies(run)]
    assert carried == [64, 0, 10, 64, 64, 20, 20, 20, 0]
    assert metrics(run.result)["delivered"] == len(ROWS)


def test_caches_fetch_and_count_usual_sizes_and_the_folder_runs_again(tmp_path):
    changes = {"catalog.header": "300 B", "replacement.padding": "power-of-two"}
    run = edgeemu.run(scenario(tmp_path), set=changes, inline=True, out=tmp_path / "run")
    assert lengths(replies(run, ["backhaul"])) == [2048, 512, 512]
    assert metrics(run.result)["hit_bytes"] == 4 * 1000 + 2 * 20
    (tmp_path / "log.csv").unlink()
    again = edgeemu.run(run.path / "scenario.toml", inline=True, out=tmp_path / "again")
    assert again.result["digest"] == run.result["digest"]


@pytest.mark.parametrize(
    ("changes", "padded"),
    [
        ({}, [size + 300 for size in SENT]),
        ({"padding": "power-of-two"}, [2048, 300, 512, 2048, 4096, 512, 512, 512, 512]),
        ({"padding": "largest"}, [3300, 300, *[3300] * 7]),
        ({"padding": "block", "block": "1 kB"}, [2000, 1000, 1000, 2000, 4000, *[1000] * 4]),
    ],
    ids=str,
)
def test_the_header_comes_before_padding_and_only_block_pads_a_304(tmp_path, changes, padded):
    tables = scenario(tmp_path) | {"replacement": changes}
    run = edgeemu.run(tables, set={"catalog.header": "300 B"}, inline=True, out=tmp_path / "run")
    assert lengths(replies(run)) == padded
    overhead = run.result["stages"]["replacement"]["metrics"]["padding_overhead"]
    right = pytest.approx(sum(padded) / (sum(SENT) + 300 * len(SENT)) - 1)
    assert (overhead["measured"], overhead["predicted"]) == (right, right)


@pytest.mark.parametrize("stage", ["replacement", "probabilistic", "leasing"])
def test_real_lengths_take_a_header_too(tmp_path, stage):
    changes = {"stages": [stage], "catalog.lengths": "real", "catalog.header": "300 B"}
    run = edgeemu.run(scenario(tmp_path), set=changes, inline=True, out=tmp_path / "run")
    assert lengths(replies(run)) == [1300] * 5 + [320] * 3 + [300]


def test_merged_misses_and_retries_keep_their_own_lengths(tmp_path):
    rows = [(n % 5, "page", 206 if n % 2 else 200, n if n % 2 else 500) for n in range(200)]
    tables = scenario(tmp_path, rows, "user,file,status,size", gap=0.0001)
    changes = {"links.access.loss": 0.2, "links.backhaul.loss": 0.5, "replacement.hide_hits": True}
    changes["cells.cache"] = 1
    run = edgeemu.run(tables, set=changes, inline=True, out=tmp_path / "run")
    sent = replies(run)
    assert len(sent) > len(rows) and metrics(run.result)["delayed_hits"] > 0
    assert lengths(sent) == [rows[each["request"]][3] for each in sent]
    assert metrics(run.result)["delivered"] == len(rows)


def test_a_plugin_opts_in(tmp_path):
    class Mirror(Node):
        def __init__(self, files, lengths):
            self.files = files
            self.lengths = lengths

        @on(SizedRequest)
        def serve(self, sender, request):
            data, omitted = self.lengths.cut(request, self.files[request.file])
            self.send(sender, Reply(request.ticket, data), omitted)

    class Direct(SizedStage[SizedSettings]):
        name = "direct"
        takes_logged_lengths = True

        def cell(self, number):
            return Mirror(list(map(self.catalog.head, range(self.catalog.files))), self.lengths)

    changes = {"stages": ["direct"]}
    tables = scenario(tmp_path)
    run = edgeemu.run(tables, set=changes, plugins=[Direct], inline=True, out=tmp_path / "run")
    assert lengths(replies(run)) == SENT


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"workload.from": None}, "there is no log. Name one with workload.from"),
        ({"stages": ["probabilistic"]}, 'probabilistic cannot give .* = "real"'),
        ({"stages": ["coded"]}, 'coded cannot give .* = "real"'),
        ({"catalog.header": "-1 B"}, "catalog.header"),
    ],
)
def test_bad_input_is_refused_with_the_fix(tmp_path, changes, message):
    with pytest.raises(InputError, match=message):
        measure(scenario(tmp_path), changes)


def test_a_log_with_no_sizes_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"gives no sizes.*workload\.columns\.size"):
        measure(scenario(tmp_path, header="file,status,other"), {})


@pytest.mark.parametrize("users", [20, 1])
def test_fresh_pages_are_not_named_by_their_own_replies(tmp_path, users):
    """No two replies have one length, and lengths say nothing of the ten pages."""
    draw = random.Random(1)
    sizes = draw.sample(range(1000, 100_000), 1000)
    rows = [(draw.randrange(users), draw.randrange(10), 200, size) for size in sizes]
    result = measure(scenario(tmp_path, rows, "user,file,status,size"), EAVESDROPPER)
    # The ten replies that have a usual size are named. The rest are guessed.
    assert named(result) == pytest.approx(0.11, abs=4 * (0.1 * 0.9 / 1000) ** 0.5)


def test_a_length_is_learned_from_other_users_only(tmp_path):
    common = [(user, file, 200, size) for user in "uv" for file, size in (("a", 100), ("b", 900))]
    both = [("u", "a", 206, 800), ("v", "a", 206, 800)]
    one = [("u", "a", 206, 850)] * 2
    result = measure(scenario(tmp_path, common + both + one, "user,file,status,size"), EAVESDROPPER)
    assert named(result) == 6 / 8


def test_a_length_that_varies_by_a_few_bytes_still_names_its_file(tmp_path):
    draw = random.Random(3)
    files = [draw.randrange(40) for _ in range(200)]
    rows = [(n % 20, file, 200, 1000 * file + draw.randint(1, 6)) for n, file in enumerate(files)]
    assert named(measure(scenario(tmp_path, rows, "user,file,status,size"), EAVESDROPPER)) == 1


def test_a_health_check_is_not_the_half_that_teaches_about_a_proxy(tmp_path):
    rows = [("proxy", "a" if n % 4 else "b", 200, 100) for n in range(97)]
    rows += [("monitor", "health", 200, 100)] * 3
    result = measure(scenario(tmp_path, rows, "user,file,status,size"), EAVESDROPPER)
    assert named(result) == pytest.approx(0.72)  # the share of `a`, since all lengths are equal


def test_the_backhaul_shows_usual_sizes(tmp_path):
    result = measure(scenario(tmp_path), EAVESDROPPER | {"adversary.eve.taps": ["backhaul"]})
    assert named(result) == 1


def from_init(folder, log, changes):
    written = write_scenario(folder / "s.toml", None, {"workload": log}, changes)
    return written, tomllib.loads((folder / "s.toml").read_text())["catalog"]["lengths"]


@pytest.mark.parametrize(
    ("name", "asked", "chosen", "counts", "usual"),
    [
        ("redirects-and-aborts.log", None, "logged", (21, 5, 4, 517_840, 6), {23_000, 120_000}),
        ("redirects-and-aborts.log", "real", "real", (21, 5, 4, 587_840, 6), {23_000, 120_000}),
        ("downloads-in-parts.log", None, "logged", (20, 2, 4, 17_846_912, 18), {4_523_456}),
        ("cachelib-ranges.csv", None, "logged", (20, 3, None, 2_010_000, None), {30_000_000}),
        ("cachelib-unknown-size.csv", None, "real", (20, 6, None, 1_597_431, 7), {48_210}),
        ("blank-user.csv", None, "logged", (20, 6, 5, 1_597_431, 7), {48_210}),
        ("blank-address.jsonl", None, "logged", (20, None, 5, 1_597_431, 6), {48_210}),
        ("page.har", None, "logged", (20, 6, 1, 1_597_431, 7), {48_210}),
        ("s3-website.log", None, "logged", (20, 5, 4, 467_840, 6), {23_000}),
        ("caddy-console.log", None, "logged", (20, 5, 4, 467_840, 6), {23_000}),
        ("cut-last-line.jsonl", None, "logged", (20, 5, 4, 467_840, 6), {23_000}),
    ],
)
def test_init_reads_replies_as_they_were(tmp_path, name, asked, chosen, counts, usual):
    changes = {"cells.count": 1, "cells.cache": 2} | ({"catalog.lengths": asked} if asked else {})
    written, value = from_init(tmp_path, INPUT / name, changes)
    assert value == chosen
    assert any('"logged"' in note for note in written.notes) == (chosen == "logged")
    in_parts = "parts" in name or "ranges" in name
    assert any("modelled with whole files" in each for each in written.warnings) == in_parts
    quiet = {"adversary": {}}
    run = edgeemu.run(tmp_path / "s.toml", set=quiet, inline=True, out=tmp_path / "run")
    fetched = set(lengths(replies(run, ["backhaul"])))
    got = metrics(run.result)
    found = got["delivered"], len(fetched), run.result["users"], sum(lengths(replies(run)))
    found += (got["hits"],)
    assert counts == tuple(right and each for right, each in zip(counts, found, strict=True))
    assert usual <= fetched


def test_init_leaves_real_lengths_to_a_stage_that_cannot_carry_logged_ones(tmp_path):
    log = INPUT / "redirects-and-aborts.log"
    assert (
        from_init(tmp_path, log, {"stages": ["leasing"], "replacement": None, "adversary": {}})[1]
        == "real"
    )


@pytest.mark.full
def test_a_real_log_is_sent_byte_for_byte(tmp_path, shared):
    tables = scenario(tmp_path) | {"workload": {"from": str(shared / "data/nasa-1995.tsv.xz")}}
    run = edgeemu.run(tables, set=EAVESDROPPER, inline=True, out=tmp_path / "run")
    assert (len(replies(run)), sum(lengths(replies(run)))) == (9_528, 246_438_034)
    assert named(run.result) >= 0.85
    assert not [each for each in run.result["warnings"] if "304" in each or "change size" in each]


@pytest.mark.full
@pytest.mark.parametrize("padding", ["block", "fitted"])
@pytest.mark.parametrize("loss", [0, 0.1])
def test_ray_gives_the_same_digest(tmp_path, padding, loss):
    draw = random.Random(2)
    rows = [(draw.randrange(12), *draw.choice(ROWS)) for _ in range(400)]
    tables = scenario(tmp_path, rows, "user,file,status,size", gap=0.001)
    changes = EAVESDROPPER | {"cells.count": 2, "replacement.padding": padding}
    changes |= {"links.access.loss": loss, "links.backhaul.loss": loss, "catalog.header": "300 B"}
    inline = edgeemu.run(tables, set=changes, inline=True, out=tmp_path / "inline").result
    on_ray = edgeemu.run(tables, set=changes, actors=2, out=tmp_path / "ray").result
    assert on_ray["digest"] == inline["digest"]
    assert named(on_ray) == named(inline)
