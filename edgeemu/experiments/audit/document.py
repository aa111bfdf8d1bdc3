"""An audit as a document that needs no knowledge of edgeemu: today's leaks, and the defences."""

import math
from typing import Final

from msgspec import structs

from edgeemu.experiments.audit.assumptions import assumed_cache
from edgeemu.experiments.audit.conclusion import conclusion
from edgeemu.experiments.audit.deploy import Advice, deploy_sections
from edgeemu.experiments.audit.findings import Findings
from edgeemu.experiments.audit.frontiers import frontiers
from edgeemu.experiments.audit.goal import AUC, PARENT_AUC
from edgeemu.experiments.audit.phrases import MS, percent, plain_target, share_named
from edgeemu.experiments.audit.subject import LEARNER
from edgeemu.experiments.audit.trials import Trial
from edgeemu.experiments.targets import find_metric
from edgeemu.report.document import Document, Section, Table
from edgeemu.report.numbers import counted, measured
from edgeemu.tables.grid import quoted

_MOST_QUOTED: Final = 3
_WORTH_CHOOSING: Final = ("none", "block", "fitted")
"""The paddings that the table shows, beside today's and the best."""


def audit_document(name: str, findings: Findings) -> Document:
    sections = [Section("What leaks today", _leaks(findings)), _defences(findings)]
    if findings.subject.has_sizes:
        sections.append(Section("What remains", _remains(findings.best)))
    sections.append(Section("What was assumed", assumed_cache(findings.subject), in_terminal=False))
    sections += deploy_sections(Advice.of(findings))
    return Document("audit", name, conclusion(findings), sections, findings.warnings)


def _size_leaks(today: Trial) -> list[str]:
    if today.padded is None:
        return []
    padded = today.padded
    sentences = [
        "Sizes: fingerprint, which sees only the lengths of replies and knows the files' sizes and "
        f"popularity, names the file in {percent(today.fingerprint_success)} of requests "
        f"({percent(1 - padded.held_out_error)} with popularity from the other half of the log). "
        f"Blind guessing gets {percent(1 - padded.prior_error)}."
    ]
    if (sequence := padded.log.sequence) is not None:
        sentences.append(
            "Visits: sequence, which follows each user from reply to reply, names "
            f"{percent(today.sequence.measured)}. With all lengths equal it would name "
            f"{percent(1 - (sequence.prior_error.measured or 0))}."
        )
    return sentences


def _remains(best: Trial) -> list[str]:
    assert best.padded is not None
    certain = best.padded.certain
    under = "With no defence" if best.defence.name == "none" else f"With {best.defence.name}"
    sentences = [f"{under}, no file has a length of its own."]
    if certain.files:
        examples = ", ".join(quoted(file) for file, _ in certain.commonest[:_MOST_QUOTED])
        sentences = [
            f"{under}, a length names {counted(certain.files, 'file')} for certain, in "
            f"{certain.share:.1%} of requests. The most requested: {examples}."
        ]
    if (by_url := best.padded.log.named_by_url) is not None:
        sentences.append(
            f"The length of the URL alone names the file in {by_url:.1%} of requests, if the other "
            "request headers are known. No padding of replies hides that."
        )
    return sentences


def _leaks(findings: Findings) -> list[str]:
    today = findings.undisturbed
    stage = findings.subject.stage.name
    sentences = _size_leaks(findings.trials[0])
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
    hits = findings.trials[0].metric(f"{stage}.hit_ratio").measured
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
    if trial.passes and not trial.is_within(findings.budget, findings.trials[0]):
        return "over budget"
    if trial.passes and not trial.fully_tried:
        return "so far"
    return "yes" if trial.passes else "no"


def _auc(trial: Trial, name: str) -> str:
    keys, metric = trial.strongest_probe(name)
    variant = ", ".join(f"{key} = {value}" for key, value in keys.items())
    return measured(structs.asdict(metric)) + f" with {variant}" * bool(keys)


def _row(trial: Trial, findings: Findings) -> dict[str, str]:
    subject = findings.subject
    today = findings.trials[0]
    row = {"defence": trial.defence.name + " (today)" * (trial is today)}
    if subject.has_sizes:
        row["fingerprint"] = percent(trial.fingerprint_success)
    if subject.has_visits:
        row["sequence"] = percent(trial.sequence.measured)
    row["timing AUC"] = _auc(trial, AUC)
    if subject.parent_cache:
        row["AUC at parent"] = _auc(trial, PARENT_AUC)
    if subject.has_sizes:
        row["extra bytes"] = f"{trial.extra_bytes(today):,.1%}"
    row["extra latency"] = f"{(trial.latency - today.latency) * MS:,.2f} ms"
    row["meets targets"] = _standing(trial, findings)
    return row


def _defences(findings: Findings) -> Section:
    today = findings.trials[0]
    shown = [
        trial
        for trial in findings.trials
        if trial is today or trial is findings.best or trial.defence.padding in _WORTH_CHOOSING
    ]
    rows = [_row(trial, findings) for trial in shown]
    chosen = next((n for n, trial in enumerate(shown) if trial is findings.recommended), None)
    table = Table(list(rows[0]), [list(row.values()) for row in rows], chosen)
    return Section("Defences", table=table, notes=_notes(findings), frontiers=frontiers(findings))


def _notes(findings: Findings) -> list[str]:
    goal = findings.trials[0].goal
    has_sizes = findings.subject.has_sizes
    wanted = [*map(plain_target, goal.targets), *["every claim holds"] * goal.must_hold]
    budget = ""
    if has_sizes and math.isfinite(findings.budget):
        budget = f" The budget is {100 * findings.budget:,g}% more bytes."
    emulated = "the whole log"
    if findings.is_sampled:
        emulated = f"a sample of {findings.sample.stage.requests.count:,} requests from across it"
    notes = [
        f"Targets: {'; '.join(wanted)}.{budget}",
        "The AUC is that of probe, where 0.5 is guessing, and brackets hold its 99.9% interval. "
        "Hidden hits make every reply as slow as a miss.",
    ]
    computed = ["hits"] * bool(findings.hits)
    if has_sizes:
        computed[:0] = ["files named", "bytes"]
        notes[1] += (
            " Block pads each TLS record, and fitted pads bodies to buckets made for this log."
        )
    method = f"Computed from the whole log: {', '.join(computed)}. " * bool(computed)
    method += f"Emulated on {emulated}: timing, latency."
    padded = findings.best.padded
    if padded is not None and (sequence := padded.log.sequence) is not None:
        method += (
            " Sequence is scored on every request, and judged by that figure."
            if sequence.is_exact
            else " Sequence is scored on a sample, and judged by the top of its interval."
        )
    return [*notes, method]
