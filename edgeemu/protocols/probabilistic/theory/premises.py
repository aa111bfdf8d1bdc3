"""What the paper claims, and where a scenario departs from its premises."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy

from edgeemu.extend import CELL, Claim, Estimate, SizedStage, tap_directions
from edgeemu.maths import Bools
from edgeemu.protocols.probabilistic.theory.placements import Policy
from edgeemu.protocols.probabilistic.theory.sizes import all_equal, unprotected_error
from edgeemu.protocols.probabilistic.theory.tastes import TOP_FILES, strays, tally

OFF_PLAN = 0.1
"""The share of the requests, or of the busiest cell's, that may stray from the plan."""
REPEATED = "Replies are lost or repeated, and the authors assume one to a request."
_FALSE_ALARM = 0.001


@dataclass(frozen=True)
class Departures:
    """The premises of the paper's formulas that a scenario does not meet."""

    estimate: bool
    """The policy is planned on a survey's estimate of popularity."""
    sizes: bool
    """Files differ in length on the wire."""
    tastes: bool
    """The requests do not follow the catalog's popularity in every cell."""
    faults: bool
    backhaul_loss: bool
    access_loss: bool
    """This repeats hits and misses alike, so it changes the cost and not the privacy."""
    walking: bool = False
    """The cells' shares in the policy are those of the long run, and not of this one."""
    off_plan: bool = False
    """Walking users are far from those shares."""
    dependence: str | None = None
    """Why drawn requests are not independent, as a clause."""

    @classmethod
    def of(cls, stage: SizedStage[Any]) -> "Departures":
        scenario = stage.scenario
        place = list(scenario.stages).index(stage.name)
        movement = stage.topology.movement
        walking = movement is not None and movement.walk is not None
        return cls(
            estimate=stage.receives(Estimate),
            sizes=not all_equal(stage.lengths.padded),
            tastes=_has_other_tastes(stage),
            faults=any(fault.stage <= place for fault in scenario.faults),
            backhaul_loss=scenario.links["backhaul"].loss > 0,
            access_loss=scenario.links["access"].loss > 0,
            walking=walking,
            off_plan=walking and _is_off_plan(stage),
            dependence=stage.requests.dependence,
        )

    def sentences(self) -> list[str]:
        """Those that put a verdict outside the authors' model."""
        said = []
        if self.estimate:
            said.append("The policy is planned on an estimate, and the authors' on the truth.")
        if self.sizes:
            said.append("The files differ in size, and the authors assume that they do not.")
        if self.dependence:
            said.append(f"Here {self.dependence}, and the authors draw each afresh.")
        elif self.tastes:
            said.append("The log's cells do not share the one popularity that the policy needs.")
        if self.walking:
            said.append("Users walk, and the authors give each cell a fixed share of the requests.")
        if self.faults or self.backhaul_loss:
            said.append(REPEATED)
        return said


def claim_on(stage: SizedStage[Any], policy: Policy, sees: str) -> Claim:
    """The claim against one who hears the cells in the proportions of the policy's shares."""
    unprotected = 0.0  # the payload names the file
    if sees != "payloads":
        loss = stage.scenario.links["backhaul"].loss
        unprotected = unprotected_error(
            policy, stage.catalog.popularity, stage.lengths.padded, sees == "headers", loss
        )
    return Claim("error", ">=", policy.target, unprotected)


def timed_out(stage: SizedStage[Any], requests: int, replies: int) -> bool:
    """Whether these requests had more replies than loss on the access links explains.

    Where any link can lose a frame, users ask again after a timeout. Behind a slow backhaul only
    misses wait that long, so the replies are no longer a fair sample of the requests.
    """
    repeats = replies - requests
    if repeats <= 0 or not requests:
        return False
    arrives = 1 - stage.scenario.links["access"].loss
    return arrives == 1 or bool(scipy.special.nbdtrc(repeats - 1, requests, arrives) < _FALSE_ALARM)


def tapped_cells(taps: Sequence[str], cells: int) -> Bools:
    """Which cells' replies on the backhaul these taps hear."""
    if "backhaul" in taps:
        return np.ones(cells, bool)
    ends = [end for tap in taps for sender, end in tap_directions(tap) if sender < end]
    return np.isin(CELL + np.arange(cells), ends)


def _is_off_plan(stage: SizedStage[Any]) -> bool:
    planned = stage.cell_shares
    gaps = np.abs(stage.visited_spots().cell_shares() - planned)
    busiest = planned.argmax()
    return bool(
        gaps.sum() > OFF_PLAN * planned.sum() or gaps[busiest] > OFF_PLAN * planned[busiest]
    )


def _has_other_tastes(stage: SizedStage[Any]) -> bool:
    requests = stage.requests
    memory = requests.memory
    if requests.trace is None and not (memory and (memory.tastes or memory.drift)):
        return False
    counts = np.zeros((stage.topology.cells, TOP_FILES + 1), np.int64)
    itinerary = stage.itinerary()
    for numbers, _, users, files in requests.blocks(0, requests.count):
        homes = stage.topology.home(users) if itinerary is None else itinerary.homes(numbers)
        covered = homes >= 0
        counts += tally(homes[covered], files[covered], len(counts))
    return strays(counts, stage.catalog.popularity)
