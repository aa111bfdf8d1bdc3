import numpy as np

from edgeemu.engine import BS, PROVIDER, cell, user
from edgeemu.engine.rig import Rig
from edgeemu.experiments.run import measure
from edgeemu.extend import make_ticket
from edgeemu.protocols.coded.messages import Collect, Missing
from edgeemu.protocols.coded.nodes import BaseStation, BaseStationConfig, Cell
from edgeemu.protocols.coded.settings import CodedSettings
from edgeemu.protocols.coded.theory import mds
from edgeemu.protocols.coded.theory.planning import Planner
from edgeemu.scenario.catalog.model import Catalog
from edgeemu.scenario.topology.model import Topology
from edgeemu.scheme.serving.origin import Provider
from edgeemu.scheme.stage_outputs import Estimate, Unleased

CATALOG = Catalog(np.array([0.6, 0.3, 0.1]), np.ones(3), 64, content_key=1)
TICKET = make_ticket(user(0), 0)


def network(secrecy=(), packets=10, unleased=(), estimate=None):
    """Three cells that hold one file's worth each, and a user who reaches them all."""
    topology = Topology(3, 1, np.full(3, 1), reaches=(np.array([0, 3]), np.arange(3)))
    settings = CodedSettings(packets=packets, secrecy=list(secrecy))
    planner = Planner(settings, topology, np.ones(1), 10)
    station = BaseStation(BaseStationConfig(planner, 3, mds.Code(64, packets)))
    provider = Provider(CATALOG)
    cells = {cell(number): Cell() for number in range(3)}
    rig = Rig({PROVIDER: provider, BS: station, user(0): None, **cells})
    station.remember(Unleased(frozenset(unleased)))
    if estimate:
        provider.remember(Estimate(np.array(estimate)))
    rig.begin("setup")
    return rig, station, rig.begin("placement")


def top_up(rig, through, ticket, file, count):
    """The frames from the base station on, for one user's request."""
    return rig.send(user(0), cell(through), Missing(TICKET + ticket, file, count))[1:]


def test_every_cell_holds_packets_of_its_own_that_decode_together():
    rig, station, _ = network()
    replies = [rig.send(user(0), cell(n), Collect(TICKET, 0))[0].message for n in range(3)]
    runs = [(reply.first, reply.data) for reply in replies]
    assert [first for first, _ in runs] == [0, 4, 8]
    assert station.code.rebuild(runs) == CATALOG.content(0)


def test_replies_are_new_to_their_link_and_to_every_cell():
    rig, station, _ = network()
    replies = [top_up(rig, 0, ticket, 0, 6)[0].message for ticket in range(3)]
    assert [reply.first for reply in replies] == [12, 18, 24]
    assert station.code.rebuild([(r.first, r.data) for r in replies[1:]]) == CATALOG.content(0)
    assert top_up(rig, 1, 3, 0, 6)[0].message.first == 12


def test_a_retry_shows_a_tap_nothing_new():
    rig, station, _ = network()
    station.lossy = True
    first, other, again = (top_up(rig, 0, ticket, 0, 6)[0].message for ticket in (1, 2, 1))
    assert first == again and other.data != first.data


def test_resend_answers_from_the_front_of_one_list():
    rig, _, _ = network(["resend"])
    long, short = (top_up(rig, 0, count, 0, count)[0].message for count in (6, 2))
    assert long.first == short.first and long.data.startswith(short.data)


def test_a_cached_file_never_crosses_the_backhaul_whole():
    rig, _, _ = network(["resend"])
    assert [(sent.sender, sent.receiver) for sent in top_up(rig, 0, 1, 0, 10)] == [(BS, user(0))]


def test_a_link_that_uses_up_the_code_starts_again_with_packets_that_decode():
    rig, station, _ = network()
    station.sent[cell(0), 0] = mds.capacity(10) - 12 - 6
    last, wrapped = (top_up(rig, 0, ticket, 0, 6)[0].message for ticket in (1, 2))
    assert (last.first, wrapped.first) == (mds.capacity(10) - 6, 12)
    runs = [(last.first, last.data), (wrapped.first + 2, wrapped.data[2 * station.code.size :])]
    assert station.code.rebuild(runs) == CATALOG.content(0)


def test_the_plan_follows_the_survey_and_the_lease():
    _, station, fills = network(unleased=[1], estimate=[0, 0.2, 0.8])
    assert [sent.receiver for sent in fills] == [cell(0), cell(2)]
    assert station.held == [0, 5, 5]


def test_files_that_seem_equally_popular_are_cached_alike():
    changes = {"stages": ["coded"], "catalog": {"files": 20, "zipf": 0}, "cells.cache": 1}
    changes |= {"coded": {"packets": 2, "requests": 1}}
    cached = [
        int(file)
        for seed in range(20)
        for file in measure({}, changes | {"seed": seed})["stages"]["coded"]["details"]["cached"]
    ]
    # Uniform over 20 files, with a standard deviation of 5.8.
    assert abs(np.mean(cached) - 9.5) < 3.3 * 5.8 / np.sqrt(20)
