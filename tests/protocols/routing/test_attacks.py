import numpy as np
import pytest
import scipy
from hypothesis import given, settings
from hypothesis import strategies as st

import edgeemu
from edgeemu.attacks.epsilon.bounds import lower_bound
from edgeemu.experiments.run import measure
from edgeemu.protocols.routing.scorers.difference import auc_within_cells
from edgeemu.protocols.routing.theory import central
from edgeemu.protocols.routing.theory.entries import Entries
from edgeemu.protocols.routing.theory.noise import Noise, highest_auc
from edgeemu.report.run.summary import summary
from edgeemu.scheme.metrics import auc
from edgeemu.trace.store.folder import RunFolder
from tests.protocols.routing.test_stage import frames_of, number

LAPLACE = {"noise": "laplace", "epsilon": 1, "sweeps": 1}
WHOLE_FILES = LAPLACE | {"protect": "file"}
CROWD = {"users.count": 150, "routing.links": 200, "routing.bandwidth": 10_000}
AUDIT = {"attack": "epsilon"}


@pytest.fixture(autouse=True)
def _skip_the_optimum(monkeypatch):
    monkeypatch.setattr(central, "ENTRIES", 0)
    monkeypatch.setattr(central, "DUAL_WORK", 0)


def attacked(scenario="routing", seed=1, eve=None, more=None, **routing):
    changes = {f"routing.{key}": value for key, value in routing.items()}
    changes |= {f"adversary.eve.{key}": value for key, value in (eve or {}).items()}
    changes |= more or {}
    found = measure(scenario, changes | {"seed": seed, "routing.requests": 1})["attacks"]["eve"]
    return found | {name: metric["measured"] for name, metric in found["metrics"].items()}


@pytest.mark.parametrize("sweeps", [1, 5])
def test_lppm_gives_everything_away(scenarios, sweeps):
    found = attacked(scenarios / "routing.toml", sweeps=sweeps)
    assert (found["precision"], found["recall"], found["auc"]) == (1, 1, 1)
    assert (found["verdict"], found["in_model"]) == ("broken", True)
    allowed = np.exp(0.01 * sweeps) / (1 + np.exp(0.01 * sweeps))
    assert found["claim"] == f"auc <= {allowed:.6g}"


@pytest.mark.parametrize("sweeps", [1, 5])
def test_the_papers_start_hides_little(scenarios, sweeps):
    found = attacked(scenarios / "routing.toml", start="independent", sweeps=sweeps)
    assert found["recall"] == 1
    assert found["precision"] > 0.9
    assert found["details"]["releases"] == sweeps + 1


@pytest.mark.parametrize("noise", ["none", "lppm"])
def test_prices_are_no_protection(noise):
    assert attacked(method="priced", noise=noise)["auc"] > 0.9


def test_without_noise_there_is_no_claim():
    found = attacked(noise="none")
    assert (found["precision"], found["recall"], found["verdict"]) == (1, 1, None)


@pytest.mark.parametrize(("epsilon", "expected"), [(0.1, 0.51), (1, 0.71), (10, 0.98)])
def test_laplace_follows_the_table_and_is_never_broken(scenarios, epsilon, expected):
    path = scenarios / "routing.toml"
    runs = [attacked(path, seed, noise="laplace", epsilon=epsilon, sweeps=1) for seed in range(20)]
    aucs = [run["auc"] for run in runs]
    error = np.sqrt(2) * scipy.stats.sem(aucs)  # the table is a mean of 20 too, to two places
    assert np.mean(aucs) == pytest.approx(expected, abs=0.005 + 3 * error)
    assert "broken" not in {run["verdict"] for run in runs}


def test_laplace_leaks_more_with_each_sweep_and_the_claim_allows_for_it():
    one, many = (attacked(noise="laplace", epsilon=0.5, sweeps=sweeps) for sweeps in (1, 20))
    assert many["auc"] > one["auc"] + 0.1
    assert one["verdict"] == "holds"
    # An ε of 10 in all allows an AUC of 0.99995, which no sample here can tell from 1.
    assert (many["claim"], many["verdict"]) == ("auc <= 0.999955", "inconclusive")


@pytest.mark.parametrize("start", ["empty", "independent"])
@pytest.mark.parametrize("taps", [["backhaul"], ["cell-1>bs"]])
def test_raw_uploads_are_read(start, taps):
    found = attacked(eve={"direction": "up", "taps": taps}, start=start)
    assert (found["auc"], found["precision"], found["verdict"]) == (1, 1, "broken")
    assert found["in_model"]


def test_uploads_and_broadcasts_tell_the_same_and_a_retry_is_no_new_release():
    down, up, both = (
        attacked(eve={"direction": way}, more={"links.backhaul.loss": 0.2}, noise="laplace")
        for way in ("down", "up", "both")
    )
    assert down["metrics"] == up["metrics"] == both["metrics"]
    assert down["details"] == up["details"] == both["details"] == {"releases": 5}


@pytest.mark.parametrize(
    ("eve", "words"),
    [
        ({"taps": ["access"]}, "saw no frame"),
        ({"phases": ["placement"]}, "used none of its frames"),
        ({"phases": ["setup", "placement"], "direction": "both"}, "Content, Fetch"),
        ({"phases": ["setup", "placement"], "taps": ["backhaul", "access"]}, "Offer"),
    ],
)
def test_nothing_holds_on_no_evidence_or_beside_frames_that_name_the_files(eve, words):
    found = attacked(eve=eve, **LAPLACE)
    assert found["verdict"] == "inconclusive"
    assert words in found["reason"]


def test_uploads_that_never_arrive_do_not_make_lppm_hold():
    cuts = [{"cut": f"cell-{cell}>bs"} for cell in range(3)]
    found = attacked(more={"fault": cuts}, sweeps=1)
    assert (found["auc"], found["verdict"]) == (0.5, "inconclusive")
    assert "last upload of 3" in found["reason"]


def test_sums_over_cells_do_not_judge_a_claim_for_one_cell():
    keys = LAPLACE | {"start": "independent", "epsilon": 0.1}
    sums = attacked(**keys)
    assert sums["verdict"] == "inconclusive"
    assert "only sums over cells" in sums["reason"]
    assert attacked(eve={"direction": "both"}, **keys)["verdict"] == "holds"


def test_lppm_with_less_noise_than_its_theorem_asks_is_outside_the_model():
    assert "routing.sensitivity" in attacked(sensitivity=0.1)["beyond"][0]


def test_the_summary_shows_the_leak_of_whole_files_beside_a_claim_that_holds(tmp_path):
    changes = CROWD | {f"routing.{key}": value for key, value in LAPLACE.items()}
    changes["routing.requests"] = 100
    run = edgeemu.run("routing", set=changes, inline=True, out=tmp_path / "run")
    eve = run.result["attacks"]["eve"]
    files = eve["metrics"]["file_auc"]["measured"]
    assert eve["verdict"] == "holds"
    assert files > 0.99
    assert f"caches it with an AUC of {files:.3g}" in " ".join(summary(RunFolder(run.path)).split())


def pooled_auc(folder, **routing):
    """Ranks entries with their file's mean upload added, from the frames alone."""
    changes = CROWD | {f"routing.{key}": value for key, value in routing.items()}
    changes |= {"routing.requests": 1, "cells.cache": 20, "catalog.files": 100}
    run = edgeemu.run("routing", set=changes, inline=True, out=folder)
    served = np.zeros((3, 150, 100), bool)
    for cell, user, offer in frames_of(run, "Offer"):
        served[number(cell), number(user), offer["files"]] = True
    areas = []
    for cell, _, upload in frames_of(run, "Upload"):
        sent = Entries.unpack(upload["shares"]).table(np.arange(150), 100)
        linked = sent.any(axis=1)
        scores = sent[linked] + 10 * sent[linked].mean(axis=0)
        areas.append(auc(scores.ravel(), served[number(cell), linked].ravel()).measured)
    return np.mean(areas)


def test_pooling_a_files_entries_beats_noise_for_entries_but_not_noise_for_files(tmp_path):
    assert pooled_auc(tmp_path / "entry", **LAPLACE) > 0.9
    assert pooled_auc(tmp_path / "file", **WHOLE_FILES) < highest_auc(1)


@pytest.mark.parametrize("users", [1, 2, 10, 60])
def test_the_best_test_of_the_most_telling_file_shows_no_more_than_epsilon(users):
    """A file is served to all users or to none. The log-likelihood ratio of a clipped value z is
    proportional to 2z - 1, so by Neyman and Pearson no test beats a threshold on the sum."""
    cached = np.arange(20_000) < 10_000
    shares = np.tile(cached.astype(float), (users, 1))

    def leak(protect):
        noise = Noise("laplace", 1.0, protect=protect)
        sums = noise.release(shares, np.random.default_rng(users)).sum(axis=0)
        return lower_bound(cached, sums), auc(sums, cached).low

    epsilon, area = leak("file")
    assert epsilon <= 1
    assert 0.5 < area <= highest_auc(1)
    assert leak("entry")[0] > (1 if users > 1 else 0.8)


def test_cells_that_differ_in_noise_and_in_cache_tell_nothing_by_that_alone():
    full = np.ones(10), np.arange(10) < 9
    sparse = np.zeros(10), np.arange(10) < 1
    across = auc(*map(np.concatenate, zip(full, sparse, strict=True)))
    assert across.measured == pytest.approx(0.9)
    assert auc_within_cells([full, sparse]).measured == 0.5


CLAIMS = {
    "entries": LAPLACE | {"more": CROWD},
    "files": WHOLE_FILES | {"more": CROWD | {"cells.cache": 20, "routing.bandwidth": 1e6}},
    "audit of entries": LAPLACE | {"eve": AUDIT, "sweeps": 10},
    "audit of files": WHOLE_FILES | {"eve": AUDIT, "sweeps": 10, "more": {"cells.cache": 20}},
}


@pytest.mark.parametrize("claim", CLAIMS)
def test_a_claim_holds_only_while_its_noise_is_whole(monkeypatch, claim):
    assert attacked(**CLAIMS[claim])["verdict"] == "holds"
    monkeypatch.setattr(Noise, "entry_epsilon", lambda self, users: 20 * self.epsilon)
    assert attacked(**CLAIMS[claim])["verdict"] == "broken"
    monkeypatch.setattr(Noise, "release", lambda self, shares, random: shares)
    assert attacked(**CLAIMS[claim])["verdict"] == "broken"


def test_noise_for_entries_does_not_pass_for_noise_for_files(monkeypatch):
    monkeypatch.setattr(Noise, "entry_epsilon", lambda self, users: self.epsilon)
    assert attacked(**CLAIMS["files"])["verdict"] == "broken"


def some_of(*options):
    return st.lists(st.sampled_from(options), min_size=1, unique=True)


@settings(max_examples=40)
@given(
    eve=st.fixed_dictionaries(
        {
            "attack": st.sampled_from(["difference", "difference", "epsilon"]),
            "taps": some_of("backhaul", "bs:cell-0", "cell-1>bs", "bs>cell-1", "access", "core"),
            "phases": st.just(["setup"]) | some_of("setup", "placement", "delivery"),
            "direction": st.sampled_from(["down", "up", "both"]),
        }
    ),
    more=st.fixed_dictionaries(
        {
            "cells.cache": st.integers(1, 15),
            "catalog.files": st.integers(15, 40),
            "routing.links": st.integers(1, 90),
            "routing.bandwidth": st.sampled_from([10, 1000, 10_000]),
            "links.backhaul.loss": st.sampled_from([0, 0, 0.6]),
        }
    ),
    noise=st.sampled_from([{"noise": "lppm"}, LAPLACE, WHOLE_FILES]),
    start=st.sampled_from(["empty", "independent"]),
    epsilon=st.sampled_from([0.01, 1, 10]),
    sweeps=st.integers(1, 3),
    seed=st.integers(0, 99),
)
def test_uploads_with_no_noise_never_hold(noise, **drawn):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Noise, "release", lambda self, shares, random: shares)
        assert attacked(**noise | drawn)["verdict"] != "holds"


@pytest.mark.parametrize("noise", ["lppm", "laplace"])
def test_the_audit_cannot_uphold_more_than_its_sample_can_show(noise):
    found = attacked(eve=AUDIT, noise=noise, epsilon=10)
    assert found["verdict"] == "inconclusive"
    assert "at most. Raise routing.sweeps" in found["reason"]


@pytest.mark.parametrize(("noise", "verdict"), [("lppm", "broken"), ("laplace", "holds")])
def test_the_epsilon_audit(noise, verdict):
    assert attacked(eve={"attack": "epsilon"}, noise=noise, epsilon=1)["verdict"] == verdict


def test_auc_is_the_mann_whitney_statistic_and_its_interval_covers_the_truth():
    random = np.random.default_rng(0)
    positive = np.arange(1000) < 50
    for _ in range(200):
        scores = random.normal(size=1000) + positive
        found = auc(scores, positive)
        assert found.low < scipy.stats.norm.cdf(2**-0.5) < found.high
    tied = scores.round()
    wins = scipy.stats.mannwhitneyu(tied[positive], tied[~positive]).statistic
    assert auc(tied, positive).measured == pytest.approx(wins / 50 / 950)
