"""Chooses the frames that fit one page, and says which were left out."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

from edgeemu.report.numbers import counted
from edgeemu.report.run.frames import Frame, frames_of, milliseconds
from edgeemu.trace.query.selection import Selection


@dataclass(frozen=True)
class Stretch:
    """The frames of one stage that a page has, and how many more match its filters."""

    stage: str
    frames: list[Frame]
    left_out: int

    @property
    def omission(self) -> str:
        """A sentence on the frames that were left out."""
        start = f", from {milliseconds(self.frames[-1]['sent'])}ms on" if self.frames else ""
        return f"{counted(self.left_out, 'frame')} of {self.stage}{start}"


def stretches(selection: Selection, most: int) -> list[Stretch]:
    """The first frames of each stage. A limit counts from the start, as in every listing."""
    run = selection.run
    filters = selection.filters
    stages = dict.fromkeys(part.stage for part in run.trace if filters.may_match(part))
    narrowed = {stage: replace(filters, stages=(stage,)) for stage in stages}
    counts = {stage: Selection(run, each).count() for stage, each in narrowed.items()}
    shares = fair_shares(_within_limit(counts, filters.limit), most)
    chosen = []
    for stage, count in counts.items():
        if count:
            first = Selection(run, replace(narrowed[stage], limit=shares[stage]))
            chosen.append(Stretch(stage, list(frames_of(first)), count - shares[stage]))
    return chosen


def fair_shares(counts: Mapping[str, int], room: int) -> dict[str, int]:
    """Equal shares of the room. What a short stage does not need goes to the longer ones."""
    shares: dict[str, int] = {}
    for stage in sorted(counts, key=counts.__getitem__):
        shares[stage] = min(counts[stage], room // (len(counts) - len(shares)))
        room -= shares[stage]
    return shares


def _within_limit(counts: Mapping[str, int], limit: int | None) -> dict[str, int]:
    left = sum(counts.values()) if limit is None else limit
    kept = {}
    for stage, count in counts.items():
        kept[stage] = min(count, left)
        left -= kept[stage]
    return kept
