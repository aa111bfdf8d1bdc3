import math
import re
from collections import Counter

import msgpack
import numpy as np
import pytest

import edgeemu
from edgeemu.engine import USER
from edgeemu.errors import InputError
from edgeemu.experiments.run import measure
from edgeemu.protocols.relay.messages import Hop, LastHop, Relayed, Replace, Usage
from edgeemu.scheme.serving.users import Requested

PAPER = {"catalog.files": 100, "users.count": 1000}


def metrics(result):
    return {name: m["measured"] for name, m in result["stages"]["relay"]["metrics"].items()}


@pytest.mark.parametrize(
    ("placement", "cache", "hops", "for_all"),
    [
        ("coded", 25, 4.3897, 4.7112),
        pytest.param("coded", 10, 10.3892, 10.7122, marks=pytest.mark.full),
        pytest.param("coded", 50, 2.3897, 2.7112, marks=pytest.mark.full),
        ("uncoded", 25, 3, 18.6162),
        pytest.param("uncoded", 10, 9, 49.9446, marks=pytest.mark.full),
        pytest.param("uncoded", 50, 1, 8.0275, marks=pytest.mark.full),
    ],
)
def test_hops_are_within_five_percent_of_the_reference(small, placement, cache, hops, for_all):
    # 5% is at least 3.5 standard errors: uncoded hops are geometric, and coded ones barely vary.
    requests = 400 if placement == "coded" else math.ceil(4900 * (hops + 1) / hops)
    changes = {"relay.placement": placement, "users.cache": cache, "workload.requests": requests}
    result = small(PAPER | changes)
    got = metrics(result)
    assert (got["delivered"], got["fallbacks"]) == (requests, 0)
    assert got["hops"] == pytest.approx(hops, rel=0.05)
    assert got["hops_for_all"] == pytest.approx(for_all, rel=0.05)
    assert got["throughput"] == pytest.approx(16 * 1e9 / (1000 * got["hops"] * 8 * 48))
    details = result["stages"]["relay"]["details"]
    assert details["transmissions"] == pytest.approx(got["hops"])
    curve = details["hit_probability"]
    # Dvoretzky, Kiefer and Wolfowitz bound the gap between two distribution functions.
    gap = math.sqrt(math.log(2000) / (2 * details["routes"]))
    assert curve["measured"] == pytest.approx(curve["predicted"], abs=gap)


@pytest.mark.parametrize("routing", ["reactive", "proactive"])
@pytest.mark.parametrize("placement", ["coded", "uncoded"])
def test_d2d_frames_hold_no_coefficient_and_a_plain_file_only_if_uncoded(
    record, routing, placement
):
    # With six files, one combination in ten is a plain file unless the requester avoids it.
    tiny = {"catalog.files": 6, "users.cache": 3}
    stage, batch = record(tiny | {"relay.routing": routing, "relay.placement": placement})
    frames = batch.frames
    files = {stage.catalog.content(file) for file in range(6)}
    d2d = np.flatnonzero(frames.on("d2d"))
    fields = [msgpack.unpackb(payload) for payload in frames.payload.take(d2d).to_pylist()]
    assert len(fields) > 150
    assert {tuple(each) for each in fields} == {("fetch", "block")}
    assert len(set(frames.length[d2d])) == 1
    assert any(each["block"] in files for each in fields) == (placement == "uncoded")
    assert batch.facts(Relayed)["relays"].sum() == len(d2d)


@pytest.mark.parametrize(("direction", "step"), [("east", (1, 0)), ("south", (0, -1))])
def test_blocks_come_from_the_given_direction(record, direction, step):
    stage, batch = record({"relay.direction": direction, "users.count": 400})
    last = batch.frames.of(LastHop)
    where = np.array(stage.grid.of)
    steps = where[batch.frames.sender[last] - USER] - where[batch.frames.receiver[last] - USER]
    assert (steps == step).all(axis=1).mean() > 0.75  # one squarelet in eight is at the edge


def test_a_proactive_group_is_known_before_delivery_and_spares_uncoded_hops(record, small):
    _, batch = record({"relay.routing": "proactive"})
    frames = batch.frames
    names = {frames.types[code] for code in frames.type[frames.during("delivery")]}
    assert names == {"Coefficients", "Hop", "LastHop"}
    assert frames.of(Hop).any()
    uncoded = {"relay.placement": "uncoded", "users.cache": 4, "users.count": 150}
    near = metrics(small(uncoded | {"relay.routing": "proactive"}))["hops"]
    assert near < metrics(small(uncoded))["hops"] / 2


def test_a_pad_costs_one_seed_frame_for_each_relay(small):
    bare = metrics(small())
    padded = metrics(small({"relay.pad": True}))
    assert padded["delivered"] == 300
    frame = len(msgpack.packb({"fetch": 1 << 40, "seed": bytes(32)})) + 3  # a 5-byte length
    assert padded["secure_bytes"] - bare["secure_bytes"] == pytest.approx(frame * bare["hops"])


@pytest.mark.parametrize(
    "changes",
    [{}, {"relay.placement": "uncoded"}, {"relay.scrambler": "keyed", "relay.pad": True}],
)
def test_after_an_update_every_user_fetches_the_new_file_and_all_the_others(record, changes):
    sizes = {"catalog.files": 12, "users.count": 8, "users.cache": 7, "workload.requests": 3000}
    _, batch = record(sizes | changes | {"relay.updates": 1, "workload.rate": 10_000})
    broadcast = batch.frames.of(Replace)
    (update,) = batch.frames.decode(Replace, broadcast)
    relayed = batch.facts(Relayed)
    assert len(relayed["file"]) == 3000
    later = relayed["time"] > batch.frames.received[broadcast][0] + 20e6
    fetched = set(zip(relayed["node"][later] - USER, relayed["file"][later], strict=True))
    current = set(range(13)) - {update.file}
    assert fetched == {(user, file) for user in range(8) for file in current}
    if not changes:
        assert "Mismatch" in batch.frames.types.values()  # some request was in flight


def test_the_least_used_file_goes_and_a_new_one_stays(record):
    _, batch = record({"relay.updates": 3, "catalog.files": 10, "catalog.zipf": 1})
    frames = batch.frames
    asked = batch.facts(Requested)
    gone = []
    updates = frames.decode(Replace, frames.of(Replace))
    for update, sent in zip(updates, frames.sent[frames.of(Replace)], strict=True):
        reported = frames.sent[frames.of(Usage) & (frames.sent < sent)].max()
        used = Counter(asked["file"][asked["time"] < reported].tolist())
        assert used[update.file] == min(used[file] for file in range(10) if file not in gone)
        gone.append(update.file)
    assert len(set(gone)) == 3


def test_a_user_with_no_neighbour_falls_back_and_is_counted(small, tmp_path):
    rows = [f"{i},{-37.8 + i * 1e-5},145" for i in range(59)] + ["59,-37.79,145.01"]
    (tmp_path / "users.csv").write_text("\n".join(["id,lat,lon", *rows]))
    users = {"from": str(tmp_path / "users.csv"), "cache": 8, "share": [0] * 58 + [0.5, 0.5]}
    got = metrics(small({"users": users}))
    assert got["delivered"] == 300
    assert got["fallbacks"] == pytest.approx(150, abs=3.3 * math.sqrt(75))


@pytest.mark.parametrize("placement", ["coded", "uncoded"])
def test_caches_that_cannot_span_are_refused_with_sizes_that_do(small, placement):
    short = {"users.count": 5, "users.cache": 4, "relay.placement": placement}
    with pytest.raises(InputError, match="cannot span 24 files") as refusal:
        small(short)
    fixes = re.findall(r"(users\.\w+) to (\d+)", str(refusal.value))
    assert [key for key, _ in fixes] == ["users.cache", "users.count"]
    for key, value in fixes:
        assert metrics(small(short | {key: int(value)}))["fallbacks"] == 0


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"users.cache": 0}, "Raise users.cache to 1"),
        ({"relay.users": 1}, "Raise relay.users to 6"),
        ({"users": {"count": 60, "cache": 8}}, "users.square"),
        ({"relay.updates": 25}, "only 24 files"),
        ({"catalog.files": 5000}, "past the limit"),
        ({"catalog.payload": "10 MB", "users.cache": 24}, "one cache of"),
        ({"users.cache": 0, "users.count": 2}, "Raise users.cache to 24 and users.count to 3"),
        ({"users.count": 100_000, "catalog.payload": "1 MB"}, "bytes held by users"),
    ],
)
def test_bad_input_names_its_fix(small, changes, message):
    with pytest.raises(InputError, match=message):
        small(changes)


@pytest.mark.parametrize(
    "changes",
    [
        {"catalog.files": 1, "users.cache": 1, "users.count": 2},
        {"users.cache": 24},
        {"users.cache": 24, "relay.placement": "uncoded"},
        {"users.cache": 1, "catalog.payload": "1 B"},
        {"relay.users": 10, "relay.updates": 24, "workload.warmup": 50},
    ],
)
def test_extreme_sizes_deliver_everything(small, changes):
    assert metrics(small(changes | {"workload.requests": 100}))["delivered"] == 100


def test_the_bundled_topology_breaks_both_claims_and_the_repairs_hold():
    def verdicts(changes):
        result = measure("relay", {"relay.users": 40, "workload.requests": 1200} | changes)
        assert metrics(result)["delivered"] == 1200
        assert result["attacks"]["colluders"]["details"]["recoveries"] > 0
        return [
            result["attacks"][name]["verdict"] for name in ("last-hop", "old-file", "everywhere")
        ]

    assert verdicts({}) == ["broken", "broken", None]
    assert verdicts({"relay.pad": True, "relay.scrambler": "keyed"}) == ["holds"] * 3


@pytest.mark.full
def test_the_papers_setting_runs_on_ray_with_the_inline_digest(scenarios, tmp_path):
    scenario = scenarios / "relay.toml"
    result = edgeemu.run(scenario, out=tmp_path / "run").result
    assert metrics(result)["delivered"] == 40_000
    assert result["attacks"]["eve"]["metrics"]["recovered"]["measured"] >= 0.95
    assert result["digest"] == measure(scenario)["digest"]
