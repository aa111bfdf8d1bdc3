import numpy as np
import pytest

from edgeemu.engine.links import LINK_CLASSES
from edgeemu.report.run import traffic, verdicts
from edgeemu.trace.store.folder import RunFolder
from edgeemu.trace.store.manifest import Measure
from tests.trace import runs


def test_bars_agree_with_a_histogram_of_the_trace(run):
    frames = [frame for frame in runs.frames(run) if frame["stage"] == "probabilistic"]
    found = traffic.count([p for p in RunFolder(run.path).trace if p.stage == "probabilistic"])
    span = frames[0]["sent"], frames[-1]["sent"]
    assert (found.start, found.stop) == span
    for place, link in enumerate(LINK_CLASSES):
        sent, length = ([f[key] for f in frames if f["link"] == link] for key in ("sent", "length"))
        for bins, weights in zip(found.bins, (None, length), strict=True):
            expected, _ = np.histogram(sent, traffic.BINS, span, weights=weights)
            assert bins[place].tolist() == expected.tolist()
    assert sum(each.dropped for each in found.kinds.values()) == sum(f["dropped"] for f in frames)


@pytest.mark.parametrize(
    ("arguments", "text"),
    [
        ((0,), "0 s"),
        ((1500,), "1.5 µs"),
        ((10**8,), "100 ms"),
        ((1_512_340_000, 10**7), "1.5123 s"),
    ],
)
def test_times_read_well(arguments, text):
    assert traffic.duration(*arguments) == text


def test_a_gauge_keeps_proportions_and_runs_off_the_edge_for_infinity():
    assert verdicts.gauge(Measure(2, 1, 3, None), 5) == verdicts.Gauge(32.5, 15, 50, 85)
    assert verdicts.gauge(Measure(2, 2, "inf", None), 1) == verdicts.Gauge(85, 85, 100, 15)
    assert verdicts.row("epsilon", Measure(2.0, 2.0, "inf", None))["interval"] == "2 to ∞"
