"""An audit's plots of cost against leak: bytes against sizes, and latency against timing."""

from edgeemu.experiments.audit.findings import Findings
from edgeemu.experiments.audit.goal import AUC, SIZE_ERROR
from edgeemu.experiments.audit.phrases import MS
from edgeemu.experiments.targets import exactly
from edgeemu.report.plots.frontier import Frontier, Option
from edgeemu.scheme.metrics import Metric


def frontiers(findings: Findings) -> list[Frontier]:
    """Each plot varies one defence, and keeps the other as in the best trial."""
    best = (findings.recommended or findings.nearest).defence
    targets = findings.trials[0].goal.targets
    by_timing = [
        Option(
            "hidden hits" if trial.defence.hide_hits else "hits show",
            "",
            trial.metric(AUC),
            exactly(trial.latency * MS),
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
