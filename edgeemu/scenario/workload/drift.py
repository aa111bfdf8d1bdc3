"""Which item has which rank, as popularity drifts."""

import numpy as np

from edgeemu.engine.rng import derive
from edgeemu.maths import Ints


class Ranking:
    """At each step, `traded` ranks are picked at random, and their items move round in a ring.

    A step depends only on the key and its number, and can be undone. So one ranking is kept, and
    it is wound forwards or back to the step that is asked for.
    """

    def __init__(self, items: int, traded: int, key: int) -> None:
        self._traded = traded
        self._key = key
        self._step = 0
        self._items = np.arange(items)

    def items(self, ranks: Ints, steps: Ints) -> Ints:
        """The item that has each rank after so many steps. `steps` never falls."""
        found = np.empty_like(ranks)
        distinct, firsts = np.unique(steps, return_index=True)
        for step, first, last in zip(distinct, firsts, [*firsts[1:], len(ranks)], strict=True):
            self._wind_to(int(step))
            found[first:last] = self._items[ranks[first:last]]
        return found

    def _wind_to(self, step: int) -> None:
        while self._step < step:
            self._turn_ring(self._step, 1)
            self._step += 1
        while self._step > step:
            self._step -= 1
            self._turn_ring(self._step, -1)

    def _turn_ring(self, step: int, places: int) -> None:
        random = np.random.default_rng(derive(self._key, step))
        ring = random.choice(len(self._items), self._traded, replace=False)
        self._items[ring] = np.roll(self._items[ring], places)
