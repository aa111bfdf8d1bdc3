"""The picture of what each padding leaks against what it costs."""

from typing import Final

import numpy as np

from edgeemu.maths import Floats, Ints
from edgeemu.scheme.plots import Picture, Series
from edgeemu.scheme.sizes.padding import Padding, best_error, overhead, pad

_BOUNDS: Final = (0.01, 0.03, 0.12, 0.3, 1.0, 3.0, 10.0)
"""The values of `max_padding` along the curve."""
_FIXED: Final[tuple[Padding, ...]] = ("padme", "power-of-two", "largest")
_MOST_SIZES: Final = 4000
"""The curve of a catalog with more distinct sizes comes from coarser ones, to save time."""
_PERCENT: Final = 100


def padding_picture(sizes: Ints, popularity: Floats, chosen: Ints) -> Picture:
    """Leak against overhead, predicted from the catalog. `chosen` is this run's padded sizes.

    A log axis has no place for a padding that adds nothing: the level line stands for it.
    """
    # The best guess names only the most popular file of a size, so one row a size is enough.
    distinct, group = np.unique(sizes, return_inverse=True)
    shares = popularity / (popularity.sum() or 1.0)
    mass = np.bincount(group, shares).astype(np.float64)
    heaviest = np.zeros(len(distinct))
    np.maximum.at(heaviest, group, shares)
    unpadded = float(heaviest.sum())

    def point(padded: Ints) -> tuple[float, float]:
        named = unpadded * (1 - best_error(padded, heaviest))
        return overhead(distinct, padded, mass), named

    coarse, place = _coarsen(distinct)
    coarse_mass = np.bincount(place, mass).astype(np.float64)
    curve = [point(pad("optimal", coarse, coarse_mass, bound)[place]) for bound in _BOUNDS]
    label = f"optimal, max_padding {_BOUNDS[0]:g} to {_BOUNDS[-1]:g}"
    series = [_series(label, curve)]
    series += [_series(name, [point(pad(name, distinct, mass, 0.0))]) for name in _FIXED]
    if extra := overhead(sizes, chosen, popularity):
        series.append(_series("this run", [(extra, 1 - best_error(chosen, popularity))]))
    series = [each for each in series if each.x]
    return Picture(
        "What sizes give away, and what padding costs",
        "extra bytes (%)",
        "share of requests whose file is named",
        [_level("no padding", unpadded, series), *series],
        log_x=True,
    )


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
    shown = sorted({(extra, named) for extra, named in points if extra > 0})
    x = [_PERCENT * extra for extra, _ in shown]
    y = [named for _, named in shown]
    return Series(label, x, y, "line" if len(shown) > 1 else "points")


def _level(label: str, named: float, others: list[Series]) -> Series:
    """A level line across the other series, and at least from 1% to 100%."""
    x = [1.0, float(_PERCENT), *(value for each in others for value in each.x)]
    return Series(label, [min(x), max(x)], [named, named])
