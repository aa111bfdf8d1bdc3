"""The `routing` stage: it turns a scenario into the problem, and gives each node its part."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from edgeemu.extend import (
    SOLVER_VARIABLES,
    Access,
    Column,
    Dice,
    Forecast,
    InputError,
    Inputs,
    Meter,
    Node,
    Quantity,
    Rows,
    ServingStage,
    Trials,
    index,
    nearest,
    per_cell,
)
from edgeemu.maths import Floats, Ints
from edgeemu.protocols.routing.meter import RoutingMeter
from edgeemu.protocols.routing.nodes.base_station import BaseStation, BaseStationConfig
from edgeemu.protocols.routing.nodes.cell import Cell, CellConfig
from edgeemu.protocols.routing.nodes.users import SharingUsers
from edgeemu.protocols.routing.scorers.difference import UploadTrials
from edgeemu.protocols.routing.settings import NOISY_SWEEPS, PLAN_ENTRIES, RoutingSettings
from edgeemu.protocols.routing.theory.coordination import PRICE_ROUNDS, ROUNDS_PER_ATTEMPT
from edgeemu.protocols.routing.theory.noise import Noise
from edgeemu.protocols.routing.theory.problem import Demand, Problem
from edgeemu.protocols.routing.theory.subproblem import SOLVERS

LARGEST_RATE = 1e15
DEMAND_COLUMNS = (
    Column("user", "text", aliases=("group",)),
    Column("file", "text"),
    Column("rate", "number", aliases=("demand", "requests", "count"), low=0, high=LARGEST_RATE),
)
LEAST_BS_COST = 100  # by default, as in the paper, costs are uniform from here
BS_COST_SPREAD = 50

_SMALLER = "Lower catalog.files or routing.users."
_LONGEST_QUOTE = 60  # characters of an id in a message

# Rough figures, for the forecast.
_TYPICAL_SWEEPS = 3
_FRAMES_PER_TURN = 3  # the call, the upload and the broadcast
_ROUNDS_BESIDE_TURNS = 6
_BYTES_PER_TURN = 150
_BYTES_PER_SHARE = 24  # once up and once down
_BYTES_PER_REQUEST = 70  # beside the file
_BYTES_PER_FLOAT = 8
_ROWS_PER_LINK = 6  # in the cells' tables
_ROWS_PER_USER = 4  # in the base station's


class Routing(ServingStage[RoutingSettings]):
    """Cells take turns to plan caching and routing, and upload with noise (Zeng et al.)."""

    name = "routing"
    why_users_stand = "its plan routes each user's demand over fixed links to cells"
    cells_fetch_misses = False
    limits = (PLAN_ENTRIES,)
    quantities: ClassVar[Mapping[str, Quantity]] = {
        "cost": Quantity(
            "cost units",
            "What serving all the demand costs, at `cell_cost` or `bs_cost` for each unit of it.",
        ),
        "optimum": Quantity(
            "cost units", "The least cost that a central planner could reach, or a bound below it."
        ),
        "bs_only": Quantity("cost units", "The cost if the base station served everything."),
        "sweeps": Quantity("", "How many times every cell had its turn to plan."),
        "epsilon_spent": Quantity(
            "", "With `laplace`: the ε of one entry or file, summed over a cell's uploads."
        ),
    }

    noise: Noise
    problem: Problem
    """The problem of the users who take part, at their true demand."""
    demand: Demand
    """What nodes are told of that demand."""

    def check(self, inputs: Inputs) -> None:
        settings = self.settings
        if settings.protect == "file" and settings.noise == "lppm":
            raise InputError.about(
                "routing.protect",
                'lppm cannot protect a whole file. Set routing.noise = "laplace".',
            )
        self.noise = Noise(
            settings.noise, settings.epsilon, settings.delta, settings.sensitivity, settings.protect
        )
        link_cell, link_user = self._links()
        totals = settings.total_demand * self.requests.shares()
        if settings.demand is None:
            rates = np.outer(totals, self.catalog.popularity)
            self.demand = Demand(self.catalog.files, totals, None)
        else:
            rates = self._read_rates(settings.demand, inputs)
            users, files = np.nonzero(rates)
            self.requests = replace(self.requests, demand=(users, files, rates[users, files]))
            totals = settings.total_demand * self.requests.shares()
            self.demand = Demand(self.catalog.files, totals, rates)
        self.problem = Problem(
            demand=rates,
            link_cell=link_cell,
            link_user=link_user,
            bs_cost=self._bs_costs(),
            cell_cost=self._per_cell(settings.cell_cost, "routing.cell_cost"),
            cache=self.topology.cache,
            bandwidth=self._per_cell(settings.bandwidth, "routing.bandwidth"),
        )

    def base_station(self) -> Node:
        settings = self.settings
        sweeps = settings.sweeps
        if sweeps is None and settings.noise != "none":
            sweeps = NOISY_SWEEPS
        config = BaseStationConfig(
            payload=self.catalog.payload,
            demand=self.demand,
            costs=self.problem.bs_cost,
            has_cache=np.minimum(self.topology.cache, 1),
            noise=self.noise,
            independent=settings.start == "independent",
            priced=settings.method == "priced",
            sweeps=sweeps,
        )
        return BaseStation(config)

    def cell(self, number: int) -> Node:
        settings = self.settings
        problem = self.problem
        users = problem.users_of(number)
        cost = float(problem.cell_cost[number])
        config = CellConfig(
            users=users,
            demand=self.demand.of(users),
            saving=problem.bs_cost[users] - cost,
            cost=cost,
            cache=int(problem.cache[number]),
            bandwidth=float(problem.bandwidth[number]),
            noise=self.noise,
            solver=SOLVERS[settings.solver],
            lrfu_decay=settings.decay if settings.method == "lrfu" else None,
        )
        return Cell(config)

    def users(self, numbers: range) -> Node:
        return SharingUsers(self.users_config)

    def linked(self, link: str, one: int, other: int) -> bool:
        return link != "access" or index(other) in self.problem.users_of(index(one))

    def meter(self) -> Meter:
        return RoutingMeter(self, self.problem, self.noise)

    def trials(self) -> Trials | None:
        return None if self.settings.noise == "none" else UploadTrials(self.problem, self.noise)

    @cached_property
    def remedy(self) -> str:
        return "Use more cells, with users, links and demand to match, or lower routing.epsilon."

    def grown(self, factor: int) -> dict[str, Any]:
        """Its claims are about cells' plans, so the sample is a larger network of such cells."""
        settings = self.settings
        if settings.demand is not None:
            return {}
        keys = {
            "cells.count": self.topology.cells * factor,
            "users.count": self.topology.users * factor,
            "routing.users": settings.users and settings.users * factor,
            "routing.links": settings.links and settings.links * factor,
            "routing.total_demand": settings.total_demand * factor,
        }
        return {key: value for key, value in keys.items() if value is not None}

    def beyond(self, published: Mapping[str, Any], access: Access) -> list[str]:
        if self.noise.mechanism == "lppm" and self.noise.sensitivity < 1:
            return [
                "routing.sensitivity is below 1, the most by which a share can change, so the "
                "noise is weaker than the authors' theorem asks."
            ]
        return []

    def forecast(self) -> Forecast:
        problem = self.problem
        files = self.catalog.files
        payload = self.catalog.payload
        requests = self.requests.count
        sweeps = self._expected_sweeps()
        turns = sweeps * self.topology.cells
        links = len(problem.link_user)
        cached = int(problem.cache.sum())
        if self.settings.noise == "laplace":  # it lifts half of the zeros
            shares = links * files // 2
        else:
            shares = int(problem.cache[problem.link_cell].sum())
        held = (files + cached) * payload
        planning_bytes = _BYTES_PER_TURN * turns + _BYTES_PER_SHARE * shares * sweeps
        table_rows = _ROWS_PER_LINK * links + _ROWS_PER_USER * self.requests.users
        return Forecast(
            frames=_FRAMES_PER_TURN * turns + 2 * cached + links + 2 * requests,
            bytes=planning_bytes + held + requests * (payload + _BYTES_PER_REQUEST),
            seconds=self.requests.seconds,
            rounds=2 * turns + _ROUNDS_BESIDE_TURNS,
            memory=held + _BYTES_PER_FLOAT * files * table_rows,
        )

    def _expected_sweeps(self) -> int:
        settings = self.settings
        sweeps = settings.sweeps
        if sweeps is None:
            sweeps = _TYPICAL_SWEEPS if settings.noise == "none" else NOISY_SWEEPS
        if settings.method == "priced":
            attempts = 1 + PRICE_ROUNDS // ROUNDS_PER_ATTEMPT
            return PRICE_ROUNDS + sweeps * attempts
        return sweeps

    def _links(self) -> tuple[Ints, Ints]:
        """Each link's cell and user, sorted. Too large a plan is refused before it is built."""
        files = self.catalog.files
        users = self.requests.users
        PLAN_ENTRIES.check(users * files, "routing", _SMALLER)
        if self.settings.links is None:
            pairs = self._pairs_in_reach()
        else:
            pairs = self._random_pairs(self.settings.links)
        link_cell, link_user = np.divmod(pairs, users)
        busiest = int(np.bincount(link_cell).max(initial=0))
        SOLVER_VARIABLES.check(busiest * files, "routing", _SMALLER)
        return link_cell, link_user

    def _pairs_in_reach(self) -> Ints:
        """The topology's own links, each as `cell * users + user`."""
        topology = self.topology
        users = self.requests.users
        links = int(topology.coverage(np.arange(users)).sum())
        PLAN_ENTRIES.check(links * self.catalog.files, "routing", _SMALLER)
        pairs = [cell * users + user for user in range(users) for cell in topology.reach(user)]
        return np.unique(np.array(pairs, np.int64))

    def _random_pairs(self, links: int) -> Ints:
        """So many random links, in the same form."""
        cells = self.topology.cells
        users = self.requests.users
        if links > cells * users:
            raise InputError.about(
                "routing.links",
                f"{cells:,} cells and {users:,} users can have at most "
                f"{cells * users:,} links. Ask for no more.",
            )
        PLAN_ENTRIES.check(links * self.catalog.files, "routing", _SMALLER)
        return _distinct(self.dice("links"), links, cells * users)

    def _bs_costs(self) -> Floats:
        given = self.settings.bs_cost
        users = self.requests.users
        if given is None:
            return LEAST_BS_COST + BS_COST_SPREAD * self.dice("costs").uniforms(np.arange(users))
        if not isinstance(given, list):
            return np.full(users, float(given))
        if len(given) not in (users, self.topology.users):
            raise InputError.about(
                "routing.bs_cost",
                f"{len(given)} values for {self.topology.users} users. "
                "Give one value, or one for each user.",
            )
        return np.array(given[:users], np.float64)

    def _per_cell(self, given: float | list[float], key: str) -> Floats:
        return per_cell(given, self.topology.cells, key).astype(np.float64)

    def _read_rates(self, path: str, inputs: Inputs) -> Floats:
        """The `demand` table, as users by files."""
        catalog = self.catalog
        rows = inputs.table("routing.demand", path, DEMAND_COLUMNS, self.settings.columns)
        user = _numbers(rows, "user", self.topology.user_ids, self.topology.users, path)
        file = _numbers(rows, "file", catalog.ids, catalog.files, path)
        places = user * catalog.files + file
        if repeats := len(places) - len(np.unique(places)):
            inputs.warnings.append(
                f"{path}: {repeats:,} rows repeat an earlier user and file. Their rates add up."
            )
        takes_part = user < self.requests.users
        rates = np.zeros((self.requests.users, catalog.files))
        np.add.at(rates.reshape(-1), places[takes_part], rows.table["rate"].to_numpy()[takes_part])
        if not rates.any():
            raise InputError(f"{path}: no user who takes part wants anything. Give a rate above 0.")
        return rates


def _distinct(dice: Dice, count: int, limit: int) -> Ints:
    """The first `count` distinct draws below `limit`, sorted. More links keep the earlier ones."""
    draws = count
    while True:
        drawn = (dice.uniforms(np.arange(draws)) * limit).astype(np.int64)
        firsts = np.sort(np.unique(drawn, return_index=True)[1])
        if len(firsts) >= count:
            return np.sort(drawn[firsts[:count]])
        draws *= 2


def _numbers(rows: Rows, column: str, ids: Sequence[str] | None, count: int, path: str) -> Ints:
    """The number of each row's user or file. Where the input gives no ids, they are the numbers."""
    known = {each: number for number, each in enumerate(ids or map(str, range(count)))}
    encoded = rows.table[column].combine_chunks().dictionary_encode()
    names = encoded.dictionary.to_pylist()
    place_of_row = encoded.indices.to_numpy().astype(np.int64)
    for place, name in enumerate(names):
        if name not in known:
            line = rows.lines[np.argmax(place_of_row == place)]
            fix = nearest(name, known) if ids else f"Use the numbers 0 to {count - 1}."
            raise InputError(f"{path}, row {line}: there is no {column} {_quoted(name)}. {fix}")
    numbers: Ints = np.array([known[name] for name in names], np.int64)[place_of_row]
    return numbers


def _quoted(name: str) -> str:
    text = repr(name)
    if len(text) <= _LONGEST_QUOTE:
        return text
    return text[: _LONGEST_QUOTE - len("...")] + "..."
