"""Files of their own sizes, through every stage that carries them."""

import math
import random
import struct
import subprocess
from collections import Counter

import msgpack
import pytest

import edgeemu
from edgeemu.errors import InputError
from edgeemu.experiments.run import measure

SIZES = [0, 1, 63, 64, 65, 1000, 1100, 70_000, 3_000_000_000]
REPLY_HEADER = len(b"\x82\xa6ticket\xd3........\xa4data\xc6....")
SIZED = {"replacement": {}, "probabilistic": {"policy": "rda"}, "leasing": {"capacity": 20_000}}
DRAWN = {"catalog.lengths": "real", "catalog.sizes": {"median": "20 kB", "sigma": 1.5}}
SMALL = {"workload.requests": 6000, "workload.warmup": 500, "adversary.neighbour": None}


def logged(folder, rows, **tables):
    """A scenario for one cell, from rows of seconds, file and size."""
    path = folder / "log.csv"
    path.write_text("time,file,size\n" + "".join(",".join(map(str, row)) + "\n" for row in rows))
    return {
        "catalog": {"lengths": "real", "payload": "64 B"},
        "cells": {"count": 1, "cache": 2},
        "users": {"count": 1},
        "workload": {"from": str(path)},
    } | tables


def every_size(rounds=3):
    return [(100 * n, size, size) for n, size in enumerate(SIZES * rounds)]


def metrics(result, stage="replacement"):
    return {key: each["measured"] for key, each in result["stages"][stage]["metrics"].items()}


def replies_to_users(run):
    return run.trace(type="Reply", node="user-0").sort_by("request").to_pylist()


@pytest.mark.parametrize("stage", SIZED)
@pytest.mark.parametrize(
    ("padding", "padded"),
    [
        ("none", SIZES),
        ("power-of-two", [0, 1, 64, 64, 128, 1024, 2048, 2**17, 2**32]),
        ("largest", [3_000_000_000] * len(SIZES)),
    ],
)
def test_a_reply_is_as_long_as_its_padded_file(tmp_path, stage, padding, padded):
    scenario = logged(tmp_path, every_size(), **{stage: SIZED[stage] | {"padding": padding}})
    run = edgeemu.run(scenario, inline=True, out=tmp_path / "run")
    replies = replies_to_users(run)
    assert [each["length"] - REPLY_HEADER for each in replies] == padded * 3
    carried = [len(msgpack.unpackb(each["payload"])["data"]) for each in replies]
    assert carried == [min(size, 64) for size in SIZES] * 3
    assert [each["received"] - each["sent"] for each in replies] == [
        (5 if stage == "leasing" else 1) * 10**6 + 8 * each["length"] for each in replies
    ]
    got = metrics(run.result, stage)
    assert got["delivered"] == len(replies)
    assert got["padding_overhead"] == pytest.approx(sum(padded) / sum(SIZES) - 1)
    assert sum(path.stat().st_size for path in run.path.rglob("*")) < 1e6


@pytest.mark.parametrize("stage", SIZED)
def test_a_long_file_does_not_time_out(tmp_path, stage):
    scenario = logged(tmp_path, every_size(), **{stage: SIZED[stage]})
    result = measure(scenario, {"links.d2d.loss": 0.5})  # it sets the timers, and loses nothing
    assert metrics(result, stage)["latency"] == metrics(measure(scenario), stage)["latency"]


@pytest.mark.parametrize("stage", SIZED)
def test_hosts_agree_under_loss(stage):
    scenario = {stage: SIZED[stage] | {"padding": "padme", "requests": 600}}
    scenario["adversary"] = {"eve": {"attack": "fingerprint"}}
    loss = {f"links.{link}.loss": 0.05 for link in ("core", "backhaul", "macro", "access")}
    one, many = (measure(scenario, DRAWN | loss, hosts) for hosts in (1, "per-role"))
    for key in ("digest", "stages", "attacks"):
        assert one[key] == many[key]
    assert metrics(one, stage)["delivered"] >= 594


def test_wireshark_gets_the_captured_and_the_original_length(tmp_path, cli):
    rows = [(0, "a", 1000), (100, "b", 70_000), (200, "c", 2_000_000_000), (300, "d", 3 * 10**9)]
    rows.append((400, "e", 10**10))
    run = edgeemu.run(logged(tmp_path, rows, replacement={}), inline=True, out=tmp_path / "run")
    capture = tmp_path / "run.pcapng"
    filters = "--type", "Reply", "--link", "access"
    cli("trace", run.path, *filters, "--format", "pcapng", "--out", capture)
    fields = [f"-e{field}" for field in ("frame.cap_len", "frame.len", "frame.comment")]
    command = ["tshark", "-n", "-r", capture, "-Tfields", *fields]
    lines = subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines()
    carried = REPLY_HEADER + 64
    assert [line.split("\t") for line in lines] == [
        [str(40 + carried), str(40 + REPLY_HEADER + 1000), "Reply"],
        [str(48 + carried), str(48 + REPLY_HEADER + 70_000), "Reply"],
        [str(48 + carried), str(48 + REPLY_HEADER + 2_000_000_000), "Reply"],
        [str(48 + carried), str(2**31 - 1), f"Reply, {3 * 10**9 + REPLY_HEADER} bytes"],
        [str(48 + carried), str(2**31 - 1), f"Reply, {10**10 + REPLY_HEADER} bytes"],
    ]
    # Wireshark stops at 31 bits, but the file has 32.
    assert struct.pack("<II", 48 + carried, 48 + REPLY_HEADER + 3 * 10**9) in capture.read_bytes()


def test_a_file_larger_than_the_cache_evicts_nothing(tmp_path):
    rows = [
        (n, file, {"a": 600, "b": 400, "big": 1001}[file])
        for n, file in enumerate(["a", "b", "big", "big", "a", "b"])
    ]
    scenario = logged(tmp_path, rows, replacement={"padding": "largest"})
    got = metrics(measure(scenario, {"cells.cache": "1 kB"}))
    assert (got["hits"], got["hit_bytes"]) == (2, 1000)
    assert got["byte_hit_ratio"] == pytest.approx(1000 / 4002)


def test_an_expired_file_is_fetched_again(tmp_path):
    rows = [(second, "a", 10) for second in (0, 4, 9, 10, 19, 25)]
    result = measure(logged(tmp_path, rows, replacement={"ttl": "10 s"}), {"cells.cache": 1})
    assert metrics(result)["hits"] == 3
    assert result["messages"] == 2 + 2 * 6 + 2 * 3  # the stock, access, and three fetches


@pytest.mark.parametrize("policy", ["lru", "fifo"])
def test_a_cache_in_bytes_hits_as_predicted(policy):
    result = measure("web", SMALL | {"replacement.policy": policy, "workload.requests": 15_000})
    for key in ("hit_ratio", "byte_hit_ratio"):
        ratio = result["stages"]["replacement"]["metrics"][key]
        assert ratio["low"] < ratio["predicted"] < ratio["high"]


def test_fingerprint_does_as_well_as_counting_by_hand(tmp_path):
    sizes = {"a": 10, "b": 10, "c": 500, "d": 501, "e": 70_000}
    files = "aaabbcddde" * 30
    rows = [(n, file, sizes[file]) for n, file in enumerate(files)]
    scenario = logged(tmp_path, rows, replacement={}, adversary={"eve": {"attack": "fingerprint"}})
    for padding, right, shares in (
        ("none", 0.8, [0.5, 0.1, 0.3, 0.1]),
        ("power-of-two", 0.7, [0.5, 0.4, 0.1]),
        ("largest", 0.3, [1]),
    ):
        found = measure(scenario, {"replacement.padding": padding})["attacks"]["eve"]["metrics"]
        bits = -sum(share * math.log2(share) for share in shares)
        for key, expected in (("error", 1 - right), ("prior_error", 0.7), ("bits", bits)):
            assert found[key]["measured"] == pytest.approx(expected, abs=1e-9)
            assert found[key]["predicted"] == pytest.approx(expected, abs=1e-9)


def test_popularity_from_other_requests_does_not_flatter_the_attack(tmp_path):
    rows = [(n, n // 2, 10) for n in range(100)]  # each file is asked for in one half only
    scenario = logged(tmp_path, rows, replacement={}, adversary={"eve": {"attack": "fingerprint"}})
    found = measure(scenario)["attacks"]["eve"]
    assert found["metrics"]["error"]["measured"] == pytest.approx(0.98)
    assert found["metrics"]["held_out_error"]["measured"] == 1
    assert "granted" in found["granted"]


@pytest.mark.parametrize(
    ("topology", "tap"),
    [("web", "access"), ("web", "backhaul"), ("probabilistic", "backhaul"), ("leasing", "macro")],
)
def test_fingerprint_errs_as_predicted(topology, tap):
    stage = "replacement" if topology == "web" else topology
    changes = DRAWN | {"stages": [stage], f"{stage}.padding": "power-of-two"}
    changes |= {"adversary": {"eve": {"attack": "fingerprint", "taps": [tap]}}}
    found = measure(topology, changes | {"workload.requests": 10_000})["attacks"]["eve"]["metrics"]
    for key in ("error", "prior_error"):
        assert found[key]["low"] < found[key]["predicted"] < found[key]["high"]
    assert found["error"]["predicted"] < found["prior_error"]["predicted"]


def best_on_the_trace(run, link, kind):
    """The error of the best table from length to file, with hindsight."""
    requests = run.trace(type="Request").to_pylist()
    files = {each["request"]: msgpack.unpackb(each["payload"])["file"] for each in requests}
    replies = run.trace(type=kind, link=link).to_pylist()
    most = {}
    for (length, _), count in Counter((r["length"], files[r["request"]]) for r in replies).items():
        most[length] = max(most.get(length, 0), count)
    return 1 - sum(most.values()) / len(replies)


@pytest.mark.parametrize(
    ("stage", "keys", "kind"),
    [
        ("replacement", {"ttl": "1 ms", "padding": "power-of-two"}, "Reply"),
        ("replacement", {"policy": "gdsf", "padding": "power-of-two"}, "Reply"),
        ("leasing", {"capacity": 100_000, "min_fraction": 0.05}, "Part"),
        ("leasing", {"capacity": 50_000, "padding": "largest"}, "Part"),
    ],
)
def test_on_the_backhaul_it_comes_near_the_best_with_hindsight(tmp_path, stage, keys, kind):
    scenario = {stage: keys, "adversary": {"eve": {"attack": "fingerprint", "taps": ["backhaul"]}}}
    changes = DRAWN | {"catalog.files": 40, "cells.cache": "300 kB", "workload.requests": 4000}
    run = edgeemu.run(scenario, set=changes, inline=True, out=tmp_path / "run")
    found = run.result["attacks"]["eve"]["metrics"]
    least = found["error"]["low"]
    if keys.get("policy") == "gdsf":  # which gives no interval
        least = found["error"]["measured"] - 0.02
    assert least <= best_on_the_trace(run, "backhaul", kind)
    if keys.get("padding") == "largest":
        assert found["bits"]["measured"] == pytest.approx(0, abs=1e-9)


def test_a_burst_for_one_file_does_not_mislead_it(tmp_path):
    files = [0] * 200 + [1] * 300 + list(range(2, 50))
    rows = [(n, file, 1400 - 10 * file) for n, file in enumerate(files)]
    scenario = logged(tmp_path, rows, replacement={}, adversary={"eve": {"attack": "fingerprint"}})
    assert measure(scenario)["attacks"]["eve"]["metrics"]["error"]["measured"] == 0


def test_a_tap_on_one_link_goes_by_the_tastes_behind_it(tmp_path):
    rows = [("rare", f"b{n % 5}", n % 5) for n in range(50)]
    rows += [("busy", f"a{n % 5}", n % 5) for n in range(500)]
    path = tmp_path / "tastes.csv"
    path.write_text("user,file,size\n" + "".join(f"{u},{f},{100 + s}\n" for u, f, s in rows))
    scenario = {"replacement": {}, "workload": {"from": str(path)}}
    scenario["adversary"] = {"eve": {"attack": "fingerprint", "taps": ["bs:cell-0"]}}
    result = measure(scenario, {"catalog.lengths": "real", "cells": {"count": 2, "cache": 0}})
    assert result["attacks"]["eve"]["metrics"]["error"]["measured"] == 0


def test_a_replay_gives_the_live_figures(tmp_path):
    run = edgeemu.run("web", set=SMALL, inline=True, out=tmp_path / "run")
    assert run.attack() == run.result["attacks"]


def test_sizes_break_probabilistic_caching_outside_its_model():
    def paper(padding):
        result = measure("probabilistic", DRAWN | {"probabilistic.padding": padding})
        for key in ("cost", "refill"):
            metric = result["stages"]["probabilistic"]["metrics"][key]
            assert metric["low"] <= metric["predicted"] <= metric["high"]
        return result["attacks"]["paper"]

    plain, padded = paper("none"), paper("largest")
    error = plain["metrics"]["error"]
    assert error["low"] < error["predicted"] < error["high"]
    assert (plain["verdict"], plain["in_model"]) == ("broken", False)
    assert (padded["verdict"], padded["in_model"]) == ("holds", True)


@pytest.mark.parametrize("policy", ["lru", "gdsf"])
def test_hiding_hits_hides_those_of_long_files_too(policy):
    changes = {"cells.count": 1, "workload.requests": 8000, "workload.rate": 20}
    changes |= {"replacement.policy": policy, "links.backhaul.rate": "50 Mbit/s"}
    plain, hidden = (
        measure("web", changes | {"replacement.hide_hits": hide})["attacks"]["neighbour"]
        for hide in (False, True)
    )
    assert plain["metrics"]["auc"]["low"] > 0.85
    assert hidden["metrics"]["auc"]["low"] < 0.5 < hidden["metrics"]["auc"]["high"]


def test_a_stage_of_equal_files_says_what_padding_would_cost(tmp_path):
    rows = [(n, "aaab"[n % 4], 100 if n % 4 < 3 else 900) for n in range(40)]
    with pytest.warns(UserWarning, match="routing needs files of one length.* by 3"):
        run = edgeemu.run(logged(tmp_path, rows, routing={}), inline=True, out=tmp_path / "run")
    assert run.result["stages"]["routing"]["metrics"]["padding_overhead"]["predicted"] == 2
    assert len({each["length"] for each in replies_to_users(run)}) == 1


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"stages": ["probabilistic"]}, "probabilistic counts files"),
        ({"stages": ["coded"], "cells.cache": 5}, "coded gives all files one length"),
        ({"replacement.policy": "sive"}, "Did you mean sieve"),
        ({"adversary.eavesdropper.taps": ["access", "backhaul"]}, "tap one class"),
        ({"adversary.eavesdropper.sees": "payloads"}, "reads lengths alone"),
        ({"replacement.max_padding": -1}, "max_padding"),
    ],
)
def test_bad_input_is_refused(changes, message):
    with pytest.raises(InputError, match=message):
        measure("web", SMALL | changes)


PLUGIN = """
from edgeemu import extend as ee


class Newest(ee.EvictionPolicy):
    name = "newest"

    def admit(self, file):
        pass

    def evict(self):
        return next(reversed(self.sizes))


class Parcel(ee.Message, frozen=True):
    ticket: int
    file: int
    contents: bytes


class Store(ee.Station):
    def __init__(self, stage):
        super().__init__(stage.catalog.files, stage.catalog.payload, stage.lengths)
        self.lengths = stage.lengths

    @ee.on(ee.Request)
    def serve(self, sender, request):
        data = self.files[request.file]
        omitted = self.lengths.omitted(request.file, data)
        self.send(sender, Parcel(request.ticket, request.file, data), omitted)


class Hoard(ee.Node):
    def __init__(self, lengths):
        self.lengths, self.kept = lengths, {}

    @ee.on(ee.Request)
    def look(self, sender, request):
        if request.file in self.kept:
            self.keep(sender, Parcel(request.ticket, request.file, self.kept[request.file]))
        else:
            self.send(ee.BS, request)

    @ee.on(Parcel)
    def keep(self, sender, parcel):
        data = self.kept[parcel.file] = parcel.contents
        omitted = self.lengths.omitted(parcel.file, data)
        self.send(ee.owner(parcel.ticket), ee.Reply(parcel.ticket, data), omitted)


class Hoarding(ee.SizedStage):
    name = "hoarding"

    def base_station(self):
        return Store(self)

    def cell(self, number):
        return Hoard(self.lengths)
"""


@pytest.fixture
def plugin(tmp_path):
    (tmp_path / "mine.py").write_text(PLUGIN)
    return [tmp_path / "mine.py"]


def test_a_plug_in_adds_a_policy(tmp_path, plugin):
    rows = [(n, file, 1) for n, file in enumerate("abcacab")]
    scenario = logged(tmp_path, rows, replacement={"policy": "newest"})
    assert metrics(measure(scenario, plugins=plugin))["hits"] == 3


def test_both_attacks_work_on_a_plug_in_with_its_own_header(plugin):
    adversaries = {"eve": {"attack": "fingerprint", "taps": ["backhaul"]}}
    adversaries["neighbour"] = {"attack": "probe"}
    changes = DRAWN | {"catalog.files": 3000, "cells.cache": 3000, "workload.requests": 6000}
    found = measure({"hoarding": {}, "adversary": adversaries}, changes, plugins=plugin)["attacks"]
    assert found["eve"]["metrics"]["error"]["measured"] < 0.1  # few drawn sizes are equal
    assert found["neighbour"]["metrics"]["auc"]["measured"] > 0.9


def test_probe_spreads_its_requests_over_epochs():
    changes = {"adversary": {"eve": {"attack": "probe", "probes": 90}}, "workload.requests": 2000}
    assert measure("probabilistic", changes)["attacks"]["eve"]["frames"] == 2 * 90


def test_a_probe_that_names_no_stage_still_goes_to_replacement():
    scenario = {"probabilistic": {}, "replacement": {}, "adversary": {"eve": {"attack": "probe"}}}
    result = measure(scenario, {"workload.requests": 200, "catalog.files": 10})
    assert result["attacks"]["eve"]["stage"] == "replacement"


def web_trace(path):
    return {
        "catalog": {"lengths": "real", "payload": "16 B"},
        "cells": {"count": 1, "cache": "10 MB"},
        "workload": {"from": str(path), "columns": {"time": 1, "file": 2, "size": 3}},
        "replacement": {},
        "adversary": {"eve": {"attack": "fingerprint"}},
    }


@pytest.mark.full
def test_the_real_web_trace(shared):
    for policy, hits, hit_bytes, padding, error, bits in [
        ("s3fifo", 23127, 168339491, "none", 0.4392, 12.101),
        ("lru", 20019, 154064529, "padme", 0.8475, 7.015),
        ("gdsf", 25775, 148331956, "optimal", 0.8831, 5.811),
        ("lfu", 21115, 158952230, "power-of-two", 0.9255, 3.31),
        ("sieve", 22411, 167121419, "largest", 0.9846, 0),
    ]:
        changes = {"replacement.policy": policy, "replacement.padding": padding}
        result = measure(web_trace(shared / "data/web-requests.trace.xz"), changes)
        assert (metrics(result)["hits"], metrics(result)["hit_bytes"]) == (hits, hit_bytes)
        found = result["attacks"]["eve"]["metrics"]
        assert found["error"]["measured"] == pytest.approx(error, abs=1e-4)
        assert found["bits"]["measured"] == pytest.approx(bits, abs=1e-3)


def test_a_generated_web_trace(tmp_path):
    draws = random.Random(1)
    sizes = [1000 * int(draws.lognormvariate(3, 1.5)) for _ in range(1000)]
    files = [int(1000 ** draws.random()) for _ in range(4000)]
    path = tmp_path / "web.trace"
    path.write_text("".join(f"{n} {file} {sizes[file]}\n" for n, file in enumerate(files)))
    cached, served, most = [], [], {}
    for file in files:
        if file in cached:
            cached.remove(file)
            served.append(sizes[file])
        cached.append(file)
        while sum(sizes[each] for each in cached) > 10**7:
            del cached[0]
    for file, count in Counter(files).items():
        most[sizes[file]] = max(most.get(sizes[file], 0), count)
    result = measure(web_trace(path))
    assert (metrics(result)["hits"], metrics(result)["hit_bytes"]) == (len(served), sum(served))
    error = result["attacks"]["eve"]["metrics"]["error"]["measured"]
    assert error == pytest.approx(1 - sum(most.values()) / len(files))
