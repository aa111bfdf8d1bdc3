"""Every stage that serves files, under visits, tastes and drift."""

import numpy as np
import pytest

import edgeemu
from edgeemu.experiments.jobs import prepare_job
from edgeemu.experiments.replay import attack
from edgeemu.experiments.run import measure
from edgeemu.plugins.registry import Registry
from edgeemu.scenario.source import find

VISIT = {"workload.visit": {"parts": 5, "gap": "20 ms"}}
TASTES = {"users.tastes": {"files": 2, "share": 0.5}}
DRIFT = {"workload.drift": {"every": "50 ms", "share": 0.5}}
SHORT = {"workload.requests": 200, "workload.rate": 1_000, "workload.warmup": 0}
ALL = SHORT | VISIT | TASTES | DRIFT
WHY = "requests have a memory (workload.visit, users.tastes, workload.drift)"
SMALL_LEASE = {"stages": ["leasing"], "users.count": 1_000, "leasing.radius": 0, "adversary": {}}


def job_of(topology, changes):
    return prepare_job(find(topology).changed(changes), Registry([]))[0]


@pytest.mark.parametrize(
    ("topology", "changes", "stage", "unpredicted"),
    [
        ("web", {}, "replacement", ["hit_ratio", "byte_hit_ratio", "padding_overhead"]),
        ("probabilistic", {}, "probabilistic", ["cost", "hit_ratio", "privacy"]),
        ("leasing", SMALL_LEASE, "leasing", ["revenue"]),
        pytest.param("routing", {}, "routing", ["cost"], marks=pytest.mark.full),
        pytest.param("coded", {}, "coded", ["backhaul_rate"], marks=pytest.mark.full),
    ],
)
def test_a_stage_serves_them_and_says_why_it_predicts_less(topology, changes, stage, unpredicted):
    result = measure(topology, ALL | changes)
    metrics = result["stages"][stage]["metrics"]
    assert metrics["delivered"]["measured"] == 200
    assert [metrics[name]["predicted"] for name in unpredicted] == [None] * len(unpredicted)
    assert WHY in " ".join(result["stages"][stage]["notes"])
    for entry in result["attacks"].values():
        if entry["attack"] in ("map", "fingerprint", "wiretap"):
            assert next(iter(entry["metrics"].values()))["predicted"] is None
        if entry["attack"] in ("map", "wiretap"):
            assert not entry["in_model"] and WHY in " ".join(entry["beyond"])
        if stage == "routing":  # its claim is on the plans, whatever is then requested
            assert WHY not in " ".join(entry["beyond"])


@pytest.mark.full
def test_relaying_serves_them_and_its_paths_do_not_depend_on_them():
    metrics = measure("relay", ALL | {"adversary": {}})["stages"]["relay"]["metrics"]
    assert metrics["delivered"]["measured"] == 200
    assert metrics["hops"]["low"] < metrics["hops"]["predicted"] < metrics["hops"]["high"]


def test_a_claim_does_not_hold_against_an_attack_whose_popularity_is_wrong():
    changes = TASTES | {"workload.requests": 1_000, "probabilistic.redraw_every": 5}
    assert "do not follow" in measure("probabilistic", changes)["attacks"]["paper"]["reason"]


def test_an_interval_keeps_a_visit_in_one_unit():
    (stage,) = job_of("web", ALL | {"workload.requests": 2_000}).stages
    numbers = np.arange(2_000)
    pairs = np.unique(np.stack([stage.requests.visits(numbers), stage.units(numbers)]), axis=1)
    assert pairs.shape == (2, 400) and len(set(pairs[1])) == 100


def test_few_visits_span_two_units_of_epochs():
    (stage,) = job_of("probabilistic", ALL | {"workload.requests": 20_000}).stages
    numbers = np.arange(20_000)
    pairs = np.unique(np.stack([stage.requests.visits(numbers), stage.units(numbers)]), axis=1)
    assert pairs.shape[1] < 1.12 * 4_000
    assert (stage.units(numbers[::25]) == stage.units(numbers).reshape(-1, stage.per_epoch).T).all()


def test_a_rehearsal_has_the_same_keys_and_other_draws():
    job = job_of("web", ALL | {"adversary": {"eve": {"attack": "learned"}}})
    real = job.stages[0].requests
    rehearsed = job.attacks[0].brief.rehearse(0)[0].requests
    assert rehearsed.memory == real.memory
    assert (next(rehearsed.blocks(0, 200))[3] != next(real.blocks(0, 200))[3]).any()


@pytest.mark.full
def test_learned_says_that_it_judged_each_request_alone():
    changes = ALL | {"adversary": {"eve": {"attack": "learned"}}, "workload.requests": 1_000}
    assert (
        "judged each request alone"
        in measure("probabilistic", changes)["attacks"]["eve"]["learned"]
    )


def test_a_replay_gives_the_live_figures_and_hosts_do_not_change_the_trace(tmp_path):
    live = edgeemu.run("probabilistic", set=ALL, out=tmp_path, inline=True).result
    assert attack(tmp_path) == live["attacks"]
    assert measure("probabilistic", ALL, hosts=4)["digest"] == live["digest"]


@pytest.mark.full
def test_the_digest_is_the_same_inline_and_on_ray(tmp_path):
    inline = measure("probabilistic", ALL)
    on_ray = edgeemu.run("probabilistic", set=ALL, out=tmp_path, actors=2).result
    assert on_ray["digest"] == inline["digest"]
    assert on_ray["attacks"] == inline["attacks"]
