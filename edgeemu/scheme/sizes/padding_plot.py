"""The picture of what each padding leaks against what it costs."""

from dataclasses import dataclass, field
from functools import lru_cache
from hashlib import sha256
from typing import Final

import numpy as np

from edgeemu.maths import Ints
from edgeemu.scheme.plots import Picture, Series
from edgeemu.scheme.sizes.padding import (
    Padding,
    PaddingChoice,
    PaddingRule,
    Replies,
    fit_rule,
    named,
    overhead,
)
from edgeemu.scheme.sizes.padding.fitted import fitted_curve
from edgeemu.scheme.sizes.padding.measures import summed_pairs

_BOUNDS: Final = (0.01, 0.03, 0.12, 0.3, 1.0, 3.0, 10.0)
"""The values of `max_padding` along the curve of `optimal`."""
_PRICES: Final = np.geomspace(1e-3, 30, 16)
"""The prices on bytes along the curve of `fitted`."""
_FIXED: Final[tuple[Padding, ...]] = ("padme", "block", "power-of-two", "largest")
_MOST_SIZES: Final = 4000
"""The curve of a catalog with more distinct sizes comes from coarser ones, to save time."""
_PERCENT: Final = 100


def padding_picture(replies: Replies, chosen: PaddingRule) -> Picture:
    """Leak against overhead, predicted from the replies. `chosen` is this run's rule.

    A log axis has no place for a padding that adds nothing: the level line stands for it.
    """
    table = _condensed(replies)

    def point(rule: PaddingRule) -> tuple[float, float]:
        padded = rule.padded(table.lengths, table.bodiless)
        known = table.files >= 0
        share = table.weights[known].sum() / (table.weights.sum() or 1.0)
        guessed = named(table.files[known], padded[known], table.weights[known])
        return overhead(table.lengths, padded, table.weights), float(share * guessed)

    fitted, optimal = (list(map(point, rules)) for rules in _curves(_Bodies.of(replies)))
    series = [
        _series("fitted, by padding_budget", fitted),
        _series(f"optimal, max_padding {_BOUNDS[0]:g} to {_BOUNDS[-1]:g}", optimal),
    ]
    for name in _FIXED:
        rule = chosen if name == chosen.padding else fit_rule(PaddingChoice(name), replies)
        series.append(_series(name, [point(rule)]))
    series.append(_series("this run", [point(chosen)]))
    _, unpadded = point(PaddingRule())
    series = [each for each in series if each.x]
    return Picture(
        "What sizes give away, and what padding costs",
        "extra bytes (%)",
        "share of requests whose file is named",
        [_level("no padding", unpadded, series), *series],
        log_x=True,
    )


@dataclass(frozen=True)
class _Bodies:
    """The replies that have a body. Two tables are equal if their contents are."""

    digest: bytes
    table: Replies = field(compare=False)

    @classmethod
    def of(cls, replies: Replies) -> "_Bodies":
        table = replies.with_bodies()
        contents = sha256()
        for column in (table.files, table.lengths, table.weights):
            contents.update(column.tobytes())
        return cls(contents.digest(), table)


@lru_cache(maxsize=1)  # an audit or a sweep draws the same curves in run after run
def _curves(bodies: _Bodies) -> tuple[list[PaddingRule], list[PaddingRule]]:
    """The rules along the curves of `fitted` and of `optimal`."""
    fitted = [PaddingRule("fitted", edges) for edges in fitted_curve(bodies.table, _PRICES)]
    return fitted, _optimal_rules(bodies.table)


def _condensed(replies: Replies) -> Replies:
    """A shorter table with the same bytes and best guesses, for drawing many rules quickly.

    Of the files that have only one row, just the heaviest of a length can be the best guess. The
    others of that length become one row, of the file -1.
    """
    bodiless = np.zeros(len(replies.files), bool) if replies.bodiless is None else replies.bodiless
    kinds = 2 * replies.lengths + bodiless
    files, kinds, weights = summed_pairs(replies.files, kinds, replies.weights)
    order = np.lexsort((-weights, kinds))
    files, kinds, weights = files[order], kinds[order], weights[order]
    outweighed = (np.diff(kinds, prepend=-1) == 0) & (np.bincount(files)[files] == 1)
    files, kinds, weights = summed_pairs(np.where(outweighed, -1, files), kinds, weights)
    return Replies(files, kinds // 2, weights, kinds % 2 == 1)


def _optimal_rules(bodies: Replies) -> list[PaddingRule]:
    distinct, group = np.unique(bodies.lengths, return_inverse=True)
    coarse, place = _coarsen(distinct)
    mass = np.bincount(place[group], bodies.weights).astype(np.float64)
    table = Replies.of_files(coarse, mass)
    fits = [fit_rule(PaddingChoice("optimal", bound), table) for bound in _BOUNDS]
    return [PaddingRule("fitted", fit.edges) for fit in fits]


def _coarsen(distinct: Ints) -> tuple[Ints, Ints]:
    """Fewer sizes, evenly spread on a log scale, and the place of the one that each grows to."""
    kept = distinct
    if len(distinct) > _MOST_SIZES:
        # The scale starts at the second size because the first may be 0.
        step = np.log(distinct[-1] / distinct[1]) / _MOST_SIZES
        bins = np.log(distinct[1:] / distinct[1]) // step
        ends_bin = np.diff(bins, prepend=-np.inf, append=np.inf) > 0
        kept = distinct[ends_bin]
    return kept, np.searchsorted(kept, distinct)


def _series(label: str, points: list[tuple[float, float]]) -> Series:
    """The distinct points that have overhead, from left to right."""
    shown = sorted({(extra, leak) for extra, leak in points if extra > 0})
    x = [_PERCENT * extra for extra, _ in shown]
    y = [leak for _, leak in shown]
    return Series(label, x, y, "line" if len(shown) > 1 else "points")


def _level(label: str, leak: float, others: list[Series]) -> Series:
    """A level line across the other series, and at least from 1% to 100%."""
    x = [1.0, float(_PERCENT), *(value for each in others for value in each.x)]
    return Series(label, [min(x), max(x)], [leak, leak])
