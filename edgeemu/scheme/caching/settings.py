"""The keys of every stage whose caches fill on demand."""

from typing import Literal

from edgeemu.scenario.schema.settings import Duration, Probability
from edgeemu.scenario.schema.tables import Capacity
from edgeemu.scheme.eviction import DEFAULT_DECAY
from edgeemu.scheme.sizes.stage import SizedSettings


class CachingSettings(SizedSettings, frozen=True):
    """The keys of a `CachingStage`: what its caches keep, evict and hide."""

    policy: str = "lru"
    """What a full cache evicts: `lru`, `fifo`, `lfu`, `sieve`, `lrfu`, `s3fifo`, `gdsf`, or the
    name of a plug-in's policy."""
    decay: Probability = DEFAULT_DECAY
    """For `lrfu`: scores shrink by 2^(−decay) with each request. 0 gives LFU, and 1 gives LRU."""
    hide_hits: bool = False
    """The defence against `probe`: each reply leaves when it would if nothing were cached."""
    ttl: Duration | None = None
    """This long after a file was fetched, the next request fetches it again. By default never."""
    parent_cache: Capacity | None = None
    """Files or bytes that the base station caches, with the cells' policy. By default it holds
    every file."""
    copy: Literal["everywhere", "down", "central", "random"] | None = None
    """Which caches on the way back keep a copy: all (`everywhere`, the default), the first below
    the one that served it (`down`), that of highest betweenness (`central`), or each by chance
    (`random`)."""
    copy_chance: Probability = 0.1
    """For `random`: the chance that a cache keeps a file that it missed."""
    ask_neighbours: bool = False
    """On a graph: a cell that misses asks its neighbours before its next hop."""
