"""What scripts/setup says when pip fails. A shell script stands in for Python and its index."""

import shutil
import subprocess
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PYTHON = """#!/bin/sh
case "$*" in
  --version) echo "Python 3.99.0" ;;
  *"pip --version" | {offered}) ;;
  *) echo "ERROR: in pip's own words" >&2; exit 1 ;;
esac
"""


@pytest.mark.parametrize(
    ("offered", "status", "start"),
    [
        ("*cloudpickle", 2, "Ray has no wheel for Python 3.99.0 on "),
        ("nothing", 1, "ERROR: in pip's own words"),
        ("*--dry-run*", 1, "ERROR: in pip's own words"),
    ],
)
def test_setup_blames_ray_only_if_the_index_lacks_its_wheel(tmp_path, offered, status, start):
    for folder in ("scripts", ".venv/bin"):
        (tmp_path / folder).mkdir(parents=True)
    shutil.copy(ROOT / "scripts/setup", tmp_path / "scripts")
    for name in ("pyproject.toml", "hatch_build.py", "edgeemu"):
        (tmp_path / name).symlink_to(ROOT / name)
    python = tmp_path / ".venv/bin/python"
    python.write_text(PYTHON.format(offered=offered))
    python.chmod(0o755)
    ended = subprocess.run([tmp_path / "scripts/setup"], capture_output=True, text=True)
    _installing, line = ended.stderr.splitlines()
    assert ended.returncode == status
    assert line.startswith(start)
