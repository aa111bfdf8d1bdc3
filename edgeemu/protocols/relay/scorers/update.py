"""The scorer of `update`."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from edgeemu.extend import (
    Adversary,
    Batch,
    Finding,
    InputError,
    Reply,
    ServingStage,
)
from edgeemu.maths import Ints
from edgeemu.protocols.relay.messages import Replace
from edgeemu.protocols.relay.scorers.counting import RecoveryScorer, with_remark
from edgeemu.protocols.relay.settings import RelaySettings


class UpdateScorer(RecoveryScorer):
    """Grants the file that each tapped update replaces. The target is the file that it brings."""

    def __init__(self, stage: ServingStage[RelaySettings], adversary: Adversary) -> None:
        super().__init__(stage, adversary)
        if not stage.settings.updates:
            raise InputError(f"{self.key}: there is no update to attack. Set relay.updates.")
        new = range(self.files, self.files + stage.settings.updates)
        self._versions = {self.content(file): version for version, file in enumerate(new, 1)}
        self._heard: set[int] = set()
        self._opened: set[int] = set()
        self._saw_fallback = False
        self._guesses = 0
        self._due: list[tuple[int, int]] = []  # this batch's updates: the row and the new file

    def _tapped(self, batch: Batch, rows: Ints) -> list[Replace]:
        return batch.frames.decode(Replace, rows[batch.frames.of(Replace)[rows]])

    def grant(self, batch: Batch, rows: Ints) -> Mapping[str, Any] | None:
        old = [self.content(update.file) for update in self._tapped(batch, rows)]
        return {"old": old} if old else None

    def feed(self, batch: Batch, rows: Ints) -> None:
        versions = [update.version for update in self._tapped(batch, rows)]
        self._heard.update(versions)
        tapped = rows[batch.frames.of(Replace)[rows]].tolist()
        self._due = [(row, self.files + n - 1) for row, n in zip(tapped, versions, strict=True)]
        self._saw_fallback |= bool(batch.frames.of(Reply)[rows].any())

    def score(self, answer: Sequence[bytes]) -> None:
        self._guesses += len(answer)
        self._opened.update(self._versions[file] for file in answer if file in self._versions)
        self.guess_log.add(
            "the new file's bytes",
            list(answer[: len(self._due)]),  # fallbacks follow the broadcasts
            [self.content(file) for _, file in self._due],
            file=[file for _, file in self._due],
            rows=np.array([row for row, _ in self._due], np.int64),
        )

    def finish(self, published: Mapping[str, Any]) -> Finding:
        self.count([version in self._opened for version in sorted(self._heard | self._opened)])
        public = self.stage.settings.scrambler == "public"
        repair = 'Set relay.scrambler = "keyed".'
        if self._saw_fallback and not public:
            finding = self.finding(None, "new files", "Use more users, so that none falls back.")
            remark = "There is no prediction, because a fallback may carry a new file in the clear."
            finding = with_remark(finding, remark)
        else:
            finding = self.finding(float(public), "new files", repair)
        return replace(
            finding,
            claim=self.claim(len(self._heard)),  # a public scrambler gives each away
            granted="It knows the file that each update replaces.",
            doubts=self.luck(self.stage.catalog.payload, self._guesses),
            beyond=["It knows the replaced file, which the authors' eavesdropper does not."],
        )
