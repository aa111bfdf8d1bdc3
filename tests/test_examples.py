"""Runs examples/ as its README says, and checks what each example is meant to show."""

import ast
import importlib
import inspect
import shutil

import numpy as np
import pytest

import edgeemu
from edgeemu.experiments.run import measure
from scripts import api
from tests.test_manual import BLOCK, ROOT, run

EXAMPLES = ROOT / "examples"


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    """The result of each run that the README's commands make, by the name of its folder."""
    folder = tmp_path_factory.mktemp("copy") / "examples"
    shutil.copytree(EXAMPLES, folder, ignore=shutil.ignore_patterns("runs"))
    for _, _, commands in BLOCK.findall((folder / "README.md").read_text()):
        run(["bash", "-euc", commands], folder)
    return {path.name: edgeemu.open(path).result for path in (folder / "runs").iterdir()}


def test_the_readmes_commands_run_with_no_warning_and_show_what_it_says(runs):
    assert len(runs) == 6
    assert [warning for result in runs.values() for warning in result["warnings"]] == []
    assert runs["decoys-1"]["attacks"]["eve"]["verdict"] == "broken"
    assert runs["decoys-2"]["attacks"]["eve"]["verdict"] == "broken"
    assert runs["replacement-1"]["stages"]["replacement"]["metrics"]["hits"]["measured"] > 0
    assert runs["multicast-1"]["stages"]["multicast"]["metrics"]["rate"]["measured"] == 1
    assert runs["multicast-1"]["attacks"]["neighbour"]["metrics"]["known"]["measured"] == 1
    rda, jpc = (runs[f"probabilistic-{n}"]["stages"]["probabilistic"]["metrics"] for n in (1, 2))
    assert rda["privacy"]["predicted"] == pytest.approx(jpc["privacy"]["predicted"])
    assert jpc["cost"]["measured"] < rda["cost"]["measured"]


def test_the_tutorials_files_are_the_same_here():
    blocks = BLOCK.findall((ROOT / "docs/extending.md").read_text())
    files = {title: code for _, title, code in blocks if title}
    assert {"decoys.py", "favourite.py", "regulars.py", "decoys.toml", "clock.py"} <= files.keys()
    assert {title: (EXAMPLES / title).read_text() for title in files} == files


@pytest.mark.parametrize(("share", "verdict"), [(0, "holds"), (0.5, "broken")])
def test_counting_for_each_user_breaks_the_repaired_decoys_only_with_tastes(share, verdict):
    changes = {"decoys.draw": "popular", "users.tastes": {"files": 5, "share": share}}
    changes["adversary.counter.attack"] = "regulars"
    plugins = [EXAMPLES / f"{name}.py" for name in ("decoys", "favourite", "regulars")]
    attacks = measure(EXAMPLES / "decoys.toml", changes, 1, plugins)["attacks"]
    assert attacks["counter"]["verdict"] == verdict
    assert attacks["eve"]["verdict"] == "holds"


def multicast(changes, hosts=1, plugin=EXAMPLES / "multicast.py"):
    changes = {"multicast.rounds": 4} | changes
    return measure(EXAMPLES / "multicast.toml", changes, hosts, [plugin])


@pytest.mark.parametrize(("users", "t"), [(5, 0), (5, 1), (5, 2), (5, 4), (5, 5), (6, 3), (2, 1)])
def test_coded_caching_decodes_at_the_papers_rate_and_leaks_once_it_codes(users, t):
    result = multicast({"users.count": users, "catalog.files": 2 * users, "users.cache": 2 * t})
    metrics = result["stages"]["multicast"]["metrics"]
    assert metrics["rate"]["measured"] == pytest.approx((users - t) / (t + 1))
    assert metrics["delivered"]["measured"] == 4 * users
    assert result["attacks"]["neighbour"]["metrics"]["known"]["measured"] == (0 < t < users)
    assert result["warnings"] == []


def test_a_user_who_does_not_cancel_the_others_pieces_gets_no_file(tmp_path):
    text = (EXAMPLES / "multicast.py").read_text()
    plugin = tmp_path / "careless.py"
    plugin.write_text(text.replace("xor([packet.data, *known])", "packet.data"))
    metrics = multicast({}, plugin=plugin)["stages"]["multicast"]["metrics"]
    assert metrics["failed"]["measured"] == metrics["requests"]["measured"] == 20


def test_coded_caching_gives_one_trace_however_its_users_are_split():
    assert multicast({}, hosts=4)["digest"] == multicast({})["digest"]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"users.cache": 3}, "whole number"),
        ({"catalog.payload": "64 B"}, "10 pieces"),
        ({"links.macro.loss": 0.1}, "Remove all loss"),
    ],
)
def test_coded_caching_refuses_what_it_cannot_run(changes, message):
    with pytest.raises(edgeemu.InputError, match=message):
        multicast(changes)


def private_names(code):
    """What a program takes from edgeemu that is not promised.

    Objects' types are not known, so a member counts if only private members have its name.
    """
    promised = {path for path in api.promises() if "(" not in path}
    modules = {path.rpartition(".")[0] for path in promised} - promised
    nodes = list(ast.walk(ast.parse(code)))
    imported = {}
    for node in nodes:
        if isinstance(node, ast.Import | ast.ImportFrom):
            prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            imported |= {each.asname or each.name: prefix + each.name for each in node.names}
    attributes = [node for node in nodes if isinstance(node, ast.Attribute)]
    paths = set(imported.values()) | {
        f"{imported[node.value.id]}.{node.attr}"
        for node in attributes
        if isinstance(node.value, ast.Name) and node.value.id in imported
    }
    private = {path for path in paths if path.startswith("edgeemu")} - promised - modules
    members = set()
    for module in map(importlib.import_module, modules):
        for kind in (getattr(module, name) for name in module.__all__):
            for ancestor in getattr(kind, "__mro__", ()):
                if ancestor.__module__.startswith("edgeemu."):
                    members |= {*vars(ancestor), *inspect.get_annotations(ancestor)}
    members -= {path.rpartition(".")[2] for path in promised}
    members -= {*dir(object), *dir(dict), *dir(np.ndarray)}
    return private | (members & {node.attr for node in attributes})


@pytest.mark.parametrize("path", sorted(EXAMPLES.glob("*.py")), ids=lambda path: path.name)
def test_an_example_uses_only_public_names(path):
    assert private_names(path.read_text()) == set()


def test_the_check_finds_private_names():
    code = "from edgeemu.engine import host\nfrom edgeemu import extend as ee\nee.rng\nnode._kernel"
    assert private_names(code) == {"edgeemu.engine.host", "edgeemu.extend.rng", "_kernel"}


@pytest.mark.full
def test_the_audit_in_the_readme_prints_what_it_shows(tmp_path):
    blocks = [code for _, _, code in BLOCK.findall((ROOT / "README.md").read_text())]
    (place,) = (place for place, code in enumerate(blocks) if "edgeemu audit" in code)
    commands = blocks[place].removeprefix("pip install .\n").strip()
    shutil.copytree(EXAMPLES, tmp_path / "examples", ignore=shutil.ignore_patterns("runs"))
    run(["bash", "-euc", f"{commands} > printed"], tmp_path)
    printed = (tmp_path / "printed").read_text()
    for part in blocks[place + 1].split("...\n"):
        assert part in printed
