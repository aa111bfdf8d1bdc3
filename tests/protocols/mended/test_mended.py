"""Each fault that was mended lives on in `faults`, as a plug-in that takes its stage's place."""

from pathlib import Path

import pytest

import edgeemu
from edgeemu.experiments.run import measure

FAULTS = Path(__file__).parent / "faults"
SQUARE = {
    "seed": 1,
    "stages": ["coded"],
    "catalog": {"files": 8, "zipf": 1.5, "payload": "400 B"},
    "cells": {"grid": {"spacing": "60 m", "radius": "45 m"}, "range": "45 m", "cache": 3},
    "users": {"count": 40, "square": "60 m"},
    "workload": {"requests": 60, "rate": 20_000},
}
# No user reaches all four cells, as one in the middle of the square would.
FEW_USERS = SQUARE | {"users": {"cells": [[0, 1], [1], [2, 3]]}, "coded": {"secrecy": ["cache"]}}
# The least popular files have one packet in a cell, and a packet is two bytes.
SHORT_FILES = SQUARE | {"coded": {"secrecy": ["resend"]}}
SHORT_FILES["catalog"] = {"files": 8, "zipf": 1.5, "payload": "150 B"}
TRANSFORMED = SQUARE | {"coded": {"secrecy": ["resend"], "transform": True}}
REDRAWN = {
    "seed": 1,
    "catalog": {"files": 4, "zipf": 1.0, "payload": "8 B"},
    "cells": {"count": 1, "cache": 2},
    "users": {"count": 1},
    "workload": {"requests": 1500, "rate": 100_000},
    "probabilistic": {"policy": "dpc", "against": "cell-aware", "redraw_every": 1},
}
CASES = {
    # The scenario, the adversary that finds the fault, and its verdict on the mended scheme.
    "planned_for_users": (FEW_USERS, {"attack": "cache-reader"}, "holds"),
    "unkeyed_filler": (SHORT_FILES, {"attack": "wiretap"}, "inconclusive"),
    "no_transform": (TRANSFORMED, {"attack": "wiretap", "known_prefix": "16 B"}, "holds"),
    "unpadded_fills": (
        REDRAWN,
        {"attack": "placement", "phases": ["placement", "delivery"]},
        "holds",
    ),
}


@pytest.mark.parametrize("fault", CASES)
def test_an_attack_breaks_the_fault_and_not_the_mended_scheme(fault):
    scenario, adversary, mended = CASES[fault]
    changes = {"adversary.eve": adversary}
    faulty = measure(scenario, changes, plugins=[FAULTS / f"{fault}.py"])
    assert faulty["attacks"]["eve"]["verdict"] == "broken"
    assert measure(scenario, changes)["attacks"]["eve"]["verdict"] == mended


def is_like(found, fault):
    """Whether an adversary that a challenge found is one that the mend should stop.

    Stronger ones break the mended schemes too, as by reading the caches' packets on their way.
    """
    if fault == "unpadded_fills":
        return found["attack"] == "placement" and found["sees"] != "payloads"
    if fault == "no_transform":
        return "known_prefix" in found and found["phases"] == ["delivery"]
    return found["in_model"]


@pytest.mark.full
@pytest.mark.filterwarnings("ignore:.*refill measures")
@pytest.mark.parametrize("fault", CASES)
def test_a_challenge_breaks_the_fault_with_no_hint_and_not_the_mended_scheme(tmp_path, fault):
    def breaks(name, plugins):
        options = {"plugins": plugins, "time": 0, "inline": True, "out": tmp_path / name}
        (claim,) = edgeemu.challenge(CASES[fault][0], **options).result["claims"]
        return any(is_like(found, fault) for found in claim["broken_by"])

    assert breaks("faulty", [FAULTS / f"{fault}.py"])
    assert not breaks("mended", [])
