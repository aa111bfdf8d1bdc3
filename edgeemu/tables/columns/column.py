"""A column that a caller asks for, and the form in which headers are compared."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

Chosen = Mapping[str, str | int | Sequence[str | int]]
"""Each column's header name or position from 1, or a list of those that make it together."""


@dataclass(frozen=True)
class Column:
    """A column to look for. Its numbers must lie in [`low`, `high`]."""

    name: str
    """Its name in the table that is returned."""
    kind: Literal["text", "number", "time"]
    """How its values are read."""
    required: bool = True
    """Whether a file without it is refused."""
    aliases: tuple[str, ...] = ()
    """Other headers that stand for it."""
    low: float = -math.inf
    """The least number allowed."""
    high: float = math.inf
    """The greatest number allowed."""
    in_bytes: bool = False
    """A size whose unit counts. Its header may state one, and a blank never costs the row."""
    unknown: int | None = None
    """A number that stands for a blank. With one, no blank in this column costs the row."""


def folded(name: str) -> str:
    """A header name without its case, punctuation and bracketed unit: `Size (MB)` is `size`."""
    bare = re.sub(r"(?<=.)[(\[][^()\[\]]*[)\]]\s*$", "", name[:200])
    return re.sub(r"[\W_]+", "", bare.casefold())
