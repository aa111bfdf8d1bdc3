"""The summary that ends a run: each stage's metrics, and each adversary's verdict.

It is built once, as a `Document`. A terminal and a notebook show that same document.
"""

import shlex
from collections.abc import Mapping
from typing import Any

from edgeemu.report.document import Document, Section, Table
from edgeemu.report.numbers import counted, measured, number
from edgeemu.report.terminal import document_text, printable
from edgeemu.trace.store.folder import RunFolder

BEYOND = "The adversary or the scenario goes beyond what the scheme's authors assumed."
_METRIC_HEADER = ("metric", "measured [99.9% interval]", "")
_VERDICT_HEADER = ("adversary", "attack", "sees", "claim", "measured", "verdict")


def summary(run: RunFolder) -> str:
    """A complete run's document as text, and the command to try next."""
    hint = printable(f"next: edgeemu report {shlex.quote(str(run.path))}")
    return f"{document_text(run_document(run.result))}\n{hint}"


def run_document(result: Mapping[str, Any]) -> Document:
    """What was run, what it cost, and the verdicts."""
    stages = result["stages"]
    size = _size_of_run(result)
    several = len(stages) > 1
    sections = [Section(f"{result['name']}   {size}")] if several else []
    for name, stage in stages.items():
        table = Table(_METRIC_HEADER, _metric_rows(stage), header_in_terminal=False)
        title = name if several else f"{name}   {size}"
        sections.append(Section(title, table=table, notes=stage.get("notes", ())))
    sections += _verdict_sections(result["attacks"])
    return Document("run", result["name"], (), sections, compact=True)


def attacks_document(attacks: Mapping[str, Any]) -> Document:
    """The verdicts alone, for `edgeemu attack`."""
    return Document("attack", "", (), _verdict_sections(attacks), compact=True)


def _size_of_run(result: Mapping[str, Any]) -> str:
    facts = [counted(result[f"{noun}s"], noun) for noun in ("cell", "user", "message")]
    facts.append(counted(len(result["actors"]), "Ray actor") if result["actors"] else "inline")
    facts.append(f"{sum(result['seconds'].values()):.1f} s")
    return ", ".join(facts)


def _verdict_sections(attacks: Mapping[str, Any]) -> list[Section]:
    """A table with a row for each adversary, or nothing if there is no adversary."""
    if not attacks:
        return []
    rows = [_verdict_row(name, attack) for name, attack in attacks.items()]
    footnote = [f"* {BEYOND}"] if any(row[-1].endswith("*") for row in rows) else []
    notes = footnote + _explanations(attacks)
    return [Section("", table=Table(_VERDICT_HEADER, rows), notes=notes)]


def _verdict_row(name: str, attack: Mapping[str, Any]) -> tuple[str, str, str, str, str, str]:
    """The row shows the claim's metric, or with no claim the attack's first metric and its name."""
    claimed = (attack["claim"] or "").rsplit(" ", 2)[0]
    key = claimed or next(iter(attack["metrics"]), "")
    shown = measured(attack["metrics"][key]) if key else "-"
    verdict = {"broken": "BROKEN", None: "-"}.get(attack["verdict"], attack["verdict"])
    if not claimed:
        shown = f"{key} {shown}"
    elif not attack["in_model"]:
        verdict += " *"
    return name, attack["attack"], attack["sees"], attack["claim"] or "-", shown, verdict


def _explanations(attacks: Mapping[str, Any]) -> list[str]:
    """Each adversary's side knowledge, the reason for its verdict, and the premises broken."""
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


def _metric_rows(stage: Mapping[str, Any]) -> list[tuple[str, str, str]]:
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
