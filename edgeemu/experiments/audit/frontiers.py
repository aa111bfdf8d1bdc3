"""An audit's plots of cost against leak: bytes against sizes, and latency against timing."""

from edgeemu.experiments.audit.findings import Findings
from edgeemu.experiments.audit.goal import AUC, SEQUENCE_ERROR, SIZE_ERROR
from edgeemu.experiments.audit.phrases import MS
from edgeemu.experiments.targets import exactly
from edgeemu.report.plots.frontier import Frontier, Option


def frontiers(findings: Findings) -> list[Frontier]:
    """Each plot varies one defence, and keeps the other as in the best trial."""
    best = findings.best.defence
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
            exactly(100 * (trial.named or 0)),
            exactly(1 + trial.overhead),
            trial is findings.recommended,
        )
        for trial in findings.trials
        if trial.defence.hide_hits == best.hide_hits
    ]
    strongest = SEQUENCE_ERROR if findings.subject.has_visits else SIZE_ERROR
    allowed = [100 * (1 - each.bound) for each in targets if each.metric == strongest]
    lines = {f"target {most:.3g}%": most for most in allowed}
    leak = "requests named by the strongest attack (%)"
    cost = "bytes sent for each byte of a file"
    return [
        Frontier("Bytes against the size leak", leak, cost, by_size, lines, -1, log_cost=True),
        timing,
    ]
