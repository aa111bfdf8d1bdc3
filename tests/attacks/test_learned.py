"""`learned` against toy schemes whose best error is known."""

import dataclasses
import runpy
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import edgeemu
from edgeemu import extend as ee
from edgeemu.attacks.learned import rehearsals as rehearsing
from edgeemu.attacks.learned.attack import Learned
from edgeemu.attacks.learned.scorer import LearnedScorer
from edgeemu.attacks.learned.view import blocks
from edgeemu.attacks.scoring.guesses import field_codes
from edgeemu.experiments.run import measure
from edgeemu.plugins.registry import Registry
from edgeemu.runtime import scheduler, worker

FOLDER = Path(__file__).parents[1] / "fixtures/plugins"
PLUGINS = [FOLDER / "leaks.py", FOLDER / "more_leaks.py"]
LEAKS = runpy.run_path(str(PLUGINS[0]))
full = pytest.mark.full


def scenario(stage, leak, sees="payloads", requests=1_500, rate=5, **own):
    return {
        "catalog": {"files": 4, "zipf": 0, "payload": "16 B"},
        "cells": {"count": 1},
        "users": {"count": 4},
        "workload": {"requests": requests, "rate": rate},
        stage: {"leak": leak, **own},
        "adversary": {"eve": {"attack": "learned", "sees": sees}},
    }


def eve(tables, changes=None):
    return measure(tables, changes, plugins=PLUGINS)["attacks"]["eve"]


def error(found):
    return found["metrics"]["error"]["measured"]


@full
@pytest.mark.parametrize(("leak", "best"), LEAKS["BAYES"].items())
def test_it_comes_near_the_best_error(leak, best):
    sees = "headers" if leak in LEAKS["FROM_STATION"] else "payloads"
    found = eve(scenario("leaks", leak, sees, requests=2_000))
    assert error(found) == pytest.approx(best, abs=0.05)
    assert found["verdict"] == ("holds" if best == 3 / 4 else "broken")


def test_it_says_what_gave_the_secret_away():
    found = eve(scenario("leaks", "text"))
    assert (found["verdict"], error(found)) == ("broken", 0)
    assert found["details"]["features"] == ["byte 11 of Note.text"]
    assert (found["details"]["depends_on"], found["details"]["unused"]) == (["Note.text"], [])


@pytest.mark.parametrize(
    "leak",
    [
        "shuffled",
        "queue",
        "float",
        *(
            pytest.param(leak, marks=full)
            for leak in (
                *("bools", "null", "nested", "inner", "absent", "order"),
                *("low bits", "wide xor", "deep byte", "later"),
            )
        ),
    ],
)
def test_it_finds_other_plain_leaks(leak):
    found = eve(scenario("more", leak, rate=100), {"cells.count": 2})
    assert found["verdict"] == "broken"
    assert error(found) < 0.05


@full
@pytest.mark.parametrize("leak", ["delay", "count"])
def test_it_finds_leaks_on_a_busy_link(leak):
    assert error(eve(scenario("leaks", leak, "headers", rate=1_000))) < 0.05


@pytest.mark.parametrize(
    ("leak", "sees", "verdict"),
    [
        ("noise", "payloads", "holds"),
        ("negative", "payloads", "holds"),
        pytest.param("field", "payloads", "broken", marks=full),
        pytest.param("slot", "sizes", "broken", marks=full),
    ],
)
def test_a_nodes_secret(leak, sees, verdict):
    found = eve(scenario("poll", leak, sees), {"users.count": 1_500})
    assert found["verdict"] == verdict
    assert (error(found) == 0) == (verdict == "broken")


def test_each_source_of_a_secret_is_varied():
    """One user in ten picks at random, by a coin that the view does not show."""
    found = eve(scenario("poll", "whim"), {"users.count": 1_500})
    assert found["verdict"] == "broken"
    assert error(found) == pytest.approx(0.1 * 3 / 4, abs=0.025)


def test_what_nodes_publish_is_part_of_the_view():
    found = eve(scenario("more", "published"))
    assert found["verdict"] == "inconclusive"
    assert found["details"]["depends_on"] == ["the published value served"]


def test_frames_from_before_the_first_request_earn_nothing():
    found = eve(scenario("leaks", "int"), {"adversary.eve.taps": ["core"]})
    assert found["frames"] > 0
    assert (found["verdict"], found["reason"][:8]) == ("inconclusive", "Evidence")


def test_requests_that_it_cannot_hear_do_not_pass_for_protected(tmp_path):
    """Every request is in the clear, and it taps one cell of eight."""
    weaker = PLUGINS[0].read_text().replace('">=", 1 - 1 / FILES', '">=", 0.5')
    (tmp_path / "weaker.py").write_text(weaker)
    changes = {"cells.count": 8, "users.count": 8, "adversary.eve.taps": ["cell-0>bs"]}
    result = measure(scenario("leaks", "int"), changes, plugins=[tmp_path / "weaker.py"])
    found = result["attacks"]["eve"]
    assert error(found) == pytest.approx(7 / 8 * 3 / 4, abs=0.04)
    assert found["verdict"] == "inconclusive"
    assert "hears only part" in found["reason"]


@pytest.mark.parametrize(
    ("access", "remedy"),
    [({}, 'sees = "payloads"'), ({"sees": "payloads", "direction": "down"}, "Widen its taps")],
)
def test_equal_views_do_not_uphold_a_claim_against_a_model_that_sees_more(access, remedy):
    tables = {"catalog": {"files": 4, "zipf": 0}, "users": {"count": 1_500}, "survey": {}}
    found = eve(tables | {"adversary": {"eve": {"attack": "learned", **access}}})
    assert (found["verdict"], found["details"]["depends_on"]) == ("inconclusive", [])
    assert remedy in found["reason"]


def test_a_claim_on_another_metric_leaves_a_figure_and_no_verdict(tmp_path):
    other = PLUGINS[0].read_text().replace('Claim("error"', 'Claim("success"')
    (tmp_path / "other.py").write_text(other)
    result = measure(scenario("leaks", "int"), plugins=[tmp_path / "other.py"])
    found = result["attacks"]["eve"]
    assert (found["verdict"], error(found)) == (None, 0)


class Pair(ee.Fact, frozen=True):
    one: int
    other: float


@pytest.mark.parametrize("fields", ["a", "ab", "abc"])
def test_different_secrets_get_different_numbers_and_none_gets_0(fields):
    columns = np.indices([6] * len(fields)).reshape(len(fields), -1) - 3
    secret = ee.Secret(Pair, tuple(fields))
    codes = ee.Secrets(secret).encode(dict(zip(fields, columns, strict=True)))
    assert len(set(codes.tolist()) - {0}) == 6 ** len(fields)
    for found, values in zip(field_codes(secret, codes), columns, strict=True):
        assert np.ptp(found - values) == 0


@pytest.mark.parametrize(("value", "why"), [(0.5, "no whole number"), (2.0**32, "too large")])
def test_secrets_that_would_share_a_number_are_refused(value, why):
    facts = {"request": np.array([0]), "one": np.array([0]), "other": np.array([value])}
    batch = SimpleNamespace(facts=lambda kind: facts)
    with pytest.raises(edgeemu.RunError, match=f"Pair.other is {why}"):
        ee.Secrets(ee.Secret(Pair, ("one", "other"))).feed(batch)


def test_it_does_not_vouch_for_a_cipher():
    found = eve(scenario("more", "cipher"))
    assert found["verdict"] == "inconclusive"
    assert found["details"]["unused"] == ["Note.blob"]
    assert "Note.blob" in found["reason"]


@pytest.mark.parametrize("files", [2, 4])
def test_a_key_that_lasts_the_run_is_not_guessed_by_luck(files):
    found = eve(scenario("more", "keyed"), {"catalog.files": files})
    assert (found["verdict"], found["details"]["features"]) == ("inconclusive", [])


def test_such_a_key_does_not_hide_how_common_each_file_is():
    found = eve(scenario("more", "keyed"), {"catalog.zipf": 1})
    assert (found["verdict"], error(found)) == ("broken", 0)


def test_a_secret_that_all_nodes_share_is_not_guessed_by_luck():
    runs = (eve(scenario("poll", "fashion"), {"users.count": 400, "seed": n}) for n in range(20))
    lucky = next(found for found in runs if error(found) == 0)
    assert lucky["verdict"] == "inconclusive"


def test_a_claim_that_a_blind_guess_beats_is_broken_and_says_so():
    found = eve(scenario("more", "noise", bound=0.9))
    assert found["verdict"] == "broken"
    assert "without the view" in found["learned"]


def test_a_leak_within_the_claim_does_not_vouch_for_a_field_that_it_cannot_read():
    found = eve(scenario("more", "bit and file", bound=0.45))
    assert error(found) == pytest.approx(1 / 2, abs=0.04)
    assert found["verdict"] == "inconclusive"
    assert "Note.blob" in found["reason"]


def test_a_claim_that_it_meets_exactly_is_not_upheld_where_the_views_differ():
    found = eve(scenario("more", "coin", bound=3 / 8))
    assert error(found) == pytest.approx(3 / 8, abs=0.04)
    assert (found["verdict"], found["details"]["unused"]) == ("inconclusive", ["Note.blob"])


@pytest.mark.parametrize(("leak", "verdict"), [("number", "broken"), ("hash", "inconclusive")])
def test_files_that_no_rehearsal_had_do_not_pass_for_protected(leak, verdict):
    found = eve(scenario("more", leak, requests=400, bound=0.5), {"catalog.files": 10_000})
    assert found["verdict"] == verdict
    assert (error(found) < 0.01) == (leak == "number")


def test_with_no_claim_an_empty_view_gives_neither_a_verdict_nor_a_figure():
    tables = {"workload": {"requests": 100}, "replacement": {}}
    found = eve(tables | {"adversary": {"eve": {"attack": "learned", "taps": ["macro"]}}})
    assert (found["verdict"], error(found)) == (None, None)
    assert "heard nothing" in found["learned"]


def test_an_empty_view_earns_nothing():
    found = eve(scenario("more", "silent", requests=100))
    assert (found["verdict"], found["details"]["depends_on"]) == ("inconclusive", [])
    assert "saw no frame" in found["reason"]


def test_a_leak_that_starts_after_a_short_rehearsal_does_not_hold(monkeypatch):
    monkeypatch.setitem(rehearsing.REQUESTS, "payloads", 100)
    found = eve(scenario("more", "eventually", requests=500))
    assert found["verdict"] == "inconclusive"
    assert found["details"]["depends_on"] == ["frames late in a run of full length"]


def test_other_secrets_behind_the_same_view_get_the_same_guesses(monkeypatch):
    """The truth is changed on its way to the scorer, along with what links frames to requests."""
    guesses = []
    score, grant = LearnedScorer.score, LearnedScorer.grant

    def scoring(scorer, answer):
        guesses.extend(each.guesses for each in answer)
        score(scorer, answer)

    def lying(scorer, batch, rows):
        if "Requested" in batch.truth:
            batch.truth["Requested"]["file"] = (batch.truth["Requested"]["file"] + 1) % 4
        frames = dataclasses.replace(batch.frames, request=batch.frames.request[::-1])
        return grant(scorer, dataclasses.replace(batch, frames=frames), rows)

    tables = scenario("leaks", "int", requests=200)
    monkeypatch.setattr(rehearsing, "ENOUGH_QUESTIONS", 1)
    monkeypatch.setattr(LearnedScorer, "score", scoring)
    assert error(eve(tables)) == 0
    monkeypatch.setattr(LearnedScorer, "grant", lying)
    assert error(eve(tables)) == 1
    assert np.array_equal(*guesses)


def test_replay_and_other_batch_ends_give_the_live_figures(monkeypatch, tmp_path):
    for name, value in {"MOST_QUESTIONS": 40, "MOST_FRAMES": 150, "FRAMES_AHEAD": 3}.items():
        monkeypatch.setattr(blocks, name, value)
    monkeypatch.setattr(rehearsing, "ENOUGH_QUESTIONS", 1)
    tables = scenario("leaks", "count", "headers", requests=300, rate=500)
    live = edgeemu.run(tables, plugins=PLUGINS, inline=True, out=tmp_path / "run")
    found = live.result["attacks"]["eve"]
    assert 0 < error(found) < 0.5  # blocks this small cut some requests off from their frames
    assert live.attack(plugins=PLUGINS)["eve"] == found
    for module in (scheduler, worker):
        monkeypatch.setattr(module, "BATCH_FRAMES", 37)
    assert eve(tables) == found


GUESSER = """
from edgeemu import extend as ee

class Ask(ee.Message, frozen=True):
    file: int

class Reader(ee.Attack):
    name, stage, scorer = "reader", "leaks", ee.GuessScorer
    access = ee.Access(taps=["backhaul"], sees="payloads")

    def observe(self, view):
        rows = view.of(Ask)
        return ee.guess(view, rows, file=[ask.file for ask in view.decode(Ask, rows)])
"""


@pytest.mark.parametrize(
    ("leak", "unmatched", "verdict"),
    [("carousel", 1_001 - 100, "inconclusive"), ("count", 0, "broken")],
)
def test_cover_traffic_buys_a_guess_by_frame_no_verdict(leak, unmatched, verdict, tmp_path):
    (tmp_path / "reader.py").write_text(GUESSER)
    tables = scenario("leaks", leak, requests=100, ticks=1_000)
    plugins = [PLUGINS[0], tmp_path / "reader.py"]
    found = measure(tables, {"adversary.eve.attack": "reader"}, plugins=plugins)["attacks"]["eve"]
    assert (error(found), found["verdict"]) == (0, verdict)
    assert found["metrics"]["unmatched"]["measured"] == unmatched


def test_cover_traffic_is_named_where_there_is_no_claim(tmp_path):
    unclaimed = PLUGINS[0].read_text().replace("def claim(", "def unused(")
    (tmp_path / "reader.py").write_text(unclaimed + GUESSER[GUESSER.index("class Reader") :])
    tables = scenario("leaks", "carousel", requests=100, ticks=1_000)
    result = measure(tables, {"adversary.eve.attack": "reader"}, plugins=[tmp_path / "reader.py"])
    assert result["attacks"]["eve"]["verdict"] is None
    assert "unmatched" in result["attacks"]["eve"]["learned"]


def test_its_default_taps_are_links_that_the_stage_uses():
    registry = Registry()
    for stage in map(registry.stage, registry.stage_names()):
        taps = Learned.default_access(stage).taps
        assert taps and set(taps) <= set(stage.links), stage.name
    assert Learned.default_access(ee.ServingStage).taps == ["backhaul"]


@pytest.mark.parametrize("stage", ["routing", "leasing", "coded", "relay", "replacement"])
def test_its_default_taps_carry_the_traffic_of_requests(stage, tmp_path):
    changes = {"adversary": None, "workload.requests": 60, "workload.warmup": 0}
    if stage == "leasing":
        changes["survey.reporters"] = 1000
    run = edgeemu.run(stage, set=changes, inline=True, out=tmp_path)
    frames = run.trace(stage=stage).to_pylist()
    links = {frame["link"] for frame in frames if frame["phase"] == "delivery"}
    assert links & set(Learned.default_access(Registry().stage(stage)).taps)


@full
def test_thousands_of_files_are_told_apart_by_their_sizes(tmp_path):
    random = np.random.default_rng(1)
    files = random.integers(3_000, size=12_000)
    sizes = random.integers(100, 6_000, size=3_000)[files]
    rows = "".join(
        f"{n},{row[0]},{row[1]}\n" for n, row in enumerate(zip(files, sizes, strict=True))
    )
    (tmp_path / "log.csv").write_text("time,file,size\n" + rows)
    tables = {
        "catalog": {"lengths": "real", "payload": "16 B"},
        "workload": {"from": str(tmp_path / "log.csv")},
        "replacement": {},
        "adversary": {"eve": {"attack": "learned"}, "best": {"attack": "fingerprint"}},
    }
    attacks = measure(tables)["attacks"]
    assert error(attacks["eve"]) == pytest.approx(error(attacks["best"]), abs=0.05)


def test_half_a_leak_that_it_reads_does_not_vouch_for_the_rest_of_that_field():
    """It reads the file's parity from the top of a number. That number modulo 11 is the file."""
    tables = scenario("sharded", None, rate=0.1) | {"sharded": {}}
    result = measure(tables, {"catalog.files": 8}, plugins=[FOLDER / "false_holds.py"])
    found = result["attacks"]["eve"]
    assert error(found) == pytest.approx(3 / 4, abs=0.04)
    assert found["verdict"] == "inconclusive"
    assert "Note.number" in found["reason"]
