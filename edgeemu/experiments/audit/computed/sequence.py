"""What `sequence` names in a log. As in a run, each half of the users teaches the other's attacker.

The attackers learn from every request, which takes a few sorts. Naming is slow, so on a long log
they are scored on a sample of its visits.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from edgeemu.attacks.sequence.model import Attacker, Crawl, Tapped
from edgeemu.experiments.audit.visits import Draw, logged_times
from edgeemu.maths import Bools, Ints
from edgeemu.scheme.metrics import Mean, Metric
from edgeemu.scheme.sizes.padding import PaddingRule
from edgeemu.scheme.sizes.stage import REPLY_HEADER, SizedStage


@dataclass(frozen=True)
class _Half:
    """An attacker, the requests that taught it, and which of the scored ones are its to name."""

    attacker: Attacker
    taught: Ints
    own: Bools


class SequenceAttack:
    def __init__(self, stage: SizedStage[Any], scored: Draw) -> None:
        trace = stage.requests.trace
        assert trace is not None and trace.users is not None
        self._stage = stage
        self._scored = scored
        self._files = trace.files[: stage.requests.count]
        self._users = trace.users[: stage.requests.count]
        self._times = logged_times(stage.requests)

    @property
    def is_exact(self) -> bool:
        """Whether every reply is scored, so that the figure is this log's own."""
        return self._scored.is_whole

    @cached_property
    def prior_error(self) -> Metric:
        """The error if all lengths were equal."""
        guesses = np.empty(len(self._scored.rows), np.int64)
        for half in self._halves:
            rows = self._scored.rows[half.own]
            guesses[half.own] = half.attacker.name_blind(self._tapped(rows, np.zeros_like(rows)))
        return self._error(guesses)

    def error(self, rule: PaddingRule) -> Metric:
        lengths = self._stage.lengths
        crawled = REPLY_HEADER + rule.padded(lengths.sizes + lengths.header)
        guesses = np.empty(len(self._scored.rows), np.int64)
        for half in self._halves:
            rows = self._scored.rows[half.own]
            tapped = self._tapped(rows, self._lengths(rows, rule))
            known = self._lengths(half.taught, rule)
            guesses[half.own] = half.attacker.name_padded(tapped, crawled, known)
        return self._error(guesses)

    @cached_property
    def _halves(self) -> list[_Half]:
        unpadded = Crawl(self._stage.lengths.sizes)
        halves = []
        for parity in (0, 1):
            own = self._users[self._scored.rows] % 2 == parity
            if own.any():
                taught = np.flatnonzero(self._users % 2 != parity)
                known = self._tapped(taught, np.zeros(len(taught), np.int64))
                halves.append(_Half(Attacker(unpadded, known, self._files[taught]), taught, own))
        return halves

    def _tapped(self, rows: Ints, lengths: Ints) -> Tapped:
        return Tapped(self._users[rows], self._times[rows], lengths)

    def _lengths(self, rows: Ints, rule: PaddingRule) -> Ints:
        replies = self._stage.replies_to(self._stage.requests.first + rows, self._files[rows])
        return REPLY_HEADER + rule.padded(replies.lengths, replies.bodiless)

    def _error(self, guesses: Ints) -> Metric:
        """If exact, its interval is for other users like these, and else for the whole log."""
        rows = self._scored.rows
        counted = rows >= self._stage.requests.warmup
        units = self._users[rows] if self.is_exact else self._scored.visits
        mean = Mean(0, 1, skewed=self.is_exact)  # no visit is a large part of a sample
        mean.add((guesses != self._files[rows])[counted], units[counted])
        return mean.metric()
