"""The cost of the replies that users were sent, beside that of the policy and of the optimum."""

from collections import deque
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from edgeemu.extend import (
    BS,
    CELL,
    USER,
    Batch,
    Mean,
    Metric,
    Outcome,
    Picture,
    Reply,
    Request,
    Requested,
    Series,
    ServingMeter,
    ServingStage,
    index,
)
from edgeemu.maths import Floats, Ints
from edgeemu.protocols.routing.messages import Planned, Swept
from edgeemu.protocols.routing.settings import RoutingSettings
from edgeemu.protocols.routing.theory.central import Optimum, optimum
from edgeemu.protocols.routing.theory.entries import Entries
from edgeemu.protocols.routing.theory.noise import Noise, added_cost_bound
from edgeemu.protocols.routing.theory.problem import Problem

FEW_REQUESTS = 1000
"""A shorter run may well miss a rare, dear request, and Student's interval would not show that."""


def plans(batch: Batch) -> list[tuple[int, Planned]]:
    """Each plan in a batch's ground truth, with the number of its cell."""
    return [(index(node), plan) for node, plan in batch.logged(Planned)]


class RoutingMeter(ServingMeter):
    """Every reply counts, so duplicates and retries are paid for."""

    stage: ServingStage[RoutingSettings]

    def __init__(
        self, stage: ServingStage[RoutingSettings], problem: Problem, noise: Noise
    ) -> None:
        super().__init__(stage)
        self._problem = problem
        self._noise = noise
        self._cost = Mean(0)
        if stage.requests.count < FEW_REQUESTS and not stage.scenario.lossy:
            cells = np.bincount(problem.link_user, problem.cell_cost[problem.link_cell], 1)
            self._cost = Mean(0, float(max(problem.bs_cost.max(), cells.max())), skewed=True)
        self._may_time_out = stage.scenario.lossy and not self._loses_requests()
        self._tries: list[Ints] = []  # each names a request, and the server that it was put to
        self._uploads = np.zeros(stage.topology.cells, np.int64)
        self._latest: dict[int, Planned] = {}
        self._deployed: dict[int, Planned] = {}
        self._by_sweep: list[float] = []

    def _loses_requests(self) -> bool:
        """Whether a request may go unanswered, or be answered again."""
        scenario = self.stage.scenario
        lossy = any(scenario.links[link].loss for link in ("access", "macro"))
        place = list(scenario.stages).index(self.stage.name)
        return lossy or any(fault.stage == place for fault in scenario.faults)

    def _timed_out(self) -> bool:
        """Whether a user asked one server twice. Two servers may be asked by design."""
        if not self._tries:
            return False
        tries = np.concatenate(self._tries)
        return len(np.unique(tries)) < len(tries)

    def _why_unpredicted(self) -> list[str]:
        """The premises of the cost's prediction that this run does not meet."""
        reasons = []
        if self.stage.requests.trace is not None:
            reasons.append("the log's users need not ask for what the plan expects of them")
        if why := self.stage.requests.dependence:
            reasons.append(why)
        if self._loses_requests():
            reasons.append("loss or faults change who answers a request, and how often")
        elif self._timed_out():
            reasons.append("requests time out on slow links, and are answered again")
        return reasons

    def feed(self, batch: Batch) -> None:
        super().feed(batch)
        self._count_cost(batch)
        self._follow_plans(batch)
        if self._may_time_out:
            frames = batch.frames
            sent = frames.of(Request) & (frames.sender >= USER)
            self._tries.append(frames.request[sent].astype(np.int64) * USER + frames.receiver[sent])

    def _count_cost(self, batch: Batch) -> None:
        """The mean is the cost of all replies, over the number of requests."""
        frames = batch.frames
        stage = self.stage
        problem = self._problem
        asked = batch.facts(Requested)["request"]
        asked = asked[stage.counted(asked)]
        self._cost.add(np.zeros(len(asked)), stage.units(asked))
        replies = frames.of(Reply) & stage.counted(frames.request)
        senders = frames.sender[replies]
        costs = problem.bs_cost[frames.receiver[replies] - USER]
        from_cell = senders != BS
        costs[from_cell] = problem.cell_cost[senders[from_cell] - CELL]
        self._cost.add(costs, stage.units(frames.request[replies]), 0)

    def _follow_plans(self, batch: Batch) -> None:
        """Takes the plans in order, and notes the cost as it stood at the end of each sweep."""
        sweep_ends = deque(batch.facts(Swept)["call"].tolist())
        for number, plan in plans(batch):
            while sweep_ends and (plan.deployed or plan.call > sweep_ends[0]):
                sweep_ends.popleft()
                self._end_sweep()
            if plan.deployed:
                self._deployed[number] = plan
            else:
                self._latest[number] = plan
                self._uploads[number] += 1
        for _ in sweep_ends:
            self._end_sweep()

    def _end_sweep(self) -> None:
        self._by_sweep.append(self._problem.cost(self._policy(self._latest)))

    def _policy(self, planned: Mapping[int, Planned], *, before_noise: bool = False) -> Floats:
        """The cells' plans as one policy: by default, the shares that they would serve by."""
        problem = self._problem
        policy = np.zeros((len(problem.link_user), problem.files))
        for number, plan in planned.items():
            entries = Entries.unpack(plan.shares if before_noise else plan.served)
            entries.write(policy[problem.links_of(number)], problem.users_of(number))
        return policy

    def finish(self, published: Mapping[str, Any]) -> Outcome:
        problem = self._problem
        served = super().finish(published)
        cells = np.arange(self.stage.topology.cells)
        leased = np.isin(cells, published.get("cells", cells))
        best = optimum(replace(problem, cache=problem.cache * leased))
        policy = self._policy(self._deployed)
        policy_cost = problem.cost(policy)
        reasons = self._why_unpredicted()
        notes = [f"cost has no prediction, since {reason}." for reason in reasons]
        metrics = {
            "cost": self._cost.metric(
                None if reasons else policy_cost, float(problem.demand.sum())
            ),
            "optimum": Metric(low=None if best.proved else best.cost, predicted=best.cost),
            "bs_only": Metric(predicted=problem.bs_only),
            "sweeps": Metric(len(self._by_sweep)),
        }
        details = {"optimum_proved": best.proved, "policy_cost": policy_cost}
        details |= self._cell_details(policy)
        if self._noise.mechanism == "laplace":
            spent = self._noise.epsilon * self._uploads.astype(np.float64)
            metrics["epsilon_spent"] = Metric(float(spent.max(initial=0)))
            details |= self._budget_details(spent)
        if self._noise.mechanism == "lppm":
            shares = self._policy(self._deployed, before_noise=True)
            bound = added_cost_bound(self._noise, shares, problem.entry_savings, problem.bs_only)
            details["added_cost_bound"] = bound
        return Outcome(metrics | served.metrics, details, [self._picture(best)], notes)

    def _cell_details(self, policy: Floats) -> dict[str, Any]:
        """What each cell caches, and the demand that it serves."""
        stage = self.stage
        problem = self._problem
        cached = {}
        load = {}
        for number in range(stage.topology.cells):
            shares = policy[problem.links_of(number)]
            name = stage.topology.cell_id(number)
            files = np.flatnonzero(shares.any(axis=0)).tolist()
            cached[name] = list(map(stage.catalog.id, files))
            load[name] = float((shares * problem.demand[problem.users_of(number)]).sum())
        return {"cached": cached, "load": load}

    def _budget_details(self, spent: Floats) -> dict[str, Any]:
        """From what each cell `spent`, the most that one spent on a file and on a policy."""
        if self._noise.protect == "entry":
            spent = spent * np.bincount(self._problem.link_cell, minlength=len(spent))
        per_file = float(spent.max(initial=0))
        return {"epsilon_per_file": per_file, "epsilon_per_cell": per_file * self._problem.files}

    def _picture(self, best: Optimum) -> Picture:
        costs = [self._problem.bs_only, *self._by_sweep]
        sweeps = list(map(float, range(len(costs))))
        floor = "central optimum" if best.proved else "lower bound on the optimum"
        series = [
            Series(self.stage.settings.method, sweeps, costs),
            Series(floor, [0.0, sweeps[-1]], [best.cost, best.cost]),
        ]
        return Picture("Cost by sweep", "sweeps done", "cost of the cells' policies", series)
