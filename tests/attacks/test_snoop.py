import pytest

from edgeemu.errors import InputError
from edgeemu.experiments.run import measure

SMALL = {"stages": ["replacement"], "workload": {"requests": 400, "warmup": 100}}
TREE = {"network.tree": {"depth": 1, "branches": 2}}


def snoop(taps, changes):
    result = measure(SMALL | {"adversary": {"eve": {"attack": "snoop", "taps": taps}}}, changes)
    metrics = result["stages"]["replacement"]["metrics"] | result["attacks"]["eve"]["metrics"]
    return {name: each["measured"] for name, each in metrics.items()}


def test_in_a_star_every_miss_names_its_user():
    got = snoop(["backhaul"], {})
    assert got["read"] == got["linked"] == pytest.approx(1 - got["hit_ratio"])


@pytest.mark.parametrize("copy", ["everywhere", "central"])
def test_on_a_graph_no_miss_does(copy):
    got = snoop(["transit"], TREE | {"replacement.copy": copy})
    assert (got["read"], got["linked"]) == (pytest.approx(1 - got["hit_ratio"]), 0)


def test_an_enquiry_names_the_file():
    near = {
        "cells.grid": {"spacing": "100 m", "radius": "110 m"},
        "network.within": "150 m",
    }
    assert snoop(["transit"], near)["read"] == 0
    got = snoop(["transit"], near | {"replacement.ask_neighbours": True})
    assert (got["read"], got["linked"]) == (pytest.approx(1 - got["hit_ratio"]), 0)


def test_another_scheme_is_refused():
    with pytest.raises(InputError, match="snoop"):
        measure("coded", {"adversary": {"eve": {"attack": "snoop"}}})
