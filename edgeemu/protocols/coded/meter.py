"""The backhaul rate from the base station's frames, beside what the plan predicts."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from edgeemu.extend import (
    BS,
    DRAWN_FILES,
    Batch,
    Mean,
    Metric,
    Outcome,
    Picture,
    Requested,
    Series,
    ServingMeter,
    ServingStage,
    frame_length,
)
from edgeemu.maths import Floats, Ints
from edgeemu.protocols.coded.messages import TopUp
from edgeemu.protocols.coded.settings import CodedSettings
from edgeemu.protocols.coded.theory import placement
from edgeemu.protocols.coded.theory.coverage import cover, most_in_range
from edgeemu.protocols.coded.theory.mds import Code
from edgeemu.protocols.coded.theory.planning import Plan, published_plan

EMPTY_TOP_UP = frame_length(TopUp(0, 0, 0, b""))


def unlike_the_theory(stage: ServingStage[CodedSettings]) -> str | None:
    """Which premise of the paper's formulas the scenario breaks, if any."""
    trace = stage.requests.trace
    if stage.scenario.lossy:
        return "frames can be lost"
    if trace is not None and (trace.users is not None or trace.locations is not None):
        return "the users of a log may have different tastes in different places"
    return stage.requests.dependence


class CodedMeter(ServingMeter):
    """As in Eq. 1, the rate counts all that the base station sends, over the macro link too."""

    def __init__(self, stage: ServingStage[CodedSettings], code: Code) -> None:
        super().__init__(stage)
        self._code = code
        self._sent = Mean(0)

    def feed(self, batch: Batch) -> None:
        super().feed(batch)
        frames = batch.frames
        asked = batch.facts(Requested)["request"]
        self._add(np.zeros(len(asked), np.int64), asked, count=1)
        sent = frames.of(TopUp) & (frames.sender == BS)
        self._add(frames.length[sent] - EMPTY_TOP_UP, frames.request[sent], count=0)

    def _add(self, sizes: Ints, requests: Ints, count: int) -> None:
        """Adds bytes to the rate's numerator, and `count` for each to its denominator."""
        counted = self.stage.counted(requests)
        self._sent.add(sizes[counted], self.stage.units(requests[counted]), count)

    def finish(self, published: Mapping[str, Any]) -> Outcome:
        served = super().finish(published)
        stage = self.stage
        topology = stage.topology
        code = self._code
        spots = stage.visited_spots()
        places = spots.topology.users
        reaching = np.bincount(spots.topology.coverage(np.arange(places))) / places
        details = {"coverage": reaching[1:], "uncovered": reaching[0], "packet_bytes": code.size}
        if "plan" not in published:  # the provider never answered
            unknown = {"backhaul_rate": Metric(), "min_cache": Metric()}
            return Outcome(unknown | served.metrics, details)
        plan = published_plan(published["plan"])
        popularity = stage.catalog.popularity
        held = plan.held(len(popularity))
        load = plan.requests_per_cell
        caching = plan.caching(topology.cells)
        shares = cover(spots.topology, spots.shares, caching).shares
        rate = None
        notes = []
        if why := unlike_the_theory(stage):
            notes.append(f"backhaul_rate has no prediction, because {why}.")
        else:
            asked = stage.requests.frequencies()
            rate = placement.backhaul_rate(asked, shares, held, plan.packets)
        metrics = {
            "backhaul_rate": self._sent.metric(rate, 1 / (code.size * code.packets)),
            "min_cache": Metric(predicted=placement.min_cache(popularity, load)),
        }
        details |= {
            "requests_per_cell": load,
            "cached": dict(zip(map(stage.catalog.id, plan.files), plan.counts, strict=True)),
            **_secrecy_conditions(plan, popularity, shares, most_in_range(spots.topology, caching)),
        }
        return Outcome(metrics | served.metrics, details, _pictures(reaching, held), notes)


def _secrecy_conditions(
    plan: Plan, popularity: Floats, coverage: Floats, reach: int
) -> dict[str, bool]:
    """Which of the paper's conditions the plan meets, at the true popularity."""
    held = plan.held(len(popularity))
    load = plan.requests_per_cell
    floor = placement.backhaul_floor(popularity, plan.packets, load)
    return {
        "s1_exact": placement.meets_s1(popularity, coverage, held, plan.packets, load),
        "s1_sufficient": bool((held >= floor).all()),
        "s2": bool((held * reach < plan.packets).all()),
    }


def _pictures(reaching: Floats, held: Ints) -> list[Picture]:
    drawn = held[:DRAWN_FILES].astype(float)
    cells = np.arange(float(len(reaching)))
    ranks = np.arange(1.0, len(drawn) + 1)
    users = Series("users", cells.tolist(), reaching.tolist(), "bars")
    packets = Series("each caching cell", ranks.tolist(), drawn.tolist(), "steps")
    return [
        Picture("Coverage", "cells in range", "share of users", [users]),
        Picture("Placement", "file, by rank of popularity", "packets held", [packets]),
    ]
