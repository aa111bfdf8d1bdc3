"""Puts an audit into sentences that need no knowledge of edgeemu."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Final

from msgspec import structs

from edgeemu.engine import SECOND
from edgeemu.experiments.audit.subject import EAVESDROPPER, LEARNER, STAGE, Subject
from edgeemu.experiments.audit.trials import AUC, FEWEST_REQUESTS, PARENT_AUC, SIZE_ERROR, Trial
from edgeemu.experiments.targets import Result, Target, exactly, find_metric, serves
from edgeemu.logs import queries
from edgeemu.report.document import Document, Section, Table
from edgeemu.report.numbers import counted, measured
from edgeemu.report.plots.frontier import Frontier, Option
from edgeemu.report.run.traffic import volume
from edgeemu.scheme.metrics import Metric

AUC_MARGIN: Final = 0.04
_MS: Final = 1e3
_MOST_ALIASED: Final = 0.05
_JAMMED: Final = 10
"""Requests queue if they take so many times as long as a miss does on idle links."""


@dataclass(frozen=True)
class Findings:
    """All that an audit has measured."""

    subject: Subject
    trials: Sequence[Trial]
    """Today's cache first."""
    undisturbed: Result
    """Today's cache with no probes in it, and with the learned attack."""
    recommended: Trial | None
    nearest: Trial
    second_opinion: Result | None
    """The learned attack on the recommended defence."""

    @property
    def too_few(self) -> bool:
        return too_few(self.subject)

    @property
    def warnings(self) -> list[str]:
        """Those about the input, and then those that the runs gave cause for."""
        found = [*self.undisturbed["warnings"], *_jam(self)]
        return self.subject.warnings + [each for each in found if each not in self.subject.warnings]


def _crossed_links(subject: Subject) -> list[str]:
    """Those of a miss."""
    return ["access", "backhaul", *["core"] * subject.stage.has_parent]


def _jam(findings: Findings) -> list[str]:
    stage = findings.subject.stage
    links = {name: stage.scenario.links[name] for name in _crossed_links(findings.subject)}
    size = float(stage.lengths.padded @ stage.requests.frequencies())
    idle = sum(2 * (k.latency + k.jitter) + size * k.ns_per_byte for k in links.values()) / SECOND
    latency = find_metric(findings.undisturbed, f"{STAGE}.latency").measured
    if latency is None or latency <= _JAMMED * idle:
        return []
    rates = ", ".join(f"links.{name}.rate is {k.rate / 1e6:,g} Mbit/s" for name, k in links.items())
    return [
        f"the emulated links are jammed: a request takes {latency:,.3g} s on average, where a miss "
        f"on idle links takes {idle:,.3g} s. Latency and timing then show the queues, and not the "
        f"cache. State the real rates with --set: {rates}."
    ]


def too_few(subject: Subject) -> bool:
    requests = subject.stage.requests
    return requests.count - requests.warmup < FEWEST_REQUESTS


def files_unclear(subject: Subject) -> bool:
    """Whether so many URLs may be one file that the figures on sizes could be far too low."""
    many_aliases = subject.aliases is not None and subject.aliases.share > _MOST_ALIASED
    return many_aliases or subject.seldom_repeats


def assumed_cache(subject: Subject) -> list[str]:
    """What is emulated, and how to change it."""
    stage = subject.stage
    topology = stage.topology
    in_bytes = topology.cache_bytes
    sizes = topology.cache if in_bytes is None else in_bytes
    size = counted(int(sizes.max()), "file") if in_bytes is None else volume(int(sizes.max()))
    size = size if sizes.min() == sizes.max() else f"up to {size}"
    backhaul = stage.scenario.links["backhaul"].latency / 1e6
    above = "the origin"
    if stage.has_parent:
        core = stage.scenario.links["core"].latency / 1e6
        above = f"a parent cache that is {core:g} ms from the origin"
    part = ""
    if subject.logged > stage.requests.count:
        part = (
            f" They are the first of its {subject.logged:,}; --set workload.requests=N takes more."
        )
    sentences = [
        f"It replays {counted(stage.requests.count, 'request')} of the log, for "
        f"{counted(stage.catalog.files, 'file')}.{part}",
        f"It assumes {counted(topology.cells, 'cache')} of {size}, with the policy "
        f"{stage.settings.policy}, {backhaul:g} ms from {above}. To change that, add, say, "
        "--set 'cells.cache=10 GB' --set cells.count=4 --set replacement.policy=sieve "
        "--set 'links.backhaul.latency=20 ms'.",
    ]
    if not subject.has_sizes:
        sentences.append(
            "The log gives no sizes, so it is audited for timing alone. Sizes are often the "
            "larger leak: name their column with --set workload.columns.size=NAME."
        )
    elif topology.cells > 1:
        sentences.append(
            "The figures on sizes take one popularity for all caches. Where tastes differ by "
            "place, someone who knows the local ones names more files: audit that place's log."
        )
    return sentences


def audit_document(name: str, findings: Findings) -> Document:
    sections = [
        Section("What leaks today", _leaks(findings)),
        _defences(findings),
        Section("What was emulated", assumed_cache(findings.subject), in_terminal=False),
    ]
    return Document("audit", name, _conclusion(findings), sections, findings.warnings)


def _named(result: Result, metric: str) -> str:
    """The share of requests that an attack with this error names."""
    error = find_metric(result, metric).measured
    return "-" if error is None else f"{1 - error:.1%}"


def _leaks(findings: Findings) -> list[str]:
    today = findings.undisturbed
    sentences = []
    if findings.subject.has_sizes:
        sentences.append(
            "Sizes: someone who sees only the lengths of replies, and knows the files' sizes and "
            f"popularity, names the file in {_named(today, SIZE_ERROR)} of requests "
            f"({_named(today, f'{EAVESDROPPER}.held_out_error')} with popularity from the other "
            f"half of the log). Blind guessing gets {_named(today, f'{EAVESDROPPER}.prior_error')}."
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
            f"caches, names the file in {_named(today, f'{LEARNER}.error')} of requests."
        )
    hits = find_metric(today, f"{STAGE}.hit_ratio").measured
    latency = find_metric(today, f"{STAGE}.latency").measured
    if hits is not None and latency is not None:
        above = find_metric(today, f"{STAGE}.parent_hit_ratio").measured
        parent = "" if above is None else f" and its parent {above:.1%}"
        sentences.append(
            f"Service: the cache answers {hits:.1%} of requests{parent}, and a request takes "
            f"{latency * _MS:,.1f} ms on average."
        )
    return sentences


def _plain(target: Target) -> str:
    if target.metric == SIZE_ERROR and target.relation.startswith(">"):
        return f"files named in at most {1 - target.bound:.1%} of requests"
    return str(target).replace(AUC, "timing AUC").replace(PARENT_AUC, "AUC at parent")


def _standing(trial: Trial, findings: Findings) -> str:
    if not serves(trial.result):
        return "fails requests"
    passes_in_doubt = trial.passes and files_unclear(findings.subject)
    if findings.too_few or passes_in_doubt or (trial.unmet and not trial.missed):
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
            _named(trial.result, SIZE_ERROR),
            measured(structs.asdict(trial.metric(AUC))),
            f"{trial.extra_bytes(today):,.1%}",
            f"{(trial.latency - today.latency) * _MS:,.2f} ms",
            _standing(trial, findings),
        ]
        for trial in findings.trials
    ]
    if not findings.subject.has_sizes:
        header, *rows = ([row[0], row[2], *row[4:]] for row in [header, *rows])
    if findings.subject.stage.has_parent:
        place = header.index("timing AUC") + 1
        header.insert(place, "AUC at parent")
        for row, trial in zip(rows, findings.trials, strict=True):
            row.insert(place, measured(structs.asdict(trial.metric(PARENT_AUC))))
    goal = today.goal
    wanted = [*map(_plain, goal.targets), *["every claim holds"] * goal.must_hold]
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
    return Section("Defences", table=table, notes=notes, frontiers=_frontiers(findings))


def _frontiers(findings: Findings) -> list[Frontier]:
    best = (findings.recommended or findings.nearest).defence
    targets = findings.trials[0].goal.targets
    by_timing = [
        Option(
            "hidden hits" if trial.defence.hide_hits else "hits show",
            "",
            trial.metric(AUC),
            exactly(trial.latency * _MS),
            trial is findings.recommended,
        )
        for trial in findings.trials
        if trial.defence.padding_name == best.padding_name
    ]
    lines = {f"target {each.bound:g}": each.bound for each in targets if each.metric == AUC}
    leak = "timing AUC (0.5 is guessing)"
    timing = Frontier(
        "Latency against the timing leak", leak, "mean latency (ms)", by_timing, lines, -1
    )
    if not findings.subject.has_sizes:
        return [timing]
    by_size = [
        Option(
            trial.defence.padding_name,
            "",
            _percent_named(trial.metric(SIZE_ERROR)),
            exactly(1 + trial.overhead),
            trial is findings.recommended,
        )
        for trial in findings.trials
        if trial.defence.hide_hits == best.hide_hits
    ]
    allowed = [100 * (1 - each.bound) for each in targets if each.metric == SIZE_ERROR]
    lines = {f"target {most:.3g}%": most for most in allowed}
    leak = "requests whose file is named (%)"
    cost = "bytes sent for each byte of a file"
    return [
        Frontier("Bytes against the size leak", leak, cost, by_size, lines, -1, log_cost=True),
        timing,
    ]


def _percent_named(error: Metric) -> Metric:
    ends = error.measured, error.high, error.low
    return Metric(*(None if each is None else 100 * (1 - each) for each in ends))


def _price(trial: Trial, findings: Findings) -> str:
    today = findings.trials[0]
    slower = round((trial.latency - today.latency) * _MS, 1)
    latency = f"{abs(slower):,.1f} ms {'less' if slower < 0 else 'more'} for each request"
    if not findings.subject.has_sizes:
        return latency
    extra = trial.extra_bytes(today)
    return f"{abs(extra):,.1%} {'fewer' if extra < 0 else 'more'} bytes and {latency}"


def _conclusion(findings: Findings) -> list[str]:
    nearest = findings.nearest
    if findings.too_few:
        count = findings.subject.stage.requests.count - findings.subject.stage.requests.warmup
        verb = "is" if count == 1 else "are"
        return [
            f"{counted(count, 'request')} {verb} too few to conclude, so nothing is recommended.",
            f"Audit a log of at least {FEWEST_REQUESTS:,}, and better 20,000. The nearest defence "
            f"on this one, {nearest.defence.name}, is in best.toml.",
        ]
    if files_unclear(findings.subject):
        return [
            "It is not clear which URLs are one file, so nothing is recommended.",
            *_doubt_on_urls(findings.subject),
        ]
    best = findings.recommended
    if best is None:
        return _none_passes(findings) + _doubt_on_urls(findings.subject)
    if best is findings.trials[0]:
        sentences = ["The cache meets the targets as it is."]
    else:
        sentences = [f"Recommended: {best.defence.name}, for {_price(best, findings)}."]
    sentences.append("It is the cheapest that meets the targets, and is in best.toml.")
    if findings.second_opinion is not None:
        named = _named(findings.second_opinion, f"{LEARNER}.error")
        sentences.append(f"Against it, the attack that learns names {named} of requests' files.")
    auc = best.metric(AUC)
    if auc.low is not None and auc.high is not None and auc.high - auc.low > 2 * AUC_MARGIN:
        sentences.append("A longer log would measure the timing leak more precisely.")
    return sentences + _doubt_on_urls(findings.subject)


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
    if not serves(nearest.result):
        return ["No defence can be judged, as too many requests fail. Check the links' settings."]
    if nearest.unmet and not nearest.missed:
        doubtful = "; ".join(map(_plain, nearest.unmet))
        return [
            "No defence is shown to meet the targets: the log has too little to conclude from.",
            f"{shown} It is in best.toml. What is in doubt: {doubtful}.",
        ]
    missed = "; ".join(map(_plain, nearest.missed)) or "every claim holds"
    return ["No defence meets the targets.", f"{shown} It is in best.toml, and misses: {missed}."]
