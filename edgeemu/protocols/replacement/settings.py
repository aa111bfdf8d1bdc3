"""The `[replacement]` table."""

from edgeemu.extend import CachingSettings


class ReplacementSettings(CachingSettings, frozen=True):
    """Each cell admits the files that it misses, and evicts others."""
