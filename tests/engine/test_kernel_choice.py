import json
import shutil
from importlib.machinery import EXTENSION_SUFFIXES

import pytest

import edgeemu
from edgeemu import compiled_modules
from edgeemu.kernel_choice import VARIABLE, choose

LIBRARY = f"compiled{EXTENSION_SUFFIXES[0]}"


@pytest.fixture
def folder(compiled, tmp_path, monkeypatch):
    """A copy of the compiled kernel and its source, where `choose` then looks."""
    for package in ("edgeemu/maths", "edgeemu/engine/kernel"):
        copy = tmp_path / package
        copy.mkdir(parents=True)
        for name in (LIBRARY, "compiled.pyx"):
            shutil.copy(compiled_modules.ROOT / package / name, copy)
    monkeypatch.setattr(compiled_modules, "ROOT", tmp_path)
    monkeypatch.delenv(VARIABLE, raising=False)
    return tmp_path / "edgeemu/engine/kernel"


def change_source(folder):
    with (folder / "compiled.pyx").open("a") as source:
        source.write("\n")


def from_another_system(folder):
    library = folder / LIBRARY
    library.write_bytes(b"MZ" + library.read_bytes()[2:])


def for_another_python(folder):
    (folder / LIBRARY).rename(folder / "compiled.cpython-39-other.so")


def run(tmp_path):
    scenario = {"stages": ["replacement"], "workload": {"requests": 100}}
    edgeemu.run(scenario, inline=True, out=tmp_path / "run")
    return json.loads((tmp_path / "run/result.json").read_text())


def test_a_sound_module_runs(folder, tmp_path):
    assert run(tmp_path)["kernel"] == "compiled"


@pytest.mark.parametrize(
    ("spoil", "reason"),
    [(change_source, "built from other source"), (from_another_system, "does not load")],
)
def test_a_stale_or_foreign_module_never_runs_and_says_so(spoil, reason, folder, tmp_path):
    spoil(folder)
    with pytest.warns(UserWarning, match=f"{reason}.*Install edgeemu again"):
        assert run(tmp_path)["kernel"] == "python"


@pytest.mark.parametrize(("long_from", "said"), [(1, 1), (10**6, 0)])
def test_a_missing_module_is_mentioned_once_in_a_long_run(
    long_from, said, folder, tmp_path, monkeypatch, recwarn
):
    for_another_python(folder)
    monkeypatch.setattr("edgeemu.experiments.run.LONG_RUN_FRAMES", long_from)
    assert run(tmp_path)["kernel"] == "python"
    assert sum("C compiler" in str(each.message) for each in recwarn) == said


def test_asking_for_the_compiled_kernel_rules_out_falling_back(folder, monkeypatch):
    change_source(folder)
    monkeypatch.setenv(VARIABLE, "compiled")
    with pytest.raises(edgeemu.InputError, match="is compiled, but"):
        choose()


def test_the_version_names_the_kernel(kernel, cli):
    assert cli("--version").stdout.splitlines()[1] == f"kernel: {kernel}"


def test_an_unknown_kernel_is_refused(cli):
    assert "python or compiled" in cli("--version", env={VARIABLE: "c"}, status=2).stderr
