"""The interface of a stage: its nodes, its timetable, and how it is measured."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import takewhile
from typing import Any, ClassVar, Generic, Literal, TypeVar, get_args

from edgeemu.engine import Fact, Node, index
from edgeemu.engine.rng import Dice, derive
from edgeemu.errors import InputError
from edgeemu.maths import Bools, Floats, Ints
from edgeemu.scenario.catalog.model import Catalog
from edgeemu.scenario.inputs import Inputs
from edgeemu.scenario.model import Scenario
from edgeemu.scenario.schema.limits import Limit
from edgeemu.scenario.schema.settings import Settings
from edgeemu.scenario.schema.tables import AdversarySettings, ServingSettings
from edgeemu.scenario.topology.model import Topology
from edgeemu.scheme.claim import Claim
from edgeemu.scheme.metrics import Outcome
from edgeemu.trace.batch import Batch

S = TypeVar("S", bound=Settings)


def settings_class(cls: type, default: type[Settings] = Settings) -> type[Settings]:
    """The `Settings` class in the brackets of a class's base, as in `Stage[MySettings]`."""
    for ancestor in cls.__mro__:
        for base in vars(ancestor).get("__orig_bases__", ()):
            for argument in get_args(base):
                if isinstance(argument, type) and issubclass(argument, Settings):
                    return argument
    return default


def _lists(declared: object, kind: type) -> bool:
    """Whether `takes` or `leaves` has a type. A plug-in may use those names for something else."""
    return isinstance(declared, tuple | list) and any(each is kind for each in declared)


def left_before(stage: "Stage[Any]", kind: type) -> bool:
    """Whether a stage that runs before this one says that it leaves a type."""
    classes: Mapping[str, Any] = stage.scenario.stage_classes
    earlier = takewhile(lambda name: name != stage.name, stage.scenario.stages)
    return any(_lists(classes[name].leaves, kind) for name in earlier)


class Meter:
    """Measures a stage from its frames and ground truth, batch by batch."""

    def feed(self, batch: Batch) -> None:
        """Takes the next batch."""

    def finish(self, published: Mapping[str, Any]) -> Outcome:
        """The stage's metrics."""
        return Outcome({})


@dataclass(frozen=True)
class Secret:
    """What a stage hides: some whole-number fields of a fact."""

    fact: type[Fact]
    """The type of fact that nodes log it in."""
    fields: tuple[str, ...]
    """One or two. The first is below 2**31, and the second from -1 to 2**31."""
    of: Literal["request", "node"] = "request"
    """Whose secret a frame may betray: that of the request that caused it, or of its sender."""


class Trials:
    """A stage's releases under two neighbouring inputs, for the `epsilon` audit."""

    epsilon: float
    """The ε that the stage claims for one of these releases."""
    remedy: str = "Make more releases, or audit a smaller ε."
    """A plain sentence on the setting that gives the audit more releases."""
    frame_rows: Ints | None = None
    """If `feed` sets it: the row of each release's frame in that batch, for the saved guesses."""

    def feed(self, batch: Batch) -> tuple[Bools, Floats]:
        """For each independent release: which input it had, and a number read from its frame."""
        raise NotImplementedError

    def noiseless(self) -> Floats | None:
        """The numbers that all the releases so far would have given with no noise, in order.

        None says that they would have told the two inputs apart every time.
        """
        return None


@dataclass(frozen=True)
class Forecast:
    """A rough size, for `edgeemu check`, the progress bar and the choice of actors."""

    frames: float
    """How many frames will be sent."""
    bytes: float
    """How many bytes they will carry."""
    seconds: float = 0.0
    """Virtual time during which frames flow."""
    rounds: float = 0.0
    """Steps that wait for each other, such as phases or turns."""
    memory: float = 0.0
    """Bytes that the nodes hold."""


@dataclass(frozen=True)
class Quantity:
    """What a metric is, for the summary, the report and `edgeemu list`."""

    unit: str
    """Words that follow the figure, such as "files per request". Empty where the name says it."""
    meaning: str
    """One plain sentence."""


@dataclass(frozen=True)
class Appraisal:
    """A plan, and what it is really worth."""

    plan: Any
    """Plain JSON values."""
    value: float
    """What the plan is really worth, in the stage's own measure."""


class Stage(Generic[S]):
    """A scheme. Put its `Settings` class in the brackets; its first doc line is what `list` shows.

    The object is copied to every host, where it builds the nodes. It hands each node only what
    that node would be configured with.
    """

    name: ClassVar[str]
    """What a scenario's `stages` call it, and the name of its table of keys."""
    links: ClassVar[tuple[str, ...]] = ("core", "backhaul", "macro", "access")
    """The classes of link that its nodes may use. With `transit`, cells send to neighbours."""
    secret: ClassVar[Secret | None] = None
    """What it hides, for attacks that guess."""
    model: ClassVar[AdversarySettings | None] = None
    """The most access that the scheme's authors give an adversary."""
    grants_request_times: ClassVar[bool] = False
    """Whether that adversary also knows when each request is made, as `learned` does."""
    equal_files: ClassVar[bool] = True
    """Whether it sends files, and gives them all one length whatever the catalog says."""
    counts_files: ClassVar[bool] = True
    """False if it also takes a cache in bytes, from `topology.cache_bytes`, or has no cache."""
    takes_moving_users: ClassVar[bool] = False
    """True if it works where users move, and so never asks the topology for a user's cells."""
    why_users_stand: ClassVar[str] = "its class does not set takes_moving_users = True"
    """Otherwise: the reason that a scenario with moving users is refused with."""
    takes_graph: ClassVar[bool] = False
    """True if it works on a `[network]`, where a cell may have no backhaul of its own."""
    why_no_graph: ClassVar[str] = (
        "it has each cell talk straight to the base station, and does not set takes_graph = True"
    )
    """Otherwise: the reason that a scenario with a graph is refused with."""
    takes: ClassVar[tuple[type, ...]] = ()
    """The types that its nodes `recall` from earlier stages, where those left them."""
    leaves: ClassVar[tuple[type, ...]] = ()
    """The types that its nodes `remember` for later stages."""
    quantities: ClassVar[Mapping[str, Quantity]] = {}
    """Its metrics by name, apart from those that its base classes describe."""
    limits: ClassVar[tuple[Limit, ...]] = ()
    """Its own limits on a scenario's size, for the reference. `check` applies them."""
    default_settings: ClassVar[type[Settings]] = Settings

    scenario: Scenario
    """The whole scenario. No node may be given it."""
    catalog: Catalog
    """The scenario's files."""
    topology: Topology
    """The scenario's cells and users."""
    settings: S
    """Its own keys."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self.catalog = scenario.catalog
        self.topology = scenario.topology
        self.settings = scenario.stages[self.name]  # type: ignore[assignment]

    @classmethod
    def all_quantities(cls) -> dict[str, Quantity]:
        """Its own `quantities`, and then those of its base classes."""
        found: dict[str, Quantity] = {}
        for ancestor in cls.__mro__:
            own = vars(ancestor).get("quantities")
            for name, quantity in own.items() if isinstance(own, Mapping) else ():
                if isinstance(quantity, Quantity):
                    found.setdefault(name, quantity)
        return found

    def check(self, inputs: Inputs) -> None:
        """Reads the stage's own input files, and raises `InputError` if it cannot run."""

    def check_sizes(self, inputs: Inputs) -> None:
        """Refuses sizes that it cannot take, and warns of those that it does not use."""
        if self.counts_files and self.topology.cache_bytes is not None:
            raise InputError(
                f"cells.cache: {self.name} counts files, and takes no cache in bytes. Give a "
                f"number of files, such as {int(self.topology.cache.max(initial=0))}."
            )
        if self.catalog.lengths is not None and self.equal_files:
            lengths = self.catalog.lengths
            mean = float(self.catalog.popularity @ lengths)
            growth = lengths.max() / mean if mean else 1
            inputs.warnings.append(
                f"{self.name} needs files of one length, so it carries {self.catalog.payload:,} "
                f"bytes of each, and its results leave out what sizes give away. Padding every "
                f"file to the largest would multiply the bytes sent by {growth:,.4g}."
            )

    def follows(self, stage: str) -> bool:
        """Whether the stage of that name runs before this one."""
        names = list(self.scenario.stages)
        return stage in names[: names.index(self.name)]

    def receives(self, kind: type) -> bool:
        """Whether it takes this type, and an earlier stage leaves it."""
        return _lists(self.takes, kind) and left_before(self, kind)

    def takers(self, kind: type) -> "list[Stage[Any]]":
        """The later stages that take this type. They are new, and `check` has not run on them."""
        classes: Mapping[str, Any] = self.scenario.stage_classes
        later = [
            stage for name, stage in classes.items() if name != self.name and not self.follows(name)
        ]
        return [stage(self.scenario) for stage in later if _lists(stage.takes, kind)]

    def appraise(self, taken: object) -> Appraisal | None:
        """What it would plan if an earlier stage left it `taken`, for a scorer to compare."""
        return None

    def dice(self, purpose: str) -> Dice:
        """Draws from the seed, for parts of the scenario that the stage makes up itself."""
        return Dice(derive(self.scenario.seed, self.name, purpose))

    def phases(self) -> Iterable[str]:
        """The public timetable. Each phase ends when no frame or live timer is left."""
        return ("setup", "placement", "delivery")

    def provider(self) -> Node | None:
        """The content provider, or None if it takes no part."""
        return None

    def base_station(self) -> Node | None:
        """The base station."""
        return None

    def cell(self, number: int) -> Node | None:
        """One cell."""
        return None

    def users(self, numbers: range) -> Node | None:
        """One population for a block of users."""
        return None

    def linked(self, link: str, one: int, other: int) -> bool:
        """Whether a link of this class joins two addresses, which come in rising order."""
        if link != "access" or self.topology.movement is not None:
            return True  # a moving user is answered by the cells that it asked, wherever it is now
        return index(one) in self.topology.reach(index(other))

    def meter(self) -> Meter:
        """A new meter."""
        return Meter()

    def units(self, owners: Ints) -> Ints | None:
        """The independent unit, from 0, of each request or node. None: each is its own."""
        return None

    @cached_property
    def skewed_units(self) -> bool:
        """Whether a rare one of its `units` may lie far from the rest. See `Mean`."""
        return True

    @cached_property
    def remedy(self) -> str:
        """A plain sentence on the setting that gives it more `units`."""
        return "Use more users or requests."

    def grown(self, factor: int) -> dict[str, Any]:
        """The dotted keys that give it `factor` times the sample and the same claims, if any do.

        By default they are more requests, for a stage that serves any.
        """
        if not isinstance(self.settings, ServingSettings):
            return {}
        present = self.scenario.requests(self.name).count
        count = present * factor
        if self.scenario.trace is not None:
            count = min(count, len(self.scenario.trace.files))
        alone = self.settings.requests is None and len(self.scenario.stages) == 1
        key = "workload.requests" if alone else f"{self.name}.requests"
        return {key: count} if count > present else {}

    def beyond(self, published: Mapping[str, Any], access: AdversarySettings) -> list[str]:
        """A sentence for each premise of its authors that this run, or this access to it, breaks.

        What `access` has over the attack's `model` is listed already.
        """
        return []

    def claim(self, published: Mapping[str, Any], sees: str) -> Claim | None:
        """What it promises of the `error` in guessing its secret, if anything."""
        return None

    def trials(self) -> Trials | None:
        """New trials, if it claims differential privacy."""
        return None

    def forecast(self) -> Forecast:
        """A rough size."""
        nodes = self.topology.users + self.topology.cells
        return Forecast(nodes, 100 * nodes)
