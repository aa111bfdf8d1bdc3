"""What each probe really met, from the ground truth."""

from edgeemu.engine import ROGUE
from edgeemu.scheme.serving.users import Lookup, owner
from edgeemu.trace.batch import Batch


class CacheTruth:
    """Follows the lookups of one cache."""

    def __init__(self, address: int, prober: int) -> None:
        self.positive: dict[int, bool] = {}
        """For each probe that reached the cache, by ticket: whether its file was there, and a real
        user had asked for it since it came in."""
        self.hits: set[int] = set()
        """The probes whose file was there, whoever had brought it."""
        self._address = address
        self._prober = prober
        self._fetched: set[int] = set()

    def without_own_hits(self) -> dict[int, bool]:
        """`positive`, less the probes that met a file which only an earlier probe had brought."""
        return {
            ticket: fetched
            for ticket, fetched in self.positive.items()
            if fetched or ticket not in self.hits
        }

    def feed(self, batch: Batch) -> None:
        lookups = batch.facts(Lookup)
        here = lookups["node"] == self._address
        columns = (lookups[key][here].tolist() for key in ("ticket", "file", "hit"))
        for ticket, file, hit in zip(*columns, strict=True):
            if owner(ticket) < ROGUE:
                self._fetched.add(file)
                continue
            if not hit:
                self._fetched.discard(file)
            if owner(ticket) == self._prober:
                self.positive[ticket] = file in self._fetched
                if hit:
                    self.hits.add(ticket)
