"""A sweep's tables, rearranged for a reader: by point, with verdicts, and as frontiers."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from typing import Any, Final

import pyarrow as pa

from edgeemu.report.document import Table
from edgeemu.report.numbers import measured, number
from edgeemu.report.plots.frontier import Frontier, Option
from edgeemu.report.run.summary import BEYOND
from edgeemu.report.sweep.tables import COUNTS, Row, as_cell
from edgeemu.scheme.metrics import Metric

_GRAVEST_FIRST: Final = ("BROKEN", "BROKEN *", "inconclusive", "inconclusive *", "holds", "holds *")
_FIGURES: Final = ("measured", "low", "high", "predicted")

PointKey = tuple[Any, ...]
"""A point's values, as the tables hold them."""


class SweepView:
    """A sweep's tables by point. `objective` is a search's `METRIC` or `OWNER.METRIC`."""

    def __init__(
        self, results: pa.Table, summary: pa.Table, keys: Sequence[str], objective: str | None
    ) -> None:
        self._keys = keys
        self._objective = objective
        # By point, and then by stage or adversary.
        self._rows: defaultdict[PointKey, defaultdict[str, list[Row]]] = defaultdict(
            lambda: defaultdict(list)
        )
        for row in summary.to_pylist():
            self._rows[self._point(row)][row["adversary"] or row["stage"]].append(row)
        self._verdicts: defaultdict[tuple[PointKey, str], Counter[str]] = defaultdict(Counter)
        self._claims: defaultdict[str, dict[str, None]] = defaultdict(dict)
        self._first_starred: dict[str, Row] = {}
        self._first_inconclusive: dict[str, Row] = {}
        judged = set()
        for row in results.to_pylist():
            run = self._point(row), row["adversary"]
            if row["verdict"] and (run, row["seed"]) not in judged:
                judged.add((run, row["seed"]))
                self._add_verdict(row)

    def _add_verdict(self, row: Row) -> None:
        adversary = row["adversary"]
        word = "BROKEN" if row["verdict"] == "broken" else row["verdict"]
        if row["beyond"]:
            word += " *"
            self._first_starred.setdefault(adversary, row)
        if row["verdict"] == "inconclusive":
            self._first_inconclusive.setdefault(adversary, row)
        self._verdicts[self._point(row), adversary][word] += 1
        if row["claim"]:  # an attack that could not have worked is inconclusive without one
            self._claims[adversary][row["claim"]] = None

    def explanations(self) -> list[str]:
        """Why each adversary first went beyond the model, and why it was first inconclusive."""
        texts = [f"* {BEYOND}"] if self._first_starred else []
        for adversary, row in self._first_starred.items():
            texts.append(f"* {adversary}, first at {self._place(row)}: {row['beyond']}")
        for adversary, row in self._first_inconclusive.items():
            reason = row["verdict_reason"] or ""
            texts.append(f"{adversary} is inconclusive, first at {self._place(row)}. {reason}")
        return texts

    def _place(self, row: Row) -> str:
        return ", ".join(f"{key}={row[key]}" for key in (*self._keys, "seed"))

    def table(self) -> Table:
        """A row for each point and each of its stages and adversaries."""
        rows = []
        for point, owners in self._rows.items():
            for owner, metrics in owners.items():
                row = self._headline(metrics)
                figures = measured(row), number(row["predicted"]), self._verdict(point, owner)
                rows.append((*map(str, point), owner, row["metric"], *figures))
        header = (*self._keys, "of", "metric", "mean [95% interval]", "predicted", "verdict")
        return Table(header, rows)

    def comparison(self) -> Table | None:
        """Where points run different schemes: a row for each metric that they all have."""
        schemes = {
            (point, owner): {row["metric"]: row for row in rows}
            for point, owners in self._rows.items()
            for owner, rows in owners.items()
            if rows[0]["adversary"] is None and any(row["metric"] == "requests" for row in rows)
        }
        if "stages" not in self._keys or len({stage for _, stage in schemes}) < 2:
            return None
        first, *others = schemes.values()
        common = [name for name in first if all(name in each for each in others)]
        header = ["metric"]
        for point, stage in schemes:
            rest = [
                f"{key}={v}" for key, v in zip(self._keys, point, strict=True) if key != "stages"
            ]
            header.append(", ".join([stage, *rest]))
        rows = [[name, *(measured(each[name]) for each in schemes.values())] for name in common]
        return Table(header, rows)

    def frontiers(
        self,
        targets: Sequence[tuple[str, str, float]],
        maximize: bool,
        chosen: Mapping[str, Any] | None,
    ) -> dict[str, Frontier]:
        """By adversary. `targets` are metrics' names with their relations and bounds."""
        winner = None if chosen is None else tuple(as_cell(chosen[key]) for key in self._keys)
        adversaries = dict.fromkeys(
            owner for each in self._rows.values() for owner in each if each[owner][0]["adversary"]
        )
        found = {name: self._frontier(name, targets, maximize, winner) for name in adversaries}
        return {name: frontier for name, frontier in found.items() if frontier}

    def _frontier(
        self,
        adversary: str,
        targets: Sequence[tuple[str, str, float]],
        maximize: bool,
        winner: PointKey | None,
    ) -> Frontier | None:
        pairs = {}
        for point, owners in self._rows.items():
            if adversary in owners:
                leak = self._leak(owners[adversary], targets)
                cost = self._cost(owners, leak["stage"])
                if cost is not None and cost is not leak and leak["measured"] is not None:
                    pairs[point] = leak, cost
        if not pairs:
            return None
        first_leak, first_cost = next(iter(pairs.values()))
        metric = first_leak["metric"]
        options = [
            Option(
                ", ".join(map(str, point)),
                self._series(point),
                _metric(leak),
                _metric(cost),
                _same_point(point, winner),
            )
            for point, (leak, cost) in pairs.items()
            if (leak["metric"], cost["metric"]) == (metric, first_cost["metric"])
        ]
        bounds = []
        for claim in self._claims[adversary]:
            name, relation, bound = claim.rsplit(" ", 2)
            if name == metric:
                bounds.append(("claim", relation, float(bound)))
        for name, relation, value in targets:
            if name.removeprefix(f"{adversary}.") == metric:
                bounds.append(("target", relation, value))
        lines = {f"{kind} {value:.4g}": value for kind, _, value in bounds}
        more_is_safer = bounds[0][1].startswith(">") if bounds else metric.endswith("error")
        return Frontier(
            f"Cost against what {adversary} learns",
            f"{adversary}.{metric}",
            first_cost["metric"],
            options,
            lines,
            safer=1 if more_is_safer else -1,
            better=1 if maximize else -1,
        )

    def _point(self, row: Row) -> PointKey:
        return tuple(row[key] for key in self._keys)

    def _series(self, point: PointKey) -> str:
        """Points share a marker if they differ only in numbers."""
        named = zip(self._keys, point, strict=True)
        return ", ".join(f"{key} = {value}" for key, value in named if isinstance(value, str))

    def _is_objective(self, row: Row) -> bool:
        owner = row["adversary"] or row["stage"]
        return self._objective in (row["metric"], f"{owner}.{row['metric']}")

    def _headline(self, rows: Sequence[Row]) -> Row:
        return next(filter(self._is_objective, rows), rows[0])

    def _leak(self, rows: Sequence[Row], targets: Sequence[tuple[str, str, float]]) -> Row:
        adversary = rows[0]["adversary"]
        wanted = [name.removeprefix(f"{adversary}.") for name, _, _ in targets]
        wanted += [claim.rsplit(" ", 2)[0] for claim in self._claims[adversary]]
        named = (row for name in wanted for row in rows if row["metric"] == name)
        return next(named, rows[0])

    def _cost(self, owners: Mapping[str, Sequence[Row]], stage: str) -> Row | None:
        """The objective, or with none a cost that schemes share, or else the stage's first."""
        if self._objective is not None:
            rows = [row for each in owners.values() for row in each]
            return next(filter(self._is_objective, rows), None)
        costs = [
            row
            for row in owners.get(stage, ())
            if row["metric"] not in COUNTS and row["measured"] is not None
        ]
        shared = [row for row in costs if row["metric"] == "backhaul_bytes"]
        return next(iter(shared if "stages" in self._keys and shared else costs), None)

    def _verdict(self, point: PointKey, owner: str) -> str:
        seeds = self._verdicts.get((point, owner), Counter())
        found = [(each, seeds[each]) for each in _GRAVEST_FIRST if seeds[each]]
        if len(found) == 1:
            return found[0][0]
        return ", ".join(f"{count} {verdict}" for verdict, count in found) or "-"


def _same_point(point: PointKey, other: PointKey | None) -> bool:
    """A column that mixes numbers and words holds them all as text."""
    if other is None:
        return False
    return all(a == b or str(a) == str(b) for a, b in zip(point, other, strict=True))


def _metric(row: Row) -> Metric:
    """A metric that is only ever predicted, such as a guarantee, is drawn where it is predicted."""
    if row["measured"] is None:
        return Metric(row["predicted"])
    return Metric(*(row[key] for key in _FIGURES))
