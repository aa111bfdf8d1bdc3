"""The steady hit ratio of a cache under independent requests, by its characteristic time.

A file is taken to leave the cache a fixed number of requests T after its last request (LRU: Che's
approximation) or after its admission (FIFO). T is the one at which the cache is full on average.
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


def steady_hit_ratio(policy: str, popularity: Floats, capacity: int) -> float:
    """For a policy in `OCCUPANCY`. The error shrinks as the cache grows."""
    wanted, occupancy = popularity[popularity > 1e-100], OCCUPANCY[policy]
    if not 0 < capacity < len(wanted):
        return float(capacity > 0)

    def overflow(log_time: float) -> float:
        return float(occupancy(wanted * np.exp(log_time)).sum()) - capacity

    longest = np.log(len(wanted) / wanted.min()) + 1
    log_time = scipy.optimize.brentq(overflow, np.log(capacity) - 1, longest, xtol=1e-10)
    return float(wanted @ occupancy(wanted * np.exp(log_time)))
