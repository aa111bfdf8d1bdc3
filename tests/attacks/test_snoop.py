import pyarrow.parquet as pq
import pytest

import edgeemu
from edgeemu.errors import InputError
from edgeemu.experiments.run import measure

SMALL = {"stages": ["replacement"], "workload": {"requests": 400, "warmup": 100}}
TREE = {"network.tree": {"depth": 1, "branches": 2}}


def snoop(taps, changes, **keys):
    eve = {"attack": "snoop", "taps": taps, **keys}
    result = measure(SMALL | {"adversary": {"eve": eve}}, changes)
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


@pytest.mark.parametrize("copy", ["everywhere", "down"])
def test_a_reply_gives_its_file_away(copy):
    got = snoop(["transit"], TREE | {"replacement.copy": copy}, direction="down")
    assert (got["read"], got["linked"]) == (pytest.approx(1 - got["hit_ratio"]), 0)
    assert snoop(["access"], TREE, direction="down")["linked"] == 1


def test_its_guesses_are_saved(tmp_path):
    scenario = SMALL | {"adversary": {"eve": {"attack": "snoop"}}}
    run = edgeemu.run(scenario, inline=True, out=tmp_path / "run")
    guesses = pq.read_table(tmp_path / "run/guesses/eve.parquet").to_pydict()
    read = run.result["attacks"]["eve"]["metrics"]["read"]["measured"]
    assert all(guesses["right"])
    assert len(set(guesses["request"])) == round(300 * read) > 0


def test_an_aerial_hears_the_nodes_of_a_graph_that_lie_near(tmp_path):
    nodes = "West,,0,-1\nMiddle,,0,0\nEast,,0,1\n"
    edges = "West,Middle,,\nMiddle,East,,\nEast,Nowhere,,\n"
    (tmp_path / "graph.csv").write_text("from,to,lat,lon\n" + nodes + edges)
    graph = {"network.from": str(tmp_path / "graph.csv")}
    heard = snoop([], graph, at=[111_195, 0], range="100 m")  # a degree of the equator
    assert heard["linked"] == snoop(["East"], graph)["linked"] == pytest.approx(0.25, abs=0.1)


def test_another_scheme_is_refused():
    with pytest.raises(InputError, match="snoop"):
        measure("coded", {"adversary": {"eve": {"attack": "snoop"}}})
