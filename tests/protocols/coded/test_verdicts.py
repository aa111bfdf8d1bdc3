"""`holds` must be earned, and S1 is blamed only where its premises are met."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from edgeemu.experiments.run import measure
from edgeemu.protocols.coded import nodes
from edgeemu.protocols.coded.stage import Coded
from edgeemu.protocols.coded.theory import placement, transform
from edgeemu.scheme.claim import Claim

SMALL = {"catalog.files": 20, "cells.cache": 4, "coded.packets": 20, "users.count": 200}
SMALL |= {"workload.requests": 100, "coded.requests_per_cell": None}
REPAIRED = SMALL | {"coded.secrecy": ["resend", "cache"]}
S1 = SMALL | {"coded.secrecy": ["backhaul"], "workload.requests": 40}


def verdicts(result):
    return [result["attacks"][name]["verdict"] for name in ("wire", "reader")]


def no_bounds(secrecy, popularity, packets, requests, reach):
    return np.zeros(len(popularity), np.int64), packets


def test_the_repairs_hold_and_say_how_much_was_tried(square):
    result = square(REPAIRED)
    assert verdicts(result) == ["holds", "holds"]
    places = result["attacks"]["reader"]["details"]["places"]
    assert f"tried {20 * len(places)} recoveries" in result["attacks"]["reader"]["reason"]
    assert set(result["stages"]["coded"]["metrics"]) <= set(Coded.all_quantities())


def test_a_plan_that_ignores_its_constraints_breaks_both_claims(square, monkeypatch):
    monkeypatch.setattr(placement, "bounds", no_bounds)
    assert verdicts(square(REPAIRED)) == ["broken", "broken"]


def test_fresh_replies_break_resend(square, monkeypatch):
    prepare = nodes.BaseStation.prepare

    def never_resend(station):
        station.resends = False
        prepare(station)

    monkeypatch.setattr(nodes.BaseStation, "prepare", never_resend)
    assert verdicts(square(REPAIRED)) == ["broken", "holds"]


def test_a_transform_that_masks_nothing_lets_text_decode(square, monkeypatch):
    text = {"catalog.content": "text", "coded.transform": True}
    text |= {f"adversary.{name}.knows": "ascii" for name in ("wire", "reader")}
    text |= {"coded.packets": 100, "catalog.payload": "1568 B"}
    assert verdicts(square(REPAIRED | text)) == ["holds", "holds"]
    monkeypatch.setattr(transform, "wrap", lambda content, key: content + key)
    monkeypatch.setattr(transform, "unwrap", lambda package: package[: -transform.KEY_SIZE])
    assert verdicts(square(REPAIRED | text)) == ["broken", "broken"]


@settings(max_examples=40)
@given(
    st.fixed_dictionaries(
        {
            "seed": st.integers(0, 99),
            "catalog.zipf": st.sampled_from([0, 0.7, 3]),
            "cells.cache": st.sampled_from([0, 1, 6, 20]),
            "cells.range": st.sampled_from(["35 m", "60 m", "90 m"]),
            "workload.requests": st.sampled_from([1, 4, 40]),
            "adversary.wire.taps": st.builds(
                lambda backhaul, others: [backhaul, *others],
                st.sampled_from(["backhaul", "bs:cell-0", "bs>cell-3"]),
                st.lists(st.sampled_from(["core", "macro", "access"]), unique=True, max_size=2),
            ),
            "adversary.wire.phases": st.lists(
                st.sampled_from(["delivery", "placement", "setup"]), unique=True, min_size=1
            ),
            "adversary.wire.direction": st.sampled_from(["down", "both"]),
            "adversary.reader.sees": st.sampled_from(["sizes", "headers", "payloads"]),
        }
    )
)
def test_nothing_holds_without_protection(square, changes):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(placement, "bounds", no_bounds)
        result = square(SMALL | changes | {"coded.secrecy": ["backhaul", "cache"]})
    assert set(verdicts(result)) <= {"broken", "inconclusive"}


@pytest.mark.parametrize("phases", [["delivery"], ["placement", "delivery"]])
def test_unprotected_is_what_a_run_without_secrecy_measures(square, monkeypatch, phases):
    claims = []

    def remember(*arguments):
        claims.append(Claim(*arguments))
        return claims[-1]

    changes = {"adversary.wire.phases": phases, "cells.range": "45 m"}
    bare = square(SMALL | changes)["attacks"]
    monkeypatch.setattr("edgeemu.protocols.coded.scorers.Claim", remember)
    square(REPAIRED | changes)
    measured = [bare[name]["metrics"]["files"]["measured"] for name in ("wire", "reader")]
    assert [claim.unprotected for claim in claims] == pytest.approx(measured)


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"adversary.wire.phases": ["setup"]}, "saw no frame"),
        ({"adversary.wire.phases": ["placement"]}, "no file here either"),
        ({"adversary.wire.taps": ["backhaul", "access"]}, "does not read the Cached"),
    ],
)
def test_a_tap_that_could_not_have_found_a_leak_is_inconclusive(square, changes, reason):
    wire = square(REPAIRED | changes)["attacks"]["wire"]
    assert wire["verdict"] == "inconclusive"
    assert reason in wire["reason"]


def test_whole_files_on_a_tapped_macro_link_break_resend(square):
    changes = {"cells.range": "35 m", "adversary.wire.taps": ["backhaul", "macro"]}
    wire = square(REPAIRED | changes)["attacks"]["wire"]
    assert (wire["verdict"], wire["in_model"]) == ("broken", False)
    assert [row["link"] for row in wire["details"]["links"] if row["files"]] == ["macro"]
    assert wire["metrics"]["files"]["predicted"] is None


@pytest.mark.parametrize(
    ("changes", "premise"),
    [
        ({}, None),
        ({"coded.requests_per_cell": 2}, "planned for 2"),
        ({"links.access.loss": 0.1}, "frames can be lost"),
        (
            {"stages": ["survey", "coded"], "survey": {"reporters": 1}, "catalog.zipf": 2},
            "another popularity",
        ),
    ],
)
def test_s1_is_blamed_only_within_its_premises(square, changes, premise):
    wire = square(S1 | changes)["attacks"]["wire"]
    assert (wire["verdict"], wire["in_model"]) == ("broken", premise is None)
    assert premise is None or premise in " ".join(wire["beyond"])


def test_city_plans_s1_for_the_load_that_it_sends():
    changes = {"stages": ["coded"], "adversary": {"wire": {"attack": "wiretap"}}}
    wire = measure("city", changes)["attacks"]["wire"]
    assert (wire["verdict"], wire["beyond"]) == ("broken", [])


def test_local_tastes_get_no_prediction(square, tmp_path):
    rows = (f"{number % 4},{number % 4 * 5 + number % 5}" for number in range(100))
    (tmp_path / "t.csv").write_text("\n".join(["user,file", *rows]))
    changes = {"workload.from": str(tmp_path / "t.csv"), "catalog.zipf": None}
    result = square(S1 | changes)
    stage = result["stages"]["coded"]
    wire = result["attacks"]["wire"]
    assert stage["metrics"]["backhaul_rate"]["predicted"] is None
    assert "tastes" in stage["notes"][0]
    assert wire["metrics"]["files"]["predicted"] is None
    assert "follow a log" in wire["learned"]
    assert not wire["in_model"]


@pytest.mark.parametrize(
    ("changes", "verdict"),
    [
        ({}, "holds"),
        ({"catalog.filler": "zeros"}, "broken"),
        ({"catalog.filler": "zeros", "coded.transform": True}, "holds"),
        ({"adversary.wire.knows": "ascii", "adversary.reader.knows": "ascii"}, "broken"),
    ],
)
def test_unequal_files_leak_through_zeros_or_text_but_not_through_a_random_filler(
    square, tmp_path, changes, verdict
):
    rng = np.random.default_rng(1)
    for number in range(20):
        text = rng.integers(32, 127, 2000 - 40 * number, np.uint8)
        (tmp_path / f"{number:02}").write_bytes(text.tobytes())
    folder = {"catalog.folder": str(tmp_path), "coded.packets": 50}
    result = square(REPAIRED | folder | changes)
    assert verdicts(result) == [verdict, verdict]
    assert result["attacks"]["wire"]["in_model"] == (verdict == "holds")
