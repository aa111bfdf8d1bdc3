"""Eviction policies: which file a full cache gives up.

A policy holds file numbers and sizes only, and the node that owns it holds the bytes. The node
tells the policy of each request, and learns whether that was a hit and which files had to go.
Capacity and sizes share one unit: bytes, or files when each has size 1. A cached file keeps the
size with which it was admitted.

`policy` has that bookkeeping. The policies in `queues` and `scores` only choose the victim.
"""

from edgeemu.scheme.eviction.policy import EvictionPolicy
from edgeemu.scheme.eviction.queues import Fifo, Lru, S3Fifo, Sieve
from edgeemu.scheme.eviction.scores import DEFAULT_DECAY, Gdsf, Lfu, Lrfu

__all__ = ["DEFAULT_DECAY", "POLICIES", "EvictionPolicy", "make_policy"]

POLICIES: dict[str, type[EvictionPolicy]] = {
    policy.name: policy for policy in (Lru, Fifo, Lfu, Sieve, Lrfu, S3Fifo, Gdsf)
}


def make_policy(name: str, capacity: int, decay: float = DEFAULT_DECAY) -> EvictionPolicy:
    """An empty cache under one of `POLICIES`. Only `lrfu` uses `decay`."""
    if name not in POLICIES:
        raise ValueError(f"There is no eviction policy {name!r}. Use one of {', '.join(POLICIES)}.")
    if name == Lrfu.name:
        return Lrfu(capacity, decay)
    return POLICIES[name](capacity)
