"""Draws pictures with Matplotlib, with no pyplot and no global state."""

import math
import textwrap
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any, Final

import numpy as np

from edgeemu.maths import Floats
from edgeemu.scheme.plots import Picture, Series

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

COLOURS: Final = (
    *("#0072b2", "#d55e00", "#009e73", "#cc79a7"),
    *("#e69f00", "#56b4e9", "#222222", "#8c8c8c"),
)
"""Okabe and Ito's palette, with grey for its yellow. Markers and dashes differ too, for print."""
_MARKERS: Final = "os^Dv<>PX"
_DASHES: Final = ("-", "--", "-.", ":")
_INK: Final = "#333333"
_AXIS_GREY: Final = "#888888"
_GRID_GREY: Final = "#e6e6e6"
_PANEL_WIDTH: Final = 4.6
_PANEL_HEIGHT: Final = 3.5
_PANELS_IN_ROW: Final = 3
_TITLE_CHARACTERS: Final = 52
_MOST_LARGE_MARKERS: Final = 40
_LEGEND_ROW_HEIGHT: Final = 0.18
_LEGEND_CHARACTERS: Final = 28
"""Labels up to this long fit two to a row."""
_X_LABEL_CHARACTERS: Final = 60
_POINTS_TO_X_LABEL: Final = 21
_POINTS_PER_LINE: Final = 11
_POINTS_PER_INCH: Final = 72


def draw(axes: "Axes", picture: Picture) -> None:
    """Draws one picture. Series with the same label share a colour and an entry in the legend."""
    labels = list(dict.fromkeys(series.label for series in picture.series))
    bars = [series for series in picture.series if series.style == "bars"]
    slot = _spacing(bars) * 0.8 / max(len(bars), 1)
    handles: dict[str, list[Any]] = {label: [] for label in labels}
    placed = 0
    for series in picture.series:
        shift = 0.0
        if series.style == "bars":
            shift = (placed - (len(bars) - 1) / 2) * slot
            placed += 1
        handles[series.label].append(
            _draw_series(axes, series, labels.index(series.label), shift, slot)
        )
    _scale_axes(axes, picture)
    _label_axes(axes, picture)
    named = {label: tuple(drawn) for label, drawn in handles.items() if label}
    rows, columns = _legend_shape(picture)
    if rows:
        _add_legend(axes, named, columns)


def _legend_shape(picture: Picture) -> tuple[int, int]:
    """The legend's rows and columns. A picture with one label needs no legend."""
    labels = {series.label for series in picture.series}
    if len(labels) < 2:
        return 0, 0
    columns = 2 if max(map(len, labels)) <= _LEGEND_CHARACTERS else 1
    return math.ceil(len(labels - {""}) / columns), columns


def _add_legend(axes: "Axes", handles: Mapping[str, tuple[Any, ...]], columns: int) -> None:
    """Puts the legend below the panel, since no place inside is sure to be free of data."""
    from matplotlib.transforms import ScaledTranslation

    lines = len(axes.get_xlabel().splitlines())
    drop = _POINTS_TO_X_LABEL + _POINTS_PER_LINE * lines
    shift = ScaledTranslation(0, -drop / _POINTS_PER_INCH, axes.figure.dpi_scale_trans)
    # Matplotlib hides labels that start with an underscore, so they are set afterwards.
    legend = axes.legend(
        list(handles.values()),
        ["-"] * len(handles),
        fontsize=8,
        frameon=False,
        handlelength=2.4,
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        bbox_transform=axes.transAxes + shift,
        ncols=columns,
    )
    for text, label in zip(legend.get_texts(), handles, strict=True):
        text.set(text=label, parse_math=False)


def figure(pictures: Sequence[Picture], title: str = "") -> "Figure":
    """Panels side by side, three to a row."""
    from matplotlib.figure import Figure

    columns = min(max(len(pictures), 1), _PANELS_IN_ROW)
    rows = max(math.ceil(len(pictures) / columns), 1)
    legend_rows = max((_legend_shape(picture)[0] for picture in pictures), default=0)
    legend_height = _LEGEND_ROW_HEIGHT * legend_rows
    title_height = 0.3 if title else 0
    size = _PANEL_WIDTH * columns, (_PANEL_HEIGHT + legend_height) * rows + title_height
    sheet = Figure(figsize=size, layout="constrained")
    for place, picture in enumerate(pictures, 1):
        draw(sheet.add_subplot(rows, columns, place), picture)
    if title:
        sheet.suptitle(
            textwrap.fill(title, _TITLE_CHARACTERS * columns), fontsize=11, parse_math=False
        )
    return sheet


def save(pictures: Sequence[Picture], path: Path, title: str = "") -> None:
    """Writes the panels to one file, in the format that its suffix names: PNG, PDF or SVG."""
    save_figure(figure(pictures, title), path)


def save_figure(sheet: "Figure", path: Path) -> None:
    """As `save`, for a figure that is drawn already."""
    undated = {".pdf": {"CreationDate": None}, ".svg": {"Date": None}}.get(path.suffix.lower())
    with any_script():
        sheet.savefig(path, dpi=200, metadata=undated)


@contextmanager
def any_script() -> Iterator[None]:
    """Keeps quiet about characters of users' text that Matplotlib's own font lacks."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        yield


def _finite(values: Sequence[float]) -> Floats:
    """The values, with a gap for each that is missing or infinite."""
    numbers = np.array(values, np.float64)
    return np.where(np.isfinite(numbers), numbers, np.nan)


def _spacing(bars: Sequence[Series]) -> float:
    places = np.unique(_finite([x for series in bars for x in series.x]))
    gaps = np.diff(places[~np.isnan(places)])
    return float(gaps.min()) if len(gaps) else 1.0


def _draw_series(axes: "Axes", series: Series, rank: int, shift: float, slot: float) -> Any:
    """Draws one series, and returns what stands for it in the legend."""
    x = _finite(series.x) + shift
    y = _finite(series.y)
    colour = COLOURS[rank % len(COLOURS)]
    crowded = len(x) > _MOST_LARGE_MARKERS
    if series.low is not None and series.high is not None:
        low = _finite(series.low)
        high = _finite(series.high)
        if series.style in ("line", "steps"):
            step = "mid" if series.style == "steps" else None
            band: dict[str, Any] = {"step": step, "color": colour, "alpha": 0.18, "linewidth": 0}
            axes.fill_between(x, low, high, **band)
        else:
            ink = _INK if series.style == "bars" else colour
            axes.vlines(x, low, high, color=ink, linewidth=0.6 if crowded else 1.0, zorder=3)
    if series.style == "bars":
        return axes.bar(x, y, slot, color=colour, alpha=0.85, linewidth=0)
    look: dict[str, Any] = {"color": colour}
    if series.style == "points" or np.count_nonzero(~np.isnan(y)) == 1:
        look |= {"linestyle": "", "marker": _MARKERS[rank % len(_MARKERS)], "zorder": 4}
        look |= {"markersize": 2.5} if crowded else {"markersize": 5, "markerfacecolor": "white"}
    else:
        look |= {"linestyle": _DASHES[rank % len(_DASHES)], "linewidth": 1.5}
        look |= {"drawstyle": "steps-mid" if series.style == "steps" else "default"}
    return axes.plot(x, y, **look)[0]


def _scale_axes(axes: "Axes", picture: Picture) -> None:
    from matplotlib import ticker

    def plain(value: float, _: object) -> str:
        return f"{value:,.10g}" if 1e3 <= abs(value) < 1e10 else f"{value:g}"

    for name, axis, log in (("x", axes.xaxis, picture.log_x), ("y", axes.yaxis, picture.log_y)):
        values = _finite([value for series in picture.series for value in getattr(series, name)])
        values = values[~np.isnan(values)]
        positive = values[values > 0]
        if log and len(positive):
            axes.set(**{f"{name}scale": "log"})
            if positive.max() < 20 * positive.min():  # too few powers of ten to read it by
                axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
            axis.set_major_formatter(ticker.FuncFormatter(plain))
            axis.set_minor_formatter(ticker.NullFormatter())
        else:
            whole = len(values) > 0 and bool((values == values.round()).all())
            whole &= name == "x" or len(np.unique(values)) > 2
            axis.set_major_locator(ticker.MaxNLocator(6, steps=[1, 2, 5, 10], integer=whole))
            large = len(values) > 0 and abs(values).max() >= 1e4
            scalar = ticker.ScalarFormatter(useOffset=False)
            axis.set_major_formatter(ticker.FuncFormatter(plain) if large else scalar)


def _label_axes(axes: "Axes", picture: Picture) -> None:
    if picture.ticks:
        axes.set_xticks(range(len(picture.ticks)), picture.ticks, parse_math=False)
    words: dict[str, Any] = {"parse_math": False, "color": _INK, "fontsize": 9}
    axes.set_title(
        textwrap.fill(picture.title, _TITLE_CHARACTERS), loc="left", **words
    ).set_fontsize(10)
    axes.set_xlabel(textwrap.fill(picture.x, _X_LABEL_CHARACTERS), **words)
    axes.set_ylabel(textwrap.fill(picture.y, 42), **words)
    axes.spines[["top", "right"]].set_visible(False)
    axes.spines[["left", "bottom"]].set_color(_AXIS_GREY)
    axes.tick_params(which="both", labelsize=8, color=_AXIS_GREY, labelcolor=_INK)
    axes.grid(color=_GRID_GREY, linewidth=0.6)
    axes.set_axisbelow(True)
