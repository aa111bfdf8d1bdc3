"""The cells' hits, by one pass of the eviction policy. No padding changes them."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np

from edgeemu.maths import Bools, Ints
from edgeemu.scheme.caching.stage import CachingStage
from edgeemu.scheme.eviction import EvictionPolicy


def policy_decides(stage: CachingStage[Any]) -> bool:
    """Whether a cell's hits follow from its policy and its own users' requests alone."""
    settings = stage.settings
    keeps_every_miss = settings.ttl is None and settings.copy in (None, "everywhere")
    return keeps_every_miss and stage.topology.graph is None and not stage.scenario.lossy


def count_hits(stage: CachingStage[Any], capacities: Ints) -> dict[str, float]:
    """The stage's metrics on hits, if its cells had these capacities. Empty if none is reached."""
    requests = stage.requests
    itinerary = stage.itinerary()
    make_policy = stage.eviction_policy(stage.settings.policy, stage.settings.decay)
    caches = [make_policy(capacity) for capacity in capacities.tolist()]
    totals: dict[str, int] = defaultdict(int)
    for numbers, _, users, files in requests.blocks(0, requests.count):
        homes = stage.topology.home(users) if itinerary is None else itinerary.homes(numbers)
        reached = homes >= 0
        files = files[reached]
        hits = _ask(caches, homes[reached], files, stage.footprints[files])
        counted = stage.counted(numbers[reached])
        sizes = stage.lengths.sizes[files]
        totals["requests"] += int(counted.sum())
        totals["bytes"] += int(sizes[counted].sum())
        totals["hits"] += int(hits[counted].sum())
        totals["hit_bytes"] += int(sizes[counted & hits].sum())
    if not totals["requests"]:
        return {}
    return {
        "hits": totals["hits"],
        "hit_ratio": totals["hits"] / totals["requests"],
        "hit_bytes": totals["hit_bytes"],
        "byte_hit_ratio": totals["hit_bytes"] / (totals["bytes"] or 1),
    }


def _ask(caches: Sequence[EvictionPolicy], homes: Ints, files: Ints, footprints: Ints) -> Bools:
    rows = zip(homes.tolist(), files.tolist(), footprints.tolist(), strict=True)
    return np.array([caches[home].request(file, size) for home, file, size in rows], np.bool_)
