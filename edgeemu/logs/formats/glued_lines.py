"""Lines of a log that hold two requests, as a crash or `cat` leaves them when a line has no end."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from edgeemu.tables.grid import Mask, mask
from edgeemu.tables.io.text import sample_lines
from edgeemu.tables.io.unpacking import Content

TIME_AND_METHOD = r'\d\d:\d\d:\d\d.*[ "](?:GET|HEAD|POST|PUT|PATCH|DELETE|OPTIONS|CONNECT) '
"""A sound line may have a second time or a second request, but hardly both."""


@dataclass(frozen=True)
class GluedLines:
    twice: str | None

    @classmethod
    def of(cls, content: Content, landmark: str) -> "GluedLines":
        """A line with the `landmark` twice is glued, unless most lines have it twice."""
        twice = f"{landmark}.*{landmark}"
        lines = pa.array(sample_lines(content), pa.string())
        is_usual = pc.match_substring_regex(lines, twice).true_count > len(lines) / 2
        return cls(None if is_usual else twice)

    def among(self, lines: pa.Array) -> Mask:
        if self.twice is None:
            return np.zeros(len(lines), np.bool_)
        return mask(pc.match_substring_regex(lines, self.twice))
