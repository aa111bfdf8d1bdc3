"""Nodes in one process share no more than nodes in several."""

import functools
import logging
import queue
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import edgeemu
from edgeemu import extend as ee
from edgeemu.experiments.jobs import prepare_job
from edgeemu.experiments.run import measure
from edgeemu.plugins.registry import Registry
from edgeemu.runtime.isolation import COPIED_BYTES, FEW_CELLS, Isolation
from edgeemu.scenario.source import find

CHEAT = [Path(__file__).parents[1] / "plugins/cheat.py"]


def cheat(how):
    tables = {"catalog": {"files": 4, "zipf": 0}, "cells": {"cache": 0}, "cheat": {"how": how}}
    return tables | {"workload": {"requests": 200}}


@pytest.mark.parametrize("how", ["conjure", "shared", "quiet"])
def test_a_cheat_is_named_and_gains_nothing_from_sharing_a_host(how):
    alone, apart = (measure(cheat(how), hosts=hosts, plugins=CHEAT) for hosts in (1, "per-node"))
    assert (alone["digest"], alone["warnings"]) == (apart["digest"], apart["warnings"])
    (warning,) = alone["warnings"]
    assert warning.startswith("cheat: Cell.stage holds the stage")
    failed = alone["stages"]["cheat"]["metrics"]["failed"]["measured"]
    assert failed > 120 if how == "shared" else failed == 0


@pytest.mark.full
@pytest.mark.parametrize("how", ["conjure", "shared", "quiet"])
def test_a_cheat_has_one_digest_inline_and_on_ray(how, tmp_path):
    with pytest.warns(UserWarning, match="Cell.stage holds the stage"):
        inline = edgeemu.run(cheat(how), plugins=CHEAT, inline=True, out=tmp_path / "a")
    with pytest.warns(UserWarning, match="Cell.stage holds the stage"):
        on_ray = edgeemu.run(cheat(how), plugins=CHEAT, actors="per-role", out=tmp_path / "b")
    assert inline.result["digest"] == on_ray.result["digest"]
    assert inline.result["warnings"] == on_ray.result["warnings"]
    assert "Cell.stage holds the stage" in on_ray.report().read_text()


class Holder(ee.Node):
    def __init__(self, thing):
        self.thing = thing


class Board(ee.ServingStage):
    name = "replacement"
    on_the_class = []
    desk = SimpleNamespace(notes=[])
    worked_out = 0

    def __init__(self, scenario):
        super().__init__(scenario)
        self.nested = {"notes": [[]]}
        self.counts = np.zeros((self.topology.cells, 3))
        self.large = np.zeros(COPIED_BYTES + 1, np.uint8)
        self.mail = queue.Queue()  # which cannot be copied
        notes = []
        self.write = lambda note: notes.append(note)
        self.read = lambda: notes

    @functools.cached_property
    def cached(self):
        Board.worked_out += 1
        return []

    @functools.cached_property
    def closure(self):
        notes = []
        return lambda: notes


def holders(pick, cells=2):
    """The base station and two cells, which hold what `pick` takes from the stage."""
    tables = {"cells": {"count": cells}, "replacement": {}}
    stage = Board(prepare_job(find(tables), Registry())[0].scenario)
    isolation = Isolation(stage)
    blocks = [range(address, address + 1) for address in (ee.BS, ee.cell(0), ee.cell(1))]
    nodes = [isolation.build(block, lambda own, _: Holder(pick(own))) for block in blocks]
    return stage, [node.thing for node in nodes], sorted(isolation.warnings)


@pytest.mark.parametrize("cells", [2, FEW_CELLS + 1])
def test_what_one_node_writes_no_other_reads(cells):
    def pick(stage):
        return [stage.nested["notes"][0], stage.on_the_class, stage.cached], stage.counts[0], stage

    Board.worked_out = 0
    stage, things, _ = holders(pick, cells)
    for lists, row, own_stage in things:
        for notes in [*lists, own_stage.scenario.faults]:
            notes.append(1)
            assert notes == [1]
        row += 1
        assert row.tolist() == [1, 1, 1]
    assert not any([*pick(stage)[0], stage.counts.any(), stage.scenario.faults])
    assert Board.worked_out == 1


def test_a_cached_closure_is_each_nodes_own():
    _, things, _ = holders(lambda stage: stage.closure)
    assert len({id(thing()) for thing in things}) == 3


@pytest.mark.parametrize("cells", [2, FEW_CELLS + 1])
def test_closures_and_objects_on_the_class_are_each_nodes_own(cells):
    stage, things, _ = holders(lambda own: (own.write, own.read, own.desk), cells)
    for write, read, desk in things:
        write(1)
        desk.notes.append(1)
        assert read() == desk.notes == [1]
    assert stage.read() == stage.desk.notes == []


BOARD = {}
TABLE = [1, 2]
COUNT = 0
LOG = logging.getLogger(__name__)


class Box:
    def __init__(self):
        self.things = []

    def keep(self, thing):
        self.things.append(thing)

    def count(self):
        return len(self.things)


BOX = Box()


def post(key):
    BOARD[key] = 1


class Careless(ee.Node):
    seen = set()
    count = 0

    def post(self, key):
        BOARD[key] = 1

    def later(self, key):
        self.after(1, lambda: BOARD[key].append(1))

    def number(self):
        global COUNT
        COUNT += 1

    def note(self, key):
        self.seen.add(key)

    def tally(self):
        Careless.count += 1

    def by_another_name(self, key):
        board = BOARD
        board[key] = 1

    def with_a_value(self, key, value):
        board = BOARD
        board[key] = value

    def under_two_keys(self, key, other, value):
        board = BOARD
        board[key, other] = value

    def by_type(self):
        type(self).count += 1

    def by_method(self, key):
        BOX.keep(key)

    def by_helper(self, key):
        post(key)


class Careful(ee.Node):
    seen = set()
    count = 0
    limits = [1, 2]

    def begin(self, phase, epoch):
        self.seen = set()
        self.own = {}

    def note(self, key, other):
        self.seen.add(key)
        self.count += 1
        self.own[TABLE[key]] = np.add(self.limits[0], TABLE.copy().pop())
        other.value = BOARD.get(key)

    def copies(self, key):
        self.count += COUNT
        longer = TABLE + [BOX.count()]  # noqa: RUF005
        longer.append(key)
        part = TABLE[1:]
        part.append(key)
        box = Box()
        box.keep(key)
        LOG.setLevel(key)


def writes(make):
    """What the node is warned of, by function."""
    isolation = Isolation(holders(lambda stage: None)[0])
    isolation.build(range(ee.BS, ee.BS + 1), lambda stage, block: make(stage))
    sentences = (warning.split(": ")[1].split(", which")[0] for warning in isolation.warnings)
    return dict(sentence.split(" writes to ") for sentence in sentences)


def test_writes_to_globals_and_class_attributes_are_named():
    assert writes(lambda stage: Careless()) == {
        "Careless.post": "the global BOARD",
        "Careless.later": "the global BOARD",
        "Careless.number": "the global COUNT",
        "Careless.note": "the class attribute seen",
        "Careless.tally": "Careless.count",
        "Careless.by_another_name": "the global BOARD",
        "Careless.with_a_value": "the global BOARD",
        "Careless.under_two_keys": "the global BOARD",
        "Careless.by_type": "the class attribute count",
        "Careless.by_method": "the global BOX",
        "post": "the global BOARD",
    }
    assert writes(lambda stage: Careful()) == {}


@functools.cache
def cached_board():
    return {}


class Handed(ee.Node):
    def __init__(self, stage, how, default={}):  # noqa: B006
        self.board = {
            "the global BOARD": BOARD,
            "the global BOX": BOX.things,
            "the class attribute on_the_class": type(stage).on_the_class,
            "the cached result of cached_board": cached_board(),
            "a default argument of Handed.__init__": default,
            "the stage's mail": stage.mail,
            None: stage.nested,
        }[how]

    def post(self, key):
        self.board.clear()


@pytest.mark.parametrize(
    "how",
    [
        "the global BOARD",
        "the global BOX",
        "the class attribute on_the_class",
        "the cached result of cached_board",
        "a default argument of Handed.__init__",
        "the stage's mail",
        None,
    ],
)
def test_writes_to_a_shared_thing_that_a_node_keeps_are_named(how):
    assert writes(lambda stage: Handed(stage, how)).get("Handed.post") == how


def test_a_large_array_is_shared_and_cannot_be_written_to():
    stage, things, warnings = holders(lambda stage: stage.large)
    assert all(np.shares_memory(thing, stage.large) for thing in things)
    assert not any(thing.flags.writeable for thing in things)
    assert not warnings


@pytest.mark.parametrize(
    ("pick", "named"),
    [
        (lambda stage: lambda: stage, "Holder.thing holds the stage"),
        (lambda stage: {"a": [Holder(stage.scenario)]}, "Holder.thing.thing holds the scenario"),
        (lambda stage: stage.catalog.content, "Holder.thing holds the catalog"),
        (lambda stage: stage.users_config, "Holder.thing.requests holds every user's requests"),
    ],
)
def test_a_warning_names_the_attribute(pick, named):
    (warning,) = holders(pick)[2]
    assert named in warning
