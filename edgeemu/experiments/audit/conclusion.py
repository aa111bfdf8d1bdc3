"""The sentences that end an audit: the defence to use, or why none is recommended."""

import math
from typing import Final

from edgeemu.attacks.fingerprint.halves import splits_users
from edgeemu.experiments.audit.findings import Findings
from edgeemu.experiments.audit.goal import AUC, SEQUENCE_ERROR, SIZE_ERROR
from edgeemu.experiments.audit.phrases import MS, percent, plain_target, share_named
from edgeemu.experiments.audit.subject import FEWEST_REQUESTS, LEARNER, Subject
from edgeemu.experiments.audit.trials import Trial
from edgeemu.logs import queries
from edgeemu.report.numbers import counted

_AUC_MARGIN: Final = 0.04


def conclusion(findings: Findings) -> list[str]:
    nearest = findings.nearest
    if findings.subject.too_few:
        count = findings.subject.counted_requests
        verb = "is" if count == 1 else "are"
        return [
            f"{counted(count, 'request')} {verb} too few to conclude, so nothing is recommended.",
            f"Audit a log of at least {FEWEST_REQUESTS:,}, and better 20,000. The nearest defence "
            f"on this one, {nearest.defence.name}, is in best.toml.",
        ]
    if findings.subject.files_unclear:
        return [
            "It is not clear which URLs are one file, so nothing is recommended.",
            *_doubt_on_urls(findings.subject),
        ]
    best = findings.recommended
    if best is None:
        doubts = _doubt_on_visits(findings.subject) + _doubt_on_urls(findings.subject)
        return _none_passes(findings) + doubts
    if best is findings.trials[0]:
        sentences = ["The cache meets the targets as it is."]
    else:
        sentences = [f"Recommended: {best.defence.name}, for {_price(best, findings)}."]
    sentences.append("It is the cheapest that meets the targets, and is in best.toml.")
    sentences += _left(best) + _doubt_on_visits(findings.subject)
    if findings.second_opinion is not None:
        named = share_named(findings.second_opinion, f"{LEARNER}.error")
        sentences.append(f"The attack that learns names {named}.")
    auc = best.metric(AUC)
    width = 0 if auc.low is None or auc.high is None else auc.high - auc.low
    if width > 2 * _AUC_MARGIN and not findings.is_sampled:
        sentences.append("A longer log would measure the timing leak more precisely.")
    return sentences + _doubt_on_urls(findings.subject)


def _left(trial: Trial) -> list[str]:
    """What the strongest attack on sizes still names, and how far that figure carries."""
    if trial.padded is None:
        return []
    sequence = trial.sequence
    attack = "sequence" if trial.named == sequence.measured else "fingerprint"
    left = f"Against it, {attack} names the file in {percent(trial.named)} of this log's requests."
    followed = trial.padded.log.sequence
    if followed is None or sequence.high is None:
        return [left]
    among = "other users like these" if followed.is_exact else "all the log's visits"
    return [left, f"Among {among}, sequence could name up to {percent(sequence.high)}."]


def _price(trial: Trial, findings: Findings) -> str:
    today = findings.trials[0]
    slower = round((trial.latency - today.latency) * MS, 1)
    latency = f"{abs(slower):,.1f} ms {'less' if slower < 0 else 'more'} for each request"
    if not findings.subject.has_sizes:
        return latency
    extra = trial.extra_bytes(today)
    return f"{abs(extra):,.1%} {'fewer' if extra < 0 else 'more'} bytes and {latency}"


def _doubt_on_visits(subject: Subject) -> list[str]:
    """Padding that stops `fingerprint` may leave most files to an attack that was not tried."""
    if not subject.has_sizes or (subject.has_visits and splits_users(subject.stage.requests)):
        return []
    what = "The log does not tell its users apart, so sequence was not tried"
    if subject.has_visits:
        what = "A few clients make most of the requests, so sequence had little to learn from"
    return [
        f"{what}. Where files come in order, as a page's images do, someone who follows each user "
        "may name far more. Audit a log with each user's own address, not a proxy's."
    ]


def _doubt_on_urls(subject: Subject) -> list[str]:
    if aliases := subject.aliases:
        return [
            f"In {aliases.share:.0%} of requests the URL differs only in its query from another of "
            "about the same size. If such URLs are one file, sizes name more files than is shown: "
            f"audit again with --set '{queries.KEY}={aliases.remedy}'. If they are not, set that "
            "key to false."
        ]
    if subject.seldom_repeats:
        return [
            "Nearly every request has a URL of its own. If the URLs hold tokens, sizes name more "
            f"files than is shown: take them off with {queries.KEY}, or out of the log. If each "
            f"is a file, add --set {queries.KEY}=false."
        ]
    return []


def _none_passes(findings: Findings) -> list[str]:
    nearest = findings.nearest
    shown = f"The nearest is {nearest.defence.name}, for {_price(nearest, findings)}."
    if nearest is findings.trials[0]:
        shown = "The nearest is the cache as it is."
    if not nearest.serves:
        return ["No defence can be judged, as too many requests fail. Check the links' settings."]
    if nearest.unmet and not nearest.missed:
        doubtful = "; ".join(map(plain_target, nearest.unmet))
        return [
            "No defence is shown to meet the targets: the log has too little to conclude from.",
            f"{shown} It is in best.toml. What is in doubt: {doubtful}.",
        ]
    missed = "; ".join(map(plain_target, nearest.missed)) or "every claim holds"
    shown = f"{shown} It is in best.toml, and misses: {missed}."
    on_sizes = any(each.metric in (SIZE_ERROR, SEQUENCE_ERROR) for each in nearest.missed)
    if math.isinf(findings.budget) or not on_sizes:
        return ["No defence meets the targets.", shown, *_left(nearest)]
    return [
        f"No defence within the budget of {100 * findings.budget:,g}% more bytes meets the "
        "targets, so nothing is recommended.",
        shown,
        *_left(nearest),
        "A larger --budget may find one.",
    ]
