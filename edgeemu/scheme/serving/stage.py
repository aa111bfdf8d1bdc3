"""The base of stages that serve files, and the metrics that they all have."""

import math
from collections.abc import Callable, Iterable, Mapping
from functools import cached_property, partial
from typing import Any, ClassVar, TypeVar

import numpy as np

from edgeemu.engine import SECOND, Node
from edgeemu.errors import InputError, nearest
from edgeemu.maths import Bools, Floats, Ints
from edgeemu.scenario.inputs import Inputs
from edgeemu.scenario.model import Scenario
from edgeemu.scenario.movement.itinerary import Itinerary
from edgeemu.scenario.schema.settings import Settings
from edgeemu.scenario.schema.tables import ServingSettings
from edgeemu.scenario.workload.requests import Requests
from edgeemu.scheme.eviction import DEFAULT_DECAY, POLICIES, EvictionPolicy, make_policy
from edgeemu.scheme.metrics import Mean, Metric, Outcome
from edgeemu.scheme.serving.moving import Handovers, Spots, keeps_logged_users
from edgeemu.scheme.serving.origin import Provider, Station
from edgeemu.scheme.serving.tiers import miss_path
from edgeemu.scheme.serving.traffic import LinkBytes, Quantiles
from edgeemu.scheme.serving.users import (
    Finished,
    HomeUsers,
    Requested,
    UsersConfig,
    configure_users,
)
from edgeemu.scheme.sizes.padding import overhead
from edgeemu.scheme.stage import Forecast, Meter, Quantity, Secret, Stage, left_before
from edgeemu.scheme.stage_outputs import Estimate, Unleased
from edgeemu.trace.batch import Batch

S = TypeVar("S", bound=ServingSettings)
STRETCHES = 100
"""How many runs of neighbouring requests a stage's intervals count as independent units."""
_VISITS_IN_A_UNIT = 10
"""A unit of epochs lasts as long as this many visits, so that few visits span two units."""
_TAIL = 0.99
_COSTED_LINKS = {
    "backhaul": "between the base station and cells",
    "access": "between cells and users",
    "macro": "between the base station and users",
    "d2d": "from user to user",
    "transit": "from cell to cell",
}


class ServingStage(Stage[S]):
    """By default the base station stocks the files, and users ask their home cell for them."""

    secret: ClassVar[Secret | None] = Secret(Requested, ("file",))
    default_settings: ClassVar[type[Settings]] = ServingSettings
    cells_fetch_misses: ClassVar[bool] = True
    """False if users take their misses to the base station, so that the backhaul shows none."""
    user_link: ClassVar[str] = "access"
    """The class of link on which users normally get their files."""
    takes_logged_lengths: ClassVar[bool] = False
    """For a `SizedStage`: whether all its nodes that users ask can answer a `SizedRequest`."""
    hides_hits: bool = False
    """Whether it claims that a reply's timing does not tell a hit from a miss."""
    has_parent: bool = False
    """Whether the base station is a cache too, which logs a `Lookup` and fetches over `core`."""
    quantities: ClassVar[Mapping[str, Quantity]] = {
        "requests": Quantity("", "How many requests users made."),
        "delivered": Quantity("requests", "Those that ended with the right bytes."),
        "failed": Quantity("requests", "Those that did not."),
        "latency": Quantity("s", "The mean time from a request to its delivery."),
        "latency_p99": Quantity("s", "The time within which 99% of deliveries ended."),
        **{
            f"{link}_bytes": Quantity("B per request", f"All that was sent {where}, in any phase.")
            for link, where in _COSTED_LINKS.items()
        },
        "handovers": Quantity(
            "of requests", "Where users move: those with another cell than the user's last."
        ),
        "padding_overhead": Quantity(
            "extra bytes per byte",
            "With real lengths: padding sent to users, over the other bytes.",
        ),
    }
    takes: ClassVar[tuple[type, ...]] = (Estimate, Unleased)

    requests: Requests
    """The requests that its users make."""
    per_epoch: int
    """Requests in each delivery phase."""

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        self.requests = scenario.requests(self.name)
        self.per_epoch = self.requests.count

    def check_sizes(self, inputs: Inputs) -> None:
        if self.catalog.replies is not None and (self.equal_files or not self.takes_logged_lengths):
            raise InputError(
                f'catalog.lengths is "logged", but {self.name} cannot give each reply a length of '
                'its own. Set catalog.lengths = "real", which gives each file its usual size.'
            )
        super().check_sizes(inputs)

    @property
    def epochs(self) -> int:
        """How many delivery phases the requests take."""
        return math.ceil(self.requests.count / self.per_epoch)

    @cached_property
    def reply_hashes(self) -> list[bytes]:
        """The SHA-256 of the bytes that a user is to get for each file."""
        return self.catalog.hashes

    @cached_property
    def users_config(self) -> UsersConfig:
        """What its `Users` are configured with."""
        return configure_users(self)

    def eviction_policy(
        self, name: str, decay: float = DEFAULT_DECAY
    ) -> Callable[[int], EvictionPolicy]:
        """What makes an empty cache of some capacity, for the name in the stage's `policy` key.

        It may be a plug-in's. Only `lrfu` uses `decay`.
        """
        added = self.scenario.policies
        if name not in POLICIES and name not in added:
            hint = nearest(name, [*POLICIES, *added])
            raise InputError.about(f"{self.name}.policy", f"unknown policy {name!r}. {hint}")
        return added.get(name) or partial(make_policy, name, decay=decay)

    @cached_property
    def cell_shares(self) -> Floats:
        """The share of all requests that has each cell as its home, in the long run."""
        return self.planned_spots().cell_shares()

    def planned_spots(self) -> Spots:
        """Where requests come from in the long run. A node may plan on it."""
        return Spots.in_the_long_run(self.topology, self.requests)

    def visited_spots(self) -> Spots:
        """Where they come from in this run. For moving users that is ground truth."""
        if self.topology.movement is None:
            return self.planned_spots()
        return Spots.visited(self.topology, self.requests)

    def itinerary(self) -> Itinerary | None:
        """For meters and scorers: the cells in range of each request, if users move."""
        return None if self.topology.movement is None else Itinerary(self.topology, self.requests)

    def phases(self) -> Iterable[str]:
        yield "setup"
        for _ in range(self.epochs):
            yield from ("placement", "delivery")

    def provider(self) -> Node | None:
        return Provider(self.catalog, estimated=left_before(self, Estimate))

    def base_station(self) -> Node | None:
        return Station(self.catalog.files, self.catalog.payload)

    def users(self, numbers: range) -> Node | None:
        return HomeUsers(configure_users(self))

    def meter(self) -> Meter:
        return ServingMeter(self)

    @cached_property
    def redraws(self) -> bool:
        """Whether each epoch's requests share a random draw, such as a placement."""
        return self.epochs > 1

    def units(self, owners: Ints) -> Ints:
        """A unit is an epoch if it `redraws`, and otherwise one of the `STRETCHES` of requests,
        since neighbouring requests share caches and queues. A visit counts in the stretch where it
        starts, and epochs are joined until they are much longer than a visit."""
        requests = self.requests
        if self.redraws is True:
            return (owners - requests.first) // (self.per_epoch * self._epochs_in_a_unit)
        return requests.visits(owners) * requests.parts * STRETCHES // requests.count

    @cached_property
    def _epochs_in_a_unit(self) -> int:
        requests = self.requests
        if requests.memory is None or requests.memory.visit is None:
            return 1
        assert requests.rate is not None
        during_a_visit = requests.parts + requests.rate * requests.memory.duration / SECOND
        return math.ceil(min(_VISITS_IN_A_UNIT * during_a_visit, requests.count) / self.per_epoch)

    @cached_property
    def skewed_units(self) -> bool:
        return self.redraws is True or type(self).units is not ServingStage.units

    @cached_property
    def remedy(self) -> str:
        if self.redraws is True and self._epochs_in_a_unit > 1:
            return "Raise workload.requests or lower workload.rate, for a run of many more visits."
        if self.redraws is True:
            return f"Raise workload.requests, for more than {self.epochs:,} epochs."
        return "Raise workload.requests."

    def counted(self, numbers: Ints) -> Bools:
        """Which of these request numbers are real, and past the warm-up."""
        return numbers >= self.requests.first + self.requests.warmup

    def forecast(self) -> Forecast:
        count = self.requests.count
        payload = self.catalog.payload
        stock = self.catalog.files * payload
        held = stock + int(self.topology.cache.sum()) * payload
        frames = 4 * count + self.epochs * self.topology.cells
        sent = count * (2 * payload + 160) + held
        return Forecast(frames, sent, self.requests.seconds, 4 * self.epochs, held)


class ServingMeter(Meter):
    """Counts `requests`, `delivered` and `failed`, and measures latency and bytes sent."""

    stage: ServingStage[Any]
    """The stage that it measures."""

    def __init__(self, stage: ServingStage[Any]) -> None:
        self.stage = stage
        self._counts = {"requests": 0, "delivered": 0, "failed": 0}
        self._latency = Mean(0, skewed=stage.skewed_units)
        self.__latencies = Quantiles()
        self.__bytes = LinkBytes(stage.requests.first + stage.requests.warmup)
        self.__handovers = None
        if (movement := stage.topology.movement) is not None:
            walking = movement.walk is not None
            if walking or keeps_logged_users(stage.requests):
                self.__handovers = Handovers(stage.requests, walking)

    def feed(self, batch: Batch) -> None:
        if self.__handovers is not None:
            self.__handovers.feed(batch)
        finished = batch.facts(Finished)
        delivered = finished["delivered"]
        self._counts["requests"] += len(batch.facts(Requested)["file"])
        self._counts["delivered"] += int(delivered.sum())
        self._counts["failed"] += int((~delivered).sum())
        timed = delivered & self.stage.counted(finished["number"])
        self._latency.add(finished["latency"][timed], self.stage.units(finished["number"][timed]))
        self.__latencies.add(finished["latency"][timed])
        self.__bytes.feed(batch.frames)

    def finish(self, published: Mapping[str, Any]) -> Outcome:
        counts = {name: Metric(count) for name, count in self._counts.items()}
        metrics = counts | {"latency": self._latency.metric(scale=1 / SECOND)}
        tail = self.__latencies.at(_TAIL)
        metrics["latency_p99"] = Metric(None if tail is None else tail / SECOND)
        requests = self.stage.requests.count - self.stage.requests.warmup
        always = miss_path(self.stage)
        for link in dict.fromkeys([*_COSTED_LINKS, *always]):
            if link in always or self.__bytes.sent[link]:
                metrics[f"{link}_bytes"] = Metric(self.__bytes.sent[link] / requests)
        if self.__handovers is not None:
            metrics["handovers"] = self.__handovers.metric()
        sizes = self.stage.catalog.lengths
        if sizes is not None and self.stage.equal_files:
            largest = np.full(len(sizes), sizes.max())
            cost = overhead(sizes, largest, self.stage.catalog.popularity)
            metrics["padding_overhead"] = Metric(predicted=cost)
        return Outcome(metrics)
