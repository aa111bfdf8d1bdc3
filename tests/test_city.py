"""All stages as one network."""

import json

import msgpack
import pyarrow.compute as pc
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import edgeemu
from edgeemu.engine.links import LINK_CLASSES
from edgeemu.experiments.run import measure
from edgeemu.scenario.source import find

SERVING = "leasing", "routing", "probabilistic", "coded", "relay"
SMALL = {f"{stage}.requests": 150 for stage in SERVING} | {"survey.reporters": 2000}
SMALL |= {"probabilistic.privacy": "min", "leasing.radius": 0.02, "survey.bits": 6}
QUIET = SMALL | {"adversary": None}


def counts(result, stage):
    metrics = result["stages"][stage]["metrics"]
    return [metrics[name]["measured"] for name in ("requests", "delivered", "failed")]


def test_a_noisier_survey_changes_the_later_plans():
    def plans(epsilon):
        lease = {"leasing.policy": "popular"}  # every cell, so that only the estimate differs
        stages = measure("city", QUIET | lease | {"survey.epsilon": epsilon})["stages"]
        return {stage: stages[stage]["details"]["cached"] for stage in SERVING[:4]}

    sharp, noisy = plans(8.0), plans(0.05)
    assert plans(8.0) == sharp
    assert all(noisy[stage] != sharp[stage] for stage in sharp)


def test_a_cell_that_was_not_leased_is_sent_no_file_to_cache(tmp_path):
    run = edgeemu.run("city", set=QUIET, out=tmp_path, inline=True)
    lease = run.result["stages"]["leasing"]["details"]["lease"]
    assert 0 < sum(lease) < len(lease)
    trace = run.trace()
    assert set(trace["link"].to_pylist()) == set(LINK_CLASSES) - {"transit"}  # a star
    for stage in SERVING[:4]:
        placed = trace.filter((pc.field("stage") == stage) & (pc.field("phase") == "placement"))
        carried = [0] * len(lease)
        for row in placed.to_pylist():
            if row["receiver"].startswith("cell-"):
                carried[int(row["receiver"][5:])] += file_bytes(msgpack.unpackb(row["payload"]))
        assert [bool(each) for each in carried] == [bool(each) for each in lease], stage


def file_bytes(value):
    if isinstance(value, dict | list):
        return sum(map(file_bytes, value.values() if isinstance(value, dict) else value))
    return len(value) if isinstance(value, bytes) else 0


def test_with_loss_on_every_link_requests_are_delivered_and_the_lease_is_the_same():
    lossy = {f"links.{link}.loss": 0.05 for link in LINK_CLASSES}
    calm, rough = (measure("city", QUIET | more) for more in ({}, lossy))
    for stage in SERVING:
        assert counts(rough, stage)[1] >= 0.99 * 150
    assert (
        rough["stages"]["leasing"]["details"]["lease"]
        == calm["stages"]["leasing"]["details"]["lease"]
    )


cells = st.integers(0, 11).map("cell-{}".format)
users = st.integers(0, 29).map("user-{}".format)
links = st.just("provider:bs") | st.builds("bs{}{}".format, st.sampled_from(":>"), cells | users)
links |= st.builds("{}>bs".format, cells) | st.builds("{}:{}".format, cells, users)
targets = st.builds(dict, crash=st.sampled_from(["provider", "bs"]) | cells | users) | st.builds(
    dict, cut=links
)


@st.composite
def faults(draw, stages):
    at, lasts = draw(st.integers(0, 150)), draw(st.none() | st.integers(1, 3000))
    times = {"at": f"{at} ms"} | ({} if lasts is None else {"until": f"{at + lasts} ms"})
    return draw(targets) | times | {"stage": draw(st.sampled_from(stages))}


def check_under_faults(data, stages):
    tables = find("city").tables
    changes = SMALL | {f"{stage}.requests": 40 for stage in SERVING}
    changes |= {"stages": stages, "seed": data.draw(st.integers(0, 99)), "survey.reporters": 100}
    changes |= {
        "users.count": 200,
        "relay.users": 30,
        "routing.users": 4,
        "leasing.profit_cached": 10,
    }
    changes["fault"] = data.draw(st.lists(faults(stages), max_size=4))
    if "replacement" in stages:
        changes |= {"replacement.requests": 40, "adversary.probe.attack": "probe"}
    for link in LINK_CLASSES:
        changes[f"links.{link}.loss"] = data.draw(st.sampled_from([0, 0.05, 0.3]))
        changes[f"links.{link}.jitter"] = data.draw(st.sampled_from(["0 ms", "4 ms"]))
    one, several = (measure(tables, changes, hosts) for hosts in (1, 5))
    for key in ("digest", "stages", "attacks"):
        assert json.dumps(one[key]) == json.dumps(several[key])
    for stage in set(stages) - {"survey"}:
        requests, delivered, failed = counts(one, stage)
        assert requests == delivered + failed == 40


ALL = ["survey", *SERVING, "replacement"]


@settings(max_examples=10)
@given(st.data())
def test_every_stage_ends_under_loss_crashes_and_cuts(data):
    check_under_faults(data, ALL)


@pytest.mark.full
@settings(max_examples=300)
@given(st.data())
def test_any_stages_end_under_loss_crashes_and_cuts(data):
    chosen = data.draw(st.sets(st.sampled_from(ALL), min_size=1))
    check_under_faults(data, [stage for stage in ALL if stage in chosen])


def test_with_no_cell_leased_the_base_station_serves_but_secrecy_is_refused():
    dear = QUIET | {"leasing.price": 1e6}
    result = measure("city", dear | {"coded.secrecy": []})
    assert [counts(result, stage) for stage in SERVING] == [[150, 150, 0]] * 5
    with pytest.raises(edgeemu.InputError, match="the provider leased no cell"):
        measure("city", dear)
