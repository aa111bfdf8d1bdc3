"""The messages of the coordination and of the deployment. Users send `Request` and get `Reply`.

A table in a `bytes` field is packed `Entries`. Broadcasts are numbered from 1, so that a cell can
tell that it has missed one. A `step` numbers the base station's calls for uploads.
"""

from typing import ClassVar

from edgeemu.extend import Fact, Message, Notice

NOBODY = -1  # in place of a cell's number
NEVER = -1  # in place of a step


class Popularity(Message, frozen=True):
    """The first broadcast, where no table gives the cells their demand."""

    number: int
    popularity: list[float]


class Aggregate(Message, frozen=True):
    """The sum of all uploads, where it has changed, after the turn of `cell` or of `NOBODY`."""

    prints_as: ClassVar = {"changed": "table"}
    number: int
    cell: int
    changed: bytes


class Prices(Message, frozen=True):
    """The price of serving each user each file, where it is not zero."""

    prints_as: ClassVar = {"prices": "table"}
    number: int
    prices: bytes


class Turn(Message, frozen=True):
    """Calls for a policy: a `bid` at the prices, or else the best response to the aggregate.

    The cell must have heard `number` broadcasts, and the aggregate holds its upload of step
    `counted`, or `NEVER` if it holds none as the cell sent it.
    """

    step: int
    bid: bool
    number: int
    counted: int


class Behind(Message, frozen=True):
    """The cell does not know what the turn assumes, and asks for it for these users."""

    step: int
    users: list[int]


class Refresh(Message, frozen=True):
    """A turn, with all that the broadcasts said of the cell's users, and its `own` part of it."""

    prints_as: ClassVar = {"aggregate": "table", "prices": "table", "own": "table"}
    step: int
    bid: bool
    number: int
    popularity: list[float]
    aggregate: bytes
    prices: bytes
    own: bytes


class Upload(Message, frozen=True):
    """A cell's policy after noise, and what the cell would pay to serve just that."""

    prints_as: ClassVar = {"shares": "table"}
    step: int
    cost: float
    shares: bytes


class Deploy(Notice, frozen=True):
    """Serve by the policy of this step."""

    step: int


class Fetch(Message, frozen=True):
    """A cell wants a file for its cache."""

    file: int


class Content(Message, frozen=True):
    """That file."""

    file: int
    data: bytes


class Offer(Notice, frozen=True):
    """The share of this user's requests for each of these files that the cell will serve."""

    files: list[int]
    shares: list[float]


class Planned(Fact, frozen=True):
    """A cell's true `shares` at the step `call`, and those that it would serve by.

    It is logged as the cell uploads, and again if that policy is `deployed`.
    """

    prints_as: ClassVar = {"shares": "table", "served": "table"}
    call: int
    deployed: bool
    shares: bytes
    served: bytes


class Swept(Fact, frozen=True):
    """Every cell has had another turn, the last of them at the step `call`."""

    call: int
