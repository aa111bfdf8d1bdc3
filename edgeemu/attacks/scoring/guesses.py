"""Scores attacks that guess a stage's secret, frame by frame."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Final

import numpy as np
from numpy.typing import ArrayLike

from edgeemu.attacks.attack import Scorer
from edgeemu.attacks.scoring.finding import Finding
from edgeemu.engine import index, role
from edgeemu.errors import InputError, RunError
from edgeemu.maths import Bools, Ints
from edgeemu.maths.arrays import grown
from edgeemu.scenario.model import Adversary
from edgeemu.scheme.claim import Doubt
from edgeemu.scheme.metrics import Mean, Metric
from edgeemu.scheme.stage import Secret
from edgeemu.trace.batch import Batch
from edgeemu.trace.store.guess_log import GuessLog
from edgeemu.trace.view import View

MOST_UNMATCHED: Final = 0.01
"""The share of guesses that may fall on frames with no secret behind them."""
_CODE_BITS: Final = 64
"""The fields of a secret share these evenly."""


@dataclass(frozen=True)
class Guesses:
    """Guesses at the secrets behind some frames, which come in the order that they were seen."""

    frames: Ints
    """Places in the whole view: a view's `first`, plus the row."""
    fields: Mapping[str, ArrayLike]
    """For each field of the secret, one guess for all frames or one for each."""


def guess(view: View, rows: Bools | Ints, **fields: ArrayLike) -> Guesses:
    """Guesses for some rows of a view, with a value or an array for each field of the secret."""
    return Guesses(view.first + (np.flatnonzero(rows) if rows.dtype == bool else rows), fields)


class Secrets:
    """The true secrets, each as one number other than 0, by the request or node that owns it."""

    def __init__(self, secret: Secret) -> None:
        if not secret.fields:
            raise InputError(f"the secret {secret.fact.__name__} has no field. Name at least one.")
        self._secret = secret
        self._bits = _CODE_BITS // len(secret.fields)
        self._values = np.zeros(1, np.int64)
        self._role: int | None = None  # of the nodes that own secrets

    def encode(self, fields: Mapping[str, ArrayLike]) -> Ints:
        """One number for each set of values of the secret's fields."""
        code = np.zeros(1, np.int64)
        for name in self._secret.fields:
            code = (code << self._bits) + np.asarray(fields[name], np.int64) + 1
        return code - (code <= 0)  # 0 stands for no secret

    def decode(self, codes: Ints) -> dict[str, Ints]:
        """The inverse of `encode`."""
        first, *others = field_codes(self._secret, codes)
        values = [first - 1, *(part - (1 << (self._bits - 1)) for part in others)]
        return dict(zip(self._secret.fields, values, strict=True))

    def save(
        self, log: GuessLog, owners: Ints, fields: Mapping[str, ArrayLike], **went_by: Any
    ) -> None:
        """Logs guesses at these owners' secrets, where -1 is nobody, beside the truth."""
        if not log.saving:
            return
        names = self._secret.fields
        codes = self.of(owners)
        truth = tuple(np.ma.masked_array(each, codes == 0) for each in self.decode(codes).values())
        guessed = tuple(np.asarray(fields[name], np.int64) for name in names)
        if self._secret.of == "request":
            went_by["request"] = owners
        else:
            went_by["node"] = np.where(owners < 0, -1, owners + (self._role or 0))
        log.add(", ".join(names), guessed, truth, **went_by)

    def feed(self, batch: Batch) -> Ints:
        """Takes in a batch's secrets, and returns their owners."""
        facts = batch.facts(self._secret.fact)
        owners = facts["request"] if self._secret.of == "request" else self._numbers(facts["node"])
        if len(owners):
            self._check(facts)
            self._values = grown(self._values, int(owners.max()) + 2)
            self._values[owners] = self.encode(facts)
            self._values[-1] = 0  # where a fact that no request caused has gone
        return owners

    def behind(self, batch: Batch, rows: Ints) -> Ints:
        """The owner of the secret behind each of these frames, or -1."""
        frames = batch.frames
        owners = frames.request[rows]
        if self._secret.of == "node":
            senders = frames.sender[rows]
            owners = np.where(role(senders) == self._role, index(senders), -1)
        owners = np.where((owners >= 0) & (owners < len(self._values)), owners, -1)
        return np.where(self._values[owners] != 0, owners, -1)  # the last value is always 0

    def of(self, owners: Ints) -> Ints:
        """These owners' secrets, or 0 where none has been logged."""
        return self._values[np.minimum(owners, len(self._values) - 1)]

    def _check(self, facts: Mapping[str, Any]) -> None:
        """Secrets that shared a number would pass for guessed."""
        for name in self._secret.fields:
            values = facts[name]
            what = f"the secret {self._secret.fact.__name__}.{name}"
            if values.dtype == object or (values.dtype.kind == "f" and (values % 1).any()):
                raise RunError(f"{what} is no whole number. Log one, such as the number of a bin.")
            if self._bits < _CODE_BITS and (np.abs(values) >= 1 << (self._bits - 1)).any():
                raise RunError(
                    f"{what} is too large. Keep it below 2**{self._bits - 1}, or name fewer fields."
                )

    def _numbers(self, nodes: Ints) -> Ints:
        if self._role is None and len(nodes):
            self._role = role(int(nodes[0]))
        if (role(nodes) != self._role).any():
            name = self._secret.fact.__name__
            raise RunError(f"nodes of several roles log the secret {name}. Keep it to one role.")
        return index(nodes)


def field_codes(secret: Secret, codes: Ints) -> list[Ints]:
    """The part of some encoded secrets that stands for each field."""
    base = 1 << (_CODE_BITS // len(secret.fields))
    rest = codes + (codes < 0)
    parts: list[Ints] = []
    for _ in secret.fields[1:]:
        rest, part = np.divmod(rest + (base // 2 - 1), base)  # a field may be negative
        parts.insert(0, part)
    return [rest, *parts]


class GuessScorer(Scorer):
    """Measures the `error` of `Guesses`, and judges it against the stage's claim."""

    def __init__(self, stage: Any, adversary: Adversary) -> None:
        super().__init__(stage, adversary)
        if stage.secret is None:
            raise InputError(
                f"{self.key}: {stage.name} names no secret to guess. Pick another attack."
            )
        self.secrets = Secrets(stage.secret)
        self.error = Mean(0, 1, skewed=stage.skewed_units)
        # The first frame that may yet be guessed, and the owners of the secrets from there on.
        self._first = 0
        self._owners = np.empty(0, np.int64)
        self._guess_count = 0
        self._unmatched_count = 0

    def feed(self, batch: Batch, rows: Ints) -> None:
        self.secrets.feed(batch)
        self._owners = np.concatenate([self._owners, self.secrets.behind(batch, rows)])

    def score(self, answer: Guesses) -> None:
        if not len(answer.frames):
            return
        self._check_order(answer.frames)
        owners = self._owners[answer.frames - self._first]
        wrong = self.secrets.encode(answer.fields) != self.secrets.of(owners)
        self.error.add(wrong[owners >= 0], self.stage.units(owners[owners >= 0]))
        self.secrets.save(self.guess_log, owners, answer.fields, places=answer.frames)
        self._guess_count += len(owners)
        self._unmatched_count += int(np.count_nonzero(owners < 0))
        done = int(answer.frames.max()) + 1 - self._first
        self._first = self._first + done
        self._owners = self._owners[done:]

    def _check_order(self, frames: Ints) -> None:
        """The secrets behind earlier frames are gone, so that memory stays flat."""
        if frames.min() < self._first:
            raise RunError(
                f"its guess at frame {frames.min():,} of its view is out of order, as it has "
                f"guessed up to frame {self._first - 1:,}. Hand in guesses in the order of the "
                "frames, or keep them all for `finish`."
            )
        seen = self._first + len(self._owners)
        if frames.max() >= seen:
            raise RunError(
                f"it guesses at frame {frames.max():,} of its view, and has seen only {seen:,}. "
                "Make the guesses with `guess`."
            )

    def predicted(self, published: Mapping[str, Any]) -> float | None:
        """The error that the mathematics expects, where it is known."""
        return None

    def finish(self, published: Mapping[str, Any]) -> Finding:
        error = self.error.metric(self.predicted(published))
        what = " and ".join(self.stage.secret.fields)
        learned = "It saw nothing to guess from."
        if error.measured is not None:
            learned = f"It named the right {what} in {1 - error.measured:.1%} of its guesses."
        metrics = {"error": error, "unmatched": Metric(self._unmatched_count)}
        claim = self.stage.claim(published, self.access.sees)
        doubts = self._doubt_unmatched()
        if claim is None:  # there is no verdict to withhold
            return Finding(metrics, None, " ".join([learned, *(doubt.why for doubt in doubts)]))
        return Finding(metrics, claim, learned, doubts=doubts)

    def _doubt_unmatched(self) -> list[Doubt]:
        """Only the truth tells real frames from cover traffic, so `error` then rests on it."""
        if self._unmatched_count <= MOST_UNMATCHED * self._guess_count:
            return []
        why = (
            f"{self._unmatched_count:,} of its {self._guess_count:,} guesses are unmatched: they "
            "fall on frames with no secret behind them, such as cover traffic, and the rest are "
            "no fair sample. Guess on fewer frames, or use the attack `learned`."
        )
        return [Doubt("evidence", why, voids=True)]
