"""Runs an audit, and writes its folder."""

import re
import shutil
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Final

from edgeemu.errors import InputError, RunError
from edgeemu.experiments.audit.assumptions import assumed_cache
from edgeemu.experiments.audit.defences import Defence, defences, present_defence
from edgeemu.experiments.audit.document import audit_document
from edgeemu.experiments.audit.findings import Findings
from edgeemu.experiments.audit.goal import read_goal
from edgeemu.experiments.audit.subject import LEARNER, NEIGHBOUR, PART, Files, Subject, make_subject
from edgeemu.experiments.audit.trials import Trial, nearest_trial
from edgeemu.experiments.best_scenario import write_scenario_at
from edgeemu.experiments.choice import choose
from edgeemu.experiments.jobs import prepare_job
from edgeemu.experiments.run_folder import make_folder
from edgeemu.experiments.targets import Goal, Result
from edgeemu.plugins.registry import Registry
from edgeemu.report.document import Document
from edgeemu.report.html import write_document
from edgeemu.report.terminal import progress_bar, say, say_remarks, warner
from edgeemu.runtime.job import Job
from edgeemu.runtime.tasks import attempt_all
from edgeemu.trace.store.writer import check_free, strict, write_json

_SECONDS_PER_REQUEST: Final = 5e-5
"""Roughly what one run takes. The learned attack's rehearsals count as further runs."""
_LEARNER_RUNS: Final = 12
_WORTH_SAYING_SECONDS: Final = 10
_SLIGHT_PROBING: Final = 0.1
"""Up to so many probes for each request leave the cache's service nearly as it is."""

Changes = Mapping[str, Any]


@dataclass(frozen=True)
class Audit:
    """A finished audit."""

    path: Path
    document: Document
    result: dict[str, Any]
    """What `--json` prints, and `audit.json` holds."""


def audit(
    files: Files,
    changes: Changes,
    require: Sequence[str] = (),
    out: Path | None = None,
    inline: bool = False,
    address: str | None = None,
) -> Audit:
    """`files` and `changes` are as for `init`, and `files["workload"]` is the log."""
    if inline and address:
        raise InputError("--inline uses no Ray, so it excludes --address. Keep one.")
    check_free(out)
    logs = files["workload"]
    log = logs if isinstance(logs, Path) else logs[0]
    with tempfile.TemporaryDirectory() as scratch:
        subject = make_subject(files, changes, Path(scratch))
        goal = read_goal(require, subject)
        say_remarks(subject.notes, subject.warnings)
        for sentence in assumed_cache(subject):
            say(sentence)
        findings = _measure(subject, goal, inline, address)
        say_remarks([], findings.warnings[len(subject.warnings) :])
        document = audit_document(log.name, findings)
        result = _as_json(findings, goal)
        try:
            folder = make_folder(
                out, "audits", re.sub(r"[^\w-]", "", log.name.partition(".")[0]) or "log"
            )
            _write_best(folder, findings, document)
            write_json(folder / "audit.json", result)
        except OSError as error:
            raise InputError(
                f"cannot write {error.filename}: {error.strerror}. Give another --out."
            ) from None
    write_document(folder / "report.html", document)
    return Audit(folder, document, result)


def _measure(subject: Subject, goal: Goal, inline: bool, address: str | None) -> Findings:
    tried = [present_defence(subject), *defences(subject, goal.targets)]
    apart = goal.bounds(subject.stage.name) or subject.probes_per_request > _SLIGHT_PROBING
    _say_duration(subject, len(tried) * (1 + apart))
    learner = {} if goal.bounds(LEARNER) else {f"adversary.{LEARNER}": None}
    unprobed = {f"adversary.{NEIGHBOUR}": None}
    runs = [unprobed, *(defence.changes | learner for defence in tried)]
    if apart:
        alone = {f"adversary.{name}": None for name in subject.source.tables["adversary"]}
        runs += [defence.changes | alone for defence in tried[1:]]
    undisturbed, *results = _run_all(subject, runs, inline, address)
    if apart:  # probes are requests too, so hits and latency come from runs without them
        pairs = zip(results[: len(tried)], [undisturbed, *results[len(tried) :]], strict=True)
        results = [{**probed, "stages": served["stages"]} for probed, served in pairs]
    lossless = not subject.job.scenario.lossy
    trials = [Trial(goal, *pair, lossless) for pair in zip(tried, results, strict=True)]
    best = None if subject.too_few or subject.files_unclear else choose(trials).winner
    second_opinion = None
    if best is not None and subject.has_sizes and best is not trials[0]:
        # One run gains nothing from Ray.
        (second_opinion,) = _run_all(subject, [best.defence.changes | unprobed], True, None)
    return Findings(subject, trials, undisturbed, best, nearest_trial(trials), second_opinion)


def _say_duration(subject: Subject, runs: int) -> None:
    runs += _LEARNER_RUNS * subject.has_sizes
    seconds = runs * subject.stage.requests.count * _SECONDS_PER_REQUEST
    if seconds >= _WORTH_SAYING_SECONDS:
        minutes = round(seconds / 60)
        say(
            f"This will take about {minutes} minutes."
            if minutes > 1
            else "This will take a minute or so."
        )


def _run_all(
    subject: Subject, runs: Sequence[Changes], inline: bool, address: str | None
) -> list[Result]:
    def jobs() -> Iterator[tuple[int, Job]]:
        for number, changes in enumerate(runs):
            job, _ = prepare_job(subject.source.changed(changes), Registry())
            yield number, job

    results = {}
    with progress_bar("runs", len(runs), True) as progress:
        for number, attempt in attempt_all(jobs(), inline, address, warn=warner(True)):
            if attempt.status != "complete":
                raise RunError(attempt.reason)
            results[number] = attempt.result
            progress(len(results))
    return [results[number] for number in range(len(runs))]


def _as_json(findings: Findings, goal: Goal) -> dict[str, Any]:
    today, *options = findings.trials
    baseline = today.as_json(today)
    baseline["attacks"] = baseline["attacks"] | findings.undisturbed["attacks"]
    (stage,) = findings.undisturbed["stages"].values()
    baseline["metrics"] = stage["metrics"]
    best = findings.recommended
    result: dict[str, Any] = strict(
        {
            "requests": findings.subject.stage.requests.count,
            "logged_requests": findings.subject.logged,
            "too_few": findings.subject.too_few,
            "files_unclear": findings.subject.files_unclear,
            "targets": [*map(str, goal.targets), *["holds"] * goal.must_hold],
            "baseline": baseline,
            "options": [option.as_json(today) for option in options],
            "recommended": best and best.as_json(today),
            "nearest": None if best else findings.nearest.as_json(today),
            "warnings": findings.warnings,
        }
    )
    return result


def _write_best(folder: Path, findings: Findings, document: Document) -> None:
    subject = findings.subject
    defence: Defence = (findings.recommended or findings.nearest).defence
    source = subject.source.changed(defence.changes)
    if not findings.trials[0].goal.bounds(LEARNER):
        source = source.changed({f"adversary.{LEARNER}": None})
    if (source.base / PART).exists():
        shutil.copyfile(source.base / PART, folder / PART)
        source = source.changed({"workload.from": str((folder / PART).resolve())})
    about = (
        f"From an audit of {document.name}. {document.conclusion[0]} Probes are requests too: "
        f"remove adversary.{NEIGHBOUR} to see the hits and the latency without them."
    )
    write_scenario_at(folder / "best.toml", source, subject.inputs.tables, about)
