"""Counts the requests whose file, and whose user too, the listener read."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from edgeemu.attacks.attack import Scorer
from edgeemu.attacks.scoring.finding import Finding
from edgeemu.errors import InputError
from edgeemu.maths import Bools, Ints
from edgeemu.scenario.model import Adversary
from edgeemu.scheme.caching.meter import is_forgetful
from edgeemu.scheme.caching.stage import CachingStage
from edgeemu.scheme.metrics import Mean, Metric
from edgeemu.scheme.serving.users import Requested
from edgeemu.trace.batch import Batch


class Heard(NamedTuple):
    """A row for each frame that named or carried a file, in the order of the view."""

    places: Ints
    files: Ints
    owners: Ints
    """The address in its ticket."""


def checksum(digest: bytes) -> int:
    """Enough of a SHA-256 to tell files apart."""
    return int.from_bytes(digest[:7], "big")


class SnoopScorer(Scorer):
    """Scores every real request that is past the warm-up, heard or not."""

    stage: CachingStage[Any]

    def __init__(self, stage: Any, adversary: Adversary) -> None:
        super().__init__(stage, adversary)
        if not isinstance(stage, CachingStage):
            raise InputError(
                f"{self.key}: snoop reads the requests that caches forward, and {stage.name} has "
                'messages of its own. Attack replacement, or use the attack "learned".'
            )
        count = stage.requests.count
        self._files = np.zeros(count, np.int32)
        self._users = np.zeros(count, np.int32)
        self._read = np.zeros(count, bool)
        self._linked = np.zeros(count, bool)
        self._has_granted = False
        self._first = 0
        self._waiting = np.empty(0, np.int64)  # the request of each frame from `_first` on

    def grant(self, batch: Batch, rows: Ints) -> Mapping[str, Any] | None:
        if self._has_granted or not len(rows):
            return None
        self._has_granted = True
        return {"checksums": np.array([checksum(each) for each in self.stage.reply_hashes])}

    def feed(self, batch: Batch, rows: Ints) -> None:
        requested = batch.facts(Requested)
        made = requested["request"] - self.stage.requests.first
        self._files[made] = requested["file"]
        self._users[made] = requested["node"]
        self._waiting = np.concatenate([self._waiting, batch.frames.request[rows]])

    def score(self, answer: Heard) -> None:
        numbers = self._waiting[answer.places - self._first]
        done = int(answer.places[-1]) + 1
        self._waiting = self._waiting[done - self._first :]
        self._first = done

        counted = self.stage.counted(numbers)
        heard = Heard(*(column[counted] for column in answer))
        made = numbers[counted] - self.stage.requests.first
        read = heard.files == self._files[made]
        self._read[made[read]] = True
        self._linked[made[read & (heard.owners == self._users[made])]] = True
        self.guess_log.add(
            "file",
            heard.files,
            self._files[made],
            node=self._users[made].astype(np.int64),
            request=numbers[counted],
            reason="the frame names it or carries it",
            places=heard.places,
        )

    def finish(self, published: Mapping[str, Any]) -> Finding:
        read, linked = self._share(self._read), self._share(self._linked)
        learned = (
            f"It read the file in {read.measured or 0:.1%} of all requests, and the user too in "
            f"{linked.measured or 0:.1%}. It did not try to tell more from timing."
        )
        granted = "It was granted the files' checksums, which anyone who fetches them has."
        return Finding({"read": read, "linked": linked}, None, learned, granted=granted)

    def _share(self, marked: Bools) -> Metric:
        requests = self.stage.requests
        made = np.arange(requests.warmup, requests.count)
        mean = Mean(0, 1)
        mean.add(marked[made], self.stage.units(requests.first + made))
        share = mean.metric()
        return share if is_forgetful(self.stage) else Metric(share.measured)
