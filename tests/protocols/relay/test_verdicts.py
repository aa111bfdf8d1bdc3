"""`holds` must be earned, and the paper is judged only by what it claims."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from edgeemu.experiments.run import measure
from edgeemu.protocols.relay.scorers import counting
from edgeemu.protocols.relay.stage import Relay
from edgeemu.protocols.relay.theory import masks
from edgeemu.scheme.claim import Claim

BUSY = {"users.count": 12, "users.cache": 6, "catalog.payload": "160 B", "workload.requests": 240}
TAPS = {
    "adversary.last": {"attack": "key-reuse", "known_files": 9},
    "adversary.all": {"attack": "all-hops"},
}
BLIND = {"attack": "key-reuse", "known_files": 0, "known_prefix": "0 B"}
UPDATE = {"relay.updates": 1, "adversary.old": {"attack": "update"}}
REPAIRS = {"relay.pad": True, "relay.scrambler": "keyed"}


def verdicts(result):
    return {name: each["verdict"] for name, each in result["attacks"].items()}


def test_the_repairs_hold_until_their_streams_are_taken_away(small, monkeypatch):
    changes = BUSY | TAPS | UPDATE | REPAIRS
    result = small(changes)
    assert set(verdicts(result).values()) == {"holds"}
    assert set(result["stages"]["relay"]["metrics"]) <= set(Relay.all_quantities())
    scrambler = masks.scrambler
    monkeypatch.setattr(masks, "pad", lambda seed, size: 0)
    monkeypatch.setattr(masks, "scrambler", lambda key, *rest: scrambler(masks.PUBLIC, *rest))
    assert set(verdicts(small(changes)).values()) == {"broken"}


@pytest.mark.parametrize("routing", ["reactive", "proactive"])
def test_unprotected_is_what_a_run_without_the_pad_measures(small, monkeypatch, routing):
    claims = []

    def remember(*arguments):
        claims.append(Claim(*arguments))
        return claims[-1]

    changes = BUSY | TAPS | {"relay.routing": routing, "workload.rate": 5}
    bare = small(changes)["attacks"]
    monkeypatch.setattr(counting, "Claim", remember)
    small(changes | {"relay.pad": True})
    measured = [each["metrics"]["recovered"]["measured"] for each in bare.values()]
    assert min(measured) > 0.5
    assert [claim.unprotected for claim in claims] == pytest.approx(measured)


access = st.fixed_dictionaries(
    {
        "taps": st.lists(
            st.sampled_from(["d2d", "macro", "core", "secure", "user-0:user-1", "bs>user-2"]),
            unique=True,
            min_size=1,
            max_size=3,
        ),
        "phases": st.lists(
            st.sampled_from(["delivery", "placement", "setup"]), unique=True, min_size=1
        ),
        "direction": st.sampled_from(["both", "down", "up"]),
    }
)


@settings(max_examples=20)
@given(access, st.sampled_from([2, 30, 150]), st.sampled_from([0, 3, 9]), st.booleans())
def test_nothing_holds_without_protection(small, access, requests, known, empty_pad):
    changes = BUSY | TAPS | UPDATE | {"workload.requests": requests, "relay.pad": empty_pad}
    for name in ("adversary.last", "adversary.all", "adversary.old"):
        changes[name] = changes[name] | access
    changes["adversary.last.known_files"] = known
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(masks, "pad", lambda seed, size: 0)
        assert "holds" not in verdicts(small(changes)).values()


@pytest.mark.parametrize(
    ("changes", "name", "reason"),
    [
        ({"adversary.all.taps": ["core"]}, "all", "saw no frame"),
        ({"adversary.all.taps": ["d2d", "secure"]}, "all", "Passed"),
        ({"adversary.last.taps": ["d2d", "secure"]}, "last", "Passed"),
        ({"workload.requests": 2}, "all", "workload.requests"),
        ({"adversary.last.known_files": 0}, "last", "known_files"),
    ],
)
def test_a_tap_that_could_not_have_found_a_leak_is_inconclusive(small, changes, name, reason):
    found = small(BUSY | TAPS | REPAIRS | changes)["attacks"][name]
    assert found["verdict"] == "inconclusive"
    assert reason in found["reason"]


def test_a_tap_that_hears_no_hop_has_no_targets(small):
    found = small(BUSY | TAPS | {"adversary.all.taps": ["core"]})["attacks"]["all"]
    assert found["details"]["targets"] == 0


@pytest.mark.parametrize("pad", [False, True])
def test_a_head_that_all_files_share_asks_for_a_longer_prefix(small, tmp_path, pad):
    rng = np.random.default_rng(1)
    for number in range(24):
        (tmp_path / f"{number}.html").write_bytes(b"<" * 58 + rng.bytes(100))
    changes = BUSY | TAPS | {"catalog.folder": str(tmp_path), "relay.pad": pad}
    result = small(changes)
    assert verdicts(result) == {"last": "inconclusive", "all": "inconclusive"}
    for each in result["attacks"].values():
        assert 'known_prefix to "64 B"' in each["reason"]
    longer = small(changes | {f"adversary.{name}.known_prefix": "64 B" for name in ("last", "all")})
    assert verdicts(longer)["last"] == ("holds" if pad else "broken")
    assert longer["attacks"]["all"]["metrics"]["recovered"]["measured"] == (0 if pad else 1)


def test_only_the_last_hop_and_the_update_of_coded_caches_are_the_papers_claims(small):
    changes = BUSY | TAPS | UPDATE | {"adversary.group": {"attack": "collusion"}}
    result = small(changes)
    assert verdicts(result) == {"last": "broken", "all": None, "old": "broken", "group": None}
    assert not any(each["in_model"] for each in result["attacks"].values())
    assert "16 bytes of every file" in result["attacks"]["last"]["granted"]
    assert verdicts(small(changes | {"relay.placement": "uncoded"}))["last"] is None


@pytest.mark.parametrize("known", [{"known_files": 9}, {"known_prefix": "16 B"}])
def test_a_known_file_or_prefix_is_beyond_theorem_6(small, known):
    found = small(BUSY | {"adversary.eve": BLIND | known})["attacks"]["eve"]
    assert found["beyond"] == ["It knows files or their first bytes, and Theorem 6 grants neither."]


def test_the_papers_eavesdropper_fails_on_keyed_hops_and_reads_plain_ones(small):
    changes = BUSY | {"adversary.eve": BLIND}
    found = small(changes)["attacks"]["eve"]
    assert (found["verdict"], found["in_model"], found["granted"]) == ("holds", True, "")
    assert found["metrics"]["recovered"]["predicted"] == 0
    plain = small(changes | {"relay.placement": "uncoded"})["attacks"]["eve"]
    assert plain["metrics"]["recovered"]["measured"] == 1


def test_fallbacks_take_away_the_predicted_hops_and_carry_a_new_file_in_the_clear(small):
    changes = BUSY | UPDATE | REPAIRS | {"links.d2d.loss": 0.9, "workload.rate": 1}
    result = small(changes | {"catalog.files": 12, "workload.requests": 100})
    stage = result["stages"]["relay"]
    assert stage["metrics"]["fallbacks"]["measured"] > 0
    assert [stage["metrics"][name]["predicted"] for name in ("hops", "throughput")] == [None] * 2
    assert "fell back" in stage["notes"][0]
    assert verdicts(result) == {"old": "broken"}


def test_an_update_does_not_know_which_of_the_unused_files_is_least_popular(small):
    changes = BUSY | {"relay.updates": 1, "workload.requests": 1}
    replaced = [
        int(small(changes | {"seed": seed})["stages"]["relay"]["details"]["replaced"][0])
        for seed in range(20)
    ]
    # Uniform over 24 files, with a standard deviation of 6.9.
    assert np.mean(replaced) == pytest.approx(11.5, abs=3.3 * 6.9 / np.sqrt(20))


@pytest.mark.parametrize(
    ("seed", "payload", "keys", "adversary"),
    [
        (6, "2 B", {"pad": True}, {"attack": "key-reuse", "known_files": 5, "known_prefix": "1 B"}),
        (0, "1 B", {"scrambler": "keyed", "updates": 6}, {"attack": "update"}),
    ],
)
def test_a_lucky_guess_at_one_byte_breaks_nothing(seed, payload, keys, adversary):
    scenario = {"seed": seed, "relay": keys, "adversary": {"eve": adversary}}
    changes = {"catalog.files": 6, "catalog.payload": payload, "users.cache": 3, "users.count": 20}
    changes["workload.requests"] = 1000 if "pad" in keys else 30
    eve = measure("relay", changes | scenario)["attacks"]["eve"]
    assert eve["details"]["recoveries"] > 0
    assert eve["verdict"] == "inconclusive"
    assert "luck may explain" in eve["reason"]
