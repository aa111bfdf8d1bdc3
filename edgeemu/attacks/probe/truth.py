"""What each probe really met, from the ground truth."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

import numpy as np

from edgeemu.engine import ROGUE
from edgeemu.scheme.caching.messages import Forwarded
from edgeemu.scheme.serving.traffic import ADVERSARY_REQUEST
from edgeemu.scheme.serving.users import Lookup, owner
from edgeemu.trace.batch import Batch


@dataclass
class CacheTruth:
    """What the probes met at one cache, or at several taken together."""

    positive: dict[int, bool] = field(default_factory=dict)
    """For each probe that reached the cache, by ticket: whether its file was there, and a real
    user had asked for it since it came in."""
    hits: dict[int, int] = field(default_factory=dict)
    """The probes whose file was there, whoever had brought it, each with the node that asked."""

    def without_own_hits(self) -> dict[int, bool]:
        """`positive`, less the probes that met a file which only an earlier probe had brought."""
        return {
            ticket: fetched
            for ticket, fetched in self.positive.items()
            if fetched or ticket not in self.hits
        }


class ProbeTruth:
    """Follows the lookups of some caches, and links a probe's tickets from hop to hop."""

    def __init__(self, addresses: Iterable[int], prober: int) -> None:
        self.caches: Mapping[int, CacheTruth] = {each: CacheTruth() for each in addresses}
        self._prober = prober
        self._fetched: set[tuple[int, int]] = set()  # of caches and files
        self._first_tickets: dict[int, int] = {}  # by the ticket that an adversary's went on with

    def feed(self, batch: Batch) -> None:
        first_tickets = self._first_tickets
        forwarded = batch.facts(Forwarded)
        rogue = forwarded["request"] == ADVERSARY_REQUEST
        for ticket, onward in zip(
            forwarded["ticket"][rogue].tolist(), forwarded["onward"][rogue].tolist(), strict=True
        ):
            first_tickets[onward] = first_tickets.get(ticket, ticket)

        lookups = batch.facts(Lookup)
        followed = np.isin(lookups["node"], list(self.caches))
        columns = (lookups[key][followed].tolist() for key in ("node", "ticket", "file", "hit"))
        for node, ticket, file, hit in zip(*columns, strict=True):
            first = first_tickets.get(ticket, ticket)
            if owner(first) < ROGUE:
                self._fetched.add((node, file))
                continue
            if not hit:
                self._fetched.discard((node, file))
            if owner(first) == self._prober:
                self.caches[node].positive[first] = (node, file) in self._fetched
                if hit:
                    self.caches[node].hits[first] = owner(ticket)

    def beyond(self, address: int) -> CacheTruth:
        """All the other caches as one, for the probes that missed at this one."""
        first = self.caches[address]
        found = CacheTruth({each: False for each in first.positive if each not in first.hits})
        for cache in self.caches.values():
            for ticket in cache.hits.keys() & found.positive.keys():
                found.hits[ticket] = cache.hits[ticket]
                found.positive[ticket] |= cache.positive[ticket]
        return found
