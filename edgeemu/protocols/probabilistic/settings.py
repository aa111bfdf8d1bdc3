"""The `[probabilistic]` table."""

from typing import Literal

from edgeemu.extend import Count, PositiveCount, Probability, SizedSettings


class ProbabilisticSettings(SizedSettings, frozen=True):
    """Cells cache at random, so that a reply's length says little about the request."""

    policy: Literal["jpc", "dpc", "spc", "rda", "dummy", "popular"] = "jpc"
    """Joint, disjoint or scalable probabilistic caching, or one of the three baselines."""
    privacy: Probability | Literal["min", "max"] = "max"
    """The least error that the adversary must make. `min` is that of the cheapest placement."""
    chunks: PositiveCount | Literal["fewest"] = 1
    """Chunks per file, for `jpc` and `spc`. `fewest` finds the least that meets `hit_ratio`."""
    subsets: PositiveCount | list[PositiveCount] | None = None
    """For `spc`: a number of equal subsets of the files, or their sizes, most popular first."""
    hit_ratio: Probability = 0.0
    """A floor on the share of requests that find at least one chunk in their cell."""
    min_chunks: Count | list[Count] = 0
    """For `jpc`: chunks that every cell holds of each file. A list starts at the most popular."""
    against: Literal["paper", "cell-aware"] = "paper"
    """`cell-aware` is the repair: it solves for an adversary that sees which cell asked, and
    makes all of a cell's refills equally long."""
    redraw_every: PositiveCount = 250
    """Requests per epoch, over the whole network. Each epoch has a fresh placement."""

    @property
    def is_baseline(self) -> bool:
        """Whether cells simply hold the most popular files, in every epoch."""
        return self.policy in ("rda", "dummy", "popular")

    @property
    def cell_aware(self) -> bool:
        """Whether it plans for an adversary that sees which cell asked."""
        return self.against == "cell-aware"

    @property
    def pads_fills(self) -> bool:
        """Whether refills are equally long. A baseline's placement is no secret."""
        return self.cell_aware and not self.is_baseline
