"""Users as requesters: choose a key, solve for the relays' coefficients, and check the sum."""

from collections import Counter, defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, partial

from edgeemu.extend import BS, USER, Dice, UsersConfig, make_ticket, on
from edgeemu.maths import gf2
from edgeemu.protocols.relay.messages import (
    LOCAL_GROUP,
    Coefficients,
    FellBack,
    Fetching,
    LastHop,
    Mismatch,
    Passed,
    Query,
    Relayed,
    Usage,
    Vectors,
    Walked,
)
from edgeemu.protocols.relay.nodes.config import RelayConfig
from edgeemu.protocols.relay.nodes.relays import TRIES, Relays, Store
from edgeemu.protocols.relay.nodes.routes import ExploredRoute, Routes
from edgeemu.protocols.relay.theory import masks
from edgeemu.protocols.relay.theory.coding import Keyring, Solver
from edgeemu.protocols.relay.theory.squarelets import DIRECTIONS, Squarelets

ATTEMPTS = 8
"""Failed fetches and silent relays after which a request falls back to the base station."""
_COMPASS = list(DIRECTIONS)
# Random bytes beyond a key's own length, so that the remainder which picks a key is nearly uniform.
_SPARE_KEY_BYTES = 8


@dataclass(slots=True)
class _Request:
    """A pending request. `file` is the place in the catalog, whatever file now fills it."""

    ticket: int
    file: int
    direction: str | None
    attempt: int = 0


@dataclass(slots=True)
class _Fetch:
    """One attempt. It holds its key's bytes, so an update on the way does it no harm."""

    request: _Request
    key: int
    targets: dict[int, int]
    """Whom each relay sends to, nearest relay first."""
    seeds: dict[int, bytes] = field(default_factory=dict)
    """The relays that have said that they passed their block on."""
    block: bytes | None = None


class Requesters(Relays):
    """A population of users, each of which both requests and relays."""

    def __init__(self, users: UsersConfig, config: RelayConfig, grid: Squarelets) -> None:
        super().__init__(users, config)
        self.grid = grid
        self._routes: dict[int, Routes] = {}
        self._keyrings: dict[int, Keyring] = {}
        self._fetches: dict[int, _Fetch] = {}
        self._started: Counter[int] = Counter()
        self._usage: defaultdict[int, Counter[int]] = defaultdict(Counter)

    def restart(self) -> None:
        super().restart()
        self._routes.pop(self.address, None)

    def begin(self, phase: str, epoch: int) -> None:
        super().begin(phase, epoch)
        self._phase_start = self.now
        self._report = self.defer(self.report)  # it sums up many requests, and belongs to none
        if phase == "placement" and epoch == 1:
            last = min(self.members.stop, USER + self.config.users)
            for member in range(self.members.start, last):
                self.address = member
                self.discover_group()

    @property
    def routes(self) -> Routes:
        if self.address not in self._routes:
            self._routes[self.address] = Routes(self.grid, self.address - USER, self.config.files)
        return self._routes[self.address]

    def discover_group(self, attempt: int = 0) -> None:
        """Proactive routing: learns the local group's caches before any request."""

        def spans_catalog(solver: Solver) -> bool | None:
            return True if solver.rank == self.config.files else None

        _, _, unknown = self.routes.follow(None, spans_catalog)
        if unknown is not None and attempt < ATTEMPTS:
            self.query(
                unknown,
                partial(self.discover_group, attempt),
                partial(self.discover_group, attempt + 1),
            )

    def request(self, ticket: int, file: int, home: int) -> None:
        direction = self._direction(ticket)
        if ticket == make_ticket(self.address, 1):
            self.log(Walked(_COMPASS.index(direction) if direction else LOCAL_GROUP))
        if self.config.settings.updates:
            self.count_usage(file)
        self.plan(_Request(ticket, file, direction))

    def _direction(self, ticket: int) -> str | None:
        """Where a request's path sets out, or None if it gathers from the local group."""
        settings = self.config.settings
        if settings.proactive:
            return None
        if settings.direction != "random":
            return settings.direction
        return _COMPASS[int(len(_COMPASS) * self._directions.uniform(ticket))]

    def plan(self, request: _Request) -> None:
        """Chooses the key, and then follows the route until its relays can build the rest."""
        store = self.stores.get(self.address)
        if store is None:
            self.refill()
            return self.fall_back(request)
        if request.attempt == ATTEMPTS:
            return self.fall_back(request)
        if self.address not in self._keyrings:
            self._keyrings[self.address] = Keyring(store.vectors, self.config.files)
        keyring = self._keyrings[self.address]
        if (alone := keyring.decodes(request.file)) is not None:
            self._expect(request)
            return self.deliver(request, gf2.combine(store.blocks, alone), 0)
        if self.config.settings.coded:
            size = gf2.size_of(self.config.cache) + _SPARE_KEY_BYTES
            drawn = self._keys.bytes(size, request.ticket, request.attempt)
            chosen = keyring.key(request.file, gf2.pack(drawn))
            if chosen is None:
                return self.fall_back(request)
            key, target = chosen
            solve = partial(Solver.coded, target=target)
        else:
            key = 0
            solve = partial(Solver.plain, file=request.file)
        route, shares, unknown = self.routes.follow(request.direction, solve)
        if shares is not None:
            self.start_fetch(request, store, key, route, shares)
        elif unknown is not None:
            self.query(unknown, self.defer(self.plan, request), self.defer(self.retry, request))
        else:
            self.fall_back(request)

    def query(self, relay: int, known: Callable[[], None], gone: Callable[[], None]) -> None:
        """Asks the user of this number for its coding vectors, and then makes one of two calls."""

        def go_on() -> None:
            if relay in self.routes.vectors:
                known()
            else:
                gone()

        self.ask_once(USER + relay, Query(), partial(self.go_round, USER + relay), go_on)

    @on(Vectors)
    def learn(self, sender: int, answer: Vectors) -> None:
        if not answer.vectors:
            return self.go_round(sender)
        self.routes.vectors[sender - USER] = gf2.pack_rows(answer.vectors, self.config.vector_size)
        self.resume(sender)

    def go_round(self, relay: int) -> None:
        self.routes.avoid(relay - USER)
        self.resume(relay)

    def start_fetch(
        self,
        request: _Request,
        store: Store,
        key: int,
        route: ExploredRoute,
        shares: dict[int, int],
    ) -> None:
        """Sends each relay its coefficients."""
        me = self.address
        config = self.config
        self._started[me] += 1
        number = make_ticket(me, self._started[me])
        self.log(Fetching(number, self._expect(request)))
        targets = {}
        for place in shares:
            relay = USER + route.relays[place]
            targets[relay] = me if place == 0 else USER + route.relays[route.parents[place]]
        self._fetches[number] = _Fetch(request, gf2.combine(store.blocks, key), targets)
        receivers = list(targets.values())
        size = gf2.size_of(config.cache)
        silent = partial(self.give_up, number)
        patience = config.patience(len(shares))
        for (relay, to), bits in zip(targets.items(), shares.values(), strict=True):
            inputs = receivers.count(relay)
            message = Coefficients(number, store.version, gf2.unpack(bits, size), inputs, to)
            self.ask(relay, message, (number, relay), silent, tries=TRIES, patience=patience)

    @on(Passed)
    def take_seed(self, sender: int, passed: Passed) -> None:
        if fetch := self._fetches.get(passed.fetch):
            fetch.seeds[sender] = passed.seed
            if self.lossy:
                for relay, to in fetch.targets.items():
                    if to in fetch.seeds and relay in fetch.seeds:  # its block got through
                        self.answered((passed.fetch, relay))
            self.complete(passed.fetch, fetch)

    @on(LastHop)
    def take_block(self, sender: int, hop: LastHop) -> None:
        if fetch := self._fetches.get(hop.fetch):
            fetch.block = hop.block
            self.complete(hop.fetch, fetch)

    def complete(self, number: int, fetch: _Fetch) -> None:
        """Removes the key and the pads, once the block and all of their seeds are in."""
        padded = self.config.settings.pad
        if fetch.block is None or (padded and len(fetch.seeds) < len(fetch.targets)):
            return
        total = gf2.pack(fetch.block) ^ fetch.key
        if padded:
            for seed in fetch.seeds.values():
                total ^= masks.pad(seed, self.config.payload)
        self.deliver(self._end(number), total, len(fetch.targets))

    def deliver(self, request: _Request, block: int, relays: int) -> None:
        file = self.pending[request.ticket][0]
        data = gf2.unpack(block ^ self.config.scrambler(file), self.config.payload)
        if self.accept(request.ticket, data):
            self.log(Relayed(file, relays))
        else:
            self.retry(request)

    @on(Mismatch)
    def reconcile(self, sender: int, mismatch: Mismatch) -> None:
        """An update came between. Whoever is behind refills, and the fetch starts again."""
        if mismatch.fetch not in self._fetches:
            return
        request = self._end(mismatch.fetch)
        store = self.stores.get(self.address)
        if store and store.version < mismatch.version:
            return self.refill(self.defer(self.retry, request))
        if store and store.version > mismatch.version:
            self.routes.avoid(sender - USER)
        self.retry(request)

    def give_up(self, number: int) -> None:
        """Blames the farthest relay that sent nothing, since the nearer ones only wait for it."""
        fetch = self._fetches[number]
        silent = [relay for relay in fetch.targets if relay not in fetch.seeds]
        nearest = next(iter(fetch.targets))
        blamed = silent[-1] if silent else nearest
        self.routes.avoid(blamed - USER)
        self.retry(self._end(number))

    def retry(self, request: _Request) -> None:
        request.attempt += 1
        self.plan(request)

    def fall_back(self, request: _Request) -> None:
        self.log(FellBack(self._expect(request)))
        self.fetch_whole(request.ticket, [BS])

    def count_usage(self, file: int) -> None:
        """Counts a request, for a report to the base station before the next update."""
        turn, elapsed = divmod(self.now - self._phase_start, self.config.interval)
        if turn < self.config.settings.updates:
            if self.address not in self._usage:
                self.after(self.config.interval - elapsed, self._report)
            self._usage[self.address][file] += 1

    def report(self) -> None:
        usage = self._usage.pop(self.address)
        self.send(BS, Usage(list(usage), list(usage.values())))

    def _expect(self, request: _Request) -> int:
        """Sets the file whose hash the bytes must have: the newest that this user knows of."""
        file = request.file
        store = self.stores.get(self.address)
        if store and file in store.replaced:
            file = self.config.files + store.replaced.index(file)
        _, since, number = self.pending[request.ticket]
        self.pending[request.ticket] = file, since, number
        return file

    def _end(self, number: int) -> _Request:
        fetch = self._fetches.pop(number)
        if self.lossy:
            for relay in fetch.targets:
                self.answered((number, relay))
        return fetch.request

    @cached_property
    def _keys(self) -> Dice:
        return self.dice("keys")

    @cached_property
    def _directions(self) -> Dice:
        return self.dice("directions")
