import gzip
import itertools
import math
import subprocess
import sys

import numpy as np
import pytest
import scipy
from hypothesis import given
from hypothesis import strategies as st

from edgeemu.engine import MS
from edgeemu.errors import InputError
from edgeemu.scenario.topology.graph import paths
from tests.scenario.graph.graphs import QUIRKY, SQUARE, edges, gml, graphml, load, written

QUARTER_OF_THE_EQUATOR = round(math.pi / 2 * 6371.0088 / 200 * MS)


@pytest.mark.parametrize("write", [gml, graphml])
@pytest.mark.parametrize(
    "save",
    [
        str.encode,
        lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
        lambda text: text.encode("utf-16"),
        lambda text: text.encode("cp1252"),
        lambda text: gzip.compress(text.encode()),
    ],
)
def test_each_quirk_of_the_zoo_has_a_rule_and_a_warning(tmp_path, write, save):
    network = written(tmp_path, save(write(*QUIRKY)))
    scenario, warnings = load(network, links={"transit": {"latency": "9 ms"}})
    assert scenario.topology.cell_ids == ["Zéro", "East", "East (2)", "None"]
    assert edges(scenario.topology) == {
        "East-Zéro": (QUARTER_OF_THE_EQUATOR, 1e10),
        "East-East (2)": (5_000, 1e9),
        "East-None": (9 * MS, 1e9),
    }
    assert scenario.resolved["network"]["origin"] == "East"
    quirks = ["used twice", "to itself", "parallel", "no path", "no position", "in one place"]
    assert [[quirk for quirk in quirks if quirk in each] for each in warnings] == [
        [quirk] for quirk in quirks
    ]


def test_the_named_origin_picks_its_piece(tmp_path):
    scenario, _ = load(written(tmp_path, gml(*QUIRKY), origin="Islet"))
    assert scenario.topology.cell_ids == ["Island", "Islet"]
    assert scenario.topology.path(0) == [0, 1]


def test_gml_may_be_on_one_line(tmp_path):
    text = 'Creator "igraph" graph [ node [ id 0 ] node [ id 1 ] edge [ source 0 target 1 ] ]'
    assert load(written(tmp_path, text))[0].topology.cell_ids == ["0", "1"]


def test_a_label_that_names_something_else_gets_its_number(tmp_path):
    text = "from,to,latency\ncell-0,core,1 ms\ncore,cell-1,1 ms\n"
    [warning] = load(written(tmp_path, text))[1]
    assert warning.endswith(": 'core is cell-1', 'cell-1 is cell-2'.")


def test_whole_numbers_with_a_point_name_the_same_nodes(tmp_path):
    text = "from,to,lat,lon\n1,,50.0,8.0\n1,2.0,,\n2,3.0,,\n"
    assert load(written(tmp_path, text))[0].topology.cell_ids == ["1", "2", "3"]


def test_lengths_can_be_ignored(tmp_path):
    scenario, _ = load(written(tmp_path, gml(*QUIRKY), by_length=False))
    assert {latency for latency, _ in edges(scenario.topology).values()} == {MS}


def test_a_real_file_of_the_zoo(shared):
    scenario, warnings = load({"from": str(shared / "data" / "geant-2012.graphml")})
    topology = scenario.topology
    assert (topology.cells, len(topology.graph.ends)) == (40, 61)
    assert topology.cell_id(topology.graph.origin) == "DE"
    # Amsterdam and Brussels are 173 km apart.
    assert edges(topology)["BE-NL"][0] == pytest.approx(173 / 200 * MS, rel=0.01)
    [warning] = warnings
    assert "3 of 40 nodes have no position" in warning


@pytest.mark.parametrize(
    ("text", "assumed"),
    [
        ("from,to,latency,rate\na,b,2.5 ms,10 Mbit/s\n", 0),
        ("Source;Target;Latency (us);Rate [Gbps]\na;b;2500;0.01\n", 0),
        ("from;to;latency (ms);rate (Mbit/s)\na;b;2,5;10\n", 0),
        ("FROM,TO,LATENCY (MS),RATE (MBIT/S)\n a ,b,2.5,10\n", 0),
        ("src\tdst\tdelay_ms\tbandwidth_mbps\na\tb\t2.5\t10\n", 0),
        ("from,to,latency,rate\na,b,2.5,10\n", 2),
        (gml([("a", {}), ("b", {})], [(0, 1, {"latency": "2.5ms", "rate": "10 Mbps"})]), 0),
        (graphml([("a", {}), ("b", {})], [(0, 1, {"delay": 2.5, "capacity": 10})]), 2),
    ],
)
def test_an_edge_states_its_latency_and_rate(tmp_path, text, assumed):
    scenario, warnings = load(written(tmp_path, text))
    assert edges(scenario.topology) == {"a-b": (2_500_000, 1e7)}
    assert ["with no unit" in each for each in warnings] == [True] * assumed


@pytest.mark.parametrize("text", ["1 2\n2 3\n3 4\n", "from,to\n1,2\n2,3\n3,4\n", "a b\nb c\nc d\n"])
def test_no_edge_is_taken_for_a_header(tmp_path, text):
    scenario, _ = load(written(tmp_path, text, columns={"from": 1, "to": 2}))
    assert len(edges(scenario.topology)) == 3


def test_a_column_that_is_passed_over_is_named(tmp_path):
    _, warnings = load(written(tmp_path, "from,to,weight\na,b,3\n"))
    assert "the column 'weight' is not used" in warnings[0]


def test_two_spellings_of_an_accent_name_one_node(tmp_path):
    scenario, _ = load(written(tmp_path, "from,to\na,\u00e9\ne\u0301,b\n", origin="e\u0301"))
    assert scenario.topology.cell_ids == ["a", "\u00e9", "b"]


def test_a_plug_in_gets_neighbours_and_the_path_of_least_latency(tmp_path):
    topology = load(written(tmp_path, SQUARE, origin="A"))[0].topology
    assert topology.cell_ids == list("ABCDE")
    assert [topology.next_hop(cell) for cell in range(5)] == [None, 0, 1, 2, 1]
    assert topology.neighbours(1) == [0, 2, 4]
    assert topology.neighbours(3) == [2, 0]
    assert topology.graph.hops.tolist() == [0, 1, 2, 3, 2]
    # B lies on E's three paths, and on one of the two between A and C: of six pairs.
    assert topology.betweenness()[1] == pytest.approx(3.5 / 6)


@given(st.integers(2, 9), st.randoms(use_true_random=False))
def test_next_hops_follow_scipys_shortest_paths(nodes, rng):
    pairs = {(rng.randrange(node), node) for node in range(1, nodes)}
    pairs |= {pair for pair in itertools.combinations(range(nodes), 2) if rng.random() < 0.3}
    ends = np.array(sorted(pairs))
    latencies = [rng.randint(1, 4) for _ in ends]
    matrix = np.zeros((nodes, nodes))
    matrix[*ends.T] = matrix[*ends.T[::-1]] = latencies
    origin = rng.randrange(nodes)
    distances = scipy.sparse.csgraph.floyd_warshall(matrix)[origin]
    hops = paths.next_hops(nodes, ends, latencies, origin)
    assert hops[origin] == -1
    for node in set(range(nodes)) - {origin}:
        assert 0 < matrix[node, hops[node]] == distances[node] - distances[hops[node]]


def test_a_tree_has_its_users_at_the_leaves():
    topology = load({"tree": {"depth": 3, "branches": 2}})[0].topology
    assert topology.cells == 15
    assert topology.path(14) == [14, 6, 2, 0]
    assert topology.home(np.arange(9)).tolist() == [*range(7, 15), 7]
    assert len(set(topology.betweenness()[3:7])) == 1


def test_within_joins_near_cells_and_keeps_their_backhauls():
    cells = {"grid": {"spacing": "100 m", "radius": "220 m"}}
    topology = load({"within": "100 m"}, cells=cells)[0].topology
    assert (topology.cells, len(topology.graph.ends)) == (16, 24)
    assert {link.latency for link in topology.graph.links} == {500}
    assert {topology.next_hop(cell) for cell in range(16)} == {None}
    assert len(load({"within": "150 m"}, cells=cells)[0].topology.graph.ends) == 24 + 18


BOMB = '<?xml version="1.0"?>\n<!DOCTYPE g [<!ENTITY a "aa"><!ENTITY b "&a;&a;">]><graphml/>'


@pytest.mark.parametrize(
    ("content", "keys", "message"),
    [
        (SQUARE, {"origin": "Z"}, "network.origin: .* no node named 'Z'"),
        (SQUARE.replace("4 ms", "0 ms"), {}, "line 4: its latency .* must be above 0"),
        (SQUARE.replace("4 ms", "-1"), {}, "line 4: its latency .* must be above 0"),
        (SQUARE.replace("4 ms", "fast"), {}, "line 4: 'fast' is no latency"),
        (SQUARE.replace("1 Mbit/s", "0"), {}, "line 3: its rate"),
        (SQUARE.replace("latency", "latency (km)"), {}, "no unit that is known"),
        (gml([("a", {}), ("b", {})], [(0, 1, {"latency": 0})]), {}, "'a' and 'b': its latency"),
        (BOMB, {}, "line 2: it defines an XML entity"),
        (BOMB.encode("utf-16"), {}, "it defines an XML entity"),
        ("<!DOCTYPE html><html></html>", {}, "not GraphML"),
        (graphml(*QUIRKY)[:-30], {}, "cannot be read as GraphML"),
        (gml(*QUIRKY)[:-30], {}, "cannot be read as GML"),
        (gml([("a", {})], []), {}, "no edge joins two nodes"),
        ("from\na\nb\n", {}, "second node"),
        (SQUARE, {"tree": {"depth": 1}}, "exclude each other"),
    ],
    ids=lambda value: None if isinstance(value, dict) else repr(value[:12]),
)
def test_a_bad_file_is_refused_with_the_fix(tmp_path, content, keys, message):
    with pytest.raises(InputError, match=message):
        load(written(tmp_path, content, **keys))


TREE = {"tree": {"depth": 2}}


@pytest.mark.parametrize(
    ("network", "more", "message"),
    [
        ({"tree": {"depth": 10**9}}, {}, "network.tree: .* limit of 20,000"),
        ({"within": "1 km"}, {}, "network.within: the cells have no positions"),
        ({"origin": "A"}, {}, "network.origin: only a graph from a file"),
        (TREE, {"cells": {"count": 3}}, "remove cells.count"),
        (TREE, {"stages": ["coded"]}, "network.tree: coded takes no graph, since"),
        (TREE, {"fault": [{"cut": "cell-1:cell-2"}]}, "no link joins cell-1 and cell-2"),
        (TREE, {"fault": [{"cut": "bs:cell-2"}]}, "Only the origin has a backhaul"),
        ({}, {"fault": [{"cut": "cell-0:cell-1"}]}, "no link joins"),
    ],
)
def test_a_bad_key_is_refused_with_the_fix(network, more, message):
    with pytest.raises(InputError, match=message):
        load(network, **more)


def test_a_graph_past_the_limit_is_refused(tmp_path):
    chain = "from,to\n" + "".join(f"n{node},n{node + 1}\n" for node in range(20_000))
    with pytest.raises(InputError, match="20,001 nodes in a graph is past the limit"):
        load(written(tmp_path, chain))


@pytest.mark.full
def test_a_star_does_not_import_networkx(tmp_path):
    code = (
        "import sys, edgeemu; edgeemu.run('replacement', inline=True, out='run').report();"
        "sys.exit('networkx' in sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], cwd=tmp_path, check=True)
