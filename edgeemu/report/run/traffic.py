"""One pass over the trace: what each stage sent, when, and where each kind of frame first shows."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Final, NamedTuple

import numpy as np
import pyarrow as pa

from edgeemu.engine.links import LINK_CLASSES
from edgeemu.maths import Floats
from edgeemu.scenario.schema.units import UNITS
from edgeemu.trace.query.selection import group, in_order
from edgeemu.trace.store.folder import Part

BINS: Final = 72
_MOST_KINDS: Final = 60
_CHART_HEIGHT: Final = 100
_TALLEST_BAR: Final = 95
_SHORTEST_BAR: Final = 0.8
"""A lone frame beside a million still gets a sliver, or a quiet phase would look empty."""


class Kind(NamedTuple):
    """Frames that play the same part in a protocol."""

    phase: str
    link: str
    type: str


@dataclass
class Tally:
    """The frames of one kind."""

    part: Part
    """The first part that has one."""
    frames: int = 0
    bytes: int = 0
    dropped: int = 0


@dataclass
class Traffic:
    """One stage's traffic, from the first frame sent to the last."""

    parts: Sequence[Part]
    start: int = 0
    stop: int = 0
    kinds: dict[Kind, Tally] = field(default_factory=dict)
    """In the order in which they first show."""
    bins: Floats = field(default_factory=lambda: np.zeros((2, len(LINK_CLASSES), BINS)))
    """Frames and bytes, by class of link and stretch of time."""

    @property
    def frames(self) -> int:
        """How many frames in all."""
        return sum(part.rows for part in self.parts)


def count(parts: Sequence[Part]) -> Traffic:
    """Counts one stage's parts."""
    ends = [end for part in parts for end in part.spans["sent"] or ()] or [0]
    traffic = Traffic([part for part in parts if part.rows], min(ends), max(ends))
    keys = [*Kind._fields, "sent", "length", "dropped"]
    for part, columns in in_order(lambda part: (part, part.read(keys)), traffic.parts):
        _count_part(traffic, part, columns)
    return traffic


def _count_part(traffic: Traffic, part: Part, columns: Mapping[str, pa.Array]) -> None:
    found, kind_of_frame = group([columns[key] for key in Kind._fields])
    kinds = [Kind(*names) for names in found]
    length = columns["length"].to_numpy()
    dropped = columns["dropped"].to_numpy(zero_copy_only=False)
    frames = np.bincount(kind_of_frame)
    sizes = np.bincount(kind_of_frame, length).astype(np.int64)
    losses = np.bincount(kind_of_frame, dropped).astype(np.int64)
    for number, kind in enumerate(kinds):
        tally = traffic.kinds.setdefault(kind, Tally(part))
        tally.frames += int(frames[number])
        tally.bytes += int(sizes[number])
        tally.dropped += int(losses[number])
    share = (columns["sent"].to_numpy() - traffic.start) / max(traffic.stop - traffic.start, 1)
    links = np.array([LINK_CLASSES.index(kind.link) for kind in kinds])
    slot = links[kind_of_frame] * BINS + np.clip(share * BINS, 0, BINS - 1).astype(np.int64)
    for bins, weight in zip(traffic.bins, (None, length), strict=True):
        bins += np.bincount(slot, weight, bins.size).reshape(bins.shape)


def _stacked_bars(bins: Floats) -> dict[str, Any]:
    """An SVG path for each class of link, and the count that the tallest stack stands for."""
    peak = max(bins.sum(axis=0).max(), 1)
    heights = np.where(bins > 0, np.maximum(bins / peak * _TALLEST_BAR, _SHORTEST_BAR), 0)
    tops = _CHART_HEIGHT - heights.cumsum(axis=0)
    paths = {}
    for link, height, top in zip(LINK_CLASSES, heights, tops, strict=True):
        bars = [f"M{x} {top[x]:.1f}h.86v{height[x]:.1f}h-.86z" for x in np.flatnonzero(height)]
        if bars:
            paths[link] = "".join(bars)
    return {"peak": int(peak), "paths": paths}


def chart(traffic: Traffic) -> dict[str, Any]:
    """Stacked bars of frames and of bytes, in a box that is `BINS` wide and 100 high."""
    frames, sizes = traffic.bins
    layers = {"frames": _stacked_bars(frames), "bytes": _stacked_bars(sizes)}
    span = traffic.stop - traffic.start
    return {
        "layers": layers,
        "bin": duration(span / BINS) if span else None,
        "ticks": [duration(traffic.start + span * share, span) for share in (0, 0.5, 1)],
        "kinds": list(traffic.kinds.items())[:_MOST_KINDS],
    }


def duration(nanoseconds: float, within: float = 0) -> str:
    """A time in a handy unit: three digits, or enough to tell apart times `within` each other."""
    unit, scale = _time_unit(nanoseconds)
    step = min(nanoseconds, within or nanoseconds) / scale
    decimals = min(max(2 - math.floor(math.log10(step)), 0), 9) if step > 0 else 0
    text = f"{nanoseconds / scale:,.{decimals}f}"
    if decimals:
        text = text.rstrip("0").rstrip(".")
    return f"{text} {unit.replace('us', 'µs')}"


def _time_unit(nanoseconds: float) -> tuple[str, float]:
    """The largest unit that fits, and its nanoseconds."""
    fitting = [(unit, scale) for unit, scale in UNITS["time"].items() if scale <= nanoseconds]
    if fitting:
        return fitting[-1]
    return ("ns" if nanoseconds else "s"), 1


def volume(size: float) -> str:
    """A number of bytes in a handy unit."""
    for unit, scale in (("GB", 1e9), ("MB", 1e6), ("kB", 1e3)):
        if size >= scale:
            return f"{size / scale:,.1f} {unit}"
    return f"{size:.0f} B"
