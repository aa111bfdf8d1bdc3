"""What the lease earns."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from edgeemu.extend import (
    DRAWN_FILES,
    Batch,
    Finished,
    Mean,
    Metric,
    Outcome,
    Picture,
    Series,
    SizedMeter,
    SizedStage,
)
from edgeemu.maths import Floats
from edgeemu.protocols.leasing.messages import Arranged, Bounded, Leased, Planned, Served, Stock
from edgeemu.protocols.leasing.settings import LeasingSettings
from edgeemu.protocols.leasing.theory.ambiguity_sets import Ball
from edgeemu.protocols.leasing.theory.benders import Market, capacity_of


class LeasingMeter(SizedMeter):
    """Revenue is the mean profit of a request, times all users, less the rent.

    A request's profit goes by where its bytes came from, and one that failed earns nothing.
    """

    stage: SizedStage[LeasingSettings]

    def __init__(
        self, stage: SizedStage[LeasingSettings], market: Market, capacity: Floats, price: Floats
    ) -> None:
        super().__init__(stage)
        self._market = market
        self._capacity = capacity
        self._price = price
        self._profit = Mean(0, market.ceiling, skewed=stage.skewed_units)
        self._earned: dict[int, float] = {}  # by request, until it has finished
        self._lease = np.zeros(stage.topology.cells, np.int64)
        self._bounds: list[dict[str, Any]] = []
        self._plan: Planned | None = None
        self._order = np.arange(stage.catalog.files)
        self._stocked: dict[tuple[int, int, int], int] = {}  # bytes, by cell, file and first byte

    def feed(self, batch: Batch) -> None:
        super().feed(batch)
        self._lease[batch.facts(Leased)["cell"]] = 1
        for _, plan in batch.logged(Planned):
            self._plan = plan
        for _, arranged in batch.logged(Arranged):
            self._order = np.frombuffer(arranged.files, np.int64)
        self._record_bounds(batch)
        self._record_stock(batch)
        self._record_profit(batch)

    def _record_bounds(self, batch: Batch) -> None:
        for _, bounds in batch.logged(Bounded):
            cut = "optimality" if bounds.feasible else "feasibility"
            lower = bounds.lower if math.isfinite(bounds.lower) else None
            self._bounds.append({"cut": cut, "lower": lower, "upper": bounds.upper})

    def _record_stock(self, batch: Batch) -> None:
        frames = batch.frames
        arrived = frames.of(Stock) & frames.on("backhaul") & ~frames.dropped
        for stock in frames.decode(Stock, arrived):
            for file, start, stop in zip(stock.files, stock.starts, stock.stops, strict=True):
                self._stocked[stock.cell, file, start] = stop - start

    def _record_profit(self, batch: Batch) -> None:
        stage = self.stage
        served = batch.facts(Served)
        finished = batch.facts(Finished)
        sizes = np.maximum(stage.lengths.sizes[served["file"]], 1)
        earned = self._market.earnings(served["cached"] / sizes, served["file"])
        for request, amount in zip(served["request"].tolist(), earned.tolist(), strict=True):
            self._earned.setdefault(request, amount)  # a reply that is sent again is paid once
        numbers = finished["number"]
        profits = np.array([self._earned.pop(number, 0.0) for number in numbers.tolist()])
        counted = stage.counted(numbers)
        self._profit.add((profits * finished["delivered"])[counted], stage.units(numbers[counted]))

    def finish(self, published: Mapping[str, Any]) -> Outcome:
        served = super().finish(published)
        catalog = self.stage.catalog
        rent = float(self._price @ self._lease)
        used, cached = self._placement()
        leased = np.flatnonzero(self._lease).tolist()
        details = {
            "lease": self._lease,
            "leased": [self.stage.topology.cell_id(each) for each in leased],
            "rent": rent,
            "planned_revenue": self._planned_revenue(rent),
            "used": used,
            "cached": {catalog.id(file): cached[file] for file in np.flatnonzero(cached).tolist()},
            "ball_holds_truth": self._ball_holds_truth(),
            "bounds": self._bounds,
        }
        pictures = list(served.pictures)
        if self._bounds:
            pictures.append(_bounds_picture(self._bounds))
        pictures.append(_cached_picture(cached))
        notes = list(served.notes)
        if self._disturbed():
            notes.append(
                "revenue has no prediction, since the plan assumes that no frame is lost and no "
                "node fails. details.planned_revenue has what it would earn then."
            )
        if why := self.stage.requests.dependence:
            notes.append(
                f"revenue has no prediction, and guaranteed_revenue does not bind, since {why}. "
                "The plan takes them as independent draws from one popularity."
            )
        if details["ball_holds_truth"] is False:
            notes.append(
                "The true popularity lies outside the ball, so guaranteed_revenue does not bind."
            )
        return Outcome(self._metrics(rent) | served.metrics, details, pictures, notes)

    def _disturbed(self) -> bool:
        stage = self.stage
        scenario = stage.scenario
        number = list(scenario.stages).index(stage.name)
        faulty = any(fault.stage == number for fault in scenario.faults)
        return faulty or any(scenario.links[link].loss for link in stage.links)

    def _planned_revenue(self, rent: float) -> float:
        catalog = self.stage.catalog
        plan = self._plan
        fractions = np.zeros(catalog.files) if plan is None else np.frombuffer(plan.fractions)
        return self._market.expected_earnings(fractions, catalog.popularity) - rent

    def _metrics(self, rent: float) -> dict[str, Metric]:
        plan = self._plan
        guaranteed = None if plan is None else plan.earnings - rent
        radius = None if plan is None else plan.radius
        unpredictable = self._disturbed() or self.stage.requests.dependence
        expected = None if unpredictable else self._planned_revenue(rent)
        return {
            "guaranteed_revenue": Metric(predicted=guaranteed),
            "revenue": self._profit.metric(expected, shift=-rent),
            "radius": Metric(radius),
            "capacity": Metric(capacity_of(tuple(self._lease), self._capacity)),
            "cuts": Metric(len(self._bounds)),
        }

    def _placement(self) -> tuple[Floats, Floats]:
        """The capacity used in each cell, and the share of each file that cells were sent."""
        file_lengths = self.stage.lengths.sizes
        used = np.zeros(len(self._lease))
        cached = np.zeros(self.stage.catalog.files)
        for (cell, file, _), length in self._stocked.items():
            used[cell] += self._market.sizes[file] * length / file_lengths[file]
            cached[file] += length / file_lengths[file]
        return used, cached

    def _ball_holds_truth(self) -> bool | None:
        plan = self._plan
        if plan is None:
            return None
        ball = Ball(self.stage.settings.metric, np.frombuffer(plan.centre), plan.radius)
        return ball.holds(self.stage.catalog.popularity[self._order])


def _bounds_picture(bounds: list[dict[str, Any]]) -> Picture:
    """There is an upper bound after every cut, and a lower one once a lease was feasible."""
    series = []
    for side in ("upper", "lower"):
        known = {
            float(cuts): each[side] for cuts, each in enumerate(bounds, 1) if each[side] is not None
        }
        if known:
            series.append(Series(f"{side} bound", list(known), list(known.values())))
    return Picture("Benders bounds", "cuts", "worst-case revenue", series)


def _cached_picture(cached: Floats) -> Picture:
    shares = cached[:DRAWN_FILES].tolist()
    ranks = np.arange(1.0, len(shares) + 1).tolist()
    bars = Series("in leased cells", ranks, shares, "bars")
    return Picture("What the lease caches", "file, by rank", "share cached", [bars])
