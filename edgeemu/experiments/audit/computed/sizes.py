"""What a padding costs on the whole log, and what the attacks on sizes name under it."""

from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Final

import numpy as np

from edgeemu.attacks.fingerprint.halves import second_half, taught_by
from edgeemu.attacks.fingerprint.tables import Decoder, held_out_error, information
from edgeemu.experiments.audit.computed.sequence import SequenceAttack
from edgeemu.experiments.audit.subject import EAVESDROPPER, SEQUENCE, Subject
from edgeemu.experiments.targets import exactly
from edgeemu.maths import Bools, Ints
from edgeemu.scenario.catalog.replies import tally
from edgeemu.scheme.metrics import Metric
from edgeemu.scheme.sizes.lengths import ReplyLengths
from edgeemu.scheme.sizes.padding import PaddingRule, Replies, certain, named, overhead
from edgeemu.scheme.sizes.padding.measures import summed_pairs
from edgeemu.scheme.sizes.stage import REPLY_HEADER, SizedStage
from edgeemu.tables.masking import masked_url

_MOST_LISTED: Final = 10
_SCORED: Final = 20_000
"""About so many requests of a longer log are named by `sequence`."""


class WholeLog:
    """What all paddings of one log have in common."""

    def __init__(self, subject: Subject) -> None:
        self.stage: SizedStage[Any] = subject.stage
        self.requests = subject.counted_requests
        self.sequence = None
        if subject.has_visits:
            self.sequence = SequenceAttack(self.stage, subject.visits.draw(_SCORED))
        self._padded: dict[tuple[str, bytes], PaddedLog] = {}

    def padded(self, rule: PaddingRule) -> "PaddedLog":
        key = rule.padding, rule.edges.tobytes()
        return self._padded.setdefault(key, PaddedLog(self, rule))

    @cached_property
    def favourite_share(self) -> float:
        """That of the most popular file, which blind guessing names."""
        return float(self.stage.requests.frequencies().max())

    @cached_property
    def named_by_url(self) -> float | None:
        """The share that the URL's length alone names. None if the ids are mostly no URLs."""
        ids = self.stage.catalog.ids or []
        if 2 * sum("/" in each for each in ids) <= len(ids):
            return None
        lengths = np.array([len(each.encode()) for each in ids])
        return named(np.arange(len(ids)), lengths, self.stage.requests.frequencies())

    @cached_property
    def halves(self) -> list[tuple[Replies, Replies]]:
        """On logged lengths: for each half, the replies that teach, and those that they judge."""
        second = second_half(self.stage.requests)
        counted = np.arange(len(second)) >= self.stage.requests.warmup
        both = [self._replies(~second), self._replies(second)]
        if not counted.all():
            judged = [self._replies(second & counted), self._replies(~second & counted)]
            return list(zip(both, judged, strict=True))
        return list(zip(both, reversed(both), strict=True))

    def _replies(self, rows: Bools) -> Replies:
        trace = self.stage.requests.trace
        assert trace is not None and trace.lengths is not None and trace.bodiless is not None
        places = np.flatnonzero(rows)
        logged = tally(trace.files[places], trace.lengths[places], trace.bodiless[places])
        lengths = logged.lengths + self.stage.lengths.header
        return Replies(logged.files, lengths, logged.counts, logged.bodiless)


@dataclass(frozen=True)
class Certain:
    """The replies whose length no other file has."""

    share: float
    files: int
    commonest: list[tuple[str, int]]
    """Their ids, without query values, and their requests."""


@dataclass(frozen=True)
class PaddedLog:
    """The whole log under one padding. Each figure is worked out when it is first asked for."""

    log: WholeLog
    rule: PaddingRule

    def metric(self, name: str) -> Metric | None:
        """The figure that a target on this metric is judged by. None if it is not computed.

        One that covers every request is the log's own, and needs no interval.
        """
        owner, _, short = name.rpartition(".")
        sequence = self.log.sequence
        if owner == SEQUENCE and sequence is not None:
            found = self.sequence_error if short == "error" else sequence.prior_error
            assert found is not None
            is_exact = sequence.is_exact and found.measured is not None
            return exactly(found.measured or 0) if is_exact else found
        if owner == EAVESDROPPER and short in ("error", "prior_error", "bits", "held_out_error"):
            return exactly(getattr(self, short))
        if name == f"{self.log.stage.name}.padding_overhead":
            return exactly(self.overhead)
        return None

    @property
    def _replies(self) -> Replies:
        return self.log.stage.expected_replies

    @property
    def _is_logged(self) -> bool:
        return self.log.stage.catalog.replies is not None

    def _lengths(self, replies: Replies) -> Ints:
        return self.rule.padded(replies.lengths, replies.bodiless)

    def _crawled(self) -> Ints:
        lengths = self.log.stage.lengths
        return self.rule.padded(lengths.sizes + lengths.header)

    @cached_property
    def overhead(self) -> float:
        replies = self._replies
        return overhead(replies.lengths, self._lengths(replies), replies.weights)

    @cached_property
    def least_error(self) -> float:
        """No attack on single lengths does better, even with the table of these very replies."""
        replies = self._replies
        return 1 - named(replies.files, self._lengths(replies), replies.weights)

    @property
    def error(self) -> float:
        """That of `fingerprint`."""
        return self._errors_by_halves[0] if self._is_logged else self.least_error

    @property
    def prior_error(self) -> float:
        return self._errors_by_halves[1] if self._is_logged else 1 - self.log.favourite_share

    @cached_property
    def _errors_by_halves(self) -> tuple[float, float]:
        """With the lengths, and without them."""
        wrong = 0.0
        blind = 0.0
        for teaching, judged in self.log.halves:
            decoder = Decoder(taught_by(teaching, self.rule, self._crawled()))
            guesses = decoder.nearest_files(REPLY_HEADER + self._lengths(judged))
            wrong += float(judged.weights[guesses != judged.files].sum())
            blind += float(judged.weights[judged.files != decoder.favourite].sum())
        return wrong / self.log.requests, blind / self.log.requests

    @cached_property
    def held_out_error(self) -> float:
        """With each half of the log attacked on the other's popularity."""
        requests = self.log.stage.requests
        if self._is_logged or self.log.requests < 2:
            return self.error
        assert requests.trace is not None
        lengths = self._crawled()
        middle = (requests.warmup + requests.count + 1) // 2
        halves = []
        for half in (slice(requests.warmup, middle), slice(middle, requests.count)):
            files, counts = np.unique(requests.trace.files[half], return_counts=True)
            pairs = zip(files.tolist(), lengths[files].tolist(), strict=True)
            halves.append(Counter(dict(zip(pairs, counts.tolist(), strict=True))))
        table = ReplyLengths(np.arange(len(lengths)), lengths, self._replies.weights)
        return held_out_error(table, halves)

    @cached_property
    def bits(self) -> float:
        replies = self._replies
        return information(*summed_pairs(replies.files, self._lengths(replies), replies.weights))

    @cached_property
    def sequence_error(self) -> Metric | None:
        """With its interval. None where the log has no visits to follow."""
        return None if self.log.sequence is None else self.log.sequence.error(self.rule)

    @cached_property
    def certain(self) -> Certain:
        replies = self._replies
        catalog = self.log.stage.catalog
        alone = certain(replies.files, self._lengths(replies), np.ones(len(replies.files)))
        shares = np.bincount(replies.files[alone], replies.weights[alone], catalog.files)
        files = np.flatnonzero(shares)
        top = files[np.argsort(-shares[files], kind="stable")[:_MOST_LISTED]].tolist()
        commonest = [
            (masked_url(catalog.id(file)), round(shares[file] * self.log.requests)) for file in top
        ]
        return Certain(float(shares.sum()), len(files), commonest)
