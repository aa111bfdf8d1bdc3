"""The two sides of an attack.

An `Attack` is the adversary. It gets a brief and its view, and nothing else, and on Ray it lives in
a process of its own. Its `Scorer` is the referee: it knows the scenario and the ground truth,
grants side knowledge, and judges what the attack returns.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Generic, Protocol

from edgeemu.attacks.scoring.finding import Finding
from edgeemu.engine import Message, Node
from edgeemu.maths import Ints
from edgeemu.scenario.model import Adversary
from edgeemu.scenario.schema.tables import AdversarySettings, Sees
from edgeemu.scheme.stage import S, Stage
from edgeemu.trace.batch import Batch
from edgeemu.trace.store.guess_log import GuessLog
from edgeemu.trace.view import View

Access = AdversarySettings
"""What an adversary taps and sees, and when: the keys that every adversary has."""


@dataclass(frozen=True)
class Variation:
    """How a rehearsal departs from the public scenario, in the stage under attack."""

    most_requests: int | None = None
    gaps: Ints | None = None
    """Nanoseconds between requests, to repeat if the real ones have the times of a log."""
    other_requests: bool = False
    """Whether other files are asked for at the same times, by other users if those are secret."""
    purpose: Callable[[str], str] | None = None
    """Renames the purpose of each random draw. Another name gives other draws."""


class Rehearsal(Protocol):
    """Emulates the public scenario under the adversary's own n-th seed."""

    def __call__(
        self, number: int, variation: Variation | None = None, /
    ) -> tuple[Stage[Any], Iterator[Batch]]: ...


@dataclass(frozen=True)
class Brief(Generic[S]):
    """What an adversary knows before the first frame."""

    settings: S
    """The attack's own keys."""
    access: Access
    """What it taps and sees, and when."""
    files: int
    """How many files there are."""
    payload: int
    """The bytes that are carried for each file."""
    cells: int
    """How many cells there are."""
    users: int
    """How many users there are."""
    rogues: range
    """The addresses of its own nodes."""
    rehearse: Rehearsal | None = None


class Scorer:
    """Judges one adversary. Its `__init__` raises `InputError` on settings that cannot work."""

    addresses: range
    """Those of the adversary's own nodes, set after `__init__`."""
    stage: Any
    """The stage under attack."""
    access: Access
    """What the adversary taps and sees, and when."""
    settings: Any
    """The attack's own keys."""
    key: str
    """What messages call the adversary, such as `adversary.eve`."""
    guess_log: GuessLog = GuessLog()
    """Saves guesses in the run folder, from the first batch on."""

    def __init__(self, stage: Any, adversary: Adversary) -> None:
        self.stage = stage
        self.access = adversary.access
        self.key = f"adversary.{adversary.name}"
        self.settings = adversary.settings

    def rogues(self) -> int:
        """How many nodes of its own an active adversary has."""
        return 0

    def rogue_nodes(self, addresses: range) -> Node:
        """Those nodes, as one population. Each links to the base station and to every cell."""
        raise NotImplementedError

    def grant(self, batch: Batch, rows: Ints) -> Mapping[str, Any] | None:
        """Side knowledge to go with the view of a batch, which holds its frames `rows`."""
        return None

    def feed(self, batch: Batch, rows: Ints) -> None:
        """Takes a batch and its ground truth, before the answer to it is scored."""

    def score(self, answer: Any) -> None:
        """Takes whatever `observe` or `finish` returned, unless that was None."""

    def finish(self, published: Mapping[str, Any]) -> Finding:
        """The result."""
        raise NotImplementedError


class Attack(Generic[S]):
    """An adversary. Put the `Settings` class of its own keys, if it has any, in the brackets."""

    name: ClassVar[str]
    """What a scenario's `attack` key calls it."""
    stage: ClassVar[str | None] = None
    """The stage that it attacks, or None for any."""
    scorer: ClassVar[type[Scorer]]
    """The class that judges its answers."""
    access: ClassVar[Access] = Access()
    """Its default taps, level, phases and direction."""
    needs: ClassVar[Sees] = "sizes"
    """The least level at which it can work."""
    model: ClassVar[Access | None] = None
    """The most that the scheme's authors let it have, or None if they did not consider it."""
    reads: ClassVar[tuple[type[Message], ...] | None] = None
    """The types of frame that it makes use of. If it says so, any other type in its view keeps
    the claim from holding, unless that type is `harmless`."""
    harmless: ClassVar[tuple[type[Message], ...]] = ()
    """The types of frame that cannot bear on the claim."""
    rehearses: ClassVar[bool] = False
    """Whether its brief lets it emulate the public scenario."""

    brief: Brief[S]
    """What it knew before the first frame."""
    settings: S
    """Its own keys."""

    def __init__(self, brief: Brief[S]) -> None:
        self.brief = brief
        self.settings = brief.settings

    @classmethod
    def suits(cls, stage: type[Stage[Any]]) -> bool:
        """Whether it can work on this stage, where a scenario has several to choose from."""
        return True

    @classmethod
    def default_access(cls, stage: type[Stage[Any]]) -> Access:
        """`access`, unless its defaults depend on the stage."""
        return cls.access

    @classmethod
    def variants(cls, stage: Any) -> Sequence[Mapping[str, Any]]:
        """The stronger settings that a challenge tries besides its defaults, weakest first.

        Each holds keys of an adversary's table, which may depend on the stage's sizes and keys.
        """
        return ()

    def observe(self, view: View) -> Any:
        """Takes the next frames, and may return an answer for the scorer."""

    def finish(self) -> Any:
        """Called after the stage's last frame. It may return a last answer."""
