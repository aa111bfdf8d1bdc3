"""The hit ratio of a cache under independent requests, by its characteristic time.

A file is taken to leave the cache a fixed number of requests T after its last request (LRU: Che's
approximation) or after its admission (FIFO). T is the one at which the cache is full on average.
Until an empty cache has filled it evicts nothing, and from then on we take it to be steady.
"""

from collections.abc import Callable

import numpy as np
import scipy

from edgeemu.engine import Floats

OCCUPANCY: dict[str, Callable[[Floats], Floats]] = {
    "lru": lambda expected: -np.expm1(-expected),
    "fifo": lambda expected: expected / (1 + expected),
}
"""The chance that a file is cached, from the requests for it that are expected within T."""


def hit_curve(policy: str, popularity: Floats, capacity: int) -> Callable[[float], float]:
    """The hits expected among an empty cache's first so many requests, for a policy in `OCCUPANCY`.

    The error shrinks as the cache grows.
    """
    wanted = popularity[popularity > 1e-100]
    if not capacity:
        return lambda requests: 0.0
    full, steady = np.inf, 0.0
    if capacity < len(wanted):
        full = _characteristic_time("lru", wanted, capacity)
        time = full if policy == "lru" else _characteristic_time(policy, wanted, capacity)
        steady = float(wanted @ OCCUPANCY[policy](wanted * time))

    def hits(requests: float) -> float:
        filling = min(requests, full)
        distinct = float(OCCUPANCY["lru"](wanted * filling).sum())
        return filling - distinct + (requests - filling) * steady

    return hits


def _characteristic_time(policy: str, wanted: Floats, capacity: int) -> float:
    def overflow(log_time: float) -> float:
        return float(OCCUPANCY[policy](wanted * np.exp(log_time)).sum()) - capacity

    longest = np.log(len(wanted) / wanted.min()) + 1
    return float(np.exp(scipy.optimize.brentq(overflow, np.log(capacity) - 1, longest)))
