"""What the findings' pages share. The module of each page has a `page()` that returns its text."""

import importlib
import itertools
import shlex
from collections.abc import Callable, Mapping
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import scipy

from edgeemu.experiments.run import measure
from edgeemu.report.numbers import measured
from edgeemu.scenario.source import parse_value

FOLDER = Path(__file__).resolve().parents[2] / "docs/findings"
Result = dict[str, Any]


def pages() -> list[str]:
    """The names of the pages."""
    modules = {path.stem for path in Path(__file__).parent.glob("[a-z]*.py")}
    return sorted(modules - {"readme", "runs"})


def written(name: str) -> str:
    """A page's text, from fresh runs."""
    text = importlib.import_module(f"scripts.findings.{name}").page()
    return f"<!-- Made by scripts/findings/{name}.py. Change that, and run it. -->\n\n{text}"


@cache
def run(command: str, seed: int | None = None) -> Result:
    """The result of a command such as `edgeemu run web --set replacement.padding=padme`."""
    _, _, scenario, *flags = shlex.split(command)
    settings = (value for flag, value in itertools.pairwise(flags) if flag == "--set")
    changes = {key: parse_value(text) for key, _, text in (s.partition("=") for s in settings)}
    return measure(scenario, changes if seed is None else changes | {"seed": seed})


def metric(result: Result, path: str) -> Mapping[str, Any]:
    """The metric `STAGE.NAME` or `ADVERSARY.NAME`."""
    owner, _, name = path.partition(".")
    return (result["stages"] | result["attacks"])[owner]["metrics"][name]


def shown(result: Result, path: str) -> str:
    """A metric with its 99.9% interval, as the summary prints it."""
    return measured(metric(result, path))


def expect(result: Result, adversary: str, verdict: str) -> None:
    """Stops a page from stating a verdict that its run no longer gives."""
    found = result["attacks"][adversary]["verdict"]
    if found != verdict:
        raise AssertionError(f"the page says that {adversary} is {verdict}, but it is {found}")


def over_seeds(figure: Callable[[int], float], seeds: int, form: str = ".3g") -> str:
    """The mean of `figure(seed)` for seeds from 1, with its 95% Student interval."""
    values = [figure(seed) for seed in range(1, seeds + 1)]
    mean = np.mean(values)
    margin = scipy.stats.t.ppf(0.975, seeds - 1) * scipy.stats.sem(values)
    return f"{mean:{form}} [{mean - margin:{form}}, {mean + margin:{form}}]"
