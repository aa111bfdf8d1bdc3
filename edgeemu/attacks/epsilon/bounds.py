"""Where a test says yes with chances p and q under the two inputs, ε is at least ln(p / q)."""

import numpy as np

from edgeemu.maths import Bools, Floats
from edgeemu.maths.intervals import share_bounds
from edgeemu.scheme.metrics import Metric

THRESHOLDS = 200
_HALF = 0.5  # added to each count, so that a test that never says yes has a log-ratio
_TINY = 1e-300  # stands for 0, which has no logarithm


def log_ratio(inputs: Bools, outputs: Floats) -> Metric | None:
    """ln(p / q) for the most telling test, with its interval. None if an input hardly occurs.

    The test, a threshold on the output, is chosen on one half of each input's releases and scored
    on the other, so that the choice cannot inflate the result.
    """
    groups = [outputs[inputs], outputs[~inputs]]
    if min(map(len, groups)) < 2:
        return None
    choosing = [np.sort(group[0::2]) for group in groups]
    scoring = [np.sort(group[1::2]) for group in groups]
    steps = np.linspace(0, 1, THRESHOLDS)
    cuts = np.unique([np.quantile(group, steps, method="lower") for group in choosing])
    ratios, lows, _ = _log_ratios(choosing, cuts)
    # Where no test is sure to tell, the highest bound is that of one that always says yes, and it
    # would look precise. The one that is nearest to sure takes its place.
    best = int(np.argmax(lows if lows.max() > 0 else ratios / (ratios - lows)))
    measured, low, high = (float(each[best]) for each in _log_ratios(scoring, cuts))
    return Metric(measured, low, high)


def lower_bound(inputs: Bools, outputs: Floats) -> float | None:
    """ε is at least this, with 99.9% confidence."""
    ratio = log_ratio(inputs, outputs)
    return None if ratio is None else max(0.0, ratio.low or 0.0)


def _log_ratios(groups: list[Floats], cuts: Floats) -> tuple[Floats, Floats, Floats]:
    """Each test's log-ratio, and its ends: at most, or above, each cut, for either input."""
    logs = []
    for group in groups:
        below = np.searchsorted(group, cuts, side="right")
        yes = np.concatenate([below, len(group) - below])
        shares = (yes + _HALF) / (len(group) + 2 * _HALF), *share_bounds(yes, len(group))
        logs.append(np.log(np.maximum(shares, _TINY)))
    (one, one_low, one_high), (other, other_low, other_high) = logs
    return (
        np.concatenate([one - other, other - one]),
        np.concatenate([one_low - other_high, other_low - one_high]),
        np.concatenate([one_high - other_low, other_high - one_low]),
    )
