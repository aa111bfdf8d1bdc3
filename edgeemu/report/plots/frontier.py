"""Cost against leak: named points with intervals on both axes, their frontier, and the claims."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Final

from edgeemu.report.plots import charts
from edgeemu.scheme.metrics import Metric
from edgeemu.scheme.plots import Picture, Series

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_NAMED: Final = 24
_LONGEST_NAME: Final = 28
_SIZE: Final = (6.0, 4.2)
_LINE: Final = "#8c8c8c"
_NAME_OFFSETS: Final = tuple((x, y) for y in (5, -11, 15, -21, 25, -31) for x in (6, -6))


@dataclass(frozen=True)
class Option:
    """One point. `series` names the points that share its marker."""

    name: str
    series: str
    leak: Metric
    cost: Metric
    chosen: bool = False


@dataclass(frozen=True)
class Frontier:
    """What to draw. Options that lack either figure are left out."""

    title: str
    leak: str
    cost: str
    options: Sequence[Option]
    lines: Mapping[str, float]
    """Claims and targets on the leak, by their labels."""
    safer: int
    """1 if more of the leak's metric is safer, as for an error, and otherwise -1."""
    better: int = -1
    """1 if more of the cost's metric is better."""
    log_cost: bool = False


def efficient(frontier: Frontier) -> list[Option]:
    """The options that no other beats on both axes, from the safest on."""
    ranked = sorted(
        _drawable(frontier),
        key=lambda o: (-frontier.safer * _value(o.leak), -frontier.better * _value(o.cost)),
    )
    kept: list[Option] = []
    for option in ranked:
        if not kept or frontier.better * (_value(option.cost) - _value(kept[-1].cost)) > 0:
            kept.append(option)
    return kept


def frontier_figure(frontier: Frontier) -> "Figure":
    """The leak runs across, and the cost up."""
    options = _drawable(frontier)
    labels = list(dict.fromkeys(option.series for option in options))
    series = [_points(label, [o for o in options if o.series == label]) for label in labels]
    picture = Picture(frontier.title, frontier.leak, frontier.cost, series, log_y=frontier.log_cost)
    sheet = charts.figure([picture])
    width, height = sheet.get_size_inches()
    sheet.set_size_inches(max(width, _SIZE[0]), max(height, _SIZE[1]))
    axes = sheet.axes[0]
    for option in options:
        colour = charts.COLOURS[labels.index(option.series) % len(charts.COLOURS)]
        axes.hlines(_value(option.cost), *_ends(option.leak), color=colour, linewidth=1)
    best = efficient(frontier)
    across = [_value(option.leak) for option in best]
    axes.plot(across, [_value(o.cost) for o in best], color=_LINE, linewidth=1, zorder=1)
    for label, bound in frontier.lines.items():
        axes.axvline(bound, color=_LINE, linewidth=1, linestyle="--")
        place: dict[str, Any] = {"xycoords": ("data", "axes fraction"), "ha": "right", "va": "top"}
        _write(axes, label, (bound, 1), (-2, -2), rotation=90, color=_LINE, **place)
    axes.margins(0.12)
    named = options if len(options) <= _MOST_NAMED else best[:_MOST_NAMED]
    _name_points(sheet, [*named, *(o for o in options if o.chosen and o not in named)])
    return sheet


def _name_points(sheet: "Figure", options: Sequence[Option]) -> None:
    """Each name takes the first place beside its point that no other name has.

    A name with no such place is left out, since two on top of each other say nothing.
    """
    axes = sheet.axes[0]
    with charts.any_script():
        sheet.draw_without_rendering()
        taken = [text.get_window_extent() for text in axes.texts]
        for option in sorted(options, key=lambda each: not each.chosen):
            name = option.name[:_LONGEST_NAME]
            point = _value(option.leak), _value(option.cost)
            weight = "bold" if option.chosen else "normal"
            for offset in _NAME_OFFSETS:
                side = "left" if offset[0] > 0 else "right"
                text = _write(axes, name, point, offset, ha=side, weight=weight)
                box = text.get_window_extent()
                inside = axes.bbox.x0 <= box.x0 and box.x1 <= axes.bbox.x1
                if inside and not box.count_overlaps(taken):
                    taken.append(box)
                    break
                text.remove()


def _write(
    axes: "Axes", text: str, at: tuple[float, float], offset: tuple[int, int], **look: Any
) -> Any:
    written = axes.annotate(
        text, at, offset, textcoords="offset points", fontsize=7.5, parse_math=False, **look
    )
    written.set_in_layout(False)
    return written


def _drawable(frontier: Frontier) -> list[Option]:
    return [o for o in frontier.options if None not in (o.leak.measured, o.cost.measured)]


def _points(label: str, options: Sequence[Option]) -> Series:
    low, high = zip(*(_ends(option.cost) for option in options), strict=True)
    across = [_value(option.leak) for option in options]
    return Series(label, across, [_value(o.cost) for o in options], "points", [*low], [*high])


def _value(metric: Metric) -> float:
    assert metric.measured is not None
    return metric.measured


def _ends(metric: Metric) -> tuple[float, float]:
    if metric.low is None or metric.high is None:
        return _value(metric), _value(metric)
    return metric.low, metric.high
