"""The summary that ends a run."""

import math
import shlex
import textwrap
from collections.abc import Mapping
from typing import Any

from edgeemu.report.terminal import aligned, printable
from edgeemu.trace.store.folder import RunFolder

BEYOND = "The adversary or the scenario goes beyond what the scheme's authors assumed."
VERDICT_HEADER = ("adversary", "attack", "sees", "claim", "measured", "verdict")
_WIDTH = 100
_FEWEST_DIGITS = 3
_MOST_DIGITS = 6


def number(value: object, digits: int = 4) -> str:
    """A figure to `digits` significant digits, with whole counts in full."""
    if not isinstance(value, int | float):
        return "-" if value is None else str(value)
    if isinstance(value, int) or abs(value) >= 10 ** (digits - 1):
        return f"{value:,.0f}"
    return f"{value:.{digits}g}"


def measured(metric: Mapping[str, Any]) -> str:
    """A measured figure with its interval, in as many digits as tell its ends apart."""
    value = metric["measured"]
    low = metric["low"]
    high = metric["high"]
    if not all(isinstance(each, int | float) for each in (value, low, high)):
        return number(value)
    digits = _FEWEST_DIGITS
    if high > low and value:
        needed = 1 + math.ceil(math.log10(abs(value) / (high - low)))
        digits = min(_MOST_DIGITS, max(_FEWEST_DIGITS, needed))
    return f"{number(value, digits)} [{number(low, digits)}, {number(high, digits)}]"


def verdict_lines(attacks: Mapping[str, Any]) -> list[str]:
    """A table with a row for each adversary."""
    if not attacks:
        return []
    rows = [VERDICT_HEADER]
    rows += [verdict_row(name, attack) for name, attack in attacks.items()]
    footnote = [f"* {BEYOND}"] if any(row[-1].endswith("*") for row in rows) else []
    explained = [line for text in explanations(attacks) for line in _paragraph(text)]
    return aligned(rows) + footnote + explained


def verdict_row(name: str, attack: Mapping[str, Any]) -> tuple[str, str, str, str, str, str]:
    """It shows the metric that the claim is about, or with no claim the first, by name."""
    claimed = (attack["claim"] or "").rsplit(" ", 2)[0]
    key = claimed or next(iter(attack["metrics"]), "")
    shown = measured(attack["metrics"][key]) if key else "-"
    verdict = {"broken": "BROKEN", None: "-"}.get(attack["verdict"], attack["verdict"])
    if not claimed:
        shown = f"{key} {shown}"
    elif not attack["in_model"]:
        verdict += " *"
    return name, attack["attack"], attack["sees"], attack["claim"] or "-", shown, verdict


def explanations(attacks: Mapping[str, Any]) -> list[str]:
    """No result is shown without the side knowledge that it rests on, nor a verdict without its
    reason."""
    texts = []
    for name, attack in attacks.items():
        if attack.get("granted"):
            texts.append(f"{name}: {attack['learned']} {attack['granted']}")
        if attack.get("reason"):
            verdict = "holds" if attack["verdict"] == "holds" else f"is {attack['verdict']}"
            texts.append(f"{name} {verdict}. {attack['reason']}")
        if attack.get("beyond") and attack["claim"]:
            texts.append(f"* {name}: {' '.join(attack['beyond'])}")
    return texts


def _paragraph(text: str, indent: str = "") -> list[str]:
    return textwrap.wrap(
        printable(text), _WIDTH, initial_indent=indent, subsequent_indent=indent + "  "
    )


def counted(count: int, noun: str) -> str:
    """Such as `1 cell` or `2,000 cells`."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def summary(run: RunFolder) -> str:
    """What was run, what it cost, and the verdicts."""
    result = run.result
    facts = [counted(result[f"{noun}s"], noun) for noun in ("cell", "user", "message")]
    facts.append(counted(len(result["actors"]), "Ray actor") if result["actors"] else "inline")
    facts.append(f"{sum(result['seconds'].values()):.1f} s")
    lines = []
    stages = result["stages"]
    if len(stages) > 1:
        lines.append(f"{printable(result['name'])}   {', '.join(facts)}")
    for name, stage in stages.items():
        lines.append(name if len(stages) > 1 else f"{name}   {', '.join(facts)}")
        lines += aligned(metric_rows(stage), "  ")
        for note in stage.get("notes", ()):
            lines += _paragraph(note, "  ")
    lines += verdict_lines(result["attacks"])
    return "\n".join([*lines, printable(f"next: edgeemu report {shlex.quote(str(run.path))}")])


def metric_rows(stage: Mapping[str, Any]) -> list[tuple[str, str, str]]:
    """Each metric's name, its figure with its unit, and its prediction."""
    metrics = stage["metrics"]
    units = {"latency": "s"} | stage.get("units", {})
    rows = []
    for key, metric in metrics.items():
        shown = measured(metric)
        predicted = metric["predicted"]
        if key in ("delivered", "failed") and "requests" in metrics:
            continue
        if key == "requests" and "failed" in metrics:
            failed = metrics["failed"]["measured"]
            shown += f", {failed:,} failed" if failed else ", all delivered"
        unit = f" {units[key]}" if units.get(key) else ""
        if metric["measured"] is not None:
            shown += unit
            unit = ""
        only_bound = metric["measured"] is None and metric["low"] is not None
        label = "lower bound" if only_bound else "predicted"
        rows.append((key, shown, "" if predicted is None else f"{label} {number(predicted)}{unit}"))
    return rows
