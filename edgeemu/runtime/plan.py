"""Which host holds which nodes, and how far ahead of the others each may run."""

import itertools
import math
from bisect import bisect_right
from dataclasses import dataclass
from typing import Final

from edgeemu.engine import BS, PROVIDER, SECOND, index, name, role
from edgeemu.engine.host import Layout
from edgeemu.engine.links import NEVER, link_class
from edgeemu.errors import InputError, nearest
from edgeemu.runtime.job import Job
from edgeemu.runtime.resources import free_memory, usable_cpus
from edgeemu.scheme.stage import Stage

MODES: Final = ("auto", "per-role", "per-node")
ACTOR_BYTES: Final = 115e6
RAY_BYTES: Final = 600e6
"""What a private Ray takes before it has any actor: its driver, servers and agents."""
WINDOW_SECONDS: Final = 1.5e-3
"""Roughly what it costs to bring the hosts to a common time once."""
FRAME_SECONDS: Final = 4e-6
SPARE_SECONDS: Final = 0.5
"""What `auto` will spend on windows even in the smallest run, to keep the roles apart."""
_CORE_APART_FROM: Final = 4
"""From this many hosts on, the provider and the base station have one each."""
_MOST_DIGITS: Final = 8

_Groups = list[list[range]]
"""For each host, its blocks of addresses."""


@dataclass(frozen=True)
class Capacity:
    """The machines that actors can run on. The default is one machine with no limits."""

    machines: int = 1
    cpus: float = math.inf
    memory: float = math.inf

    @classmethod
    def here(cls) -> "Capacity":
        """What a private Ray would leave of this machine, or of this container."""
        return cls(cpus=usable_cpus(), memory=max(free_memory() - RAY_BYTES, 0))

    def parallel_runs(self, job: Job) -> int:
        """How many runs like `job` fit at once, each inline in a worker."""
        fitting = self.memory / (ACTOR_BYTES + job.forecast().memory)
        return max(int(min(self.cpus, fitting)), 1)


@dataclass(frozen=True)
class Plan:
    """Where the nodes run: `layout` gives every block of addresses a host, numbered from 0."""

    layout: Layout
    reason: str = ""

    @property
    def hosts(self) -> int:
        """How many hosts there are."""
        return 1 + max(home for _, home in self.layout)

    def holds(self, host: int) -> str:
        """The host's nodes, in words."""
        return "+".join(self._describe(block) for block, home in self.layout if home == host)

    def _describe(self, block: range) -> str:
        """Such as `cell-3`, `cell-0..3`, or `cells` for all of them."""
        first = name(block.start)
        if len(block) == 1:
            return first
        same_role = [other for other, _ in self.layout if role(other.start) == role(block.start)]
        if len(same_role) == 1:
            return first.partition("-")[0] + "s"
        return f"{first}..{index(block[-1])}"

    def lookahead(self, job: Job, links: tuple[str, ...]) -> list[int]:
        """For each host, the least latency of these `links` from it to another host."""
        roles = {(role(block.start), home) for block, home in self.layout}
        least = [NEVER] * self.hosts
        for (one, home), (other, away), secure in itertools.product(roles, roles, (False, True)):
            link = link_class(one, other, secure)
            if home != away and link is not None and link in links and link != "transit":
                least[home] = min(least[home], job.scenario.links[link].latency)
        if "transit" in links:
            starts = [block.start for block, _ in self.layout]
            for ends, edge in job.scenario.topology.transit.edges.items():
                homes = {self.layout[bisect_right(starts, end) - 1][1] for end in ends}
                for home in homes if len(homes) > 1 else ():
                    least[home] = min(least[home], edge.latency)
        return least


def plan(job: Job, actors: str | int, capacity: Capacity | None = None) -> Plan:
    """The plan for `--actors`, by default on this machine."""
    capacity = capacity or Capacity.here()
    provider, bs, cells, users, _ = job.scenario.roles()
    rogues = [prepared.brief.rogues for prepared in job.attacks if prepared.brief.rogues]
    honest_nodes = len(provider) + len(bs) + len(cells) + len(users)
    groups: _Groups
    reason = ""
    if actors == "auto":
        groups, reason = _automatic(job, capacity, provider, bs, [cells, users, *rogues])
    elif actors == "per-role":
        groups = [[block] for block in (provider, bs, cells, users, *rogues)]
    elif actors == "per-node":
        _check_memory(job, honest_nodes + len(rogues), capacity.memory)
        groups = [[range(node, node + 1)] for node in (PROVIDER, BS, *cells, *users)]
        groups += [[block] for block in rogues]
    else:
        hosts = min(_parse_count(actors), honest_nodes)
        _check_memory(job, hosts, capacity.memory)
        groups = _spread(hosts, [provider, bs], cells, users)
        groups[0] += rogues
    return Plan(_layout(groups), reason)


def _automatic(
    job: Job, capacity: Capacity, provider: range, bs: range, edge: list[range]
) -> tuple[_Groups, str]:
    """The groups for `auto`, and the reason for them."""
    apart = {}
    rest = [*edge]
    for words, block, builder in (
        ("the provider", provider, "provider"),
        ("the base station", bs, "base_station"),
    ):
        if _is_built(job, builder):
            apart[words] = [block]
        else:
            rest.append(block)
    if not apart:
        obstacle = "only the edge has work"
    else:
        obstacle = _obstacle(job, capacity, hosts=len(apart) + 1)
    if obstacle:
        return [[provider, bs, *edge]], f"one actor holds all nodes, as {obstacle}"
    return [*apart.values(), rest], f"{', '.join(apart)} and the edge each have an actor"


def _is_built(job: Job, builder: str) -> bool:
    """Whether any stage has its own method of this name, and so a node in that role."""
    return any(getattr(type(stage), builder) is not getattr(Stage, builder) for stage in job.stages)


def _obstacle(job: Job, capacity: Capacity, hosts: int) -> str:
    """Why several hosts would be worse than one, if they would."""
    if job.actors(hosts) * ACTOR_BYTES + job.forecast().memory > capacity.memory:
        return f"only {capacity.memory / 1e9:.1f} GB are free for actors"
    if capacity.machines > 1:
        return ""
    if wait := _excessive_wait(job):
        return f"separate ones would wait {wait:.0f} s on each other"
    return "there is one CPU" if capacity.cpus <= 1 else ""


def _layout(groups: _Groups) -> Layout:
    """Numbers the groups that hold any node, and sorts their blocks by address."""
    occupied = [group for group in groups if any(group)]
    layout = [(block, home) for home, group in enumerate(occupied) for block in group if block]
    return sorted(layout, key=lambda entry: entry[0].start)


def _parse_count(actors: str | int) -> int:
    text = str(actors)
    if not (text.isascii() and text.isdecimal() and len(text) <= _MOST_DIGITS and int(text) > 0):
        raise InputError(
            f"--actors: {text!r} is no mode, nor a number from 1. {nearest(text, MODES)}"
        )
    return int(text)


def _spread(hosts: int, core: list[range], cells: range, users: range) -> _Groups:
    """Cells and users in even parts, as they do the work. With enough hosts, the core is apart."""
    core_apart = hosts >= _CORE_APART_FROM
    edge_hosts = hosts - len(core) if core_apart else hosts
    groups: _Groups = [[] for _ in range(edge_hosts)]
    if edge_hosts > max(len(cells), len(users)):  # too few to share out: each role has its own
        _share_out(cells, groups[: len(cells)])
        _share_out(users, groups[len(cells) :])
    else:
        _share_out(cells, groups)
        _share_out(users, groups[::-1])
    if core_apart:
        return [[block] for block in core] + groups
    groups[0] += core
    return groups


def _share_out(block: range, groups: _Groups) -> None:
    """Adds an even part of `block` to each group."""
    for number, group in enumerate(groups):
        start = len(block) * number // len(groups)
        stop = len(block) * (number + 1) // len(groups)
        group.append(block[start:stop])


def _excessive_wait(job: Job) -> float:
    """The seconds that windows between the core and the edge would cost, if they would dominate."""
    size = job.forecast()
    links = job.scenario.links
    window = min(links["backhaul"].latency, links["macro"].latency) / SECOND
    windows = min(size.frames, size.seconds / window) + 2 * size.rounds
    wait = windows * WINDOW_SECONDS
    affordable = SPARE_SECONDS + size.frames * FRAME_SECONDS / 2
    return wait if wait > affordable else 0.0


def _check_memory(job: Job, hosts: int, free: float) -> None:
    actors = job.actors(hosts)
    if actors * ACTOR_BYTES > free:
        raise InputError(
            f"--actors: {actors:,} actors of {ACTOR_BYTES / 1e6:.0f} MB each need "
            f"{actors * ACTOR_BYTES / 1e9:,.1f} GB, and {free / 1e9:,.1f} GB are free. "
            "Use per-role, or a smaller number."
        )
