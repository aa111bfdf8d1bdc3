"""The frames behind each probe, for the saved guesses."""

import math
from collections import defaultdict
from collections.abc import Mapping

from edgeemu.attacks.probe.rounds import Rounds
from edgeemu.maths import Ints
from edgeemu.scheme.serving.users import Reply, Request, owner
from edgeemu.trace.batch import Frames
from edgeemu.trace.store.guess_log import GuessLog


class ProbeFrames:
    """By ticket: the file that a probe asked for, and the places of its frames in the view."""

    def __init__(self, rounds: Rounds) -> None:
        self._rounds = rounds
        self._files: dict[int, int] = {}
        self._places: defaultdict[int, list[int]] = defaultdict(list)

    def feed(self, log: GuessLog, frames: Frames, rows: Ints, own: range) -> None:
        if not log.saving:
            return
        for kind, ends in ((Request, frames.sender), (Reply, frames.receiver)):
            is_own = (ends[rows] >= own.start) & (ends[rows] < own.stop)
            (chosen,) = (frames.of(kind)[rows] & is_own).nonzero()
            messages: list[Request | Reply] = list(frames.decode(kind, rows[chosen]))
            for place, message in zip(chosen.tolist(), messages, strict=True):
                if (probe := self._rounds.probe_of(message.ticket)) is None:
                    continue
                self._places[probe].append(log.first + place)
                if isinstance(message, Request):
                    self._files[probe] = message.file

    def save(
        self, log: GuessLog, question: str, truth: Mapping[int, bool], waits: Mapping[int, float]
    ) -> None:
        """The attack only ranks its probes, so each has a score and no guess."""
        if not log.saving:
            return
        tickets = sorted(waits.keys() & truth.keys())
        log.add(
            question,
            None,
            [truth[ticket] for ticket in tickets],
            node=list(map(owner, tickets)),
            file=[self._files.get(ticket, -1) for ticket in tickets],
            score=[-waits[ticket] / 1e6 for ticket in tickets],
            reason=[self._reason(waits[ticket]) for ticket in tickets],
            places=[self._places[ticket] for ticket in tickets],
        )

    def _reason(self, wait: float) -> str:
        if math.isinf(wait):
            return "no reply came"
        mean = " on average" if self._rounds.repeats > 1 else ""
        if self._rounds.goes_by_order:
            return f"the reply overtook earlier ones by {abs(wait) / 1e6:.3f} ms{mean}"
        return f"the reply took {wait / 1e6:.3f} ms{mean}, apart from its length"
