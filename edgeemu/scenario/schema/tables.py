"""The tables that every scenario may have. Stages and attacks bring their own."""

from typing import Annotated, Literal

from msgspec import Meta, field

from edgeemu.logs.formats.detection import FormatName
from edgeemu.scenario.schema.settings import (
    Amount,
    Count,
    Duration,
    Length,
    PositiveAmount,
    PositiveCount,
    Probability,
    Rate,
    Settings,
    Size,
    SizeOrZero,
)

Position = str | PositiveCount
"""The type of a key that picks a column, by its header or by its place from 1."""
Positions = Position | list[Position]
Separator = Annotated[
    str, Meta(pattern=r'\A[^\r\n"\x00]{1,8}\Z', description='the text between cells, such as ";"')
]
Keep = Literal["fetches", "all"] | list[str | Count]
TraceColumn = Literal[
    "time",
    "file",
    "user",
    "size",
    "bytes_sent",
    "method",
    "status",
    "repeats",
    "duration",
    "cell",
    "lat",
    "lon",
]
Phase = Literal["setup", "placement", "delivery"]
Sees = Literal["sizes", "headers", "payloads"]
Direction = Literal["up", "down", "both"]
Point = Annotated[
    list[Annotated[float, Meta(ge=-1e8, le=1e8)]],
    Meta(min_length=2, max_length=2, description="two numbers of metres, such as [120, -40]"),
]
Capacity = Count | Annotated[str, Meta(description='a size such as "10 MB"')]
"""The type of a key for a cache's size: a count of files, or bytes with a unit."""
Speed = (
    Annotated[float, Meta(ge=0, le=0, description="0")]
    | Annotated[str, Meta(description='a speed such as "1.4 m/s"')]
)


class LogNormal(Settings, frozen=True):
    """Sizes whose logarithm is normal."""

    median: Size
    """Half of the files are smaller than this."""
    sigma: Annotated[float, Meta(ge=0, le=10)]
    """The standard deviation of a size's natural logarithm."""


class ReadingKeys(Settings, frozen=True, kw_only=True):
    """Keys that stand beside every `from`."""

    format: FormatName | None = None
    """The format of `from`, where its content should not decide."""
    separator: Separator | None = None
    """The text between the cells of `from`, where its content should not decide."""
    guessed: bool | None = None
    """Whether `columns` is a guess of `edgeemu init`. Every run warns of it while this is true."""


class CatalogSettings(ReadingKeys, frozen=True):
    """The files. They are numbered from 0 by falling popularity."""

    files: PositiveCount | None = None
    """How many files: 100, or all that the input lists. With an input, the most requested."""
    zipf: Amount | None = None
    """Exponent of a Zipf popularity. Without it, the input's counts, or else 0.8."""
    source: str | None = field(default=None, name="from")
    """A table with a row for each file."""
    columns: dict[Literal["id", "count", "size"], Positions] = {}
    """Header names, or positions from 1, where the usual names do not apply."""
    folder: str | None = None
    """A folder of real files. With equal `lengths`, each is padded to the longest."""
    lengths: Literal["equal", "real", "logged"] = "equal"
    """`equal`: every file is `payload` bytes on the wire. `real`: each has its own size. `logged`:
    each reply to a user has the length that the log gives for that request."""
    header: SizeOrZero = 0
    """Bytes that are added to every reply before padding, unless `lengths` are equal."""
    sizes: LogNormal | None = None
    """`{ median = "20 kB", sigma = 1.5 }`: log-normal sizes, for an input that has none."""
    payload: Size = 256
    """Bytes really carried for each file. With equal `lengths`, a `folder` sets its own."""
    content: Literal["random", "text"] = "random"
    """Random bytes, or printable ASCII."""
    filler: Literal["random", "zeros"] = "random"
    """What pads a `folder`'s files to one length. An eavesdropper can make use of zeros."""


class Grid(Settings, frozen=True):
    """Sites on a square grid, at half-cell offsets from the centre."""

    spacing: Length
    """Distance between neighbouring sites."""
    radius: Length
    """Sites lie within this distance of the centre."""


class CellSettings(ReadingKeys, frozen=True):
    """The small cells."""

    count: Count | None = None
    """How many cells, with no positions: 4 unless `grid` or `from` places them."""
    grid: Grid | None = None
    """`{ spacing = "60 m", radius = "600 m" }`: sites at half-cell offsets within the radius."""
    source: str | None = field(default=None, name="from")
    """A table of sites, with latitude and longitude in degrees."""
    columns: dict[Literal["id", "lat", "lon"], Positions] = {}
    """Header names, or positions from 1, where the usual names do not apply."""
    range: Length | list[Length] = 200.0
    """How far a placed cell reaches: one value, or one for each cell."""
    cache: Capacity | list[Capacity] | None = None
    """Files or bytes that a cell holds: one value, or one for each. By default a tenth of files."""


class Tastes(Settings, frozen=True):
    """Each user's favourites."""

    files: PositiveCount
    """How many it draws, by popularity. It may draw one twice."""
    share: Probability
    """The share of its requests that goes to them."""


class Tree(Settings, frozen=True):
    """A tree of cells, with the origin at its root and users at its leaves."""

    depth: PositiveCount
    """How many edges lie between a leaf and the root."""
    branches: PositiveCount = 2
    """How many children each cell above the leaves has."""


class NetworkSettings(ReadingKeys, frozen=True):
    """A [graph](graphs.md) of `transit` links between cells. Without one, cells form a star."""

    source: str | None = field(default=None, name="from")
    """GraphML, GML, or a table of edges. Each node is a cell, named by its label."""
    columns: dict[Literal["from", "to", "latency", "rate", "lat", "lon"], Positions] = {}
    """Header names, or positions from 1, where the usual names do not apply."""
    origin: str | Count | None = None
    """The one node of `from` that has a backhaul. By default that of highest betweenness."""
    tree: Tree | None = None
    """`{ depth = 3, branches = 2 }`: 15 cells, with the origin at the root and users at leaves."""
    within: Length | None = None
    """Joins placed cells that lie this near each other. Each keeps its own backhaul."""
    by_length: bool = True
    """Whether an edge's length gives its latency where it states none. Otherwise, and where it
    has no length, `links.transit` does."""

    @property
    def shape(self) -> str | None:
        """The key that gives the graph, if any does."""
        keys = {"from": self.source, "tree": self.tree, "within": self.within}
        return next((f"network.{key}" for key, value in keys.items() if value is not None), None)


class UserSettings(ReadingKeys, frozen=True):
    """The users. Unless placed or attached, user i attaches to cell i mod the number of cells."""

    count: PositiveCount | None = None
    """How many users: by default as many as the input or `share` lists, or else 100."""
    disc: Length | None = None
    """Place them uniformly in a disc of this radius, around the cells' centre."""
    square: Length | None = None
    """Place them uniformly in a square of this side, around the cells' centre."""
    source: str | None = field(default=None, name="from")
    """A table of users, with latitude and longitude in degrees."""
    columns: dict[Literal["id", "lat", "lon"], Positions] = {}
    """Header names, or positions from 1, where the usual names do not apply."""
    cells: list[list[Count]] | None = None
    """For each user, the cells that it reaches, its home first."""
    share: list[Amount] | None = None
    """Each user's share of the requests. They sum to 1, and are equal by default."""
    cache: Count = 0
    """Files that each user holds, in stages where users cache."""
    speed: Speed | list[Speed] | None = None
    """Placed users walk from one random point to the next at this speed, in `m/s` or `km/h`, or
    at one drawn from a range such as `["1 m/s", "2 m/s"]`. With 0, the default, they stand."""
    tastes: Tastes | None = None
    """`{ files = 5, share = 0.5 }`: that share of a user's requests goes to its own favourites."""


class Visit(Settings, frozen=True):
    """A user fetches the parts of one item in turn."""

    parts: Annotated[int, Meta(ge=1, le=100_000)]
    """The files in an item."""
    gap: Duration
    """The time from one part's request to the next."""


class Drift(Settings, frozen=True):
    """Popularity changes in steps."""

    every: Duration
    """The time between steps."""
    share: Probability
    """The share of the files that trade ranks at each."""


class WorkloadSettings(ReadingKeys, frozen=True):
    """The requests."""

    requests: PositiveCount | None = None
    """How many requests: 10,000, or the whole log. With a log, its first ones."""
    rate: PositiveAmount | None = None
    """Poisson requests per second over the network: 1,000, or a log's own times."""
    source: str | list[str] | None = field(default=None, name="from")
    """A request log: a file, a folder, a pattern such as `access.log*`, or a list of them."""
    columns: dict[TraceColumn, Positions] = {}
    """Header names, or positions from 1, where the usual names do not apply."""
    warmup: Count = 0
    """This many first requests count in `requests`, `delivered` and `failed`, but in no other
    metric of a stage. An adversary may still be scored on them."""
    keep: Keep | None = None
    """Rows that are requests: `fetches` by default, `all`, or a list such as `["GET", "2xx"]`."""
    drop_query: bool | list[str] | None = None
    """What to take off each URL in a log: parameters such as `["token"]`, or with `true` the whole
    query. By default nothing, with a warning where that looks wrong, which `false` turns off."""
    pseudonyms: bool | None = None
    """Replace a log's clients, and the values in its URLs' queries, by numbers, so that a run
    folder holds neither."""
    visit: Visit | None = None
    """`{ parts = 30, gap = "4 s" }`: the files form items of that many parts. A user picks an item
    by popularity, and fetches its parts in turn."""
    drift: Drift | None = None
    """`{ every = "1 min", share = 0.1 }`: that share of the files trade ranks at each step."""


class ServingSettings(Settings, frozen=True):
    """Keys that every stage that serves files has."""

    requests: PositiveCount | None = None
    """This stage's own number of requests, in place of the workload's."""
    rate: PositiveAmount | None = None
    """This stage's own rate of requests, in place of the workload's."""
    users: PositiveCount | None = None
    """Only the first this many users take part."""


class LinkSettings(Settings, frozen=True):
    """One class of link."""

    latency: Duration | None = None
    """Above 0. By default 20 ms on `core`, 5 ms on `backhaul` and `macro`, and 1 ms elsewhere."""
    rate: Rate | None = None
    """By default 10 Gbit/s on `core`, 1 Mbit/s on `secure`, and 1 Gbit/s elsewhere."""
    jitter: Duration = 0
    """Each frame is delayed by up to this much more, uniformly."""
    loss: Probability = 0.0
    """The chance that a frame is lost."""


class FaultSettings(Settings, frozen=True):
    """A crash or a cut."""

    crash: str | None = None
    """A node, such as `cell-3`. It hears and sends nothing, and comes back without its cache."""
    cut: str | None = None
    """A link: `bs:cell-3` both ways, or `bs>cell-3` one way."""
    at: Duration = 0
    """When it starts, counted from the start of its stage."""
    until: Duration | None = None
    """When it ends, counted likewise. By default never."""
    stage: str | None = None
    """The stage whose start the times count from. By default the first."""


class AdversarySettings(Settings, frozen=True):
    """Keys that every adversary has. Their defaults are the attack's."""

    attack: str = ""
    """The attack to run."""
    stage: str | None = None
    """The stage to attack. Needed only where several offer the attack."""
    taps: list[str] = []
    """Link classes, single links such as `bs:cell-3`, or nodes such as `cell-3`, all of whose
    links it hears."""
    sees: Sees = "sizes"
    """`sizes`: time, direction and length. `headers`: endpoints and type too. `payloads`: all."""
    phases: list[Phase] = []
    """The phases in which it listens."""
    direction: Direction = "both"
    """`up` is towards the provider. Frames between users, and between cells off each other's
    path, are seen either way."""
    at: Point | None = None
    """`[x, y]`, in metres east and north of the middle: an aerial, which hears the base station's
    wireless frames and those sent within `range`. With it, `taps` is empty by default."""
    range: Length | None = None
    """How far the aerial hears."""

    def listens_in(self, phase: str) -> bool:
        """Whether it sees frames in phases of this name."""
        return not self.phases or phase in self.phases
