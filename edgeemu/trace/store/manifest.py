"""The shape of `result.json`, as far as readers rely on it. Further fields are let through."""

import builtins
from typing import Annotated, Any, Literal

import msgspec
from msgspec import Meta, Struct

from edgeemu.engine import ROGUE
from edgeemu.engine.addresses import INDEX_BITS, parse, split_link
from edgeemu.engine.links import LINK_CLASSES, link_class
from edgeemu.errors import InputError
from edgeemu.scenario.schema.settings import convert
from edgeemu.scenario.schema.tables import AdversarySettings, Direction, Phase, Sees

_Count = Annotated[int, Meta(ge=0, le=1 << 62)]
_Index = Annotated[int, Meta(ge=0, le=1 << INDEX_BITS)]
_Real = Annotated[float, Meta(ge=-1.79e308, le=1.79e308)]
_Figure = (
    Annotated[int, Meta(ge=-(1 << 63), le=(1 << 63) - 1)] | _Real | Literal["inf", "-inf"] | None
)


class Measure(Struct, frozen=True):
    """A metric, as strict JSON holds it."""

    measured: _Figure
    low: _Figure
    high: _Figure
    predicted: _Figure


class StageEntry(Struct, frozen=True):
    """What one stage measured."""

    metrics: dict[str, Measure]
    notes: list[str] = []
    units: dict[str, str] = {}


class Listener(Struct, frozen=True):
    """What an adversary taps and sees. `scenario.toml` holds the same, apart from `rogues`."""

    attack: str
    stage: str
    taps: list[str] = []
    sees: Sees = "sizes"
    phases: list[Phase] = []
    direction: Direction = "both"
    at: Any = None
    range: Any = None
    """With `at`, an aerial. In `scenario.toml`, a plug-in's attack may mean its own by them."""
    rogues: tuple[_Index, _Index] | None = None
    """The first index of its own nodes, and their count."""

    def __post_init__(self) -> None:
        for tap in self.taps:
            if tap not in LINK_CLASSES and parse(tap) is None and not link_ends(tap):
                raise ValueError(f"{tap!r} names no link")

    @property
    def access(self) -> AdversarySettings:
        """The same, as a `Viewer` takes it."""
        keys = {key: getattr(self, key) for key in AdversarySettings.__struct_fields__}
        try:
            aerial = convert({"at": self.at, "range": self.range}, AdversarySettings, "")
        except InputError:
            aerial = AdversarySettings()
        at = None if aerial.range is None else aerial.at
        keys.update(at=at, range=aerial.range if at else None)
        return AdversarySettings(**keys)

    @property
    def listens(self) -> bool:
        """Whether it has any way to see a frame."""
        return bool(self.taps or self.own or self.access.at)

    @property
    def own(self) -> builtins.range:
        """The addresses of its own nodes."""
        first, count = self.rogues or (0, 0)
        return range(ROGUE + first, ROGUE + first + count)


class AttackEntry(Listener, frozen=True, kw_only=True):
    """How one adversary fared."""

    frames: _Count
    claim: str | None
    verdict: Literal["holds", "broken", "inconclusive"] | None
    in_model: bool
    metrics: dict[str, Measure]
    learned: str
    repair: str | None
    granted: str = ""
    reason: str | None = None
    beyond: list[str] = []


class Manifest(Struct, frozen=True):
    """The fields with defaults are absent until the run is complete."""

    format: Annotated[int, Meta(ge=1)]
    status: Literal["running", "complete", "failed", "interrupted"]
    edgeemu: str
    name: str
    cells: _Index
    users: _Index
    warnings: list[str]
    plugins: list[str]
    error: str = ""
    digest: str = ""
    messages: _Count | None = None
    parts: _Count | None = None
    actors: list[dict[str, Any]] = []
    seconds: dict[str, _Real] = {}
    stages: dict[str, StageEntry] = {}
    attacks: dict[str, AttackEntry] = {}

    def __post_init__(self) -> None:
        if self.status == "complete" and (None in (self.messages, self.parts) or not self.digest):
            raise ValueError("a complete run has digest, messages and parts")


class Outline(Struct, frozen=True):
    """The parts of `scenario.toml` that readers rely on."""

    stages: list[str]
    links: dict[str, dict[str, str | float]] = {}
    adversary: dict[str, Listener] = {}


def link_ends(text: str) -> tuple[int, int] | None:
    """The two addresses in `a:b` or `a>b`, if a link can join them."""
    ends = split_link(text)
    if len(ends) != 2:
        return None
    one, other = map(parse, ends)
    if one is None or other is None or not link_class(one, other):
        return None
    return one, other


def figures(measure: Measure) -> dict[str, Any]:
    """A metric as the dictionary that `result.json` has."""
    return msgspec.structs.asdict(measure)
