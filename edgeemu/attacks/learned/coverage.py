"""How much of the traffic that a claim is about the adversary hears. Only the scorer knows."""

from typing import Any

import numpy as np
from msgspec import structs

from edgeemu.attacks.attack import Access
from edgeemu.attacks.scoring.fairness import beyond_model, links_in_use
from edgeemu.engine.links import NEVER
from edgeemu.maths import Ints
from edgeemu.scheme.claim import Doubt
from edgeemu.scheme.stage import Stage
from edgeemu.trace.batch import Frames
from edgeemu.trace.view import LEVELS, Viewer, heard_classes


class Coverage:
    """Counts the frames that can bear on a secret: for requests, those after the first is made.

    A claim is about the view of the stage's `model`, or else about whole classes of link.
    """

    def __init__(self, stage: Stage[Any], access: Access) -> None:
        assert stage.secret is not None
        self.heard = 0
        self._missed = 0  # frames that the claim is about, and that are not in the view
        self._sees = access.sees
        self._model = stage.model if stage.model and stage.model.taps else None
        self._what = "the stage's `model`" if self._model else "the classes of link that it taps"
        self._since = NEVER if stage.secret.of == "request" else -1
        links = links_in_use(stage)
        whole = self._model or structs.replace(access, taps=heard_classes(access, links))
        whole = structs.replace(whole, at=None, range=None)
        narrower = beyond_model(structs.replace(whole, sees=access.sees), access, links)
        graph = stage.topology.graph
        next_hops = None if graph is None else graph.next_hops
        viewer = Viewer(structs.replace(whole, sees="headers"), next_hops=next_hops)
        self._whole = viewer if narrower else None

    def asked(self, times: Ints) -> None:
        """Takes the times of a batch's questions, before its frames."""
        self._since = int(times.min(initial=self._since))

    def feed(self, frames: Frames, rows: Ints) -> None:
        """Takes a batch's frames, of which the adversary sees `rows`."""
        self.heard += int(np.count_nonzero(frames.sent[rows] > self._since))
        if self._whole is not None:
            unseen = np.setdiff1d(self._whole.cut(frames)[1], rows, assume_unique=True)
            self._missed += int(np.count_nonzero(frames.sent[unseen] > self._since))

    def remark(self) -> str:
        """A sentence on what the view leaves out, if anything."""
        if not self._missed:
            return ""
        return f"Its view leaves out {self._missed:,} frames of {self._what}."

    def doubts(self, *, equal_views: bool) -> list[Doubt]:
        """`error` is over all secrets, so those that it cannot hear would pass for protected.

        Equal views vouch for the view itself, and so for the claim unless a `model` sees more.
        """
        if self._missed and (self._model or not equal_views):
            why = (
                f"it hears only part of {self._what}, so it might not break the claim even with "
                "no protection. Widen its taps, phases or direction."
            )
            return [Doubt("power", why)]
        level = self._model.sees if self._model else self._sees
        if equal_views and LEVELS.index(self._sees) < LEVELS.index(level):
            why = (
                f"the secret does not show in {self._sees}, but the claim is against an adversary "
                f'that sees {level}. Use sees = "{level}".'
            )
            return [Doubt("power", why)]
        return []
