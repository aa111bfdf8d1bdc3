"""The summary that ends a run: each adversary's verdict, and then each stage's metrics.

It is built once, as a `Document`. A terminal and a notebook show that same document.
"""

import shlex
from collections.abc import Mapping
from typing import Any

from edgeemu.report.document import Document, Section, Table
from edgeemu.report.numbers import counted, measured, number
from edgeemu.report.run.claims import in_words, measurement
from edgeemu.report.terminal import document_text, printable
from edgeemu.trace.store.folder import RunFolder

BEYOND = "The adversary or the scenario goes beyond what the scheme's authors assumed."
_METRIC_HEADER = ("metric", "measured [99.9% interval]", "")
_GRAVEST_FIRST = ("broken", "inconclusive", "holds", None)
_MAIN_METRICS = 2
"""A stage lists its own metrics first, and the chief of them at the top."""
_MORE_METRICS = "The report has every metric, and `edgeemu run --all-metrics` prints them."


def summary(run: RunFolder, all_metrics: bool = False) -> str:
    """A complete run's document as text, and the command to try next."""
    hint = printable(f"next: edgeemu report {shlex.quote(str(run.path))}")
    return f"{document_text(run_document(run.result, all_metrics))}\n{hint}"


def run_document(result: Mapping[str, Any], all_metrics: bool = False) -> Document:
    """What was run, the verdicts, and what it cost. Several stages give their main metrics."""
    stages = result["stages"]
    title = next(iter(stages)) if len(stages) == 1 else result["name"]
    sections = [Section(f"{title}   {_size_of_run(result)}")]
    sections += _verdict_sections(result["attacks"])
    is_cut = False
    for name, stage in stages.items():
        rows = _metric_rows(stage)
        shown = rows if all_metrics or len(stages) == 1 else _main_rows(rows)
        is_cut |= len(shown) < len(rows)
        table = Table(_METRIC_HEADER, shown, header_in_terminal=False)
        sections.append(Section(f"{name}: metrics", table=table, notes=stage.get("notes", ())))
    if is_cut:
        sections.append(Section("", notes=[_MORE_METRICS]))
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
    """A section for each adversary, the gravest verdict first."""

    def gravity(name: str) -> tuple[int, bool]:
        return _GRAVEST_FIRST.index(attacks[name]["verdict"]), _is_starred(attacks[name])

    sections = [_verdict_section(name, attacks[name]) for name in sorted(attacks, key=gravity)]
    if any(map(_is_starred, attacks.values())):
        sections.append(Section("", notes=[f"* {BEYOND}"]))
    return sections


def _is_starred(attack: Mapping[str, Any]) -> bool:
    return bool(attack["claim"]) and not attack["in_model"]


def _verdict_section(name: str, attack: Mapping[str, Any]) -> Section:
    """The scheme and its verdict, the claim, what the adversary learned, and the repair."""
    verdict = {"broken": "BROKEN", None: "no claim"}.get(attack["verdict"], attack["verdict"])
    star = " *" if _is_starred(attack) else ""
    link = "by" if attack["verdict"] == "broken" else "against"
    method = f"attack {attack['attack']}, sees {attack['sees']}"
    sentences = [
        attack["claim"] and f"Claim: {in_words(attack['claim'])}.",
        attack["metrics"] and f"{measurement(attack)} {attack['learned']}".strip(),
        not attack["metrics"] and attack["learned"],
        attack.get("granted"),
        attack.get("reason"),
        star and attack.get("beyond") and f"* {' '.join(attack['beyond'])}",
        attack["verdict"] in ("broken", None)
        and attack["repair"]
        and f"Repair: {attack['repair']}",
    ]
    title = f"{attack['stage']}: {verdict}{star} {link} {name} ({method})"
    return Section(title, [sentence for sentence in sentences if sentence])


def _main_rows(rows: list[tuple[str, str, str]]) -> list[tuple[str, str, str]]:
    """The first few, and the requests, since a scheme that serves nobody has no cost."""
    return [row for at, row in enumerate(rows) if at < _MAIN_METRICS or row[0] == "requests"]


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
