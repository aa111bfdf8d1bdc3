import math

import matplotlib
import pytest
from matplotlib.colors import to_hex

from edgeemu.report.plots import charts
from edgeemu.scheme.plots import Picture, Series

THEORY = Series("_lru $", [1, 2], [3, 4])
MEASURED = Series("_lru $", [1, 2], [3, math.inf], "points", [2, None], [4, None])
PICTURE = Picture("$\\nosuch$ 日本", "$x^", "y", [THEORY, Series("lfu", [1, 2], [5, 6]), MEASURED])


def test_series_with_one_label_share_a_colour_and_a_legend_entry():
    (axes,) = charts.figure([PICTURE]).axes
    theory, other, measured = (to_hex(line.get_color()) for line in axes.lines)
    assert theory == measured != other
    assert [text.get_text() for text in axes.get_legend().get_texts()] == ["_lru $", "lfu"]


@pytest.mark.parametrize(("entries", "words"), [(2, 1), (4, 9), (13, 1)])
def test_a_legend_covers_no_panel_and_no_label_and_stays_on_the_sheet(entries, words):
    series = [Series("word " * words + str(n), [0, 1], [n, n]) for n in range(entries)]
    sheet = charts.figure([Picture("title", "label " * 2 * words, "y", series)] * 4)
    sheet.draw_without_rendering()
    parts = [part for axes in sheet.axes for part in (axes, axes.xaxis.label)]
    for axes in sheet.axes:
        legend = axes.get_legend().get_window_extent()
        assert not any(legend.overlaps(part.get_window_extent()) for part in parts)
        assert all(sheet.bbox.contains(*corner) for corner in legend.corners())


def test_bars_stand_side_by_side():
    bars = [Series(label, [0, 10], [1, 2], "bars") for label in "ab"]
    (axes,) = charts.figure([Picture("", "", "", bars)]).axes
    spans = sorted((bar.get_x(), bar.get_x() + bar.get_width()) for bar in axes.patches)
    assert spans == [(-4, 0), (0, 4), (6, 10), (10, 14)]


def test_panels_wrap_after_three():
    places = [axes.get_subplotspec().get_geometry() for axes in charts.figure([PICTURE] * 4).axes]
    assert places == [(2, 3, n, n) for n in range(4)]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("suffix", "start"), [("png", b"\x89PNG"), ("pdf", b"%PDF")])
def test_it_saves_any_text_and_leaves_no_state(tmp_path, suffix, start):
    before = dict(matplotlib.rcParams.copy())
    charts.save([PICTURE], tmp_path / f"plot.{suffix}", "$\\nosuch$")
    assert (tmp_path / f"plot.{suffix}").read_bytes().startswith(start)
    assert dict(matplotlib.rcParams.copy()) == before
