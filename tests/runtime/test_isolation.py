"""Nodes in one process share no more than nodes in several."""

import collections
import copy
import dataclasses
import functools
import hashlib
import heapq
import logging
import queue
import random
import struct
import sys
import threading
import time
import weakref
from pathlib import Path
from types import MappingProxyType, SimpleNamespace

import numpy as np
import pytest
import scipy.sparse

import edgeemu
from edgeemu import extend as ee
from edgeemu.engine.kernel.plain import Kernel
from edgeemu.errors import RunError
from edgeemu.experiments.jobs import prepare_job
from edgeemu.experiments.run import measure
from edgeemu.plugins.registry import Registry
from edgeemu.runtime.inline import run_inline
from edgeemu.runtime.isolation.building import NodeBuilder
from edgeemu.runtime.isolation.copying import COPIED_BYTES
from edgeemu.scenario.source import find

CHEAT = [Path(__file__).parents[1] / "fixtures/plugins/cheat.py"]
SLIPS = [Path(__file__).parents[1] / "fixtures/plugins/slips.py"]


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
        self.mail = queue.Queue()  # which has a lock
        self.numbers = (number for number in range(9))  # which cannot be copied
        self.random = np.random.default_rng(1)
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


def board(cells):
    tables = {"cells": {"count": cells}, "replacement": {}}
    return Board(prepare_job(find(tables), Registry())[0].scenario)


def holders(pick, cells=2):
    """The base station and two cells, which hold what `pick` takes from the stage."""
    stage = board(cells)
    builder = NodeBuilder(stage, lambda own, _: Holder(pick(own)))
    blocks = [range(address, address + 1) for address in (ee.BS, ee.cell(0), ee.cell(1))]
    nodes = builder.build(blocks).values()
    return stage, [node.thing for node in nodes], sorted(builder.warnings)


@pytest.mark.parametrize("cells", [2, 17])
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


@pytest.mark.parametrize("cells", [2, 17])
def test_closures_and_objects_on_the_class_are_each_nodes_own(cells):
    stage, things, _ = holders(lambda own: (own.write, own.read, own.desk), cells)
    for write, read, desk in things:
        write(1)
        desk.notes.append(1)
        assert read() == desk.notes == [1]
    assert stage.read() == stage.desk.notes == []


BOARD = {}
TABLE = [1, 2]
HEAP = []
LARGE = np.zeros(100_000, np.int64)
RANDOM = np.random.default_rng(1)
COUNT = 0
LOG = logging.getLogger(__name__)
SPARSE = scipy.sparse.csr_matrix(([1], [0], [0, 1]))


@dataclasses.dataclass(frozen=True)
class Plan:
    notes: list

    @functools.cached_property
    def length(self):
        return len(self.notes)


PLAN = Plan([])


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


@functools.cache
def cached_board():
    return {}


@functools.cache
def square(number):
    return number * number


def post_by_default(key, board={}):  # noqa: B006
    board[key] = 1


def count():
    global COUNT
    COUNT += 1


class Note(ee.Message, frozen=True):
    pass


class Careless(ee.Node):
    """Makes one slip, as it takes the base station's note."""

    seen = set()
    count = 0

    def __init__(self, slip):
        self.slip = slip
        self.kept = cached_board()

    @ee.on(Note)
    def hear(self, sender, note):
        key = time.perf_counter_ns()
        match self.slip:
            case "item":
                BOARD[key] = 1
            case "heap":
                heapq.heappush(HEAP, key)
                self.after(1, heapq.heappop, HEAP)
            case "helper":
                post(key)
            case "method":
                BOX.keep(key)
            case "number":
                count()
            case "timer":
                self.after(1, lambda: LARGE.__setitem__(-1, key))
            case "generator":
                RANDOM.random()
            case "class data":
                self.seen.add(key)
            case "class number":
                type(self).count += 1
            case "default":
                post_by_default(key)
            case "cached":
                self.kept[key] = 1
            case "none":
                self.count += COUNT + square(key) + BOX.count()
                self.seen = {*TABLE, BOARD.get(key)}
                LOG.debug("heard %s", PLAN.length + SPARSE.max())


class Caller(ee.Node):
    def begin(self, phase, epoch):
        self.send(ee.cell(0), Note())


class ScribblingMeter(ee.Meter):
    def feed(self, batch):
        TABLE.append(1)


class SlipSettings(ee.Settings, frozen=True):
    slip: str = "none"


class Slipping(ee.Stage[SlipSettings]):
    name = "slipping"

    def base_station(self):
        return Caller()

    def cell(self, number):
        return Careless(self.settings.slip)

    def meter(self):
        return ScribblingMeter()


@pytest.mark.parametrize(
    ("slip", "target"),
    [
        ("item", "the global BOARD"),
        ("heap", "the global HEAP"),
        ("helper", "the global BOARD"),
        ("method", "the global BOX"),
        ("number", "the global COUNT"),
        ("timer", "the global LARGE"),
        ("generator", "the global RANDOM"),
        ("class data", "the class attribute Careless.seen"),
        ("class number", "the class attribute Careless.count"),
        ("default", "a default argument of post_by_default"),
        ("cached", "the cached result of cached_board"),
        ("none", None),
    ],
)
def test_a_write_to_what_all_nodes_share_is_named(slip, target):
    registry = Registry()
    registry.stages["slipping"] = Slipping
    job, _ = prepare_job(find({"stages": ["slipping"], "slipping": {"slip": slip}}), registry)
    warnings = run_inline(job, None)["warnings"]
    targets = [each.split(" writes to ")[1].split(", which")[0] for each in warnings]
    assert targets == [target] * bool(target)
    assert not HEAP


def test_cells_that_hold_a_hash_have_a_cache_each_on_any_number_of_hosts():
    tables = {
        "stages": ["uncopyable"],
        "catalog": {"files": 100, "zipf": 0},
        "cells": {"count": 17},
        "workload": {"requests": 600, "rate": 1},
    }
    one, three = (measure(tables, hosts=hosts, plugins=SLIPS) for hosts in (1, 3))
    assert one["digest"] == three["digest"]
    assert one["warnings"] == three["warnings"] == []


@pytest.mark.parametrize("kernel", ["python", "compiled"])
@pytest.mark.parametrize("hosts", [1, 3])
def test_send_each_is_refused_on_a_link_that_the_stage_lacks(hosts, kernel, monkeypatch):
    if kernel == "python":
        monkeypatch.setattr("edgeemu.engine.host.kernel_class", lambda: Kernel)
    with pytest.raises(RunError, match="`links` do not include macro"):
        measure({"stages": ["unlinked"]}, hosts=hosts, plugins=SLIPS)


@pytest.mark.parametrize("cells", [2, 17])
@pytest.mark.parametrize("make", [hashlib.sha256, threading.Lock, lambda: (x for x in "ab")])
def test_a_node_that_holds_something_uncopyable_shares_nothing(cells, make):
    _, things, warnings = holders(lambda stage: (stage.nested, stage.mail, make()), cells)
    for nested, mail, _ in things:
        mail.put(1)
        nested["notes"].append(1)
        assert (nested["notes"], mail.qsize()) == ([[], 1], 1)
    assert not warnings


def test_a_generator_over_the_stages_data_has_the_nodes_own():
    def pick(stage):
        notes = stage.nested["notes"]
        return notes, (len(notes) for _ in range(1))

    for notes, lengths in holders(pick)[1]:
        notes.append(1)
        assert list(lengths) == [2]


@pytest.mark.parametrize("cells", [2, 17])
def test_no_cell_depends_on_those_built_before_it(cells):
    def count(stage):
        stage.built = getattr(stage, "built", 0) + 1
        return stage.built

    assert holders(count, cells)[1] == [1, 1, 1]
    assert len(set(holders(lambda stage: stage.random.random(), cells)[1])) == 1


def test_a_cell_copies_only_its_own_row_of_a_table():
    Row.copies = 0
    stage = board(200)
    stage.rows = [Row() for _ in range(200)]
    blocks = [range(ee.cell(n), ee.cell(n) + 1) for n in range(200)]
    builder = NodeBuilder(stage, lambda own, block: Holder(own.rows[ee.index(block.start)]))
    assert len({id(node.thing) for node in builder.build(blocks).values()}) == 200
    assert Row.copies == 2 * 200


class Row:
    copies = 0

    def __deepcopy__(self, memo):
        Row.copies += 1
        return Row()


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
        (lambda stage: [stage.numbers], "Holder.thing holds the stage's generator"),
        (lambda stage: stage.catalog.content, "Holder.thing holds the catalog"),
        (lambda stage: stage.users_config, "Holder.thing.requests holds every user's requests"),
    ],
)
def test_a_warning_names_the_attribute(pick, named):
    (warning,) = holders(pick)[2]
    assert named in warning


def cells_holding(given, build, cells):
    """Two of the cells, each built from the stage's `given`, and the warnings."""
    stage = board(cells)
    stage.given = given
    builder = NodeBuilder(stage, lambda own, _: build(own.given))
    nodes = builder.build([range(ee.cell(n), ee.cell(n) + 1) for n in range(2)])
    return list(nodes.values()), builder.warnings


@pytest.mark.parametrize(("cells", "writable"), [(1, True), (16, True), (17, False)])
def test_up_to_16_cells_can_each_write_to_an_array_of_megabytes(cells, writable):
    (one, other), _ = cells_holding(np.zeros(2 << 20, np.uint8), Holder, cells)
    assert one.thing.flags.writeable == other.thing.flags.writeable == writable
    assert np.shares_memory(one.thing, other.thing) != writable


class PrivateSlot(ee.Node):
    __slots__ = ("__notes",)

    def __init__(self, notes):
        self.__notes = notes

    def notes(self):
        return self.__notes


class OneSlot(ee.Node):
    __slots__ = "kept"

    def __init__(self, notes):
        self.kept = notes

    def notes(self):
        return self.kept


class Keeper(ee.Node):
    """Reaches its notes by way of `thing`."""

    def __init__(self, thing, reach):
        self.thing = thing
        self.reach = reach

    def notes(self):
        return self.reach(self.thing)


class SelfCopying:
    def __init__(self, notes):
        self.notes = notes

    def __deepcopy__(self, memo):
        return SelfCopying(copy.deepcopy(self.notes, memo))


class Closing:
    def __init__(self, notes):
        self.notes = notes

    def __del__(self):
        pass


class Bounded(collections.OrderedDict):
    def __init__(self, room):
        super().__init__(notes=room)


def local_helper(notes):
    class Helper:
        def notes(self):
            return notes

    return Helper()


def notes_of(thing):
    return thing.notes


ROUTES = {
    "private slot": (list, PrivateSlot),
    "one slot": (list, OneSlot),
    "frozen dataclass": (list, lambda notes: Keeper(Plan(notes), notes_of)),
    "local class": (list, lambda notes: Keeper(local_helper(notes), lambda it: it.notes())),
    "cached closure": (list, lambda notes: Keeper(functools.cache(lambda: notes), lambda f: f())),
    "ordered dict": (list, lambda notes: Keeper(Bounded(notes), lambda it: it["notes"])),
    "part of a custom copy": (lambda: SelfCopying([]), lambda given: OneSlot(given.notes)),
    "finalizer": (lambda: Closing([]), lambda given: Keeper(given, notes_of)),
    "weak reference": (Box, lambda box: Keeper((box, weakref.ref(box)), lambda t: t[1]().things)),
    "weak proxy": (Box, lambda box: Keeper((box, weakref.proxy(box)), lambda t: t[1].things)),
}


@pytest.mark.parametrize("cells", [16, 17])
@pytest.mark.parametrize("route", ROUTES)
def test_the_stages_data_is_a_cells_own_however_it_is_held(route, cells):
    make, build = ROUTES[route]
    nodes, warnings = cells_holding(make(), build, cells)
    for node in nodes:
        node.notes().append(1)
    assert [node.notes() for node in nodes] == [[1], [1]]
    assert not warnings


ALIASES = {
    "slice": (lambda: np.zeros((3, 4)), lambda table: (table[1], table[1, :2])),
    "buffer": (lambda: bytearray(4), lambda data: (data, np.frombuffer(data, np.uint8))),
    "read-only view": (lambda: {0: 0}, lambda table: (table, MappingProxyType(table))),
    "custom copy": (lambda: (x := [0], SelfCopying(x)), lambda pair: (pair[0], pair[1].notes)),
}


@pytest.mark.parametrize("cells", [16, 17])
@pytest.mark.parametrize("alias", ALIASES)
def test_a_cells_two_views_of_one_thing_stay_one(alias, cells):
    make, pick = ALIASES[alias]
    nodes, _ = cells_holding(make(), lambda given: Holder(pick(given)), cells)
    for written, read in (node.thing for node in nodes):
        written[0] += 1
        assert read[0] == 1


def test_what_carries_no_data_between_nodes_gets_no_warning():
    given = struct.Struct("i"), random.SystemRandom(), sys.stderr
    assert not cells_holding(given, Holder, 17)[1]


class Nested(Slipping):
    def cell(self, number):
        heard = []

        class Cell(ee.Node):
            @ee.on(Note)
            def hear(self, sender, note):
                heard.append(note)

        return Cell()


def test_a_class_defined_for_one_node_shares_no_variable():
    registry = Registry()
    registry.stages["slipping"] = Nested
    job, _ = prepare_job(find({"stages": ["slipping"]}), registry)
    assert not run_inline(job, None)["warnings"]
