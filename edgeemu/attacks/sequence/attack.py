"""The eavesdropper, as two attackers who each listen to half of the users."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from msgspec import structs

from edgeemu.attacks.attack import Access, Attack, Brief
from edgeemu.attacks.scoring.guesses import Guesses
from edgeemu.attacks.sequence.model import Attacker, Crawl, Tapped
from edgeemu.attacks.sequence.scorer import HALVES, SequenceScorer, half, replies_to_users
from edgeemu.engine import index
from edgeemu.maths import Ints
from edgeemu.scenario.schema.settings import Settings
from edgeemu.scheme.sizes.stage import SizedStage
from edgeemu.scheme.stage import Stage
from edgeemu.trace.view import View


class Sequence(Attack[Settings]):
    """Names the file behind each reply from the lengths of the user's whole visit."""

    name = "sequence"
    scorer = SequenceScorer
    needs = "headers"
    access = Access(taps=["access"], sees="headers", phases=["delivery"])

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
        self._crawl: Crawl | None = None
        self._stride = 1
        self._listeners = {name: _Listener() for name in HALVES}

    def observe(self, view: View) -> None:
        if "crawl" in view.granted:
            self._crawl = Crawl(**view.granted["crawl"])
        self._stride = view.granted.get("stride", self._stride)
        rows = np.flatnonzero(replies_to_users(view))
        tapped = Tapped(index(view.receiver[rows]), view.time[rows], view.length[rows])
        for parity, (name, listener) in enumerate(self._listeners.items()):
            own = half(tapped.users, self._stride) == parity
            listener.hear(view.first + rows[own], tapped.rows(own))
            if name in view.granted:
                listener.learn(view.granted[name])

    def finish(self) -> Guesses | None:
        listeners = self._listeners.values()
        if self._crawl is None or not all(listener.is_ready for listener in listeners):
            return None
        frames, files, blind = np.hstack([listener.guess(self._crawl) for listener in listeners])
        order = np.argsort(frames)
        return Guesses(frames[order], {"file": files[order], "blind": blind[order]})


class _Listener:
    """Hears one half of the users, and is told the true visits of the other."""

    def __init__(self) -> None:
        self._heard: list[Ints] = []
        self._told: list[Ints] = []

    def hear(self, frames: Ints, tapped: Tapped) -> None:
        if len(frames):
            self._heard.append(np.stack([frames, tapped.users, tapped.times, tapped.lengths]))

    def learn(self, visits: Mapping[str, Ints]) -> None:
        self._told.append(np.stack([visits[key] for key in ("files", "users", "times", "lengths")]))

    @property
    def is_ready(self) -> bool:
        return bool(self._heard and self._told)

    def guess(self, crawl: Crawl) -> Ints:
        """Three rows: the frames, their files, and their files if lengths said nothing."""
        files, *known = np.hstack(self._told)
        frames, *heard = np.hstack(self._heard)
        taught, tapped = Tapped(*known), Tapped(*heard)
        attacker = Attacker(_with_framing(crawl, taught.lengths, files), taught, files)
        return np.stack([frames, attacker.name(tapped), attacker.name_blind(tapped)])


def _with_framing(crawl: Crawl, lengths: Ints, files: Ints) -> Crawl:
    """A plug-in's replies may have a longer frame than ours. If so, most files are off by one
    amount, and none is as crawled."""
    pairs = np.unique(np.stack([files, lengths - crawl.lengths[files]]), axis=1)
    shifts, counts = np.unique(pairs[1], return_counts=True)
    if 2 * counts.max() <= pairs.shape[1] or 0 in shifts:
        return crawl
    return Crawl(crawl.lengths + shifts[counts.argmax()], crawl.items)
