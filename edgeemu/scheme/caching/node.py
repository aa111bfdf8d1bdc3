"""The one cache: it looks up, merges misses, forwards, and answers back.

A request becomes a `Demand` in `_look_up`. A hit is answered at once, or when its file arrives. A
miss goes to `_fetch`, and its answer comes back through `_fetched`. With `hide_hits`, a hit goes
to `_hide`, and every reply waits in `_ready` for its time. All of them leave in `answer`.
"""

from collections import OrderedDict
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Final

from edgeemu.engine import CELL, PROVIDER, Dice, Node, on, role
from edgeemu.maths import Ints
from edgeemu.scheme.caching.hiding import Hiding, HidingConfig
from edgeemu.scheme.caching.messages import (
    NO_FILE,
    Borrow,
    Demand,
    Enquiry,
    Forwarded,
    Holding,
    RankedRequest,
    Uncached,
)
from edgeemu.scheme.caching.placement import Placement
from edgeemu.scheme.eviction import EvictionPolicy
from edgeemu.scheme.serving.revalidation import Revalidate, Validated, Withheld
from edgeemu.scheme.serving.users import Lookup, Reply, Request, SizedRequest, make_ticket
from edgeemu.scheme.sizes.lengths import Lengths, frame_length

TICKETS_REMEMBERED: Final = 1 << 16


@dataclass(frozen=True)
class CacheConfig:
    """What one cache is configured with."""

    settings: Any
    capacity: int
    """In files or in bytes."""
    policy: Callable[[int], EvictionPolicy]
    """Makes an empty cache of some capacity."""
    lengths: Lengths
    footprints: Ints
    """What each file takes up in the cache."""
    upstream: int
    """The address of its next hop."""
    placement: Placement
    hiding: HidingConfig | None = None
    own_tickets: bool = False
    """Whether it forwards a request under a ticket of its own."""
    neighbours: tuple[int, ...] = ()
    """The addresses of the caches that it asks before its next hop."""
    patience: int = 0
    """Nanoseconds that it gives them to say what they hold, where frames can be lost."""


class Cache(Node):
    """A cache of a `CachingStage`. A subclass overrides `admits`, `hides` or `answer`.

    It decides hit or miss as a request arrives and, unless `copy` makes it wait for the answer,
    admits the file then too. So its hits are those of a simulator in which a fetch takes no time.
    """

    settings: Any
    """The stage's keys."""

    def __init__(self, config: CacheConfig) -> None:
        self.settings = config.settings
        self._config = config
        self._capacity = config.capacity
        self._ttl: int | None = config.settings.ttl
        self._is_parent = config.upstream == PROVIDER
        self._answers_at_once = (
            self._ttl is None and config.hiding is None and type(self).answer is Cache.answer
        )
        self._hiding = Hiding(config.hiding) if config.hiding else None
        self._dice: Dice | None = None
        self._forwarded = 0  # it outlasts a crash, or a late reply would answer the wrong request
        self.restart()

    def restart(self) -> None:
        config = self._config
        is_router = not self._capacity and not self._is_parent
        self._policy = config.policy(self._capacity)
        self._placement = config.placement.without_room() if is_router else config.placement
        self._stored: dict[int, bytes] = {}  # those of the policy's files that have arrived
        self._expires: dict[int, int] = {}  # by file, with a TTL
        self._merged: dict[int, list[Callable[[], None]]] = {}  # by file: its delayed hits
        self._arrived = b""  # the file that the delayed hits are being answered with
        self._fetching: dict[int, Demand] = {}  # by the ticket that it went on with
        self._unheard: dict[int, int] = {}  # likewise: how many neighbours have yet to say no
        self._borrowing: dict[int, int] = {}  # likewise: the neighbour that said yes
        # Where frames can be lost: the latest tickets, each with the one that it went on with.
        self._seen: OrderedDict[int, int | None] = OrderedDict()
        self._unanswered: dict[int, Demand] = {}  # at a parent: each ticket's latest try

    def resize(self, capacity: int) -> None:
        """Starts again, empty, with room for this many files or bytes."""
        self._capacity = capacity
        self.restart()

    def admits(self, file: int) -> bool:
        """Whether to keep a file that it missed, and that `copy` would leave here."""
        return True

    def hides(self, file: int) -> bool:
        """With `hide_hits`: whether this hit is to be as late as a miss. Asked once for each."""
        return True

    def answer(self, demand: Demand, data: bytes) -> None:
        """Sends a reply, after any wait for `hide_hits`. To delay one, call this from a timer."""
        if self._is_parent and self.lossy:
            # A user who turns to another cell keeps its ticket, and only that cell still waits.
            latest = self._unanswered.pop(demand.ticket, None)
            if latest is None or latest.file == NO_FILE:
                return
            demand = latest
        kind = Uncached if demand.placed and role(demand.asker) == CELL else Reply
        if demand.wanted is None:
            omitted = self._config.lengths.omitted(demand.file, data)
        else:
            data, omitted = self._config.lengths.cut(demand.wanted, data)
        if self._hiding is not None and role(demand.asker) == CELL:
            self._hiding.pacing.reply(self, demand.asker, kind(demand.ticket, data), omitted)
        else:
            self.send(demand.asker, kind(demand.ticket, data), omitted)

    # Looking up

    @on(Request)
    def _request(self, sender: int, request: Request) -> None:
        ticket = request.ticket
        file = request.file
        data = self._stored.get(file)
        if data is None or not self._answers_at_once or self.lossy:
            self._look_up(Demand(sender, ticket, file, self.now))
            return
        # A plain hit is the commonest event of a run, so it is spared the steps that it would skip.
        policy = self._policy
        policy.request(file, policy.sizes[file])
        self.log(Lookup(ticket, file, True))
        self.send(sender, Reply(ticket, data), self._config.lengths.omitted(file, data))

    @on(SizedRequest)
    def _sized_request(self, sender: int, request: SizedRequest) -> None:
        self._look_up(Demand(sender, request.ticket, request.file, self.now, wanted=request))

    @on(RankedRequest)
    def _ranked_request(self, sender: int, request: RankedRequest) -> None:
        self._look_up(Demand(sender, request.ticket, request.file, self.now, rank=request.rank))

    def _look_up(self, demand: Demand) -> None:
        if self.lossy and self._is_retry(demand):
            self._retry(demand)
            return
        file = demand.file
        policy = self._policy
        if file not in policy.sizes:
            if self._placement.always or self._keeps_on_request(demand):
                self._admit(file)
        else:
            policy.request(file, policy.sizes[file])
            demand.hit = self._ttl is None or self._is_fresh(file, self._ttl)
        if not demand.hit:
            self.log(Lookup(demand.ticket, file, False))
            self._fetch(demand, self._config.neighbours)
            return
        data = self._stored.get(file)
        self.log(Lookup(demand.ticket, file, True, data is None))
        if self._hiding is not None and self.hides(file):
            self._hide(self._hiding, demand, data)
        elif data is None:
            self._merge(demand)
        else:
            self.answer(demand, data)

    def _merge(self, demand: Demand) -> None:
        self._merged.setdefault(demand.file, []).append(self.defer(self._release, demand))

    def _keeps_on_request(self, demand: Demand) -> bool:
        self._dice = self._dice or self.dice("copies")
        return self._placement.keeps_on_request(demand, self._dice)

    def _admit(self, file: int) -> None:
        if not self.admits(file):
            return
        policy = self._policy
        policy.request(file, self._config.footprints.item(file))
        for evicted in policy.evicted:
            self._stored.pop(evicted, None)
            self._expires.pop(evicted, None)
        if self._ttl is not None and file in policy.sizes:
            self._expires[file] = self.now + self._ttl

    def _is_fresh(self, file: int, ttl: int) -> bool:
        """An expired file keeps its place with the policy, but its bytes are fetched again."""
        if self.now < self._expires.get(file, 0):
            return True
        self._stored.pop(file, None)
        self._expires[file] = self.now + ttl
        return False

    def _is_retry(self, demand: Demand) -> bool:
        ticket = demand.ticket
        if self._is_parent:
            demand.placed = ticket in self._unanswered and self._unanswered[ticket].placed
            self._unanswered[ticket] = demand
        if ticket in self._seen:
            return True
        self._seen[ticket] = None
        if len(self._seen) > TICKETS_REMEMBERED:
            self._seen.popitem(last=False)
        return False

    def _retry(self, demand: Demand) -> None:
        """That is no new demand, but this cache's own fetch may be what was lost."""
        data = self._stored.get(demand.file)
        held = self._fetching.get(self._seen[demand.ticket] or demand.ticket)
        if held is not None and held.data is not None and held.file != NO_FILE:
            # The earlier try's `Validated` is to answer this one, even if the file is evicted.
            data = demand.data = held.data
            demand.ready = held.ready
        if data is None:
            self._fetch(demand, neighbours=())
            return
        demand.hit = True
        if self._hiding is None:
            self.answer(demand, data)
        else:
            self._hide(self._hiding, demand, data)

    # Fetching

    def _fetch(self, demand: Demand, neighbours: tuple[int, ...]) -> None:
        ticket = self._own_ticket(demand) if self._config.own_tickets else demand.ticket
        self._fetching[ticket] = demand
        if self._placement.single and self._keeps_on_request(demand):
            demand.placed = True
        if not neighbours or not self._enquire(ticket, demand, neighbours):
            self._forward(ticket, demand)

    def _own_ticket(self, demand: Demand) -> int:
        """A retry goes on with the same ticket as before, so that the next hop knows it for one."""
        ticket = self._seen.get(demand.ticket)
        if ticket is None:
            self._forwarded += 1
            ticket = make_ticket(self.address, self._forwarded)
            self.log(Forwarded(demand.ticket, ticket))
            if self.lossy:
                self._seen[demand.ticket] = ticket
        return ticket

    def _forward(self, ticket: int, demand: Demand) -> None:
        upstream = self._config.upstream
        if self._hiding is not None and self._hiding.reckons:
            demand.due = self._hiding.reckon(
                self.now, self._config.lengths.padded.item(demand.file)
            )
        self.send(upstream, self._placement.request(ticket, demand, upstream))

    @on(Reply)
    def _reply(self, sender: int, reply: Reply) -> None:
        if (demand := self._fetching.pop(reply.ticket, None)) is None:
            return
        may_keep = self._placement.single and not demand.placed and demand.file != NO_FILE
        if may_keep and self._placement.keeps_on_reply(demand):
            demand.placed = True
            if demand.file not in self._policy.sizes:
                self._admit(demand.file)
        self._fetched(reply.ticket, demand, reply.data)

    @on(Uncached)
    def _uncached(self, sender: int, reply: Uncached) -> None:
        if (demand := self._fetching.pop(reply.ticket, None)) is not None:
            demand.placed = True
            self._fetched(reply.ticket, demand, reply.data)

    def _fetched(self, ticket: int, demand: Demand, data: bytes) -> None:
        file = demand.file
        if self._borrowing:
            self._borrowing.pop(ticket, None)
        if file in self._policy.sizes:
            self._stored[file] = data
        if self._hiding is None:
            self.answer(demand, data)
        else:
            demand.revalidating = False  # an earlier try's fetch may answer a revalidation
            self._ready(demand, data)
        if file in self._merged:
            self._arrived = data
            for release in self._merged.pop(file):
                release()

    def _release(self, demand: Demand) -> None:
        self._ready(demand, self._arrived)

    # Hiding hits

    def _hide(self, hiding: Hiding, demand: Demand, data: bytes | None) -> None:
        """Has a hit take the time of a fetch. With no `data`, its file is still on its way."""
        if data is None and not hiding.merges:
            self._fetch(demand, neighbours=())
            return
        demand.size = self._config.lengths.padded.item(demand.file)
        self._feign_fetch(hiding, demand)
        if data is None:
            self._merge(demand)
        else:
            self._ready(demand, data)

    def _feign_fetch(self, hiding: Hiding, demand: Demand) -> None:
        if hiding.reckons:
            demand.due = hiding.reckon(self.now, demand.size)
            return
        ticket = self._own_ticket(demand) if self._config.own_tickets else demand.ticket
        self._fetching[ticket] = demand
        demand.revalidating = True
        upstream = self._config.upstream
        revalidate = Revalidate(ticket, demand.size)
        request = self._placement.request(ticket, demand, upstream)
        self.send(upstream, revalidate, frame_length(request) - frame_length(revalidate))

    @on(Revalidate)
    def _revalidate(self, sender: int, revalidate: Revalidate) -> None:
        """It is no lookup, and changes nothing that is cached."""
        assert self._hiding is not None
        demand = Demand(sender, revalidate.ticket, NO_FILE, self.now, size=revalidate.size)
        if self.lossy:
            self._is_retry(demand)  # which notes the ticket
        self._feign_fetch(self._hiding, demand)
        self._ready(demand, b"")

    @on(Validated)
    def _validated(self, sender: int, validated: Validated) -> None:
        assert self._hiding is not None
        if (demand := self._fetching.get(validated.ticket)) is not None:
            self.after(self._hiding.left_out(demand.size), self._end_revalidation, validated.ticket)

    def _end_revalidation(self, ticket: int) -> None:
        demand = self._fetching.get(ticket)
        if demand is not None and demand.revalidating:
            del self._fetching[ticket]
            demand.revalidating = False
            self._answer_when_due(demand)

    def _ready(self, demand: Demand, data: bytes) -> None:
        if demand.data is None:
            demand.data = data
            demand.ready = self.now
        self._answer_when_due(demand)

    def _answer_when_due(self, demand: Demand) -> None:
        now = self.now
        if demand.revalidating or demand.data is None:
            return
        if demand.due > now:
            self.after(demand.due - now, self._answer_when_due, demand)
        elif demand.file == NO_FILE:
            assert self._hiding is not None
            self._unanswered.pop(demand.ticket, None)
            self._hiding.pacing.validate(self, demand.asker, demand.ticket, demand.size)
        else:
            if now > demand.ready:
                self.log(Withheld(now - demand.ready))
            self.answer(demand, demand.data)

    # Asking neighbours. They lend only what has arrived, so no two caches wait for each other.

    def _enquire(self, ticket: int, demand: Demand, neighbours: tuple[int, ...]) -> bool:
        """Says whether there was any neighbour to ask."""
        asked = [each for each in neighbours if each != demand.asker]
        if not asked:
            return False
        self._unheard[ticket] = len(asked)
        for neighbour in asked:
            self.send(neighbour, Enquiry(ticket, demand.file))
        if self.lossy:
            self.after(self._config.patience, self._give_up, ticket)
        return True

    @on(Enquiry)
    def _enquiry(self, sender: int, enquiry: Enquiry) -> None:
        self.send(sender, Holding(enquiry.ticket, self._can_lend(enquiry.file)))

    def _can_lend(self, file: int) -> bool:
        return file in self._stored and (self._ttl is None or self.now < self._expires[file])

    @on(Holding)
    def _holding(self, sender: int, holding: Holding) -> None:
        ticket = holding.ticket
        if (demand := self._fetching.get(ticket)) is None:
            return
        if self._borrowing.get(ticket) == sender:  # its copy went in the meantime
            del self._borrowing[ticket]
            self._forward(ticket, demand)
        elif ticket in self._unheard and holding.held:
            del self._unheard[ticket]
            self._borrowing[ticket] = sender
            self.send(sender, Borrow(ticket, demand.file))
        elif ticket in self._unheard:
            self._unheard[ticket] -= 1
            if not self._unheard[ticket]:
                self._give_up(ticket)

    def _give_up(self, ticket: int) -> None:
        """Turns to the next hop, unless a neighbour has the file."""
        if self._unheard.pop(ticket, None) is not None and ticket in self._fetching:
            self._forward(ticket, self._fetching[ticket])

    @on(Borrow)
    def _borrow(self, sender: int, borrow: Borrow) -> None:
        file = borrow.file
        if not self._can_lend(file):
            self.send(sender, Holding(borrow.ticket, False))
            return
        self._policy.request(file, self._policy.sizes[file])
        self.log(Lookup(borrow.ticket, file, True))
        self.answer(Demand(sender, borrow.ticket, file, self.now, hit=True), self._stored[file])
