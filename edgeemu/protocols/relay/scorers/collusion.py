"""The scorer of `collusion`."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from edgeemu.extend import (
    Adversary,
    Batch,
    Finding,
    InputError,
    ServingStage,
)
from edgeemu.maths import Ints
from edgeemu.protocols.relay.messages import Cache
from edgeemu.protocols.relay.meter import placed_caches
from edgeemu.protocols.relay.scorers.counting import RecoveryScorer
from edgeemu.protocols.relay.settings import RelaySettings
from edgeemu.protocols.relay.theory import predictions


class CollusionScorer(RecoveryScorer):
    """Grants each group its members' caches as first placed. Its targets are all the files.

    The paper leaves collusion open, and we have no repair, so there is no claim to judge.
    """

    def __init__(self, stage: ServingStage[RelaySettings], adversary: Adversary) -> None:
        super().__init__(stage, adversary)
        self._placed: set[int] = set()
        self._placed_at: dict[int, int] = {}  # by group: when its last cache was sent
        users = stage.requests.users
        if self.settings.colluders > users:
            raise InputError.about(
                f"{self.key}.colluders", f"there are only {users:,} users. Ask for no more."
            )

    def grant(self, batch: Batch, rows: Ints) -> Mapping[str, Any] | None:
        caches = []
        sent = batch.frames.sent[batch.frames.of(Cache) & ~batch.frames.dropped].tolist()
        for time, (user, cache) in zip(sent, placed_caches(batch), strict=True):
            if user not in self._placed and not cache.replaced:
                self._placed.add(user)
                self._placed_at[user // self.settings.colluders] = time
                caches.append([user, cache.vectors, cache.blocks])
        return {"caches": caches} if caches else None

    def score(self, answer: Mapping[int, Mapping[int, bytes]]) -> None:
        files = range(self.files)
        for group, decoded in answer.items():
            right = [decoded.get(file) == self.content(file) for file in files]
            self.count(right, [group] * len(files))
            first = group * self.settings.colluders
            last = first + self.settings.colluders - 1
            self.guess_log.add(
                "the file's bytes",
                [decoded.get(file) for file in files],
                [self.content(file) for file in files],
                file=files,
                reason=f"it pooled the caches of user-{first} to user-{last}",
                time=self._placed_at.pop(group),
            )

    def finish(self, published: Mapping[str, Any]) -> Finding:
        colluders = self.settings.colluders
        if self.stage.settings.coded:
            predicted = predictions.coded_hit_one(self.files, colluders * self.cache)
        else:
            predicted = 1 - (1 - min(1, self.cache / self.files)) ** colluders
        repair = "No setting stops it: only smaller caches make it take more colluders."
        finding = self.finding(predicted, f"files, counted for each group of {colluders}", repair)
        return replace(finding, granted=f"Each group has the caches of {colluders} users.")
