"""Prints each benchmark as a row of a Markdown table, with its target."""

import argparse
import gzip
import tempfile
from functools import partial
from pathlib import Path

import psutil

from edgeemu.scenario.bundled import topologies
from scripts.benchmarks import graphs, request_log
from scripts.benchmarks.audit import audit
from scripts.benchmarks.logs import logs
from scripts.benchmarks.measuring import Elsewhere, alternate, edgeemu, peer

DENSE = Path(__file__).with_name("dense.toml")
KNOWN = Path(__file__).resolve().parents[2] / "tests/fixtures/scenarios"
SURVEY = {"stages": "survey", "adversary": "{}", "survey__epsilon": 1}

# For each stage: its topology, its usual size, and ten times its requests, users, cells and files.
REQUESTS = {"workload__requests": 100_000}, {"workload__requests": 1_000_000}
TENFOLD = {
    "survey": (
        "leasing",
        SURVEY | {"survey__reporters": 200_000},
        {
            "requests": {"survey__reporters": 2_000_000},
            "users": {"users__count": 20_000_000},
            "files": {"catalog__files": 1000},
        },
    ),
    "leasing": (
        "leasing",
        {"stages": "leasing", "adversary": "{}", "leasing": "{radius=0.01,price=2000}"}
        | REQUESTS[0],
        {
            "requests": REQUESTS[1],
            "users": {"users__count": 20_000_000},
            "cells": {"cells__count": 50},
            "files": {"catalog__files": 1000, "cells__cache": 10},
        },
    ),
    "routing": (
        "routing",
        REQUESTS[0],
        {
            "requests": REQUESTS[1],
            "users": {"users__count": 300, "routing__links": 400},
            "cells": {"cells__count": 30, "routing__links": 400},
            "files": {"catalog__files": 500},
        },
    ),
    "probabilistic": (
        "probabilistic",
        REQUESTS[0] | {"probabilistic__privacy": "max"},
        {
            "requests": REQUESTS[1],
            "users": {"users": "{count=40}"},
            "cells": {"cells__count": 40, "users": "{count=40}"},
            "files": {"catalog__files": 200},
        },
    ),
    "coded": (
        "coded",
        {"workload__requests": 8000},
        {
            "requests": {"workload__requests": 80_000},
            "users": {"users__count": 30_000},
            "cells": {"cells__grid__radius": "700 m"},
            "files": {"catalog__files": 2000},
        },
    ),
    "relay": (
        "relay",
        {"workload__requests": 10_000},
        {
            "requests": {"workload__requests": 100_000},
            "users": {"users__count": 2000},
            "files": {
                "catalog__files": 400,
                "users__cache": 100,
                "adversary__everywhere__known_prefix": "100 B",
            },
        },
    ),
    "replacement": (
        DENSE,
        REQUESTS[0],
        {
            "requests": REQUESTS[1],
            "users": {"users__count": 10_000},
            "cells": {"cells__count": 40},
            "files": {"catalog__files": 100_000},
        },
    ),
}


def row(work, figure, against, target, met):
    print(
        f"| {work} | {figure} | {against} | {target} | {'met' if met else 'missed'} |", flush=True
    )


def versus(work, ours, theirs, name, unit, target):
    ratio = ours / theirs
    row(
        work,
        f"{ours:,.0f} {unit}/s",
        f"{name}: {theirs:,.0f}",
        f"{ratio:.1f} times, of {target}",
        ratio >= target,
    )


def simpy(repeats):
    models = {"SimPy, delays as callbacks": "simpy", "SimPy, delays as processes": "processes"}
    ours, *theirs = alternate(repeats, edgeemu(DENSE, "--inline"), *map(peer, models.values()))
    for name, each in zip(models, theirs, strict=True):
        versus("Dense traffic, inline", ours.rate, each.rate, name, "messages", 4)


def calls(repeats):
    ours, theirs = alternate(repeats, edgeemu(DENSE, "--actors=per-role"), peer("calls"))
    versus("Dense traffic, `per-role`", ours.rate, theirs.rate, "a Ray call each", "messages", 200)


def ldpy(repeats):
    survey = edgeemu("leasing", "--inline", **SURVEY, survey__reporters=500_000)
    ours, theirs = alternate(repeats, survey, peer("ldpy"))
    versus(
        "500,000 reports, inline",
        500_000 / ours.emulation,
        theirs.rate,
        "multi-freq-ldpy",
        "reports",
        3,
    )


def auto(repeats):
    """Whole commands, for each bundled topology."""
    for name in topologies():
        ray, inline = alternate(repeats, edgeemu(name), edgeemu(name, "--inline"))
        most = inline.wall + 10
        row(
            f"{name}, `auto`",
            f"{ray.wall:.1f} s",
            f"inline: {inline.wall:.1f} s",
            f"at most {most:.1f} s",
            ray.wall <= most,
        )


def parallel(repeats):
    heavy = {
        "catalog__payload": "20 kB",
        "catalog__files": 40,
        "cells__cache": 4,
        "adversary": "{}",
    }
    heavy |= {
        "coded__secrecy": "[]",
        "coded__packets": 400,
        "workload__requests": 5000,
        "workload__rate": 200_000,
    }
    two, one = alternate(repeats, *(edgeemu("coded", f"--actors={n}", **heavy) for n in (2, 1)))
    ratio = one.emulation / two.emulation
    row(
        "`coded` with 400 packets, 2 actors",
        f"{two.emulation:.1f} s",
        f"1 actor: {one.emulation:.1f} s",
        f"{ratio:.2f} times, of 1.5",
        ratio >= 1.5,
    )


def tenfold(repeats):
    for stage, (topology, usual, larger) in TENFOLD.items():
        commands = (
            edgeemu(topology, "--inline", **usual | keys) for keys in [{}, *larger.values()]
        )
        base, *grown = alternate(repeats, *commands)
        times = {
            what: each.emulation / base.emulation for what, each in zip(larger, grown, strict=True)
        }
        memory = grown[0].megabytes / base.megabytes
        figure = (
            ", ".join(f"{what} {ratio:.1f}" for what, ratio in times.items())
            + f"; memory {memory:.2f}"
        )
        usual_size = f"usual: {base.emulation:.1f} s, {base.megabytes:.0f} MB"
        row(
            f"`{stage}`, ten times the size",
            figure,
            usual_size,
            "at most 12; 1.3",
            max(times.values()) <= 12 and memory <= 1.3,
        )


def crowd(repeats):
    sizes = {"users__count": 10_000_000, "survey__reporters": 10_000_000}
    (run,) = alternate(repeats, edgeemu("leasing", "--inline", **SURVEY, **sizes))
    figure = f"{run.wall:.0f} s, {run.megabytes:,.0f} MB"
    row(
        "10,000,000 reports, inline",
        figure,
        "",
        "at most 120 s, 2 GB",
        run.wall <= 120 and run.megabytes <= 2000,
    )


def graph(repeats):
    with tempfile.TemporaryDirectory() as folder:
        scenario = graphs.scenario(Path(folder), nodes=1000, requests=100_000)
        (run,) = alternate(repeats, edgeemu(scenario, "--inline"))
    row(
        "100,000 requests on a graph of 1,000 nodes, inline",
        f"{run.cpu:.0f} s of CPU, {run.megabytes:,.0f} MB",
        f"{run.messages:,.0f} messages",
        "at most 60 s, 1 GB",
        run.cpu <= 60 and run.megabytes <= 1000,
    )


def start(repeats):
    for command in ("--help", "list"):
        (run,) = alternate(3 * repeats, ["edgeemu", command])
        row(f"`edgeemu {command}`", f"{run.wall:.2f} s", "", "at most 0.3 s", run.wall <= 0.3)


def refusals(repeats):
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "bomb").write_bytes(gzip.compress(b"x,1\n" * 1_000_000) * 2000)
        cases = [
            ["probabilistic", f"--set=catalog={{from='{folder}/bomb'}}"],
            ["probabilistic", "--set=catalog.files=5000000"],
            ["relay", "--set=users.count=3000000", "--set=users.cache=40"],
            ["replacement", "--set=users.count=50000001"],
        ]
        runs = alternate(repeats, *(["edgeemu", "check", *case] for case in cases))
    wall = max(run.wall for run in runs)
    megabytes = max(run.megabytes for run in runs)
    figure = f"{wall:.1f} s, {megabytes:.0f} MB"
    met = wall <= 2 and megabytes <= 500
    row("The dearest of four refusals past a limit", figure, "", "at most 2 s, 500 MB", met)


def windows(repeats):
    """With a request every 10 s, each of its frames has a window to itself."""
    sparse = {"workload__requests": 1000, "workload__rate": 0.1, "catalog__files": 1000}
    (run,) = alternate(repeats, edgeemu(DENSE, "--actors=per-role", **sparse))
    each = run.emulation / (run.messages + 1000)
    print(f"| A window that wakes one actor | {1000 * each:.2f} ms | | | |")


def faster(work, ours, theirs, target):
    """By CPU time, which another load on the machine changes least."""
    ratio = theirs.cpu / ours.cpu
    row(
        work,
        f"{ours.cpu:.1f} s of CPU, {ours.megabytes:,.0f} MB",
        f"the other release: {theirs.cpu:.1f} s, {theirs.megabytes:,.0f} MB",
        f"{ratio:.2f} times, of {target}",
        ratio >= target,
    )


def fields(repeats, python):
    for name in ("coded", "relay"):
        command = edgeemu(KNOWN / f"{name}.toml", "--inline")
        faster(f"`{name}`, inline", *alternate(repeats, command, Elsewhere(command, python)), 1.5)


def fallback(repeats, python):
    command = edgeemu(DENSE, "--inline", workload__requests=300_000)
    runs = alternate(repeats, Elsewhere(command, kernel="python"), Elsewhere(command, python))
    faster("Dense traffic on the Python kernel, inline", *runs, 0.6)


def replay(repeats, python):
    """It runs once. The other release may know no sizes, so it gets as many equal files as fit."""
    with tempfile.TemporaryDirectory() as folder:
        scenario = request_log.generate(Path(folder), 5_000_000)
        equal = edgeemu(scenario, "--inline", catalog="{}", cells__cache=3000)
        runs = alternate(1, edgeemu(scenario, "--inline"), Elsewhere(equal, python))
    faster("A log of 5,000,000 requests, inline", *runs, 3)


AGAINST_A_RELEASE = {each.__name__: each for each in (fields, fallback, replay)}
ROWS = {
    each.__name__: each
    for each in (
        simpy,
        calls,
        ldpy,
        auto,
        parallel,
        tenfold,
        crowd,
        graph,
        start,
        refusals,
        windows,
        logs,
        audit,
    )
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="scripts/bench", description=__doc__)
    parser.add_argument("rows", nargs="*", help=f"any of {', '.join(ROWS)}; by default all")
    parser.add_argument("--repeats", type=int, default=3, help="runs behind each median")
    parser.add_argument(
        "--against",
        metavar="PYTHON",
        help=f"another release's Python, which adds the rows {', '.join(AGAINST_A_RELEASE)}",
    )
    arguments = parser.parse_args()
    if arguments.against:
        for name, compare in AGAINST_A_RELEASE.items():
            ROWS[name] = partial(compare, python=arguments.against)
    elif set(arguments.rows) & set(AGAINST_A_RELEASE):
        parser.error("these rows compare with another release: give its Python with --against")
    if unknown := set(arguments.rows) - set(ROWS):
        parser.error(f"no row is named {unknown.pop()}")
    print("| Work | edgeemu | Against | Target | |\n| --- | --- | --- | --- | --- |")
    psutil.cpu_times_percent()
    for name in arguments.rows or ROWS:
        ROWS[name](arguments.repeats)
    spent = psutil.cpu_times_percent()
    if stolen := getattr(spent, "steal", 0):
        share = stolen / (100 - spent.idle - spent.iowait)
        print(f"\nOther guests of this machine's host took {share:.0%} of the CPU time wanted.")
