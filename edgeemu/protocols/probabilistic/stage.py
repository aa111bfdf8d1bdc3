"""The `probabilistic` stage."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from edgeemu.extend import (
    Access,
    Claim,
    Estimate,
    Forecast,
    InputError,
    Inputs,
    Meter,
    Node,
    Quantity,
    ReplyLengths,
    Requested,
    Scenario,
    Secret,
    SizedStage,
    Unleased,
)
from edgeemu.protocols.probabilistic.attacks import Map
from edgeemu.protocols.probabilistic.messages import EMPTY_REPLY, FILL_ENTRY
from edgeemu.protocols.probabilistic.meter import ProbabilisticMeter
from edgeemu.protocols.probabilistic.nodes import BaseStation, BaseStationConfig, Cell, CellConfig
from edgeemu.protocols.probabilistic.settings import ProbabilisticSettings
from edgeemu.protocols.probabilistic.theory.policies import Problem, published_policy, solve
from edgeemu.protocols.probabilistic.theory.premises import Departures, claim_on, tapped_cells
from edgeemu.protocols.probabilistic.theory.sizes import reply_bytes

EPOCHS_CACHED = 10  # roughly how long a file stays in a cache, for the forecast


class Probabilistic(SizedStage[ProbabilisticSettings]):
    """Cells cache at random, so that a reply's length hides the request (Hassanpour et al.)."""

    name = "probabilistic"
    takes_moving_users = True
    secret = Secret(Requested, ("file", "cell"))
    model = Map.model
    quantities: ClassVar[Mapping[str, Quantity]] = {
        "cost": Quantity("files per request", "What the backhaul carries to answer requests."),
        "refill": Quantity("files per request", "What the backhaul carries to fill the caches."),
        "hit_ratio": Quantity("of requests", "Those that find at least one chunk in their cell."),
        "privacy": Quantity(
            "of guesses wrong", "How often the adversary that it plans for must err, in theory."
        ),
    }

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        self.per_epoch = self.settings.redraw_every

    def check(self, inputs: Inputs) -> None:
        if not self.cell_shares.any():
            raise InputError(
                "probabilistic: no user reaches a cell. Add cells, or raise cells.range."
            )
        # After a survey or a lease, only the base station can tell what is within reach.
        if not (self.receives(Estimate) or self.receives(Unleased)):
            problem = Problem.of(self.catalog.popularity, self.cell_shares, self.topology.cache)
            solve(self.settings, problem)

    def base_station(self) -> Node:
        config = BaseStationConfig(
            settings=self.settings,
            files=self.catalog.files,
            payload=self.catalog.payload,
            lengths=self.lengths,
            shares=self.cell_shares,
            caches=self.topology.cache,
            estimated=self.receives(Estimate),
        )
        return BaseStation(config)

    def cell(self, number: int) -> Node:
        return Cell(CellConfig(self.catalog.payload, self.lengths))

    def meter(self) -> Meter:
        return ProbabilisticMeter(self, self.departures)

    def reply_lengths(self, link: str, published: Mapping[str, Any]) -> ReplyLengths | None:
        if link in ("access", "macro"):
            return super().reply_lengths(link, published)
        if link != "backhaul" or "policy" not in published:
            return None
        policy = published_policy(published["policy"])
        chances = np.tensordot(policy.kind_shares(), policy.replies(), 1)
        weights = chances * self.requests.frequencies()[policy.ranking, None]
        files = np.repeat(policy.ranking, policy.chunks + 1)
        lengths = EMPTY_REPLY + reply_bytes(policy, self.lengths.padded)
        return ReplyLengths(files, lengths.ravel(), weights.ravel())

    @cached_property
    def redraws(self) -> bool:
        """An epoch's requests share a placement, unless the policy never changes it."""
        return not self.settings.is_baseline

    @cached_property
    def remedy(self) -> str:
        table = "workload" if self.settings.requests is None else self.name
        if not self.redraws:
            return f"Raise {table}.requests."
        return (
            f"Raise {table}.requests or lower probabilistic.redraw_every, for more epochs than "
            f"{self.epochs:,}."
        )

    @cached_property
    def departures(self) -> Departures:
        return Departures.of(self)

    def beyond(self, published: Mapping[str, Any], access: Access) -> list[str]:
        beyond = self.departures.sentences()
        if self.settings.policy == "popular":
            beyond.append("The authors claim no privacy for caching the most popular files.")
        heard = tapped_cells(access.taps, self.topology.cells)[self.cell_shares > 0]
        if heard.any() and not heard.all():
            beyond.append(
                "Its taps tell it which cells asked, and the authors' adversary hears one link "
                "that all cells share."
            )
        return beyond

    def claim(self, published: Mapping[str, Any], sees: str) -> Claim | None:
        if "policy" not in published:
            return None
        return claim_on(self, published_policy(published["policy"]), sees)

    def forecast(self) -> Forecast:
        size = super().forecast()
        fills = self.epochs * int(self.topology.cache.sum())
        each = FILL_ENTRY + self.catalog.payload / EPOCHS_CACHED
        return replace(size, bytes=size.bytes + fills * each)
