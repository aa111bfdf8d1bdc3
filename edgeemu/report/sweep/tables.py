"""A sweep's tables: every run's metrics, and their summary over seeds."""

import csv
import json
import statistics
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, Final

import pyarrow as pa

from edgeemu.maths.intervals import student_margin
from edgeemu.report.run.summary import BEYOND
from edgeemu.report.sweep.metrics import value_range
from edgeemu.runtime.tasks import Attempt
from edgeemu.trace.export.spreadsheet import spreadsheet_text
from edgeemu.trace.store.writer import write_table, write_whole

SEED_TAIL: Final = 0.025
_FIGURES: Final = ("measured", "low", "high", "predicted")
_VERDICTS: Final = ("broken", "inconclusive", "holds")
_METRIC: Final = ("stage", "adversary", "metric")
_OUTCOME: Final = ("verdict", "status", "reason", "claim")
_GROUNDS: Final = ("verdict_reason", "beyond")
COUNTS: Final = ("requests", "delivered", "failed")
Row = dict[str, Any]


def over_seeds(
    values: Sequence[float], metric: str = ""
) -> tuple[float | None, float | None, float | None]:
    """The mean if there is a value, and its 95% Student-t interval given two finite ones.

    The interval stays within the range of `metric`.
    """
    if not values:
        return None, None, None
    mean = sum(values) / len(values)
    if len(values) < 2 or abs(mean) == float("inf"):
        return mean, None, None
    error = statistics.stdev(values) / len(values) ** 0.5
    margin = student_margin(error, len(values), SEED_TAIL)
    least, most = value_range(metric, values)
    return mean, max(mean - margin, least), min(mean + margin, most)


def results_table(
    runs: Sequence[tuple[Mapping[str, Any], int, Attempt]], keys: Sequence[str]
) -> pa.Table:
    """A row for each point, seed and metric. A point that did not complete has one, with why.

    A key that cannot matter at a point is null there.
    """
    rows: list[Row] = []
    for values, seed, attempt in runs:
        shown = {key: as_cell(None) if value is None else value for key, value in values.items()}
        head = {**shown, "seed": seed, "status": attempt.status, "reason": attempt.reason or None}
        metrics = list(_metric_rows(attempt.result))
        if metrics:
            rows += [head | metric for metric in metrics]
        else:
            rows.append(head)
    return _table(rows, [*keys, "seed", *_METRIC, *_FIGURES, *_OUTCOME, *_GROUNDS])


def _metric_rows(result: Mapping[str, Any]) -> Iterator[Row]:
    for stage, entry in (result.get("stages") or {}).items():
        for metric, figures in entry["metrics"].items():
            yield {"stage": stage, "metric": metric} | figures
    for adversary, entry in (result.get("attacks") or {}).items():
        owner = {"stage": entry["stage"], "adversary": adversary, "verdict": entry["verdict"]}
        owner["claim"] = entry["claim"]
        owner["verdict_reason"] = entry.get("reason")
        if entry["claim"] and not entry["in_model"]:
            owner["beyond"] = " ".join(entry.get("beyond", ())) or BEYOND
        for metric, figures in entry["metrics"].items():
            yield owner | {"metric": metric} | figures


def summary_table(results: pa.Table, keys: Sequence[str]) -> pa.Table:
    """A row for each point and metric, over seeds."""
    names = [*keys, *_METRIC]
    groups: defaultdict[tuple[Any, ...], list[Row]] = defaultdict(list)
    for row in results.to_pylist():
        if row["metric"] is not None:
            groups[tuple(row[name] for name in names)].append(row)
    rows = [
        dict(zip(names, group, strict=True)) | _summarise(seeds) for group, seeds in groups.items()
    ]
    return _table(rows, [*names, "seeds", *_FIGURES, *_VERDICTS, "starred"])


def _summarise(seeds: Sequence[Row]) -> Row:
    measured = [row["measured"] for row in seeds if row["measured"] is not None]
    predicted = [row["predicted"] for row in seeds if row["predicted"] is not None]
    verdicts = [row["verdict"] for row in seeds if row["verdict"]]
    mean, low, high = over_seeds(measured, seeds[0]["metric"])
    return {
        "seeds": len(seeds),
        "measured": mean,
        "low": low,
        "high": high,
        "predicted": statistics.fmean(predicted) if predicted else None,
        **{verdict: verdicts.count(verdict) if verdicts else None for verdict in _VERDICTS},
        "starred": sum(bool(row["beyond"]) for row in seeds) if verdicts else None,
    }


def as_cell(value: object) -> object:
    """A varied key's value: a number or text as it is, and anything else as JSON."""
    return value if type(value) in (int, float, str) else json.dumps(value, default=str)


def metrics_table(result: Mapping[str, Any]) -> pa.Table:
    """A row for each metric of one run."""
    rows = list(_metric_rows(result))
    for row in rows:
        units = {} if "adversary" in row else result["stages"][row["stage"]].get("units", {})
        row["unit"] = units.get(row["metric"], "")
    return _table(rows, [*_METRIC, *_FIGURES, "unit", "claim", "verdict", *_GROUNDS])


def _table(rows: Sequence[Row], names: Sequence[str]) -> pa.Table:
    def column(name: str) -> pa.Array:
        values = [row.get(name) for row in rows]
        if name in _FIGURES:
            return pa.array(
                [None if each is None else float(each) for each in values], pa.float64()
            )
        if name in (*_METRIC, *_OUTCOME, *_GROUNDS, "unit"):
            return pa.array(values, pa.string())
        if all(type(each) is int or each is None for each in values):
            return pa.array(values, pa.int64())
        if all(type(each) in (int, float) or each is None for each in values):
            return pa.array(values, pa.float64())
        return pa.array(
            [v if isinstance(v, str | None) else json.dumps(v, default=str) for v in values]
        )

    return pa.table({name: column(name) for name in names})


def write_csv(path: Path, header: Sequence[str], rows: Iterable[Iterable[object]]) -> None:
    """Writes a small table, in which no text can turn into a formula."""

    def write(draft: Path) -> None:
        with draft.open("w", newline="", encoding="utf-8") as file:
            lines = [header, *rows]
            csv.writer(file).writerows(
                [spreadsheet_text(c) if isinstance(c, str) else c for c in line] for line in lines
            )

    write_whole(path, write)


def write_tables(folder: Path, results: pa.Table, summary: pa.Table) -> None:
    """Writes both tables, as Parquet and as CSV."""
    for name, table in (("results", results), ("summary", summary)):
        write_table(folder / f"{name}.parquet", table)
        write_csv(folder / f"{name}.csv", table.column_names, map(dict.values, table.to_pylist()))
