"""The base station's plan, which is public, and the numbering of packets that follows from it.

Of a file that cells hold m packets of, the k-th caching cell gets numbers km to km + m - 1. All
numbers after the last cell's are spare: the base station tops users up from them.
"""

from dataclasses import dataclass

import msgspec
import numpy as np

from edgeemu.extend import InputError, Topology
from edgeemu.maths import Bools, Floats, Ints
from edgeemu.protocols.coded.settings import CodedSettings
from edgeemu.protocols.coded.theory import mds, placement
from edgeemu.protocols.coded.theory.coverage import Coverage, cover, most_in_range


class Plan(msgspec.Struct, frozen=True):
    """Each of `cells` holds `counts[i]` packets of `files[i]`, and other cells hold nothing."""

    packets: int
    transform: bool
    requests_per_cell: float
    cells: list[int]
    files: list[int]
    counts: list[int]

    def held(self, files: int) -> Ints:
        """The packets in each caching cell, for every file of the catalog."""
        held = np.zeros(files, np.int64)
        held[self.files] = self.counts
        return held

    def caching(self, cells: int) -> Bools:
        """Which of all the cells cache."""
        return np.isin(np.arange(cells), self.cells)


def make_code(settings: CodedSettings, payload: int) -> mds.Code:
    """The code's public parameters, for files of `payload` bytes."""
    return mds.Code(payload, settings.packets, settings.transform)


def published_plan(published: object) -> Plan:
    """The plan that the base station published."""
    return msgspec.convert(published, Plan)


@dataclass(frozen=True)
class Planner:
    """What the operator knows in advance: its network, and how many requests to expect where."""

    settings: CodedSettings
    topology: Topology
    shares: Floats
    requests: int

    def plan(self, popularity: Floats, caches: Ints, ties: Ints | None = None) -> Plan:
        """The best plan for cells with these `caches`. Raises `InputError` if there is none.

        `ties` is as in `placement.optimise`.
        """
        settings = self.settings
        packets = settings.packets
        caching = caches > 0
        none_leased = self.topology.cache.any() and not caching.any()
        if none_leased and settings.protects_backhaul:
            raise InputError.about(
                "coded.secrecy",
                "the provider leased no cell, so whole files would cross the "
                "backhaul. Lower leasing.price, or ask for no secrecy there.",
            )
        coverage = cover(self.topology, self.shares, caching)
        load = settings.requests_per_cell
        if load is None:
            load = self.requests * coverage.traffic.sum(axis=1).max()
        cache = int(caches[caching].min()) if caching.any() else 0
        reach = most_in_range(self.topology, caching) if "cache" in settings.secrecy else 0
        fewest, most = placement.bounds(settings.secrecy, popularity, packets, load, reach)
        held = placement.optimise(popularity, coverage.shares, packets, cache, fewest, most, ties)
        cells = np.flatnonzero(caching).tolist()
        files = np.flatnonzero(held)
        self._check_capacity(popularity, coverage, held, len(cells))
        counts = held[files].tolist()
        return Plan(packets, settings.transform, float(load), cells, files.tolist(), counts)

    def _check_capacity(
        self, popularity: Floats, coverage: Coverage, held: Ints, cells: int
    ) -> None:
        """Each file needs its cells' packets, and spare ones for its busiest link."""
        packets = self.settings.packets
        spare = np.full(len(held), packets)  # a user may find no packet in any cell
        if "resend" not in self.settings.secrecy:
            counts, kinds = np.unique(held, return_inverse=True)
            replies = placement.replies(counts, coverage.reach, packets)
            busiest = (replies @ coverage.traffic.T).max(axis=1)[kinds]
            spare = np.maximum(spare, np.ceil(self.requests * popularity * busiest).astype(int))
        file = int((cells * held + spare).argmax())
        placed = cells * int(held[file])
        sent = int(spare[file])
        if placed + sent > mds.capacity(packets):
            other_fixes = "or use fewer cells"
            if sent > placed:
                other_fixes = 'make fewer requests, or add "resend" to coded.secrecy'
            raise InputError.about(
                "coded.packets",
                f"file {file} needs {placed + sent:,} distinct packets ({placed:,} "
                f"in {cells:,} cells and {sent:,} on one link), and the code has "
                f"{mds.capacity(packets):,}. Lower coded.packets, {other_fixes}.",
            )


def held_without_secrecy(
    plan: Plan, popularity: Floats, topology: Topology, shares: Floats
) -> Ints:
    """The packets of each file that the plan's cells would hold if no secrecy were asked for."""
    caching = plan.caching(topology.cells)
    cache = int(topology.cache[caching].min()) if plan.cells else 0
    coverage = cover(topology, shares, caching).shares
    no_floor = np.zeros(len(popularity), np.int64)
    packets = plan.packets
    ties = -plan.held(len(popularity))  # of equally good placements, the nearest to the plan
    return placement.optimise(popularity, coverage, packets, cache, no_floor, packets, ties)
