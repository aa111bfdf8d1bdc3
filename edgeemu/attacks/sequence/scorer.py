"""Grants each half of the users' visits to the attacker of the other, and scores the guesses."""

from collections.abc import Mapping
from typing import Any, Final

import numpy as np

from edgeemu.attacks.attack import Scorer
from edgeemu.attacks.scoring.finding import Finding
from edgeemu.attacks.scoring.guesses import Guesses
from edgeemu.attacks.sequence.handicaps import (
    MOST_MISSED,
    MOST_MISSED_IN_ANY_LOG,
    Handicap,
    doubts,
    hearing_handicaps,
)
from edgeemu.attacks.sequence.model import Tapped
from edgeemu.attacks.sequence.model.items import row_kinds
from edgeemu.engine import CELL, USER, index, role
from edgeemu.engine.addresses import parse
from edgeemu.engine.messages import Ack
from edgeemu.errors import InputError
from edgeemu.maths import Bools, Ints
from edgeemu.scenario.model import Adversary
from edgeemu.scheme.claim import Doubt
from edgeemu.scheme.metrics import Mean, Metric
from edgeemu.scheme.serving.moving import keeps_logged_users
from edgeemu.scheme.sizes.padding import best_error
from edgeemu.scheme.sizes.repair import more_padding
from edgeemu.scheme.sizes.stage import REPLY_HEADER, USER_LINKS, RequestedFiles, SizedStage
from edgeemu.trace.batch import Batch, Frames
from edgeemu.trace.view import View, tap_classes

HALVES: Final = ("for_first_half", "for_second_half")
"""The names of the grants, by the half that is attacked with each."""
_MOST_FLAWED: Final = 0.01
"""The closed form is left out if more of the replies than this share are in flawed visits."""


def half(users: Ints, stride: int) -> Ints:
    """Which half each user is in. Runs of `stride` users take turns."""
    return users // stride % 2


def replies_to_users(frames: View | Frames) -> Bools:
    """By their headers, the frames that may carry a file to one user."""
    to_user: Bools = role(frames.receiver) == USER
    return to_user & frames.during("delivery") & ~frames.of(Ack)


class SequenceScorer(Scorer):
    """Scores a guess for each tapped reply to a real request that is past the warm-up."""

    stage: SizedStage[Any]

    def __init__(self, stage: Any, adversary: Adversary) -> None:
        super().__init__(stage, adversary)
        self._check()
        self._requested = RequestedFiles(stage)
        self._has_crawled = False
        self._shown: list[Ints] = []  # the request, user and time of each frame in the view
        self._metrics: dict[str, Metric] = {}
        self._scored = 0
        self._handicapped: list[Doubt] = []
        # Users without places are dealt to the cells in turn, so one cell's may all be even.
        nodes = [node for tap in self.access.taps if (node := parse(tap)) is not None]
        taps_a_cell = any(role(node) == CELL for node in nodes)
        self._stride = stage.topology.cells if taps_a_cell else 1

    def _check(self) -> None:
        stage = self.stage
        if not isinstance(stage, SizedStage):
            raise InputError(
                f"{self.key}: {stage.name} gives all files one length, so there is no size to "
                "read. Attack a stage that carries real lengths."
            )
        for tap in self.access.taps:
            if tap_classes(tap, stage.links).isdisjoint(USER_LINKS):
                raise InputError(
                    f"{self.key}.taps: {tap} does not show whose reply a frame is, so it has no "
                    f'visits to follow. Tap "{stage.user_link}", or use the attack "fingerprint".'
                )
        trace = stage.requests.trace
        if trace is None or keeps_logged_users(stage.requests):
            return
        if trace.users is None:
            raise InputError(
                f"{self.key}: the log names no users, and made-up ones have no visits to follow. "
                'Name the column in workload.columns.user, or use the attack "fingerprint".'
            )
        logged = int(trace.users[: stage.requests.count].max()) + 1
        raise InputError(
            f"{self.key}: the log's {logged:,} users are merged into {stage.requests.users:,}, "
            f"which mixes up their visits. Give the stage at least {logged:,} users."
        )

    def grant(self, batch: Batch, rows: Ints) -> Mapping[str, Any] | None:
        self._requested.feed(batch)
        frames = batch.frames
        is_real = frames.request >= self.stage.requests.first
        rows = rows[(replies_to_users(frames) & is_real)[rows]]
        granted: dict[str, Any] = {"stride": self._stride}
        if len(rows) and not self._has_crawled:
            self._has_crawled = True
            lengths = REPLY_HEADER + self.stage.lengths.padded
            granted["crawl"] = {"lengths": lengths, "items": self._items()}
        for parity, name in enumerate(HALVES):
            others = rows[half(index(frames.receiver[rows]), self._stride) != parity]
            if len(others):
                granted[name] = {
                    "files": self._requested.of(frames.request[others]),
                    "users": index(frames.receiver[others]),
                    "times": frames.sent[others],
                    "lengths": frames.length[others],
                }
        return granted

    def _items(self) -> Ints | None:
        parts = self.stage.requests.parts
        return np.arange(self.stage.catalog.files).reshape(-1, parts) if parts > 1 else None

    def feed(self, batch: Batch, rows: Ints) -> None:
        frames = batch.frames
        users = index(frames.receiver[rows])
        self._shown.append(np.stack([frames.request[rows], users, frames.sent[rows]]))

    def score(self, answer: Guesses) -> None:
        requests, users, times = np.hstack(self._shown)[:, answer.frames]
        counted = self.stage.counted(requests)
        if not counted.any():
            return
        handicaps = self._handicaps(requests, users, times)
        requests, users = requests[counted], users[counted]
        files = self._requested.of(requests)
        guessed, blind = (np.asarray(answer.fields[key])[counted] for key in ("file", "blind"))
        self._scored = len(files)
        places = answer.frames[counted]
        self.guess_log.add(
            "file", guessed, files, node=USER + users, request=requests, places=places
        )
        self._metrics = {
            "error": _mean_by_user(guessed != files, users),
            "prior_error": _mean_by_user(blind != files, users),
        }
        self._handicapped = doubts(handicaps, guessed != files)
        if (parts := self.stage.requests.parts) > 1:
            predicted = self._least_item_error(handicaps)
            wrong = guessed // parts != files // parts
            self._metrics["item_error"] = _mean_by_user(wrong, users, predicted)

    def _handicaps(self, requests: Ints, users: Ints, times: Ints) -> list[Handicap]:
        """For the replies that are scored. Those of the warm-up are heard and taught too."""
        workload = self.stage.requests
        if workload.trace is None and workload.parts == 1:
            return []
        is_real = requests >= workload.first
        requests, users, times = requests[is_real], users[is_real], times[is_real]
        found = hearing_handicaps(workload, Tapped(users, times, np.zeros_like(times)), requests)
        if workload.trace is not None:
            files, halves = self._requested.of(requests), half(users, self._stride)
            untaught = ~np.isin(2 * files + halves, 2 * files + 1 - halves)
            what = "are for files that no user in the other half asked for"
            fix = "Use a longer log, with more users."
            found.append(Handicap(untaught, what, fix, MOST_MISSED_IN_ANY_LOG))
        counted = self.stage.counted(requests)
        return [each.of(counted) for each in found]

    def _least_item_error(self, handicaps: list[Handicap]) -> float | None:
        """Items whose parts have the same padded lengths look alike, and the likeliest is named.

        That takes whole visits, each heard once, in turn and apart from the user's others.
        """
        workload = self.stage.requests
        items = self._items()
        assert items is not None and workload.memory is not None
        if len(workload.memory.keys) > 1 or self.stage.scenario.lossy:
            return None
        if self._scored != workload.count - workload.warmup:
            return None
        if np.any([each.replies for each in handicaps], axis=0).mean() > _MOST_FLAWED:
            return None
        kinds = row_kinds(self.stage.lengths.padded[items])
        return best_error(kinds, workload.frequencies()[items].sum(axis=1))

    def finish(self, published: Mapping[str, Any]) -> Finding:
        if not self._scored:
            why = (
                "it learns from one half of the users to attack the other, but one half had no "
                "reply. Tap more users' links."
            )
            return Finding(
                dict.fromkeys(("error", "prior_error"), Metric()),
                learned="It had no visit to judge, which says nothing about the leak.",
                doubts=[Doubt("evidence", why)],
                evidence=0,
            )
        return Finding(
            self._metrics,
            learned=self._learned(),
            repair=more_padding(self.stage),
            granted=self._granted(),
            doubts=self._doubts(),
            evidence=self._scored,
        )

    def _learned(self) -> str:
        right = {name: 1 - (metric.measured or 0) for name, metric in self._metrics.items()}
        learned = (
            f"It named the file behind {right['error']:.1%} of {self._scored:,} replies from the "
            f"lengths of whole visits. With equal lengths it would name {right['prior_error']:.1%}."
        )
        if "item_error" in right:
            learned += f" It named the item behind {right['item_error']:.1%}."
        workload = self.stage.requests
        if workload.trace is not None and workload.rate is not None:
            learned += " The times are made up, so the visits are not cut where the real ones end."
        if self.stage.catalog.lengths is None:
            learned += ' All files have one length here: catalog.lengths is "equal".'
        return learned

    def _granted(self) -> str:
        parts = ", each item's parts" if self.stage.requests.parts > 1 else ""
        return (
            f"It was granted the files' sizes{parts}, the padding rule, and the true visits of "
            "half of the users, and was scored only on the other half. It ran both ways, as two "
            "attackers that share nothing."
        )

    def _doubts(self) -> list[Doubt]:
        workload = self.stage.requests
        if workload.trace is not None or workload.parts > 1:
            return self._handicapped or self._imprecision()
        why = (
            "these made-up users ask for files in no order, as real ones do not, so this figure "
            "says nothing of safety. Set workload.visit, or name a log with users in workload.from."
        )
        return [Doubt("power", why)]

    def _imprecision(self) -> list[Doubt]:
        error = self._metrics["error"]
        assert error.measured is not None
        least = error.low or 0
        if error.measured - least <= MOST_MISSED:
            return []
        why = (
            f"the replies go to so few users that it might name {1 - least:.0%} of them among "
            "others. Use more users. In a log, a proxy may stand for many."
        )
        return [Doubt("precision", why)]


def _mean_by_user(wrong: Bools, users: Ints, predicted: float | None = None) -> Metric:
    mean = Mean(0, 1, skewed=True)
    mean.add(wrong, users)
    return mean.metric(predicted)
