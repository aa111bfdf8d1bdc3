"""Counts how often each kind of interval misses the truth, and how often a sound scheme holds.

Usage: python scripts/calibrate.py [SEEDS] [CASE...]
"""

import sys
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from edgeemu.attacks.epsilon.bounds import log_ratio
from edgeemu.experiments.run import measure
from edgeemu.report.sweep.tables import over_seeds

SEEDS = 300
SEEDS_PER_SWEEP = 5
_ROUNDING = 1e-9

# It meets its claim exactly, and its error swings widely from one placement to the next.
PLACED = {
    "catalog": {"files": 3, "zipf": 0.2, "payload": "8 B"},
    "cells": {"count": 1, "cache": 1},
    "users": {"count": 1},
    "workload": {"requests": 200, "rate": 100_000},
    "probabilistic": {"policy": "dpc", "privacy": 0.61},
    "adversary": {"eve": {"attack": "map"}},
}
# One placement in ten makes every guess wrong, and the others none. Student's interval fails here.
RARE = {"catalog.files": 2, "probabilistic.privacy": 0.1}
CACHED = {
    "catalog": {"files": 50, "zipf": 0.8, "payload": "8 B"},
    "cells": {"count": 1, "cache": 5},
    "users": {"count": 1},
    "workload": {"requests": 500, "rate": 100},
    "replacement": {"policy": "lru"},
}
HIDDEN = {
    "cells.cache": 15,
    "workload.requests": 600,
    "catalog.lengths": "real",
    "catalog.sizes": {"median": "2 kB", "sigma": 1.5},
    "links.backhaul.jitter": "2 ms",
    "replacement": {"hide_hits": True, "padding": "power-of-two"},
    "adversary.eve": {"attack": "probe", "probes": 250},
}


@dataclass
class Tally:
    """What one case gave over its seeds."""

    verdicts: Counter[str] = field(default_factory=Counter)
    intervals: Counter[str] = field(default_factory=Counter)
    """By metric, as are the rest. A run may give no interval."""
    misses: Counter[str] = field(default_factory=Counter)
    near: Counter[str] = field(default_factory=Counter)
    """The truth lay in the inner half. An interval that is merely wide always has it there."""

    def add(self, name: str, measured: Any, low: Any, high: Any, truth: float) -> None:
        if low is None:
            return
        self.intervals[name] += 1
        self.misses[name] += not low - _ROUNDING <= truth <= high + _ROUNDING
        self.near[name] += (low + measured) / 2 <= truth <= (high + measured) / 2


def emulated(
    scenario: Mapping[str, Any],
    changes: Mapping[str, Any],
    truths: Mapping[str, float | str],
    seeds: int,
) -> Tally:
    """Each metric's truth is a number, "predicted", or "mean" for its mean over the seeds."""
    tally = Tally()
    found: dict[str, list[dict[str, Any]]] = {name: [] for name in truths}
    for seed in range(seeds):
        result = measure(scenario, {**changes, "seed": seed})
        tally.verdicts.update(attack["verdict"] for attack in result["attacks"].values())
        for owner in (result["stages"] | result["attacks"]).values():
            for name in owner["metrics"].keys() & truths.keys():
                found[name].append(owner["metrics"][name])
    for name, metrics in found.items():
        mean = float(np.mean([metric["measured"] for metric in metrics]))
        for metric in metrics:
            known = {"predicted": metric["predicted"], "mean": mean}
            truth = known.get(truths[name], truths[name])
            tally.add(name, metric["measured"], metric["low"], metric["high"], truth)
    return tally


def placed(
    epochs: int, per_epoch: int, more: Mapping[str, Any] | None = None
) -> Callable[[int], Tally]:
    changes = {"workload.requests": epochs * per_epoch, "probabilistic.redraw_every": per_epoch}
    truths = dict.fromkeys(("error", "cost", "hit_ratio", "refill"), "predicted")
    return partial(emulated, PLACED, {**changes, **(more or {})}, truths | {"latency": "mean"})


def audited(seeds: int) -> Tally:
    """The audit's log-ratio, on bits that randomised response flips with ε = 1."""
    tally = Tally()
    for seed in range(seeds):
        rng = np.random.default_rng(seed)
        bits = rng.random(2000) < 0.5
        flipped = rng.random(len(bits)) < 1 / (1 + np.e)
        ratio = log_ratio(bits, (bits ^ flipped).astype(float))
        tally.add("log_ratio", ratio.measured, ratio.low, ratio.high, 1.0)
    return tally


def swept(seeds: int) -> Tally:
    """A sweep's 95% interval, on shares of 500 trials with a known chance."""
    tally = Tally()
    for seed in range(seeds):
        shares = np.random.default_rng(seed).binomial(500, 0.3, SEEDS_PER_SWEEP) / 500
        tally.add("mean", *over_seeds(shares.tolist()), 0.3)
    return tally


CASES: dict[str, Callable[[int], Tally]] = {
    **{f"{epochs}-epochs": placed(epochs, 20) for epochs in (5, 10, 30, 100)},
    "rare": placed(10, 10, RARE),
    "trials": placed(30, 1),
    "dummies": placed(1, 500, {"probabilistic.policy": "rda"}),
    "lru": partial(emulated, CACHED, {}, {"hit_ratio": "mean", "latency": "mean"}),
    "timing": partial(emulated, CACHED, HIDDEN, {"auc": 0.5, "padding_overhead": "predicted"}),
    "audit": audited,
    "sweep": swept,
}


def report(names: Iterable[str], seeds: int) -> None:
    for name in names:
        tally = CASES[name](seeds)
        print(name, *(f"{count} {verdict}" for verdict, count in tally.verdicts.items()), sep="  ")
        for metric, count in tally.intervals.items():
            misses = tally.misses[metric]
            print(f"  {metric}: {misses} of {count} miss, {tally.near[metric]} in the inner half")
        sys.stdout.flush()


if __name__ == "__main__":
    report(sys.argv[2:] or CASES, int(sys.argv[1]) if sys.argv[1:] else SEEDS)
