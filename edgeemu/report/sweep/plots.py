"""A sweep's plots, from its summary table."""

import re
import sys
from collections import defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Final

import pyarrow as pa

from edgeemu.report.plots.charts import figure, save_figure
from edgeemu.report.plots.frontier import Frontier, frontier_figure
from edgeemu.report.sweep.tables import COUNTS, Row
from edgeemu.scheme.plots import Picture, Series

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_LONGEST_FILE_NAME: Final = 200


def write_plots(
    folder: Path, summary: pa.Table, keys: Sequence[str], frontiers: Mapping[str, Frontier]
) -> None:
    """Writes a plot of each metric, and each adversary's frontier, as PNG and as PDF."""
    sheets = {f"{name}-trade-off": frontier_figure(each) for name, each in frontiers.items()}
    (folder / "plots").mkdir(exist_ok=True)
    for name, picture in _metric_pictures(summary, keys).items():
        if picture.series:
            _write(folder, name, figure([picture]))
    for name, sheet in sheets.items():
        _write(folder, name, sheet)


def _write(folder: Path, name: str, sheet: "Figure") -> None:
    encoding = sys.getfilesystemencoding()  # it may lack letters of an adversary's name
    spelt = name.encode(encoding, "backslashreplace")[:_LONGEST_FILE_NAME]
    stem = re.sub(r"[^\w-]", "_", spelt.decode(encoding, "ignore"))
    for suffix in ("png", "pdf"):
        save_figure(sheet, folder / "plots" / f"{stem}.{suffix}")
        sheet.set_layout_engine("none")  # the layout is settled, and is the dearest part


def points_series(label: str, x: Sequence[float], rows: Sequence[Row]) -> list[Series]:
    """The rows' measured means as points with intervals, or nothing if there are none."""
    kept = [(at, row) for at, row in zip(x, rows, strict=True) if row["measured"] is not None]
    if not kept:
        return []

    def column(key: str) -> list[float]:
        return [row["measured"] if row[key] is None else row[key] for _, row in kept]

    places = [at for at, _ in kept]
    return [Series(label, places, column("measured"), "points", column("low"), column("high"))]


def _metric_pictures(summary: pa.Table, keys: Sequence[str]) -> dict[str, Picture]:
    """The axis is the first key with numbers for values. Each setting of the others is a series.

    A key that does not matter at some of a picture's points cannot be its axis.
    """
    numeric = [key for key in keys if not pa.types.is_string(summary.schema.field(key).type)]
    pictures = {}
    for (owner, metric), rows in _by_metric(summary, keys).items():
        usable = [key for key in (*numeric, *keys) if all(row[key] is not None for row in rows)]
        varies = len({row["measured"] for row in rows}) > 1
        if usable and (varies or metric not in COUNTS):
            axis = next((key for key in usable if len({row[key] for row in rows}) > 1), usable[0])
            others = [key for key in keys if key != axis]
            title = f"{owner}: {metric}"
            pictures[f"{owner}-{metric}"] = _against_axis(title, metric, rows, axis, others)
    return pictures


def _by_metric(summary: pa.Table, keys: Sequence[str]) -> dict[tuple[str, str], list[Row]]:
    """By owner and metric. Schemes that run at different points also share the owner `schemes`."""
    owned: defaultdict[tuple[str, str], list[Row]] = defaultdict(list)
    shared: defaultdict[str, list[Row]] = defaultdict(list)
    for row in summary.to_pylist():
        owned[row["adversary"] or row["stage"], row["metric"]].append(row)
        if "stages" in keys and row["adversary"] is None:
            shared[row["metric"]].append(row)
    for metric, rows in shared.items():
        if len({row["stage"] for row in rows}) > 1:
            owned["schemes", metric] = rows
    return owned


def _against_axis(
    title: str, metric: str, rows: Sequence[Row], axis: str, others: Sequence[str]
) -> Picture:
    words = list(dict.fromkeys(row[axis] for row in rows if isinstance(row[axis], str)))
    series: list[Series] = []
    for label, group in _by_label(rows, others).items():
        if words:
            x = [float(words.index(row[axis])) for row in group]
        else:
            group.sort(key=lambda row: row[axis])
            x = [float(row[axis]) for row in group]
        known = [n for n, row in enumerate(group) if row["predicted"] is not None]
        if known:
            predicted = [group[n]["predicted"] for n in known]
            series.append(Series(label or "predicted", [x[n] for n in known], predicted))
        series += points_series(label or "measured", x, group)
    return Picture(title, axis, metric, series, ticks=words)


def _by_label(rows: Sequence[Row], keys: Sequence[str]) -> dict[str, list[Row]]:
    groups: defaultdict[str, list[Row]] = defaultdict(list)
    for row in rows:
        label = ", ".join(f"{key} = {row[key]}" for key in keys if row[key] is not None)
        groups[label].append(row)
    return groups
