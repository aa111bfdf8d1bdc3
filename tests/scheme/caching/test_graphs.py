"""Caches on a graph, against a simulator that shares no code with them."""

from collections import Counter, OrderedDict

import msgspec
import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import edgeemu
from edgeemu import extend as ee
from edgeemu.errors import InputError
from edgeemu.experiments.run import measure
from edgeemu.kernel_choice import choose

COPIES = ["everywhere", "down", "central", "random"]
TREE = {
    "stages": ["replacement"],
    "catalog": {"files": 60},
    "network": {"tree": {"depth": 2, "branches": 2}},
    "cells": {"cache": 6},
    "workload": {"requests": 150},
}


def measured(result, stage="replacement"):
    return {name: each["measured"] for name, each in result["stages"][stage]["metrics"].items()}


def mesh(seed=3):
    """Each latency is another power of two, so no two paths are equally long."""
    graph = nx.relabel_nodes(nx.connected_watts_strogatz_graph(9, 4, 0.4, seed=seed), "n{}".format)
    graph.add_edges_from([("n4", "n9"), ("n9", "n10"), ("n10", "n11"), ("n11", "n12")])
    powers = np.random.default_rng(seed).permutation(len(graph.edges)).tolist()
    for edge, power in zip(graph.edges, powers, strict=True):
        graph.edges[edge]["ns"] = 10**6 + 2**power
    return graph


def logged(folder, graph, requests, rooms, **stage):
    """Requests as (milliseconds, cell, file), on a graph whose origin is n0."""
    edges = "".join(f"{one},{other},{ns} ns\n" for one, other, ns in graph.edges(data="ns"))
    (folder / "edges.csv").write_text("from,to,latency\n" + edges)
    rows = "".join(f"{time},u{cell},{cell},f{file}\n" for time, cell, file in requests)
    (folder / "log.csv").write_text("time_ms,user,cell,file\n" + rows)
    order = dict.fromkeys(end for edge in graph.edges for end in edge)
    return {
        "network": {"from": str(folder / "edges.csv"), "origin": "n0"},
        "cells": {"cache": [rooms[name] for name in order]},
        "workload": {"from": str(folder / "log.csv")},
        "replacement": stage,
    }


def simulate(graph, requests, rooms, copy, ask_neighbours=False):
    caches = {name: OrderedDict() for name in graph}
    centrality = {name: round(value, 9) for name, value in nx.betweenness_centrality(graph).items()}
    counts = Counter()
    for _, home, file in requests:
        path = nx.shortest_path(graph, home, "n0", weight="ns")
        missed = []
        for place, here in enumerate(path):
            holders = [here] if file in caches[here] else []
            if ask_neighbours and not holders:
                others = set(graph[here]) - set(path[max(place - 1, 0) : place + 2])
                holders = [each for each in others if file in caches[each]]
                holders.sort(key=lambda each: graph.edges[here, each]["ns"])
            if holders[:1] != [here] and rooms[here]:
                missed.append(here)
            if holders:
                caches[holders[0]].move_to_end(file)
                counts.update(served=1, hits=holders[0] == home, hops=holders[0] != here)
                break
        counts["hops"] += place
        keepers = {
            "everywhere": missed,
            "down": missed[-1:],
            "central": sorted(missed, key=lambda each: -centrality[each])[:1],
        }
        for keeper in keepers[copy]:
            caches[keeper][file] = None
            if len(caches[keeper]) > rooms[keeper]:
                caches[keeper].popitem(last=False)
    return counts["hits"], counts["served"], counts["hops"]


@pytest.mark.parametrize("ask", [False, True])
@pytest.mark.parametrize("copy", COPIES[:3])
def test_hits_and_hops_are_those_of_a_plain_simulator(tmp_path, copy, ask):
    graph = mesh()
    rng = np.random.default_rng(0)
    requests = [(500 * n, f"n{rng.integers(13)}", rng.zipf(1.2) % 40) for n in range(700)]
    rooms = dict.fromkeys(graph, 4) | {"n10": 0, "n0": 0 if ask else 4, "n3": 0}
    got = measured(measure(logged(tmp_path, graph, requests, rooms, copy=copy, ask_neighbours=ask)))
    found = got["hits"], round(700 * got["network_hit_ratio"]), round(700 * got["hops"])
    assert (found, got["delivered"]) == (simulate(graph, requests, rooms, copy, ask), 700)


def line(cells):
    graph = nx.relabel_nodes(nx.path_graph(cells), "n{}".format)
    nx.set_edge_attributes(graph, 10**6, "ns")
    return graph


def test_each_cache_keeps_a_copy_by_its_own_chance(tmp_path):
    files = 600
    requests = [(100 * n, "n2", n // 2) for n in range(2 * files)]
    rooms = dict.fromkeys(line(3), 5)
    scenario = logged(tmp_path, line(3), requests, rooms, copy="random", copy_chance=0.3)
    got = measured(measure(scenario))
    spread = 4 * 0.5 / files**0.5
    assert got["hits"] / files == pytest.approx(0.3, abs=spread)
    assert 2 * got["network_hit_ratio"] == pytest.approx(1 - 0.7**3, abs=spread)


@pytest.mark.parametrize(("copy", "hops"), [("everywhere", 1), ("down", 2), ("central", 2)])
def test_a_cache_merges_only_requests_for_a_file_that_it_has_admitted(tmp_path, copy, hops):
    requests = [(0, "n2", "a"), (1, "n2", "a")]
    scenario = logged(tmp_path, line(3), requests, dict.fromkeys(line(3), 1), copy=copy)
    assert measured(measure(scenario))["hops"] == hops


def test_a_parent_is_the_next_hop_of_the_origin(tmp_path):
    requests = [(100 * n, "n1", "a") for n in range(4)]
    rooms = dict.fromkeys(line(2), 1)
    got = measured(measure(logged(tmp_path, line(2), requests, rooms, copy="down", parent_cache=1)))
    shares = [got[f"{name}hit_ratio"] for name in ("", "parent_", "network_")]
    assert (shares, got["hops"]) == ([0.25, 0.25, 0.75], 0.75)


def neighbours_of_the_origin():
    graph = line(3)
    graph.add_edge("n0", "n2", ns=10**6)
    return graph, {"n0": 0, "n1": 1, "n2": 1}


@pytest.mark.parametrize(
    ("also", "change", "served"),
    [
        ([], {}, 1),
        ([(502, "n1", "b")], {}, 0),  # it evicts the file between the enquiry and the loan
        ([], {"replacement.ttl": "100 ms"}, 0),
        ([], {"fault": [{"crash": "n1", "at": "400 ms"}]}, 0),
    ],
)
def test_a_neighbour_lends_only_what_it_still_has(tmp_path, also, change, served):
    graph, rooms = neighbours_of_the_origin()
    requests = [(0, "n1", "a"), (500, "n2", "a"), *also]
    got = measured(measure(logged(tmp_path, graph, requests, rooms, ask_neighbours=True), change))
    assert (got["network_hit_ratio"], got["delivered"]) == (served / 2, len(requests))
    assert got["latency_p99"] < 0.025  # so no user had to ask again


def test_neighbours_that_miss_at_once_do_not_wait_for_each_other(tmp_path):
    graph, rooms = neighbours_of_the_origin()
    requests = [(0, "n1", "a"), (1, "n2", "a")]
    got = measured(measure(logged(tmp_path, graph, requests, rooms, ask_neighbours=True)))
    assert (got["network_hit_ratio"], got["delivered"]) == (0, 2)


def test_a_ticket_names_only_the_previous_hop(tmp_path):
    changes = {"replacement.parent_cache": 10}
    run = edgeemu.run(TREE, set=changes, inline=True, out=tmp_path / "run")
    requests = run.trace(type="Request").to_pylist()
    assert {frame["link"] for frame in requests} == {"access", "transit", "backhaul", "core"}
    for frame in requests:
        ticket = msgspec.msgpack.decode(frame["payload"])["ticket"]
        assert ee.node_name(ee.owner(ticket)) == frame["sender"]


def test_retries_are_no_new_demand_at_any_hop():
    slow = {"workload.rate": 0.05, "workload.requests": 300}
    clean = measured(measure(TREE, slow))
    lossy = measured(measure(TREE, slow | {"links.transit.loss": 0.03}))
    assert lossy["latency"] > clean["latency"]
    for name in ("hits", "network_hit_ratio", "hops", "delivered"):
        assert lossy[name] == clean[name]


FAULTS = [
    {"cut": "cell-0:cell-1", "at": "5 ms", "until": "400 ms"},
    {"crash": "cell-2", "at": "8 ms", "until": "12 ms"},
    {"crash": "cell-4", "at": "10 ms"},
]


@settings(max_examples=6)
@given(st.sampled_from(COPIES), st.booleans(), st.booleans(), st.sampled_from([None, 20]))
def test_it_serves_through_faults_on_any_hosts(copy, ask, hide, parent):
    stage = {"copy": copy, "ask_neighbours": ask, "hide_hits": hide, "parent_cache": parent}
    changes = {f"replacement.{key}": value for key, value in stage.items()}
    changes |= {"fault": FAULTS, "links.transit": {"loss": 0.02, "jitter": "1 ms"}}
    one, many = (measure(TREE, changes, hosts) for hosts in (1, 4))
    assert (one["digest"], measured(one)["delivered"]) == (many["digest"], 150)


FAULTY = {
    "replacement": {"copy": "central", "ask_neighbours": True, "parent_cache": 20},
    "fault": FAULTS,
    "links.transit": {"loss": 0.02, "jitter": "1 ms"},
}


@pytest.mark.skipif(choose().name != "compiled", reason="there is no compiled kernel")
def test_both_kernels_give_one_digest(monkeypatch):
    compiled = measure(TREE, FAULTY)["digest"]
    monkeypatch.setenv("EDGEEMU_KERNEL", "python")
    assert measure(TREE, FAULTY)["digest"] == compiled


@pytest.mark.full
def test_ray_gives_the_inline_digest(tmp_path):
    run = edgeemu.run(TREE, set=FAULTY, actors=3, out=tmp_path / "run")
    assert run.result["digest"] == measure(TREE, FAULTY)["digest"]


@pytest.mark.parametrize(
    ("stage", "fix"), [({"ask_neighbours": True}, "network.from"), ({"copy": "central"}, "network")]
)
def test_a_star_refuses_what_needs_a_graph(stage, fix):
    with pytest.raises(InputError, match=fix):
        measure({"replacement": stage})


@pytest.mark.full
@pytest.mark.parametrize(
    ("copy", "hit_ratio", "hops"),
    [
        ("everywhere", 0.364, 1.63),
        ("down", 0.442, 1.37),
        ("central", 0.445, 1.37),
        ("random", 0.439, 1.45),
    ],
)
def test_geant_gives_the_figures_of_icarus(shared, copy, hit_ratio, hops):
    scenario = {
        "catalog": {"files": 1000, "zipf": 0.8},
        "network": {"from": str(shared / "data/geant-2012.graphml"), "origin": "DE"},
        "cells": {"cache": 50},
        "users": {"count": 400},
        "workload": {"requests": 250_000, "warmup": 50_000, "rate": 5},
        "replacement": {"copy": copy, "copy_chance": 0.1},
    }
    got = measured(measure(scenario))
    assert got["network_hit_ratio"] == pytest.approx(hit_ratio, abs=0.005)
    assert got["hops"] == pytest.approx(hops, abs=0.02)
