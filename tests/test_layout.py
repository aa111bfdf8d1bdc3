"""The rules of the layout that import-linter cannot state."""

import ast
import functools
import graphlib
from collections import Counter
from pathlib import Path

import pytest

import edgeemu
from edgeemu import extend as ee
from edgeemu.engine.host import Host
from edgeemu.experiments.jobs import prepare_job
from edgeemu.plugins.registry import Registry
from edgeemu.runtime.inline import run_inline
from edgeemu.runtime.isolation import copying
from edgeemu.runtime.isolation.references import held
from edgeemu.scenario.source import find

PACKAGE = Path(edgeemu.__file__).parent
SCHEMES = sorted(path.parent for path in PACKAGE.glob("protocols/*/stage.py"))
SEED = 0x1122334455667788


def module_name(path):
    return ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(
        ".__init__"
    )


def test_there_is_no_import_circle_outside_the_engine():
    modules = {module_name(path): path for path in PACKAGE.rglob("*.py")}
    imports = {name: set() for name in modules}
    for name, path in modules.items():
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import):
                imports[name] |= {each.name for each in node.names}
            elif isinstance(node, ast.ImportFrom):
                inner = (f"{node.module}.{each.name}" for each in node.names)
                imports[name] |= {each if each in modules else node.module for each in inner}
    outside = {name: used for name, used in imports.items() if "edgeemu.engine" not in name}
    assert "edgeemu.extend" in outside["edgeemu.protocols.relay.stage"]
    graphlib.TopologicalSorter(outside).prepare()  # it raises CycleError, which names the circle


@pytest.mark.parametrize("scheme", SCHEMES, ids=lambda path: path.name)
def test_every_scheme_names_its_files_alike(scheme):
    found = {path.stem for path in scheme.iterdir() if not path.name.startswith("_")}
    needed = {"settings", "messages", "nodes", "stage", "meter", "theory"}
    assert found - {"figures"} in (needed, needed | {"attacks", "scorers"})
    for path in scheme.rglob("*.py"):
        assert f"protocols.{scheme.name}.stage" not in path.read_text()
        assert "follows(" not in path.read_text()


def test_no_folder_is_crowded():
    folders = Counter(path.parent for path in PACKAGE.rglob("*.py") if path.stem != "__init__")
    assert {folder: files for folder, files in folders.items() if files > 15} == {}


def test_every_package_opens_with_an_overview_and_every_module_has_code():
    for path in PACKAGE.rglob("*.py"):
        module = ast.parse(path.read_text())
        if path.stem == "__init__":
            assert "\n\n" in (ast.get_docstring(module) or ""), path
        else:
            assert len(module.body) > 1, path


def reachable(start):
    return [value for _, value in held(start)]


def test_the_walk_finds_what_a_closure_holds():
    secret = ee.Limit("anything", SEED)
    node = ee.Node()
    node.peek = functools.partial(lambda: secret)
    assert SEED in reachable(node)


SMALL_CITY = {
    "stages": ["survey", "leasing", "routing", "probabilistic", "coded", "relay", "replacement"],
    "users.count": 400,
    "leasing.price": 0,
    "workload.requests": 60,
    "probabilistic": {"policy": "dpc", "redraw_every": 30},
    "relay.requests": 60,
    "adversary": {"mallory": {"attack": "poison"}, "neighbour": {"attack": "probe"}},
    "seed": SEED,
}


@pytest.fixture(scope="module")
def city():
    """Each stage of a run with its nodes, and with the types that they remembered and recalled."""
    job, _ = prepare_job(find("city").changed(SMALL_CITY), Registry())
    ran = []
    start, remember, recall = Host.start, ee.Node.remember, ee.Node.recall

    def starting(host, number, now, key, nodes, rule):
        ran.append((job.stages[number], list(nodes.values()), set(), set()))
        start(host, number, now, key, nodes, rule)

    def remembering(node, value):
        ran[-1][2].add(type(value))
        remember(node, value)

    def recalling(node, kind):
        ran[-1][3].add(kind)
        return recall(node, kind)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Host, "start", starting)
        patch.setattr(ee.Node, "remember", remembering)
        patch.setattr(ee.Node, "recall", recalling)
        patch.setattr(copying, "COPIED_BYTES", 0)  # as in a large run, no array can be written to
        warnings = run_inline(job, None)["warnings"]
    assert not [warning for warning in warnings if "never sent" in warning]
    assert {stage.name for stage, *_ in ran} == {scheme.name for scheme in SCHEMES}
    return ran


def test_no_node_holds_the_stage_the_scenario_the_seed_or_another_nodes_catalog(city):
    for stage, nodes, _, _ in city:
        for node in nodes:
            where = f"{stage.name}: {type(node).__name__}"
            values = reachable(node)
            assert not any(isinstance(each, ee.Stage | ee.Scenario) for each in values), where
            assert SEED not in [each for each in values if type(each) is int], where
            if node.address != ee.PROVIDER:
                assert not any(isinstance(each, ee.Catalog) for each in values), where


def test_stages_declare_what_they_take_and_leave(city):
    for stage, _, remembered, recalled in city:
        assert remembered == set(stage.leaves), stage.name
        assert recalled <= set(stage.takes), stage.name
