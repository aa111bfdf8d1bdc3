import math

import pytest

import edgeemu
from edgeemu.errors import InputError
from edgeemu.experiments.replay import attack

PAPER = {"catalog.files": 100, "users.cache": 25, "catalog.payload": "64 B"}
TAPS = {
    "adversary.few": {"attack": "key-reuse", "known_files": 12},
    "adversary.many": {"attack": "key-reuse", "known_files": 30},
    "adversary.all": {"attack": "all-hops"},
}


def recovered(result):
    return {name: a["metrics"]["recovered"]["measured"] for name, a in result["attacks"].items()}


@pytest.mark.parametrize("content", ["random", "text"])
def test_taps_recover_files_once_they_know_enough(small, content):
    result = small(PAPER | TAPS | {"workload.requests": 2700, "catalog.content": content})
    got = recovered(result)
    assert got["few"] < 0.01
    assert got["many"] >= 0.95
    assert got["all"] == 1
    assert not result["attacks"]["many"]["in_model"]
    assert not result["attacks"]["all"]["in_model"]


def test_a_pad_leaves_the_taps_nothing(small):
    result = small(PAPER | TAPS | {"workload.requests": 2700, "relay.pad": True})
    assert recovered(result) == {"few": 0, "many": 0, "all": 0}
    assert all(each["details"]["targets"] >= 100 for each in result["attacks"].values())


def test_all_hops_needs_as_many_blocks_as_there_are_files(small):
    assert recovered(small(PAPER | TAPS | {"workload.requests": 10}))["all"] == 0


def test_only_later_fetches_of_unknown_files_are_targets(small):
    # After 200 fetches, each of the two victims' 24 files is known but for a chance of 2e-4.
    busy = {"users.share": [0.5] * 2 + [0] * 58, "workload.requests": 600}
    result = small(busy | {"adversary.eve": {"attack": "key-reuse", "known_files": 200}})
    eve = result["attacks"]["eve"]
    assert (eve["details"]["targets"], eve["verdict"]) == (0, "inconclusive")


def test_uncoded_files_need_no_known_plaintext(small):
    eve = {"attack": "key-reuse", "known_files": 0}
    result = small({"relay.placement": "uncoded", "adversary.eve": eve})
    assert recovered(result) == {"eve": 1}
    assert not result["attacks"]["eve"]["in_model"]


def test_collusion_follows_the_reference_probabilities_despite_a_pad(small):
    groups = {f"adversary.of{n}": {"attack": "collusion", "colluders": n} for n in (3, 4, 5)}
    sizes = {"users.count": 600, "workload.requests": 1, "relay.pad": True}
    got = recovered(small(PAPER | groups | sizes))
    assert (got["of3"], got["of5"]) == (0, 1)
    # A group's share is about 1, 1/2 or 1/4, with a standard deviation of 0.27.
    assert got["of4"] == pytest.approx(0.6103, abs=3.3 * 0.27 / math.sqrt(150))


@pytest.mark.parametrize(("scrambler", "share"), [("public", 1), ("keyed", 0)])
def test_the_old_file_gives_the_new_one_unless_the_scrambler_is_keyed(small, scrambler, share):
    changes = {"relay.updates": 4, "relay.scrambler": scrambler, "relay.pad": True}
    result = small(changes | {"adversary.eve": {"attack": "update"}})
    assert recovered(result) == {"eve": share}
    assert result["attacks"]["eve"]["details"]["targets"] == 4


def test_a_tap_on_the_wrong_links_measures_nothing(small):
    deaf = {"attack": "all-hops", "taps": ["secure"]}
    assert recovered(small({"adversary.eve": deaf})) == {"eve": None}


@pytest.mark.parametrize(
    ("adversary", "message"),
    [
        ({"attack": "key-reuse", "known_prefix": "48 B"}, "nothing to recover"),
        ({"attack": "key-reuse", "sees": "headers"}, "payloads"),
        ({"attack": "all-hops", "known_prefix": "2 B"}, '"6 B"'),
        ({"attack": "collusion", "colluders": 61}, "only 60 users"),
        ({"attack": "update"}, "relay.updates"),
    ],
)
def test_an_attack_that_cannot_work_is_refused(small, adversary, message):
    with pytest.raises(InputError, match=message):
        small({"adversary.eve": adversary})


def test_a_replay_gives_the_live_figures(tmp_path):
    changes = {"relay.users": 40, "workload.requests": 1000, "links.d2d.loss": 0.02}
    run = edgeemu.run("relay", set=changes, inline=True, out=tmp_path / "run")
    assert attack(run.path) == run.result["attacks"]
