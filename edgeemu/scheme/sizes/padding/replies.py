"""The table that a padding is fitted to."""

from dataclasses import dataclass

import numpy as np

from edgeemu.maths import Bools, Floats, Ints


@dataclass(frozen=True)
class Replies:
    """Unpadded replies, as rows. A file may have many rows, and rows may repeat."""

    files: Ints
    lengths: Ints
    """In bytes, header included."""
    weights: Floats
    """How often the file comes with that length, in any unit."""
    bodiless: Bools | None = None
    """Which rows can have no body to pad, as a 304 cannot. An empty file has a body."""

    @classmethod
    def of_files(cls, sizes: Ints, popularity: Floats) -> "Replies":
        """For files that have one length each."""
        return cls(np.arange(len(sizes)), sizes, popularity)

    @property
    def total_bytes(self) -> float:
        return float(np.sum(self.weights * self.lengths))

    def with_bodies(self) -> "Replies":
        if self.bodiless is None:
            return self
        rows = ~self.bodiless
        return Replies(self.files[rows], self.lengths[rows], self.weights[rows])
