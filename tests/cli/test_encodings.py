"""No command fails where the terminal and the locale know only ASCII or Latin-1."""

import json
import os
import subprocess
import sys

import pytest
import typer

from edgeemu.cli import app
from edgeemu.plugins.registry import Registry

# One process runs all the commands, since starting Python is most of what each costs.
DRIVER = """
import json, sys
from edgeemu.cli import main

for number, command in enumerate(json.loads(sys.argv[1])):
    with open(f"{number}.out", "w", encoding=sys.__stdout__.encoding) as sys.stdout:
        sys.argv = ["edgeemu", *command.split()]
        try:
            main()
        except SystemExit as stop:
            print(f"status {stop.code}: {command}", file=sys.__stdout__)
sys.stdout = sys.__stdout__
"""
SCENARIO = """
stages = ["replacement"]
workload = { from = "log.csv" }
cells = { count = 1, cache = 3 }
adversary."é-ε-日" = { attack = "fingerprint" }
catalog = { lengths = "real" }
"""
COMMANDS = sorted(typer.main.get_command(app).commands)
REFUSED = ["check wrong.toml", "check absent.toml"]
QUICK = [
    "--help",
    "--version",
    *(f"{command} --help" for command in COMMANDS),
    "list",
    *(f"list {stage}" for stage in Registry().stages),
    "init --requests log.csv --out made.toml",
    "check mine.toml",
    *REFUSED,
    "run mine.toml --inline --out one",
    "run mine.toml --inline --out two --set cells.cache=4 --json",
    "attack one",
    "attack one --json",
    "trace one",
    "trace one --summary",
    "trace one --format csv",
    "trace one --format jsonl",
    "diff one two",
]
SLOW = [
    "report one",
    "sweep mine.toml --inline --vary cells.cache=3,4 --seeds 1",
    "audit log.csv --inline",
    "challenge mine.toml --inline",
    "reproduce coded-7 --inline",
]


def test_every_command_is_tried():
    assert {each.split()[0] for each in QUICK + SLOW if "--help" not in each} >= set(COMMANDS)


@pytest.mark.parametrize(
    ("commands", "encoding"),
    [
        pytest.param(QUICK, "ascii", id="quick"),
        pytest.param(QUICK + SLOW, "ascii", id="ascii", marks=pytest.mark.full),
        pytest.param(QUICK + SLOW, "latin-1", id="latin-1", marks=pytest.mark.full),
    ],
)
def test_no_command_gives_a_traceback(commands, encoding, tmp_path):
    rows = [f"{n},é{n % 3},/ε/日{n * n % 11},{500 + n * n % 11},x\n" for n in range(300)]
    (tmp_path / "log.csv").write_text("time,user,url,bytes,größe\n" + "".join(rows), "utf-8")
    (tmp_path / "mine.toml").write_text(SCENARIO, "utf-8")
    (tmp_path / "wrong.toml").write_text('stages = ["é-ε"]', "utf-8")
    (tmp_path / "absent.toml").write_text(SCENARIO.replace("log.csv", "ε.csv"), "utf-8")
    narrow = {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONIOENCODING": encoding}
    done = subprocess.run(
        [sys.executable, "-c", DRIVER, json.dumps(commands)],
        cwd=tmp_path,
        env=os.environ | narrow,
        capture_output=True,
        encoding=encoding,
    )
    assert "Traceback" not in done.stderr, done.stdout + done.stderr
    statuses = [f"status {2 if each in REFUSED else 0}: {each}" for each in commands]
    assert done.stdout.splitlines() == statuses, done.stderr
    for number, command in enumerate(commands):
        if command.endswith("--json"):
            assert "é-ε-日" in str(json.loads((tmp_path / f"{number}.out").read_text(encoding)))
