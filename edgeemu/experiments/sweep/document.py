"""A finished sweep as a document: its points, its frontiers, and what its search found."""

from collections.abc import Mapping, Sequence
from typing import Any

from msgspec import structs

from edgeemu.experiments.sweep.search import TOO_CLOSE, SearchResult, Standing
from edgeemu.report.document import Document, Section, Table
from edgeemu.report.numbers import counted, measured
from edgeemu.report.plots.frontier import Frontier
from edgeemu.report.sweep.tables import as_cell
from edgeemu.report.sweep.view import SweepView


def frontiers(view: SweepView, choice: SearchResult | None) -> dict[str, Frontier]:
    """Each adversary's plot of cost against leak, with the search's targets and winner."""
    if choice is None:
        return view.frontiers((), False, None)
    search = choice.search
    targets = [(each.metric, each.relation, each.bound) for each in search.goal.targets]
    winner = choice.winner
    return view.frontiers(targets, search.maximize, winner.values if winner else None)


def sweep_document(
    name: str,
    view: SweepView,
    choice: SearchResult | None,
    stopped: Sequence[str],
    warnings: Sequence[str],
) -> Document:
    """`stopped` says why some points did not complete."""
    sections = []
    if drawn := list(frontiers(view, choice).values()):
        legend = (
            "Bars are 95% intervals over seeds. The grey line joins the points that no other beats "
            "on both axes, and dashed lines are claims and targets."
        )
        sections.append(
            Section("Cost against leak", notes=[legend], frontiers=drawn, in_terminal=False)
        )
    sections.append(Section("Points", table=view.table(), notes=view.explanations()))
    if comparison := view.comparison():
        sections.append(Section("Schemes side by side", table=comparison))
    if choice is not None:
        sections.append(_search_section(choice, view.keys))
    conclusion = _conclusion(choice) if choice else []
    return Document("sweep", name, conclusion, sections, [*stopped, *warnings])


def described(values: Mapping[str, Any]) -> str:
    """A point's values, such as `cells.cache=100, catalog.zipf=0.8`."""
    return ", ".join(f"{key}={as_cell(value)}" for key, value in values.items()) or "the scenario"


def _figure(standing: Standing) -> str:
    return measured(structs.asdict(standing.objective))


def _search_section(choice: SearchResult, keys: Sequence[str]) -> Section:
    rows: list[list[str]] = []
    chosen = None
    for standing in choice.candidates:
        fresh = [each for each in choice.confirmations if each.values is standing.values]
        if fresh and fresh[0].passes:
            chosen = len(rows)
        values = [str(as_cell(standing.values.get(key, "-"))) for key in keys]
        rows.append(
            [
                *values,
                str(standing.seeds),
                _figure(standing),
                standing.outcome,
                fresh[0].outcome if fresh else "",
            ]
        )
    header = [
        *keys,
        "seeds",
        choice.search.objective,
        "targets",
        "on fresh seeds",
    ]
    return Section(f"Search for {choice.search}", table=Table(header, rows, chosen))


def _conclusion(choice: SearchResult) -> list[str]:
    search = choice.search
    winner = choice.winner
    close = [
        each for each in [*choice.candidates, *choice.confirmations] if each.outcome == TOO_CLOSE
    ]
    if winner is None:
        sentences = ["No point meets the targets with its whole interval."]
        if choice.confirmations:
            sentences = ["No point that met the targets did so again on fresh seeds."]
    else:
        sentences = [
            f"The best point is {described(winner.values)}.",
            f"On {winner.seeds} fresh seeds it meets the targets again, and its "
            f"{search.objective} is {_figure(winner)}. It is written to best.toml.",
        ]
        first = next(each for each in choice.candidates if each.values is winner.values)
        if broken_by := sorted({*first.broken_by, *winner.broken_by}):
            sentences.append(
                f"There a claim is broken by {' and '.join(broken_by)}. To rule that out, add "
                "--require holds."
            )
        close = [each for each in close if each.cost < first.cost]
    if close:
        better = "better-looking point" if winner else "point"
        sentences.append(
            f"More --seeds may settle {counted(len(close), better)} too close to call."
        )
    return sentences
