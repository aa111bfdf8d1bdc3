"""Which of the caches that missed a file keep a copy of it.

A cache that can decide alone does so as the request arrives, and then merges later requests for
the file. One that depends on where the file is found learns that from the answer.
"""

from dataclasses import dataclass
from typing import ClassVar

from edgeemu.engine import BS, Dice, Message
from edgeemu.scheme.caching.messages import NO_RANK, Demand, RankedRequest
from edgeemu.scheme.serving.users import Request


class Placement:
    """One cache's share in a rule. This one leaves a copy everywhere."""

    always: ClassVar[bool] = True
    """Whether `keeps_on_request` is always true, and need not be asked."""
    single: ClassVar[bool] = False
    """Whether a cache that takes a copy tells those below it not to."""

    def keeps_on_request(self, demand: Demand, dice: Dice) -> bool:
        return True

    def keeps_on_reply(self, demand: Demand) -> bool:
        """Asked only of a reply that no cache further up has taken the single copy of."""
        return False

    def request(self, ticket: int, demand: Demand, upstream: int) -> Message:
        """What to send to the next hop."""
        return Request(ticket, demand.file)

    def without_room(self) -> "Placement":
        """The rule for a plain router, which leaves the copy to others."""
        return Placement()


@dataclass(frozen=True)
class ByChance(Placement):
    """Each cache keeps a copy with the same chance, whatever the others do."""

    always: ClassVar[bool] = False
    chance: float
    address: int

    def keeps_on_request(self, demand: Demand, dice: Dice) -> bool:
        return dice.uniform(self.address, demand.ticket) < self.chance


@dataclass(frozen=True)
class Down(Placement):
    """Only the first cache below the one that served the file keeps it.

    Laoutaris, Che and Stavrakakis, "The LCD interconnection of LRU caches and its analysis".
    """

    always: ClassVar[bool] = False
    single: ClassVar[bool] = True
    topmost: bool
    """Whether no cache lies between this one and the origin, so that it need not wait to know."""

    def keeps_on_request(self, demand: Demand, dice: Dice) -> bool:
        return self.topmost and self.keeps_on_reply(demand)

    def keeps_on_reply(self, demand: Demand) -> bool:
        return True


@dataclass(frozen=True)
class Central(Down):
    """Only the cache of highest betweenness keeps the file, the nearest to the user among equals.

    That is the first on the way back to outrank all those below it, so a request carries the
    highest rank that it has met. Chai, He, Psaras and Pavlou, "Cache 'less for more' in
    information-centric networks".
    """

    rank: int
    """Its place among the cells by betweenness, from 0 for the lowest."""

    def keeps_on_reply(self, demand: Demand) -> bool:
        return self.rank > demand.rank

    def request(self, ticket: int, demand: Demand, upstream: int) -> Message:
        if upstream == BS:  # which is the origin, or a parent that outranks every cell
            return Request(ticket, demand.file)
        return RankedRequest(ticket, demand.file, max(self.rank, demand.rank))

    def without_room(self) -> Placement:
        return Central(topmost=False, rank=NO_RANK)
