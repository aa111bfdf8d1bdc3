"""Reports on the wire: how they are written and read.

The provider, the adversaries and the scorers all read reports through this module.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from operator import attrgetter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from edgeemu.extend import Dice
from edgeemu.maths import Bools, Floats, Ints
from edgeemu.maths.dbitflip import Mechanism, questions
from edgeemu.protocols.survey.messages import Bundle, Call, Report

Answers = NDArray[np.uint8]
"""A row of bytes for each report."""


@dataclass(frozen=True)
class Reports:
    """Reports of one round."""

    round: int
    senders: Ints
    answers: Answers

    @classmethod
    def of(cls, senders: Ints, reports: Sequence[Report]) -> "Reports":
        """Single reports of one round, as columns."""
        answers = b"".join(map(attrgetter("answer"), reports))
        return cls(reports[0].round, senders, _rows(answers, len(reports)))

    @classmethod
    def by_round(cls, senders: Ints, reports: Sequence[Report]) -> Iterator["Reports"]:
        """Single reports as columns, in rising order of round and then sender."""
        if not reports:
            return
        rounds = np.fromiter(map(attrgetter("round"), reports), np.int64, len(reports))
        answers = cls.of(senders, reports).answers
        order = np.lexsort((senders, rounds))
        new_round = np.flatnonzero(np.diff(rounds[order])) + 1
        for rows in np.split(order, new_round):
            yield cls(int(rounds[rows[0]]), senders[rows], answers[rows])

    @classmethod
    def unbundled(cls, bundle: Bundle) -> "Reports":
        senders = np.frombuffer(bundle.senders, "<u4").astype(np.int64)
        return cls(bundle.round, senders, _rows(bundle.answers, len(senders)))

    def bundled(self) -> Bundle:
        return Bundle(self.round, self.senders.astype("<u4").tobytes(), self.answers.tobytes())

    def only(self, rows: Bools | Ints) -> "Reports":
        return Reports(self.round, self.senders[rows], self.answers[rows])


def first_of(senders: Ints, wanted: Ints) -> Ints:
    """Where each of `wanted` first comes among `senders`."""
    distinct, firsts = np.unique(senders, return_index=True)
    return firsts[np.searchsorted(distinct, wanted)]


def _rows(data: bytes, count: int) -> Answers:
    return np.frombuffer(data, np.uint8).reshape(count, -1)


class Questionnaire:
    """What a `Call` defines: what each user is asked, and how it answers."""

    def __init__(self, call: Call) -> None:
        self.call = call
        self.mechanism = Mechanism(call.files, call.bits, call.epsilon)

    @classmethod
    def published(cls, published: Mapping[str, Any]) -> "Questionnaire":
        """From the provider's published call, in which JSON spells infinity as text."""
        fields = dict(published["call"])
        fields["epsilon"] = float(fields["epsilon"])
        return cls(Call(**fields))

    def release(self, round: int) -> int:
        """The round in which the report of this round was first made."""
        return 0 if self.call.memoize or not self.mechanism.private else round

    def uniforms(self, dice: Dice, releases: int | Ints, senders: Ints) -> Floats:
        """A draw for each bit of each sender's report."""
        return dice.uniforms(
            np.reshape(releases, (-1, 1)), senders[:, None], np.arange(self.call.bits)
        )

    def asked(self, releases: int | Ints, senders: Ints) -> Ints:
        """The files that each report is about. Anyone can work them out from the public coin."""
        uniforms = self.uniforms(Dice(self.call.coin), releases, senders)
        return questions(uniforms, self.call.files)

    def write(self, said: Bools | Ints) -> list[bytes]:
        """Each report's answer, from a row of bits or, with no privacy, a file's number."""
        if self.mechanism.private:
            rows = np.ascontiguousarray(np.packbits(said, axis=1))
        else:
            rows = said.astype("<u4")[:, None].view(np.uint8)
        # Viewed as one opaque item to a row, they all become `bytes` in one call.
        answers: list[bytes] = rows.view(f"V{rows.shape[1]}").ravel().tolist()
        return answers

    def read(self, releases: int | Ints, senders: Ints, answers: Answers) -> tuple[Ints, Bools]:
        """The files that each report is about, and its bit for each."""
        if not self.mechanism.private:
            named = np.ascontiguousarray(answers).view("<u4").astype(np.int64)
            return named, np.ones(named.shape, bool)
        said = np.unpackbits(answers, axis=1, count=self.call.bits).view(bool)
        return self.asked(releases, senders), said
