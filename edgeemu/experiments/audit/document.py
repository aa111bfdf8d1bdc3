"""An audit as a document that needs no knowledge of edgeemu: today's leaks, and the defences."""

from msgspec import structs

from edgeemu.experiments.audit.assumptions import assumed_cache
from edgeemu.experiments.audit.conclusion import conclusion
from edgeemu.experiments.audit.findings import Findings
from edgeemu.experiments.audit.frontiers import frontiers
from edgeemu.experiments.audit.goal import AUC, PARENT_AUC, SIZE_ERROR
from edgeemu.experiments.audit.phrases import MS, plain_target, share_named
from edgeemu.experiments.audit.subject import EAVESDROPPER, LEARNER
from edgeemu.experiments.audit.trials import Trial
from edgeemu.experiments.targets import find_metric
from edgeemu.report.document import Document, Section, Table
from edgeemu.report.numbers import measured


def audit_document(name: str, findings: Findings) -> Document:
    sections = [
        Section("What leaks today", _leaks(findings)),
        _defences(findings),
        Section("What was emulated", assumed_cache(findings.subject), in_terminal=False),
    ]
    return Document("audit", name, conclusion(findings), sections, findings.warnings)


def _leaks(findings: Findings) -> list[str]:
    today = findings.undisturbed
    stage = findings.subject.stage.name
    sentences = []
    if findings.subject.has_sizes:
        held_out = share_named(today, f"{EAVESDROPPER}.held_out_error")
        blind = share_named(today, f"{EAVESDROPPER}.prior_error")
        sentences.append(
            "Sizes: someone who sees only the lengths of replies, and knows the files' sizes and "
            f"popularity, names the file in {share_named(today, SIZE_ERROR)} of requests "
            f"({held_out} with popularity from the other half of the log). Blind guessing gets "
            f"{blind}."
        )
    auc = findings.trials[0].metric(AUC)
    if auc.measured is None or auc.low is None or auc.high is None:
        sentences.append(
            "Timing: the log gives a probing user too little to go on to measure this."
        )
    else:
        sentences.append(
            "Timing: a user who times its own requests tells a file that others fetched lately "
            f"from one that they did not {auc.measured:.0%} of the time (between {auc.low:.0%} "
            f"and {auc.high:.0%}). Guessing gets 50%."
        )
    at_parent = findings.trials[0].metric(PARENT_AUC).measured
    if at_parent is not None:
        sentences.append(
            "Timing at the parent: of the files that its own cache lacks, it tells one that "
            f"others left in the parent from one that they did not {at_parent:.0%} of the time."
        )
    if LEARNER in today["attacks"]:
        sentences.append(
            "Anything else: an attack that learns from lengths and times, with no knowledge of "
            f"caches, names the file in {share_named(today, f'{LEARNER}.error')} of requests."
        )
    hits = find_metric(today, f"{stage}.hit_ratio").measured
    latency = find_metric(today, f"{stage}.latency").measured
    if hits is not None and latency is not None:
        above = find_metric(today, f"{stage}.parent_hit_ratio").measured
        parent = "" if above is None else f" and its parent {above:.1%}"
        sentences.append(
            f"Service: the cache answers {hits:.1%} of requests{parent}, and a request takes "
            f"{latency * MS:,.1f} ms on average."
        )
    return sentences


def _standing(trial: Trial, findings: Findings) -> str:
    if not trial.serves:
        return "fails requests"
    passes_in_doubt = trial.passes and findings.subject.files_unclear
    if findings.subject.too_few or passes_in_doubt or (trial.unmet and not trial.missed):
        return "unknown"
    return "yes" if trial.passes else "no"


def _defences(findings: Findings) -> Section:
    today = findings.trials[0]
    header = [
        "defence",
        "files named",
        "timing AUC",
        "extra bytes",
        "extra latency",
        "meets targets",
    ]
    rows = [
        [
            trial.defence.name + " (today)" * (trial is today),
            share_named(trial.result, SIZE_ERROR),
            measured(structs.asdict(trial.metric(AUC))),
            f"{trial.extra_bytes(today):,.1%}",
            f"{(trial.latency - today.latency) * MS:,.2f} ms",
            _standing(trial, findings),
        ]
        for trial in findings.trials
    ]
    if not findings.subject.has_sizes:
        header, *rows = ([row[0], row[2], *row[4:]] for row in [header, *rows])
    if findings.subject.parent_cache:
        place = header.index("timing AUC") + 1
        header.insert(place, "AUC at parent")
        for row, trial in zip(rows, findings.trials, strict=True):
            row.insert(place, measured(structs.asdict(trial.metric(PARENT_AUC))))
    goal = today.goal
    wanted = [*map(plain_target, goal.targets), *["every claim holds"] * goal.must_hold]
    notes = [
        f"Targets: {'; '.join(wanted)}. An AUC of 0.5 is guessing, and brackets hold its 99.9% "
        "interval. Hidden hits make every reply as slow as a miss."
    ]
    if findings.subject.has_sizes:
        notes[0] += (
            " Padding lengthens replies. The number after optimal is the most that a file may grow,"
            " so 0.2 would be 20%."
        )
    chosen = [n for n, trial in enumerate(findings.trials) if trial is findings.recommended]
    table = Table(header, rows, chosen[0] if chosen else None)
    return Section("Defences", table=table, notes=notes, frontiers=frontiers(findings))
