"""The `[replacement]` table, and the keys of its attack."""

from edgeemu.scenario.schema import ServingSettings
from edgeemu.scenario.settings import Count, PositiveCount, Probability, Settings
from edgeemu.serving.eviction import DEFAULT_DECAY, PolicyName


class ReplacementSettings(ServingSettings, frozen=True):
    """Each cell admits every file that it misses, and evicts another."""

    policy: PolicyName = "lru"
    """Which file a full cache evicts."""
    decay: Probability = DEFAULT_DECAY
    """For `lrfu`: scores shrink by 2^(−decay) with each request. 0 gives LFU, and 1 gives LRU."""
    hide_hits: bool = False
    """The defence against `probe`: a cell answers no sooner than its slowest recent fetch took."""


class ProbeSettings(Settings, frozen=True):
    """Where and how often the adversary asks."""

    cell: Count | None = None
    """The number of the cell that it uses. By default the one with the most requests."""
    probes: PositiveCount | None = None
    """How many requests it makes. By default one for each 20 of that cell's, up to 2,000."""
