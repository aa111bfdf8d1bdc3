"""What the times of the adversary's own frames say of each probe."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Final

from edgeemu.attacks.probe.rounds import Rounds

ROUNDING: Final = 100
"""Nanoseconds. Each link rounds a frame's time on the wire by up to one, as its length decides."""


@dataclass
class Exchange:
    """One request and its reply, in nanoseconds. A reply that never came takes for ever."""

    sent: int
    arrived: float = math.inf
    on_the_wire: int = 0
    """The time that the reply's length explains, over all the links of a miss."""

    @property
    def wait(self) -> float:
        return self.arrived - self.sent - self.on_the_wire


@dataclass(frozen=True)
class Timings:
    """The attack's answer, by the probes' first tickets."""

    delays: dict[int, float]
    """The lower, the likelier a neighbour's file."""
    too_quick: set[int]
    """Those answered sooner than a miss can be."""

    @classmethod
    def of(cls, exchanges: Mapping[int, Exchange], rounds: Rounds, quickest_miss: int) -> "Timings":
        """`exchanges` are by ticket, in the order of sending."""
        waits = [each.wait for each in exchanges.values()]
        delays = _overtaking(exchanges.values()) if rounds.goes_by_order else waits
        means: dict[int, float] = {}
        too_quick = set()
        for ticket, wait, delay in zip(exchanges, waits, delays, strict=True):
            if (probe := rounds.probe_of(ticket)) is None:
                continue
            means[probe] = means.get(probe, 0.0) + delay / rounds.repeats
            if ticket == probe and wait < quickest_miss - ROUNDING:
                too_quick.add(probe)
        return cls(_levelled(means), too_quick)


def _overtaking(exchanges: Iterable[Exchange]) -> list[float]:
    """For each reply, minus its lead over the last of those that were asked for before it.

    Waits would not do in a burst. They grow with a probe's place in it, and so does the chance that
    the burst has evicted its file. But replies that all queue alike come in order.
    """
    delays = []
    last = -math.inf
    for exchange in exchanges:
        if math.isinf(exchange.arrived):
            delays.append(math.inf)
        else:
            last = max(last, exchange.arrived)
            delays.append(exchange.arrived - last)
    return delays


def _levelled(delays: Mapping[int, float]) -> dict[int, float]:
    """Makes equal those that differ only by rounding, or they would rank the files."""
    levelled = {}
    level = -math.inf
    for ticket, delay in sorted(delays.items(), key=lambda each: each[1]):
        if delay > level + ROUNDING:
            level = delay
        levelled[ticket] = level
    return levelled
