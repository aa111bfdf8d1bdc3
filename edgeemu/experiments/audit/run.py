"""Runs an audit, and writes its folder."""

import os
import re
import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Final

from edgeemu.errors import InputError
from edgeemu.experiments.audit.assumptions import assumed_cache
from edgeemu.experiments.audit.computed.entries import learner_entry
from edgeemu.experiments.audit.computed.hits import count_hits, policy_decides
from edgeemu.experiments.audit.computed.sizes import WholeLog
from edgeemu.experiments.audit.defences import defences
from edgeemu.experiments.audit.deploy import Advice, write_deploy
from edgeemu.experiments.audit.document import audit_document
from edgeemu.experiments.audit.emulation import Emulation, probe_keys
from edgeemu.experiments.audit.findings import Findings
from edgeemu.experiments.audit.goal import read_budget, read_goal
from edgeemu.experiments.audit.sample import make_sample
from edgeemu.experiments.audit.subject import (
    EAVESDROPPER,
    LEARNER,
    NEIGHBOUR,
    SEQUENCE,
    Files,
    Subject,
    make_subject,
)
from edgeemu.experiments.audit.trials import Trial, nearest_trial
from edgeemu.experiments.best_scenario import write_scenario_at
from edgeemu.experiments.choice import choose
from edgeemu.experiments.run_folder import make_folder
from edgeemu.experiments.targets import Goal
from edgeemu.report.document import Document
from edgeemu.report.html import write_document
from edgeemu.report.terminal import say, say_remarks, warner
from edgeemu.runtime.tasks import Workers
from edgeemu.trace.store.writer import check_free, strict, write_json

_FOLDERS: Final = "audits"
_WORTH_SAYING: Final = 5_000
"""An audit of so many requests takes long enough to say so."""
_MINUTES: Final = 1_000_000


@dataclass(frozen=True)
class Audit:
    """A finished audit."""

    path: Path
    document: Document
    result: dict[str, Any]
    """What `--json` prints, and `audit.json` holds."""
    unsaved: InputError | None = None
    """Why the folder could not be written. The result stands all the same."""


def audit(
    files: Files,
    changes: Mapping[str, Any],
    require: Sequence[str] = (),
    out: Path | None = None,
    inline: bool = False,
    address: str | None = None,
    budget: str | None = None,
) -> Audit:
    """`files` and `changes` are as for `init`, and `files["workload"]` is the log."""
    if inline and address:
        raise InputError("--inline uses no Ray, so it excludes --address. Keep one.")
    allowed = read_budget(budget, require)
    Goal.read(require)  # a slip shows before a long log is read
    check_free(out)
    _check_writable(out or Path(_FOLDERS))
    logs = files["workload"]
    name = (logs if isinstance(logs, Path) else logs[0]).name
    with tempfile.TemporaryDirectory() as scratch:
        subject = make_subject(files, changes, Path(scratch))
        log = WholeLog(subject) if subject.has_sizes else None
        goal = read_goal(require, subject, log)
        _announce(subject)
        with Workers(inline, address, warner(True)) as workers:
            findings = _find(subject, log, goal, allowed, workers)
    say_remarks([], findings.warnings[len(subject.warnings) :])
    done = Audit(out or Path(_FOLDERS), audit_document(name, findings), _as_json(findings, goal))
    try:
        folder = make_folder(out, _FOLDERS, re.sub(r"[^\w-]", "", name.partition(".")[0]) or "log")
        _save(folder, findings, done.document, done.result)
    except InputError as error:
        return replace(done, unsaved=error)
    return replace(done, path=folder)


def _check_writable(folder: Path) -> None:
    existing = next(each for each in (folder, *folder.absolute().parents) if os.path.lexists(each))
    if not (existing.is_dir() and os.access(existing, os.W_OK | os.X_OK)):
        raise InputError(
            f"cannot write {folder}: {existing} is no folder that you may write to. "
            "Give another --out."
        )


def _announce(subject: Subject) -> None:
    say_remarks(subject.notes, subject.warnings)
    for sentence in assumed_cache(subject):
        say(sentence)
    if (count := subject.stage.requests.count) >= _WORTH_SAYING:
        say(f"This will take {'a few minutes' if count >= _MINUTES else 'a minute or so'}.")


def _find(
    subject: Subject, log: WholeLog | None, goal: Goal, budget: float, workers: Workers
) -> Findings:
    stage = subject.stage
    hits = count_hits(stage, stage.capacities) if policy_decides(stage) else {}
    tried = defences(subject, log, goal.targets, budget)
    sample = make_sample(subject, hits.get("hit_ratio"))
    emulation = Emulation(sample, sample is subject, workers)
    undisturbed = emulation.undisturbed(tried[0])
    trials = []
    for defence, result in zip(tried, emulation.attacked(tried, goal, undisturbed), strict=True):
        padded = None if log is None else log.padded(defence.rule)
        trials.append(Trial(goal, defence, result, padded, hits, subject.taps_users))
    trials = _with_variants(trials, budget, emulation)
    affordable = [each for each in trials if each.is_within(budget, trials[0])]
    best = None if subject.too_few or subject.files_unclear else choose(affordable).winner
    second_opinion = None
    if best is not None and best is not trials[0] and subject.has_sizes and emulation.is_whole:
        second_opinion = emulation.undisturbed(best.defence)
    nearest = nearest_trial(affordable)
    return Findings(
        subject, sample, budget, hits, trials, undisturbed, best, nearest, second_opinion
    )


def _with_variants(trials: list[Trial], budget: float, emulation: Emulation) -> list[Trial]:
    """Sets the stronger probes on the best trial, until the best is one that has faced them."""
    trials = list(trials)
    while True:
        affordable = [each for each in trials if each.is_within(budget, trials[0])]
        best = choose(affordable).winner or nearest_trial(affordable)
        if best.variants is not None:
            return trials
        faced = replace(best, variants=emulation.variants(best.defence))
        trials = [faced if each is best else each for each in trials]


def _as_json(findings: Findings, goal: Goal) -> dict[str, Any]:
    today, *options = findings.trials
    subject = findings.subject
    budget = findings.budget
    baseline = today.as_json(today, budget)
    baseline["attacks"] = baseline["attacks"] | findings.undisturbed["attacks"]
    if today.padded:
        baseline["attacks"].setdefault(LEARNER, learner_entry(today.padded))
    (stage,) = findings.undisturbed["stages"].values()
    baseline["metrics"] = stage["metrics"]
    best = findings.recommended
    result = {
        "requests": subject.stage.requests.count,
        "logged_requests": subject.logged,
        "emulated_requests": findings.sample.stage.requests.count,
        "too_few": subject.too_few,
        "files_unclear": subject.files_unclear,
        "targets": [*map(str, goal.targets), *["holds"] * goal.must_hold],
        "budget": budget if budget < float("inf") else None,
        "header": subject.header,
        "computed": {
            **findings.hits,
            "url_success": today.padded and today.padded.log.named_by_url,
        },
        "baseline": baseline,
        "options": [option.as_json(today, budget) for option in options],
        "recommended": best and best.as_json(today, budget),
        "nearest": None if best else findings.nearest.as_json(today, budget),
        "warnings": findings.warnings,
    }
    plain: dict[str, Any] = strict(result)
    return plain


def _save(folder: Path, findings: Findings, document: Document, result: dict[str, Any]) -> None:
    try:
        _write_best(folder, findings, document)
        write_json(folder / "audit.json", result)
        write_deploy(folder, Advice.of(findings))
        write_document(folder / "report.html", document)
    except OSError as error:
        raise InputError(
            f"cannot write {error.filename or folder}: {error.strerror}. Give another --out."
        ) from None


def _write_best(folder: Path, findings: Findings, document: Document) -> None:
    subject = findings.subject
    best = findings.best
    names = [NEIGHBOUR, EAVESDROPPER, SEQUENCE, *[LEARNER] * best.goal.bounds(LEARNER)]
    probe, _ = best.strongest_probe()
    source = subject.source.changed(best.defence.keys() | subject.adversaries(*names))
    source = source.changed(probe_keys(probe))
    about = (
        f"From an audit of {document.name}. {document.conclusion[0]} Probes are requests too: "
        f"remove adversary.{NEIGHBOUR} to see the hits and the latency without them."
    )
    write_scenario_at(folder / "best.toml", source, subject.inputs.tables, about)
