"""An AUC that compares only probes made at about the same time.

How long replies take can drift over a run, and so does the share of probes that are positive,
as when a cache fills. Over the whole run the two are correlated, though no wait gives a file away.
"""

from typing import Final

import numpy as np

from edgeemu.maths import Bools, Floats, Ints
from edgeemu.maths.intervals import clopper_pearson
from edgeemu.scheme.metrics import Mean, Metric

PROBES_PER_BLOCK: Final = 20


def matched_auc(scores: Floats, positive: Bools, units: Ints) -> Metric:
    """The chance that a positive outscores a negative of its own block, with ties as halves.

    A block weighs as much as its rarer class has members. Each of these is then one trial in van
    Dantzig's bound, and the interval also covers their spread over `units`.
    """
    shares, trials = _shares_won(scores, positive)
    if not len(trials):
        return Metric()
    area = float(shares.mean())
    mean = Mean()
    mean.add(shares, units[trials])
    spread = mean.metric()
    if spread.low is None or spread.high is None:  # too few units, so each counts as one trial
        count = len(np.unique(units[trials]))
        return Metric(area, *clopper_pearson(area * count, count))
    low, high = clopper_pearson(area * len(trials), len(trials))
    return Metric(area, max(0.0, min(low, spread.low)), min(1.0, max(high, spread.high)))


def _shares_won(scores: Floats, positive: Bools) -> tuple[Floats, Ints]:
    """The members of each block's rarer class: the share of their pairs that the positive wins,
    and their places."""
    shares = [np.zeros(0)]
    places = [np.zeros(0, np.int64)]
    for start in range(0, len(scores), PROBES_PER_BLOCK):
        block = positive[start : start + PROBES_PER_BLOCK]
        ones = start + np.flatnonzero(block)
        zeros = start + np.flatnonzero(~block)
        if not len(ones) or not len(zeros):
            continue
        ours = scores[ones, None]
        won = (ours > scores[zeros]) + (ours == scores[zeros]) / 2
        ones_are_rarer = len(ones) <= len(zeros)
        shares.append(won.mean(axis=1 if ones_are_rarer else 0))
        places.append(ones if ones_are_rarer else zeros)
    return np.concatenate(shares), np.concatenate(places)
