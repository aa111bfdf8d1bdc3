"""The nodes of ordinary caching.

A `cell` is a cache. The `base_station` either holds every file, or is a parent cache that works as
a cell does and takes its own misses to the `provider`.
"""

from edgeemu.protocols.replacement.nodes.base_station import (
    BaseStation,
    BaseStationConfig,
    HidingParent,
    Parent,
    ParentConfig,
)
from edgeemu.protocols.replacement.nodes.cell import (
    CacheConfig,
    Cell,
    CopyDownCell,
    HidingCell,
    HidingCopyDownCell,
)
from edgeemu.protocols.replacement.nodes.provider import Origin

__all__ = [
    "BaseStation",
    "BaseStationConfig",
    "CacheConfig",
    "Cell",
    "CopyDownCell",
    "HidingCell",
    "HidingCopyDownCell",
    "HidingParent",
    "Origin",
    "Parent",
    "ParentConfig",
]
