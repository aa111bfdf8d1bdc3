"""Cuts questions and frames into blocks, at places that do not depend on where batches end."""

from collections.abc import Iterator
from typing import Final

import numpy as np

from edgeemu.attacks.learned.view.questions import Questions
from edgeemu.attacks.learned.view.traffic import Traffic
from edgeemu.attacks.learned.view.window import Window

MOST_QUESTIONS: Final = 1 << 15
MOST_FRAMES: Final = 1 << 18
"""Between a block's first question and its last."""
FRAMES_AHEAD: Final = 1 << 15
"""After a block's last question."""
FRAMES_BEHIND: Final = 1 << 10
"""Before its first."""


class Blocks:
    """Holds each question until the frames that follow it have come."""

    def __init__(self, of_nodes: bool) -> None:
        """Any frame of a stage may bear on a node's secret, so those make a single block."""
        self._of_nodes = of_nodes
        self._traffic: list[Traffic] = []
        self._questions: list[Questions] = []

    def add(self, traffic: Traffic, questions: Questions) -> None:
        self._traffic.append(traffic)
        self._questions.append(questions)

    def ready(self, *, ended: bool) -> Iterator[Window]:
        """The blocks that no later frame or question can change."""
        if not self._traffic or (self._of_nodes and not ended):
            return
        traffic = Traffic.joined(self._traffic)
        questions = Questions.joined(self._questions)
        if self._of_nodes:
            yield Window(traffic, questions[np.argsort(questions.node)])
            return
        while len(questions):
            places = np.searchsorted(traffic.time, questions.time[:MOST_QUESTIONS], "right")
            limit = places[0] + MOST_FRAMES
            count = int(np.searchsorted(places, limit, "right"))
            stop = int(places[count - 1]) + FRAMES_AHEAD
            closed = count == MOST_QUESTIONS or len(traffic) > limit
            if not (ended or (closed and len(traffic) >= stop)):
                break
            yield Window(traffic[_start(traffic, questions.time) : stop], questions[:count])
            questions = questions[count:]
        earliest = questions.time if len(questions) else traffic.time[-1:]
        self._traffic = [traffic[_start(traffic, earliest) :]]
        self._questions = [questions]


def _start(traffic: Traffic, times: np.ndarray) -> int:
    """The first frame that a question at the first of these times may need."""
    return max(0, int(np.searchsorted(traffic.time, times[:1]).sum()) - FRAMES_BEHIND)
