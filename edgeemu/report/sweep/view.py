"""A sweep's tables, rearranged for a reader: by point, with verdicts, and as frontiers."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from typing import Any, Final

import pyarrow as pa

from edgeemu.report.document import Table
from edgeemu.report.numbers import measured, number
from edgeemu.report.plots.frontier import Frontier, Option
from edgeemu.report.run.summary import BEYOND
from edgeemu.report.sweep.metrics import is_cost, is_gain
from edgeemu.report.sweep.tables import Row, as_cell
from edgeemu.scheme.metrics import Metric

_GRAVEST_FIRST: Final = ("BROKEN", "BROKEN *", "inconclusive", "inconclusive *", "holds", "holds *")
_FIGURES: Final = ("measured", "low", "high", "predicted")
_FLAT: Final = 0.01
"""A cost that varies by less than this share of itself draws a flat axis."""

PointKey = tuple[Any, ...]
"""A point's values, as the tables hold them."""


class SweepView:
    """A sweep's tables by point. `objective` and `cost` are `METRIC` or `OWNER.METRIC`."""

    def __init__(
        self,
        results: pa.Table,
        summary: pa.Table,
        keys: Sequence[str],
        objective: str | None,
        cost: str | None,
    ) -> None:
        self.keys = keys
        self._objective = objective
        self._cost = cost or objective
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
        return ", ".join(
            f"{key}={row[key]}" for key in (*self.keys, "seed") if row[key] is not None
        )

    def table(self) -> Table:
        """A row for each point and each of its stages and adversaries."""
        rows = []
        for point, owners in self._rows.items():
            for owner, metrics in owners.items():
                row = self._headline(metrics)
                figures = measured(row), number(row["predicted"]), self._verdict(point, owner)
                rows.append(
                    (
                        *("-" if each is None else str(each) for each in point),
                        owner,
                        row["metric"],
                        *figures,
                    )
                )
        header = (*self.keys, "of", "metric", "mean [95% interval]", "predicted", "verdict")
        return Table(header, rows)

    def comparison(self) -> Table | None:
        """Where points run different schemes: a row for each metric that they all have."""
        schemes = {
            (point, owner): {row["metric"]: row for row in rows}
            for point, owners in self._rows.items()
            for owner, rows in owners.items()
            if rows[0]["adversary"] is None and any(row["metric"] == "requests" for row in rows)
        }
        if "stages" not in self.keys or len({stage for _, stage in schemes}) < 2:
            return None
        first, *others = schemes.values()
        common = [name for name in first if all(name in each for each in others)]
        header = ["metric"]
        for point, stage in schemes:
            rest = [f"{key}={value}" for key, value in self._values(point) if key != "stages"]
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
        winner = None
        if chosen is not None:
            winner = tuple(as_cell(chosen[key]) if key in chosen else None for key in self.keys)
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
        leaks = {
            point: self._leak(owners[adversary], targets)
            for point, owners in self._rows.items()
            if adversary in owners
        }
        leaks = {point: leak for point, leak in leaks.items() if leak["measured"] is not None}
        costs = self._costs(leaks)
        pairs = {p: (leaks[p], cost) for p, cost in costs.items() if cost is not leaks[p]}
        if not pairs:
            return None
        first_leak, first_cost = next(iter(pairs.values()))
        metric = first_leak["metric"]
        options = [
            Option(
                self._name(point),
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
        is_objective = self._is_objective(first_cost)
        more_is_better = maximize if is_objective else is_gain(first_cost["metric"])
        return Frontier(
            f"Cost against what {adversary} learns",
            f"{adversary}.{metric}",
            first_cost["metric"],
            options,
            lines,
            safer=1 if more_is_safer else -1,
            better=1 if more_is_better else -1,
        )

    def _point(self, row: Row) -> PointKey:
        return tuple(row[key] for key in self.keys)

    def _values(self, point: PointKey) -> list[tuple[str, Any]]:
        """The keys that matter at a point, with their values."""
        return [pair for pair in zip(self.keys, point, strict=True) if pair[1] is not None]

    def _name(self, point: PointKey) -> str:
        """A point's values, less the stages, which its marker tells."""
        values = [value for key, value in self._values(point) if key != "stages"]
        return ", ".join(map(str, values))

    def _series(self, point: PointKey) -> str:
        """Points share a marker if they differ only in numbers."""
        named = self._values(point)
        return ", ".join(f"{key} = {value}" for key, value in named if isinstance(value, str))

    def _is_objective(self, row: Row) -> bool:
        return _is_named(row, self._objective)

    def _headline(self, rows: Sequence[Row]) -> Row:
        return next(filter(self._is_objective, rows), rows[0])

    def _leak(self, rows: Sequence[Row], targets: Sequence[tuple[str, str, float]]) -> Row:
        adversary = rows[0]["adversary"]
        wanted = [name.removeprefix(f"{adversary}.") for name, _, _ in targets]
        wanted += [claim.rsplit(" ", 2)[0] for claim in self._claims[adversary]]
        named = (row for name in wanted for row in rows if row["metric"] == name)
        return next(named, rows[0])

    def _costs(self, leaks: Mapping[PointKey, Row]) -> dict[PointKey, Row]:
        """Each point's cost: the one asked for, or else the attacked stage's first that varies."""
        across_schemes = len({leak["stage"] for leak in leaks.values()}) > 1
        candidates: defaultdict[str, dict[PointKey, Row]] = defaultdict(dict)
        for point, leak in leaks.items():
            owners = self._rows[point]
            if self._cost is not None:
                rows = (row for each in owners.values() for row in each)
                if named := next((row for row in rows if _is_named(row, self._cost)), None):
                    candidates[self._cost][point] = named
                continue
            for row in owners.get(leak["stage"], ()):
                if row["measured"] is not None and is_cost(row["metric"], across_schemes):
                    candidates[row["metric"]][point] = row
        if self._cost is not None or not candidates:
            return next(iter(candidates.values()), {})

        def merit(metric: str) -> tuple[int, int, bool]:
            rows = list(candidates[metric].values())
            return len(rows), _variation(rows), across_schemes and metric == "backhaul_bytes"

        return candidates[max(candidates, key=merit)]

    def _verdict(self, point: PointKey, owner: str) -> str:
        seeds = self._verdicts.get((point, owner), Counter())
        found = [(each, seeds[each]) for each in _GRAVEST_FIRST if seeds[each]]
        if len(found) == 1:
            return found[0][0]
        return ", ".join(f"{count} {verdict}" for verdict, count in found) or "-"


def _is_named(row: Row, name: str | None) -> bool:
    owner = row["adversary"] or row["stage"]
    return name in (row["metric"], f"{owner}.{row['metric']}")


def _variation(rows: Sequence[Row]) -> int:
    """2 if a metric differs between points by more than over seeds, 1 if it differs, and else 0."""
    means = [row["measured"] for row in rows]
    if max(means) - min(means) <= _FLAT * max(map(abs, means)):
        return 0
    lows = [row["measured"] if row["low"] is None else row["low"] for row in rows]
    highs = [row["measured"] if row["high"] is None else row["high"] for row in rows]
    return 2 if max(lows) > min(highs) else 1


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
