"""What the attack hands to its scorer."""

from dataclasses import dataclass
from typing import Final

from edgeemu.maths import Ints


@dataclass(frozen=True)
class Lesson:
    """What the rehearsals taught it, in words."""

    features: list[str]
    depends_on: list[str]
    """The places in which the views of two rehearsals with other secrets differ."""
    unused: list[str]
    """Those of them that no feature draws on."""
    varied: bool
    """Whether it could rehearse with other secrets at all."""
    same_coins: bool
    prior_is_told: bool
    """Whether the user, cell or node of a question says something of its answer."""
    worst_prior_error: float
    """The highest error of the guess without the view, in any one rehearsal."""


NO_LESSON: Final = Lesson(
    features=[],
    depends_on=[],
    unused=[],
    varied=False,
    same_coins=True,
    prior_is_told=False,
    worst_prior_error=0.0,
)
"""Where there was no question to answer."""


@dataclass(frozen=True)
class Answers:
    """Guesses for some questions, with and without the view."""

    numbers: Ints
    guesses: Ints
    priors: Ints
    lesson: Lesson
