"""What the adversary is asked: "a request was made at this time; what was it?"

Nothing else links frames to requests. For a node's secret, the question names the node.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Final

import numpy as np

from edgeemu.attacks.scoring.guesses import Secrets
from edgeemu.engine import CELL, USER, role
from edgeemu.maths import Ints
from edgeemu.maths.arrays import grown
from edgeemu.scheme.serving.stage import ServingStage
from edgeemu.scheme.serving.users import Requested, make_ticket
from edgeemu.scheme.stage import Stage
from edgeemu.trace.batch import Batch

NOBODY: Final = -1
_WHO: Final = frozenset({"user", "cell"})


@dataclass(frozen=True)
class Questions:
    """Questions as columns. An address that the adversary is not told is `NOBODY`."""

    number: Ints
    """Counts the questions, so that an answer can say which it is for."""
    time: Ints
    node: Ints
    """The user who asks, or the node whose secret it is."""
    cell: Ints
    ticket: Ints
    """What follows from the user and its count of requests so far."""

    def __len__(self) -> int:
        return len(self.number)

    def __getitem__(self, rows: slice | Ints) -> "Questions":
        return Questions(*(column[rows] for column in vars(self).values()))

    @classmethod
    def joined(cls, parts: Sequence["Questions"]) -> "Questions":
        """The questions of all parts, which may be none."""
        names = cls.__dataclass_fields__
        none = np.empty(0, np.int64)
        return cls(*(np.concatenate([none, *(vars(p)[name] for p in parts)]) for name in names))


def hides_who(stage: Stage[Any]) -> bool:
    """Whether the secret includes the user or the cell, either of which hints at the other."""
    return stage.secret is not None and not _WHO.isdisjoint(stage.secret.fields)


class Examiner:
    """Makes the questions from the ground truth, and keeps their answers."""

    def __init__(self, stage: Stage[Any], sees: str) -> None:
        assert stage.secret is not None
        self.secrets = Secrets(stage.secret)
        self._stage = stage
        self._secret = stage.secret
        self.tells_who = sees != "sizes" and not hides_who(stage)
        self._asked = 0
        self._counts = np.zeros(0, np.int64)  # of questions so far, by node

    def ask(self, batch: Batch) -> tuple[Questions, Ints]:
        """A batch's questions, and the owner of the secret that answers each."""
        owners = self.secrets.feed(batch)
        if self._secret.of == "node":
            return self._about_nodes(owners, batch.facts(self._secret.fact)["node"])
        serves = isinstance(self._stage, ServingStage)
        facts = batch.facts(Requested if serves else self._secret.fact)
        real = facts["request"] >= 0
        users = facts["node"][real]
        nodes, cells, tickets = np.full((3, len(users)), NOBODY)
        if self.tells_who and (role(users) == USER).all():
            nodes = users
            if serves:
                homes = facts["cell"][real]
            elif self._stage.topology.movement is None:
                homes = self._stage.topology.home(users - USER)
            else:
                homes = np.full(len(users), -1)
            cells = np.where(homes < 0, NOBODY, CELL + homes)
            tickets = make_ticket(users, self._count(users - USER))  # type: ignore[arg-type]
        questions = Questions(self._number(len(users)), facts["time"][real], nodes, cells, tickets)
        return questions, facts["request"][real]

    def _about_nodes(self, owners: Ints, nodes: Ints) -> tuple[Questions, Ints]:
        first = self._count(owners) == 1
        count = int(first.sum())
        nobody = np.full(count, NOBODY)
        start = np.zeros(count, np.int64)
        return Questions(self._number(count), start, nodes[first], nobody, nobody), owners[first]

    def _number(self, count: int) -> Ints:
        self._asked += count
        return np.arange(self._asked - count, self._asked)

    def _count(self, nodes: Ints) -> Ints:
        """How many times each node has come up, this time included."""
        self._counts = grown(self._counts, int(nodes.max(initial=-1)) + 1)
        counts = self._counts[nodes] + places_among_equals(nodes) + 1
        np.add.at(self._counts, nodes, 1)
        return counts


def places_among_equals(values: Ints) -> Ints:
    """For each value, how many equal ones come before it."""
    order = np.argsort(values, kind="stable")
    ordered = values[order]
    places = np.empty(len(values), np.int64)
    places[order] = np.arange(len(values)) - np.searchsorted(ordered, ordered)
    return places
