"""Auditing the whole of a gzipped Apache log of ten million lines.

Usage, for another length: python -m scripts.benchmarks.audit LINES
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from scripts.benchmarks.logs import LINES, write_log


def audit(repeats, lines=LINES):
    """It runs once, however many repeats are asked for."""
    with tempfile.TemporaryDirectory() as folder:
        write_log(log := Path(folder, "access.log.gz"), lines)
        out = Path(folder, "audit")
        command = [sys.executable, "-m", "edgeemu", "audit", log, "--inline", "--out", out]
        start = time.monotonic()
        with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE) as run:
            said = run.stderr.read().decode()
            _, status, usage = os.wait4(run.pid, 0)
        wall = time.monotonic() - start
        if status:
            sys.exit(f"the audit failed:\n{said}")
        result = json.loads((out / "audit.json").read_text())
    megabytes = usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e6 / 1024)
    met = wall <= 300 and megabytes <= 2500 and result["requests"] == result["logged_requests"]
    cells = [
        f"An audit of an Apache log of {lines:,} lines, inline",
        f"{wall:.0f} s, {usage.ru_utime + usage.ru_stime:.0f} s of CPU, {megabytes:,.0f} MB",
        f"{result['requests']:,} requests, {result['emulated_requests']:,} emulated",
        "at most 300 s, 2.5 GB",
        "met" if met else "missed",
    ]
    print(f"| {' | '.join(cells)} |")


if __name__ == "__main__":
    audit(1, int(sys.argv[1]))
