"""What a metric's name tells a sweep: its range, and whether it can stand for a cost."""

import math
import re
from collections.abc import Sequence
from typing import Final

_SHARE: Final = re.compile(
    r"error|success|recovered|read|linked|privacy|handovers|(\w+_)?(auc|hit_ratio)"
)
_AMOUNT: Final = re.compile(
    r"cost|refill|files|epsilon|max_error|requests|delivered|failed|fallbacks|reports|cuts|sweeps"
    r"|hops|hops_for_all|throughput|capacity|radius|backhaul_rate|padding_overhead|latency_p99"
    r"|(\w+_)?(bytes|latency|hits)"
)
_GAIN: Final = re.compile(r"throughput|privacy|(\w+_)?(hits|hit_bytes|hit_ratio|revenue)")
_TALLY: Final = re.compile(r"requests|delivered|failed|reports|hits|hit_bytes|delayed_hits")
_COMMON_COST: Final = re.compile(r"latency|latency_p99|(backhaul|access|macro|d2d|core)_bytes")


def value_range(metric: str, values: Sequence[float]) -> tuple[float, float]:
    """The least and the most that it can be. Values outside show that a plug-in means another."""
    if min(values) >= 0 and max(values) <= 1 and _SHARE.fullmatch(metric):
        return 0.0, 1.0
    if min(values) >= 0 and _AMOUNT.fullmatch(metric):
        return 0.0, math.inf
    return -math.inf, math.inf


def is_gain(metric: str) -> bool:
    """Whether more of it is better."""
    return bool(_GAIN.fullmatch(metric))


def is_cost(metric: str, across_schemes: bool) -> bool:
    """Whether it can price a point. Across schemes, it must mean the same in all of them."""
    return bool(_COMMON_COST.fullmatch(metric)) if across_schemes else not _TALLY.fullmatch(metric)
