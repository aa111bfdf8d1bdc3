"""Grants the sizes and the popularity, and scores the guesses."""

from collections import Counter
from collections.abc import Mapping
from itertools import compress
from typing import Any, Final

import numpy as np

from edgeemu.attacks.fingerprint.halves import second_half, splits_users, taught
from edgeemu.attacks.fingerprint.tables import held_out_error, information, merged
from edgeemu.attacks.scoring.finding import Finding
from edgeemu.attacks.scoring.guesses import Guesses, GuessScorer
from edgeemu.engine import CELL, USER, index, role
from edgeemu.errors import InputError
from edgeemu.maths import Floats, Ints
from edgeemu.scenario.model import Adversary
from edgeemu.scheme.eviction import POLICIES
from edgeemu.scheme.metrics import Mean, Metric
from edgeemu.scheme.sizes.lengths import ReplyLengths
from edgeemu.scheme.sizes.padding import best_error, certain
from edgeemu.scheme.sizes.repair import more_padding
from edgeemu.scheme.sizes.stage import USER_LINKS, RequestedFiles, SizedStage
from edgeemu.tables.masking import masked_url
from edgeemu.trace.batch import Batch
from edgeemu.trace.view import tap_classes, tap_directions

MOST_UNEXPLAINED: Final = 0.01
MOST_LISTED: Final = 10
FORGETFUL: Final = ("lru", "fifo")
"""Under other eviction policies a file that comes early may stay for good."""


class FingerprintScorer(GuessScorer):
    """Scores a guess for each tapped reply to a real request that is past the warm-up."""

    stage: SizedStage[Any]

    def __init__(self, stage: Any, adversary: Adversary) -> None:
        if not isinstance(stage, SizedStage):
            raise InputError(
                f"adversary.{adversary.name}: {stage.name} gives all files one length, so "
                "there is no size to read. Attack a stage that carries real lengths."
            )
        super().__init__(stage, adversary)
        links = {link for tap in self.access.taps for link in tap_classes(tap, stage.links)}
        self._links = sorted(links if self.access.at is None else links | {stage.user_link})
        if len(self._links) != 1:
            raise InputError(
                f"{self.key}.taps: lengths do not show which link a frame is on, so tap one class "
                f'of link, such as "{stage.user_link}". Add an adversary for each other class.'
            )
        if self.access.sees != "sizes":
            raise InputError(
                f"{self.key}.sees: fingerprint reads lengths alone, and would ignore the rest. "
                'Set it to "sizes", or use the attack "learned".'
            )
        self._expected: ReplyLengths | None = None
        self._requested = RequestedFiles(stage)
        self._blind = Mean(0, 1, skewed=stage.skewed_units)
        self._halves = [Counter[tuple[int, int]](), Counter[tuple[int, int]]()]
        self._unexplained = 0
        is_logged = stage.catalog.replies is not None and self._links[0] in USER_LINKS
        # On logged lengths: which requests are judged by what the first half taught.
        self._second = second_half(stage.requests) if is_logged else None
        # The request and the length of each frame from `_first` on, until it is guessed.
        self._waiting = np.empty((2, 0), np.int64)

    def grant(self, batch: Batch, rows: Ints) -> Mapping[str, Any] | None:
        if self._expected is not None or not batch.frames.during("delivery").any():
            return None
        table = self.stage.reply_lengths(self._links[0], batch.published)
        if table is None or not table.weights.any():
            return None
        self._expected = merged(table)
        if self._second is not None:
            halves = (~self._second, self._second)
            return {"halves": [vars(taught(self.stage, half)) for half in halves]}
        return {"replies": vars(self._expected), "taste": self._local_taste()}

    def _local_taste(self) -> Floats:
        """How much more than in the whole network each file is asked for behind the taps."""
        requests = self.stage.requests
        pairs = [pair for tap in self.access.taps for pair in tap_directions(tap)]
        if not pairs or self._links[0] in (*self.access.taps, "core"):
            return np.ones(self.stage.catalog.files)
        users = np.arange(requests.users)
        itinerary = self.stage.itinerary()
        cells = self._cells_behind(pairs)
        if self._links[0] in ("access", "macro"):
            local = requests.frequencies(np.isin(USER + users, pairs))
        elif itinerary is None:
            local = requests.frequencies(np.isin(self.stage.topology.home(users), cells))
        elif requests.trace is None:
            local = requests.frequencies()
        else:
            counted = np.arange(requests.warmup, requests.count)
            behind = counted[np.isin(itinerary.homes(requests.first + counted), cells)]
            asked = np.bincount(requests.trace.files[behind], minlength=self.stage.catalog.files)
            local = asked / float(max(len(behind), 1))
        overall = requests.frequencies()
        return np.divide(local, overall, out=np.zeros(len(local)), where=overall > 0)

    def _cells_behind(self, pairs: list[tuple[int, int]]) -> Ints:
        """The cells whose users' requests may cross these links."""
        assert self._expected is not None
        ends = np.array(pairs)
        cells: Ints = index(ends[role(ends) == CELL])
        graph = self.stage.topology.graph
        if graph is None:
            return cells
        if self._links[0] == "transit" and self._expected.direction is not None:
            one, other = index(ends).T
            cells = np.where(graph.next_hops[one] == other, one, other)
        return graph.behind(cells)

    def feed(self, batch: Batch, rows: Ints) -> None:
        self._requested.feed(batch)
        shown = np.stack([batch.frames.request[rows], batch.frames.length[rows]])
        self._waiting = np.concatenate([self._waiting, shown], axis=1)

    def score(self, answer: Guesses) -> None:
        assert self._expected is not None
        places = answer.frames - self._first
        requests, lengths = self._waiting[:, places]
        self._waiting = self._waiting[:, places.max() + 1 :]
        self._first += int(places.max()) + 1

        counted = self.stage.counted(requests)
        requests = requests[counted]
        files = self._requested.of(requests)
        units = self.stage.units(requests)
        fields = {name: np.asarray(values) for name, values in answer.fields.items()}
        if self._second is None:
            fields["file"] = fields["file"][counted]
        else:
            other_half = np.where(self._second[requests - self.stage.requests.first], 0, 1)
            frames = np.flatnonzero(counted)
            fields = {name: both[other_half, frames] for name, both in fields.items()}
        self._unexplained += int(fields["unexplained"].sum())
        self.error.add(fields["file"] != files, units)
        seen_at = answer.frames[counted]
        self.guess_log.add("file", fields["file"], files, request=requests, places=seen_at)
        self._blind.add(files != fields["favourite"], units)
        workload = self.stage.requests
        late = 2 * (requests - workload.first) >= workload.warmup + workload.count
        for half, rows in zip(self._halves, (~late, late), strict=True):
            half.update(zip(files[rows].tolist(), lengths[counted][rows].tolist(), strict=True))

    def finish(self, published: Mapping[str, Any]) -> Finding:
        seen = self._halves[0] + self._halves[1]
        if self._expected is None or not seen:
            nothing = dict.fromkeys(("error", "prior_error", "bits", "certain"), Metric())
            return Finding(
                nothing, None, "It saw no reply, which says nothing about the leak.", evidence=0
            )
        metrics = self._metrics(self._expected, seen)
        right, blind = (1 - (metrics[key].measured or 0) for key in ("error", "prior_error"))
        learned = (
            f"It named the file behind {right:.1%} of {seen.total():,} replies from their "
            f"lengths. Popularity alone gives {blind:.1%}."
        )
        sure = self._certain(self._expected, seen)
        metrics["certain"] = Metric(sure.total() / seen.total())
        details = {
            "certain": [
                {"file": masked_url(self.stage.catalog.id(file)), "requests": requests}
                for file, requests in sure.most_common(MOST_LISTED)
            ]
        }
        if sure:
            learned += f" In {sure.total() / seen.total():.1%}, no other file has that length."
        if self.stage.catalog.lengths is None:
            learned += ' All files have one length here: catalog.lengths is not "real".'
        if self._unexplained > MOST_UNEXPLAINED * seen.total():
            learned += (
                f" No file explains the length of {self._unexplained:,} frames, so a better "
                "attack may learn more."
            )
        if why := self.stage.requests.dependence:
            learned += f" It judged each reply alone, and has no prediction, since {why}."
        least_error = metrics["error"].low or 0
        if policy := self._lasting_policy():
            metrics = {name: Metric(metric.measured) for name, metric in metrics.items()}
            learned += (
                f" There is no interval, since under {policy} the first requests may decide "
                "which files miss. A sweep over seeds gives one."
            )
        granted = "It was granted the files' sizes, which anyone can crawl, and their popularity."
        if self._second is not None:
            metrics["held_out_error"] = Metric(metrics["error"].measured)
            whose = "users" if splits_users(self.stage.requests) else "log, in time,"
            granted = (
                "It was granted the files' usual sizes, which anyone can crawl. Each reply was "
                f"judged only by what the other half of the {whose} taught."
            )
        elif all(self._halves):
            held_out = held_out_error(self._expected, self._halves)
            metrics["held_out_error"] = Metric(held_out)
            if held_out < least_error:
                granted += (
                    " The leak is larger than this: an attack trained on half of these replies "
                    f"would name {1 - held_out:.1%} of the rest."
                )
            elif self.stage.requests.trace is not None:
                granted += (
                    " With each half of the log attacked on the other half's popularity, it would "
                    f"name {1 - held_out:.1%}."
                )
        repair = more_padding(self.stage)
        return Finding(metrics, None, learned, repair, details=details, granted=granted)

    def _lasting_policy(self) -> str | None:
        """The eviction policy, if the taps hear only its misses and the whole run is one unit."""
        policy = getattr(self.stage.settings, "policy", None)
        if self._links[0] not in ("transit", "backhaul", "core") or not isinstance(policy, str):
            return None
        is_added = policy in self.stage.scenario.policies
        return policy if is_added or (policy in POLICIES and policy not in FORGETFUL) else None

    def _metrics(self, expected: ReplyLengths, seen: Counter[tuple[int, int]]) -> dict[str, Metric]:
        pairs = sorted(seen)
        files, lengths = np.array(pairs).T
        bits = information(files, lengths, np.array([seen[pair] for pair in pairs], float))
        whole_class = self._links[0] in self.access.taps
        if not (expected.exact and whole_class) or self.stage.requests.dependence:
            error = self.error.metric()
            blind = self._blind.metric()
            return {"error": error, "prior_error": blind, "bits": Metric(bits)}
        weights = expected.weights
        if self._second is not None:  # the best error for these very replies is out of its reach
            predicted = information(expected.files, expected.lengths, weights)
            errors = {"error": self.error.metric(), "prior_error": self._blind.metric()}
            return errors | {"bits": Metric(bits, predicted=predicted)}
        favourite = np.bincount(expected.files, weights).max() / weights.sum()
        return {
            "error": self.error.metric(best_error(expected.lengths, weights)),
            "prior_error": self._blind.metric(1 - float(favourite)),
            "bits": Metric(bits, predicted=information(expected.files, expected.lengths, weights)),
        }

    def _certain(self, expected: ReplyLengths, seen: Counter[tuple[int, int]]) -> Counter[int]:
        """For each file, how many of its replies had a length that no other file has."""
        # A user may ask for any file, but on other links a weight of 0 means that it never passes.
        possible = (expected.weights > 0) | (self._links[0] in USER_LINKS)
        pairs = sorted(seen)
        files, lengths = np.hstack(
            [np.array(pairs).T, [expected.files[possible], expected.lengths[possible]]]
        )
        named = Counter[int]()
        for file, length in compress(pairs, certain(files, lengths, np.ones(len(files)))):
            named[file] += seen[file, length]
        return named
