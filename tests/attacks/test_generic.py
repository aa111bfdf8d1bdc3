import pickle
from pathlib import Path

import numpy as np
import pytest

from edgeemu.attacks.epsilon.bounds import lower_bound
from edgeemu.errors import InputError
from edgeemu.experiments.jobs import prepare_job
from edgeemu.experiments.run import measure
from edgeemu.maths import zipf
from edgeemu.plugins.registry import Registry
from edgeemu.scenario.source import find

TOYS = [Path(__file__).parents[1] / "fixtures/plugins/toys.py"]
P = zipf(8, 0.8)


@pytest.mark.parametrize(
    ("leak", "sees", "error"),
    [
        ("none", "payloads", 1 - P[0]),
        ("presence", "sizes", 1 - P[0] - P[3]),
        pytest.param("length", "sizes", 0, marks=pytest.mark.full),
    ],
)
def test_learned_finds_the_bayes_error(leak, sees, error):
    scenario = {"catalog": {"files": 8}, "blind": {"leak": leak, "requests": 1500}}
    adversary = {"adversary.eve": {"attack": "learned", "sees": sees}}
    found = measure(scenario, adversary, plugins=TOYS)["attacks"]["eve"]["metrics"]
    assert found["error"]["low"] <= error <= found["error"]["high"]
    assert found["prior_error"]["low"] <= 1 - P[0] <= found["prior_error"]["high"]
    assert (found["error"] == found["prior_error"]) == (leak == "none")


@pytest.mark.full
def test_learned_is_as_good_as_the_papers_adversary(scenarios):
    adversary = {"adversary.patient": {"attack": "learned", "sees": "sizes"}}
    attacks = measure(scenarios / "probabilistic.toml", adversary)["attacks"]
    learned, paper = (attacks[name]["metrics"] for name in ("patient", "paper"))
    assert learned["error"]["measured"] <= paper["error"]["measured"] + 0.01
    assert learned["error"]["measured"] < learned["prior_error"]["measured"]
    assert learned["error"]["low"] <= paper["error"]["predicted"] <= learned["error"]["high"]
    assert "requests' times" in attacks["patient"]["beyond"][0]


def test_no_brief_holds_the_seed_or_the_real_requests(tmp_path):
    (tmp_path / "t.csv").write_text("time,file\n" + "".join(f"{n},{n % 7}\n" for n in range(50)))
    changes = {"seed": 0x1122334455667788, "adversary.eve.attack": "learned"}
    changes |= {"workload": {"from": str(tmp_path / "t.csv")}, "catalog.files": 7}
    changes |= {"probabilistic.privacy": "max"}
    job, _ = prepare_job(find("probabilistic").changed(changes), Registry())
    secrets = (0x1122334455667788).to_bytes(8, "little"), job.scenario.trace.times.tobytes()
    assert all(secret in pickle.dumps(job) for secret in secrets)
    for case in job.attacks:
        assert not any(secret in pickle.dumps(case.brief) for secret in secrets)


@pytest.mark.parametrize(("honesty", "verdict"), [(1.0, "holds"), (0.7, "broken")])
def test_epsilon_catches_a_mechanism_that_flips_too_few_bits(honesty, verdict):
    scenario = {"users": {"count": 30_000}, "flip": {"honesty": honesty}}
    found = measure(scenario, {"adversary.audit.attack": "epsilon"}, plugins=TOYS)["attacks"][
        "audit"
    ]
    real = np.log((1 + np.e) / honesty - 1)
    assert real - 0.2 < found["metrics"]["epsilon"]["measured"] <= real
    assert found["verdict"] == verdict


def test_epsilon_finds_nothing_in_noise():
    random = np.random.default_rng(1)
    assert {lower_bound(random.random(400) < 0.5, random.normal(size=400)) for _ in range(100)} == {
        0
    }


def test_epsilon_needs_a_claim():
    with pytest.raises(InputError, match="claims no differential privacy"):
        measure("probabilistic", {"adversary.audit.attack": "epsilon"})
