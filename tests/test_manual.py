"""Runs what the README and the manual say.

A block with `title="NAME"` is saved as that file. Other `python` blocks and all `sh` blocks are
run, in order, in one empty folder for each page. `console` blocks need a checkout or a cluster, and
the tests of those cover them.
"""

import itertools
import os
import re
import shlex
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

import edgeemu
from edgeemu.cli import app
from edgeemu.experiments.reproduce import figures
from edgeemu.experiments.run import measure
from edgeemu.plugins.registry import Registry
from scripts import api, reference, surface
from scripts.findings import runs

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(ROOT.glob("docs/**/*.md"))]
SLOW_PAGES = {
    "adversaries",
    "audit",
    "challenge",
    "extending",
    "first-run",
    "learned",
    "sweeps",
    "traces",
}
BLOCK = re.compile(r'^```(\w+)(?: title="(.+?)")?\n(.*?)^```', re.MULTILINE | re.DOTALL)


def page_name(page):
    return f"{page.parent.name}/{page.stem}"


def reduced(script):
    """The same commands without Ray, and with one cheap figure for any."""
    script = re.sub(r"edgeemu reproduce \S+", "edgeemu reproduce coded-7", script)
    script = re.sub(r" --actors \S+| --inline", "", script)
    return re.sub(r"edgeemu (run|sweep|reproduce|audit)\b", r"edgeemu \1 --inline", script)


def run(command, folder):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    done = subprocess.run(
        command, cwd=folder, env=os.environ | {"PATH": path}, capture_output=True, text=True
    )
    assert done.returncode == 0, f"{command[-1]}\n{done.stderr}"


def ways_to_run(page):
    """Every page runs as written among the slow checks, and most run reduced among the quick."""
    if page.stem not in SLOW_PAGES:
        yield pytest.param(page, reduced, id=f"reduced-{page_name(page)}")
    yield pytest.param(page, str, id=f"whole-{page_name(page)}", marks=pytest.mark.full)


@pytest.mark.parametrize(("page", "change"), [way for page in PAGES for way in ways_to_run(page)])
def test_code_blocks_run(page, change, tmp_path):
    for language, title, code in BLOCK.findall(page.read_text()):
        if title:
            (tmp_path / title).write_text(code)
        elif language == "sh":
            run(["bash", "-euc", change(code)], tmp_path)
        elif language == "python":
            run([sys.executable, "-c", code], tmp_path)
        elif language == "toml":
            tomllib.loads(code)


def findings():
    text = "".join(page.read_text() for page in ROOT.glob("docs/findings/*.md"))
    return sorted(set(re.findall(r"`(edgeemu \w+ [^`]+)`", text)))


@pytest.mark.parametrize("command", findings())
def test_a_command_of_the_findings_is_valid(command):
    verb, subject, *flags = shlex.split(command)[1:]
    if verb == "reproduce":
        assert figures(subject)
    else:
        changes = [f"--set={value}" for flag, value in itertools.pairwise(flags) if flag == "--set"]
        app(["check", subject, *changes], standalone_mode=False)


@pytest.mark.full
@pytest.mark.parametrize("name", runs.pages())
def test_the_findings_are_what_runs_give(name):
    saved = (runs.FOLDER / f"{name}.md").read_text()
    assert saved == runs.written(name), f"run python -m scripts.findings {name}"


@pytest.mark.parametrize("page", [*PAGES, ROOT / "examples/README.md"], ids=page_name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            titles = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE)
            assert anchor in {re.sub(r"[^\w -]", "", t).lower().replace(" ", "-") for t in titles}


def test_the_scenario_reference_is_current():
    assert reference.PAGE.read_text() == reference.page(), "run scripts/reference.py"


def test_the_python_reference_is_current():
    assert api.PAGE.read_text() == api.page(), "run scripts/api.py"


def test_the_python_reference_explains_every_promised_name():
    assert [path for path, definition in api.definitions().items() if not definition.doc] == []
    shown = []
    for heading, member in re.findall(r"^### `(.+)`|^- `(\w+)", api.page(), re.MULTILINE):
        if heading:
            owner = heading if heading.startswith("edgeemu.") else f"edgeemu.extend.{heading}"
        shown.append(f"python {owner}.{member}" if member else f"python {owner}")
    assert sorted(shown) == sorted({line for line in surface.python() if "(" not in line})


def test_the_glossary_has_every_built_in_stage_metric_and_attack():
    registry = Registry()
    words = {*registry.stages, *(key.rpartition(".")[2] for key in registry.attacks)}
    for stage in registry.stages:
        words |= registry.stage(stage).all_quantities().keys()
    assert words - set(re.findall(r"`([\w-]+)`", (ROOT / "docs/glossary.md").read_text())) == set()


@pytest.fixture
def tutorial(tmp_path):
    files = {t: code for _, t, code in BLOCK.findall((ROOT / "docs/extending.md").read_text()) if t}
    assert files["decoys.py"].count("\n") <= 60
    assert files["favourite.py"].count("\n") <= 30
    for title, code in files.items():
        (tmp_path / title).write_text(code)
    return tmp_path / "decoys.toml", [tmp_path / "decoys.py", tmp_path / "favourite.py"]


@pytest.mark.parametrize(
    ("attack", "draw", "verdict"),
    [
        ("favourite", "uniform", "broken"),
        ("favourite", "popular", "holds"),
        pytest.param("learned", "uniform", "broken", marks=pytest.mark.full),
        pytest.param("learned", "popular", "inconclusive", marks=pytest.mark.full),
    ],
)
def test_the_tutorial_breaks_and_repairs_its_scheme(tutorial, attack, draw, verdict):
    changes = {"decoys.draw": draw, "adversary.eve": {"attack": attack, "sees": "payloads"}}
    found = measure(tutorial[0], changes, plugins=tutorial[1])["attacks"]["eve"]
    assert found["verdict"] == verdict
    if attack == "learned":
        assert found["details"]["depends_on"] == ["Bundle.data", "Want.files"]


def test_the_tutorials_scheme_has_one_digest_inline_and_on_ray_under_faults(
    tutorial, tmp_path, cli
):
    scenario, plugins = tutorial
    changes = {"links.backhaul.loss": 0.05, "fault": [{"crash": "cell-1", "at": "1 s"}]}
    inline = edgeemu.run(scenario, set=changes, plugins=plugins, inline=True, out=tmp_path / "a")
    flags = [f"--plugin={plugin}" for plugin in plugins] + ["--set=links.backhaul.loss=0.05"]
    cli("run", scenario, *flags, '--set=fault=[{crash="cell-1",at="1 s"}]', "--out", tmp_path / "b")
    assert edgeemu.open(tmp_path / "b").result["digest"] == inline.result["digest"]
    assert inline.result["stages"]["decoys"]["metrics"]["failed"]["measured"] == 0
    assert "Bundle" in inline.report().read_text()
    swept = edgeemu.sweep(
        scenario,
        {"decoys.draw": ["popular"]},
        seeds=1,
        plugins=plugins,
        inline=True,
        out=tmp_path / "c",
    )
    assert "holds" in swept.results["verdict"].to_pylist()
