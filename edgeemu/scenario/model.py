"""A checked scenario, ready to run."""

from dataclasses import dataclass, field
from typing import Any

from edgeemu.engine import ALL_CELLS, ALL_USERS, BS, CELL, PROVIDER, ROGUE, USER, Dice
from edgeemu.engine.links import Fault, LinkClass, Network
from edgeemu.engine.rng import derive
from edgeemu.errors import InputError
from edgeemu.scenario.catalog.model import Catalog
from edgeemu.scenario.schema import limits
from edgeemu.scenario.schema.settings import LARGEST, Settings
from edgeemu.scenario.schema.tables import AdversarySettings, ServingSettings, WorkloadSettings
from edgeemu.scenario.topology.model import Topology
from edgeemu.scenario.workload.memory import Memory
from edgeemu.scenario.workload.requests import Requests, RequestTrace

DEFAULT_REQUESTS = 10_000
DEFAULT_RATE = 1_000.0
_SECONDS_IN_YEAR = 31_557_600


@dataclass(frozen=True)
class Adversary:
    """One `[adversary.NAME]` table, with every default filled in."""

    name: str
    """The `NAME` of its table."""
    stage: str
    """The stage that it attacks."""
    access: AdversarySettings
    """What it taps and sees, and when."""
    settings: Settings
    """The attack's own keys."""


@dataclass(frozen=True)
class Scenario:
    """Everything that decides a run."""

    name: str
    seed: int = field(repr=False)
    stages: dict[str, Settings]
    adversaries: dict[str, Adversary]
    catalog: Catalog
    """The files."""
    topology: Topology
    """The cells and users."""
    workload: WorkloadSettings
    trace: RequestTrace | None
    links: dict[str, LinkClass]
    """Each class of link, by name."""
    faults: list[Fault]
    resolved: dict[str, Any] = field(repr=False)
    """The scenario as TOML tables, with every default filled in."""
    policies: dict[str, type] = field(default_factory=dict)
    """The eviction policies that plug-ins add, by name."""
    stage_classes: dict[str, type] = field(default_factory=dict)
    """The class of each of `stages`."""
    memory: Memory | None = None

    @property
    def request_dice(self) -> Dice:
        """What the requests are drawn with."""
        return Dice(derive(self.seed, "requests"))

    def requests(self, stage: str) -> Requests:
        """The requests of a stage that serves files."""
        first = 0
        for name, settings in self.stages.items():
            if name == stage:
                assert isinstance(settings, ServingSettings)
                return self._requests(name, settings, first)
            if isinstance(settings, ServingSettings):
                first += self._requests(name, settings, first).count
        raise KeyError(stage)

    def _requests(self, stage: str, own: ServingSettings, first: int) -> Requests:
        requests = Requests(
            first=first,
            count=self._request_count(stage, own),
            warmup=self.workload.warmup,
            rate=self._request_rate(own),
            users=self._active_users(stage, own),
            share=self.topology.share,
            popularity=self.catalog.popularity,
            dice=self.request_dice,
            trace=self.trace,
            memory=self.memory,
        )
        # A rate near 0 would otherwise put hundreds of digits in the message.
        years = min(requests.seconds / _SECONDS_IN_YEAR, LARGEST)
        limits.VIRTUAL_YEARS.check(years * len(self.stages), "workload", "Raise its rate.")
        return requests

    def _request_count(self, stage: str, own: ServingSettings) -> int:
        key = f"{stage}.requests" if own.requests else "workload.requests"
        available = DEFAULT_REQUESTS if self.trace is None else len(self.trace.files)
        count = own.requests or self.workload.requests or available
        limits.REQUESTS.check(count, key)
        if self.trace is not None and count > available:
            raise InputError.about(
                key, f"the log has only {available:,} requests. Ask for no more."
            )
        if self.workload.warmup >= count:
            raise InputError.about(
                "workload.warmup", f"it leaves none of {count:,} requests. Lower it."
            )
        return count

    def _request_rate(self, own: ServingSettings) -> float | None:
        """None keeps the log's own times."""
        rate = own.rate or self.workload.rate
        has_times = self.trace is not None and self.trace.times is not None
        if rate is None and not has_times:
            return DEFAULT_RATE
        return rate

    def _active_users(self, stage: str, own: ServingSettings) -> int:
        topology = self.topology
        users = own.users or topology.users
        if users > topology.users:
            raise InputError.about(
                f"{stage}.users", f"there are only {topology.users:,}. Ask for no more."
            )
        if topology.share is not None and not topology.share[:users].any():
            raise InputError.about(
                f"{stage}.users", f"the first {users} all have a share of 0. Take more."
            )
        return users

    def roles(self, rogues: int = 0) -> list[range]:
        """The addresses of the provider, the base station, cells, users and rogue nodes."""
        counts = {
            PROVIDER: 1,
            BS: 1,
            CELL: self.topology.cells,
            USER: self.topology.users,
            ROGUE: rogues,
        }
        return [range(first, first + count) for first, count in counts.items()]

    @property
    def lossy(self) -> bool:
        """Whether any frame can be lost."""
        return self.network().lossy

    @property
    def timeout(self) -> int:
        """The nanoseconds after which `Node.ask` first sends again."""
        return self.network().timeout

    def network(self, rogues: int = 0) -> Network:
        """The links and faults, for one host."""
        _provider, _base_station, cells, users, rogue_nodes = self.roles(rogues)
        groups = {ALL_CELLS: [cells], ALL_USERS: [users, rogue_nodes]}
        bulk = 2 * self.catalog.longest
        return Network(self.seed, self.links, groups, self.faults, bulk, self.topology.transit)
