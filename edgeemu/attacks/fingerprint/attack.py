"""The eavesdropper, who looks up the length of each reply."""

from dataclasses import replace
from typing import Any, Final

import numpy as np
from msgspec import structs

from edgeemu.attacks.attack import Access, Attack, Brief
from edgeemu.attacks.fingerprint.scorer import FingerprintScorer
from edgeemu.attacks.fingerprint.tables import Decoder, blended
from edgeemu.attacks.listening import Listening
from edgeemu.attacks.scoring.guesses import Guesses
from edgeemu.maths import Floats, Ints
from edgeemu.scenario.schema.settings import Settings
from edgeemu.scheme.sizes.lengths import ReplyLengths
from edgeemu.scheme.sizes.stage import RequestedFiles, SizedStage
from edgeemu.scheme.stage import Stage
from edgeemu.trace.view import DOWN, View

MOST_REHEARSED: Final = 500_000
"""Replies after which it ends its own emulation."""


class Fingerprint(Attack[Settings]):
    """Names the file behind each reply from its length, given the files' sizes and popularity."""

    name = "fingerprint"
    scorer = FingerprintScorer
    rehearses = True
    access = Access(taps=["access"], sees="sizes", phases=["delivery"])

    @classmethod
    def suits(cls, stage: type[Stage[Any]]) -> bool:
        return issubclass(stage, SizedStage)

    @classmethod
    def default_access(cls, stage: type[Stage[Any]]) -> Access:
        if issubclass(stage, SizedStage):
            return structs.replace(cls.access, taps=[stage.user_link])
        return cls.access

    def __init__(self, brief: Brief[Settings]) -> None:
        super().__init__(brief)
        self._decoder: Decoder | None = None
        self._halves: list[Decoder] = []
        self._direction: int | None = DOWN
        self._shortest = 0

    def observe(self, view: View) -> Guesses | None:
        if "replies" in view.granted:
            self._prepare(ReplyLengths(**view.granted["replies"]), view.granted["taste"])
        if "halves" in view.granted:
            self._halves = [Decoder(ReplyLengths(**table)) for table in view.granted["halves"]]
        rows = self._replies(view)
        if self._halves and len(rows):
            return self._guess_twice(view, rows)
        if self._decoder is None or not len(rows):
            return None
        lengths = view.length[rows]
        fields: dict[str, Ints | int] = {
            "file": self._decoder.files(lengths),
            "favourite": self._decoder.favourite,
            "unexplained": len(lengths) - self._decoder.explains(lengths),
        }
        return Guesses(view.first + rows, fields)

    def _guess_twice(self, view: View, rows: Ints) -> Guesses:
        """Each field has a row for each half's teaching. It cannot tell whose reply a frame is."""
        lengths = view.length[rows]
        fields = {
            "file": np.stack([half.nearest_files(lengths) for half in self._halves]),
            "favourite": np.stack([np.full(len(rows), half.favourite) for half in self._halves]),
            "unexplained": np.stack([~np.isin(lengths, half.lengths) for half in self._halves]),
        }
        return Guesses(view.first + rows, fields)

    def _replies(self, view: View) -> Ints:
        replies = view.during("delivery") & (view.length >= self._shortest)
        if self._direction is not None:
            replies &= view.direction == self._direction
        return np.flatnonzero(replies)

    def _prepare(self, table: ReplyLengths, taste: Floats) -> None:
        self._direction = table.direction
        self._shortest = table.shortest
        if not table.exact:
            table = blended(table, *self._rehearse())
        self._decoder = Decoder(replace(table, weights=table.weights * taste[table.files]))

    def _rehearse(self) -> tuple[Ints, Ints]:
        """The file and the length of each reply that it taps in an emulation of its own."""
        assert self.brief.rehearse is not None
        stage, batches = self.brief.rehearse(0)
        assert isinstance(stage, SizedStage)
        listening = Listening(stage, self.brief.access)
        requested = RequestedFiles(stage)
        files = []
        lengths = []
        for batch in batches:
            requested.feed(batch)
            view, rows = listening.cut(batch)
            rows = rows[self._replies(view)]
            rows = rows[stage.counted(batch.frames.request[rows])]
            files.append(requested.of(batch.frames.request[rows]))
            lengths.append(batch.frames.length[rows])
            if sum(map(len, files)) >= MOST_REHEARSED:
                break
        return np.concatenate(files), np.concatenate(lengths)
