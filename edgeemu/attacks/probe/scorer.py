"""Tells which probes were for files that neighbours had fetched, and scores the timings."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from msgspec import structs

from edgeemu.attacks.attack import Scorer
from edgeemu.attacks.probe.evidence import ProbeFrames
from edgeemu.attacks.probe.matching import matched_auc
from edgeemu.attacks.probe.prober import Prober, Timetable
from edgeemu.attacks.probe.rounds import Rounds
from edgeemu.attacks.probe.timings import Timings
from edgeemu.attacks.probe.truth import CacheTruth, ProbeTruth
from edgeemu.attacks.scoring.finding import Finding
from edgeemu.engine import BS, ROGUE, SECOND, Node, cell
from edgeemu.engine.links import LinkClass
from edgeemu.errors import InputError, nearest
from edgeemu.maths import Bools, Floats, Ints
from edgeemu.scenario.model import Adversary
from edgeemu.scenario.schema import limits
from edgeemu.scheme.caching.stage import CachingStage
from edgeemu.scheme.claim import Claim, Doubt
from edgeemu.scheme.eviction import make_policy
from edgeemu.scheme.metrics import Metric, auc
from edgeemu.scheme.serving.stage import STRETCHES, ServingStage
from edgeemu.scheme.serving.tiers import PARENT, UPSTREAM, stops
from edgeemu.scheme.serving.users import Request, Requested
from edgeemu.scheme.stage import Stage
from edgeemu.trace.batch import Batch

REQUESTS_PER_PROBE = 20
MOST_PROBES = 2000
MOST_HOPS_SCORED = 8
GUESSING = 0.5
WITHOUT_OWN_HITS = "without_own_hits"
SURE_HITS = "sure_hits"
_LEAST_DRAWS = 20_000
_WORTH_SAYING = 0.1
"""How much of the AUC its own hits must cost the attack."""


def serves_from_cells(stage: type[Stage[Any]]) -> bool:
    return issubclass(stage, ServingStage) and "access" in stage.links


@dataclass(frozen=True)
class _Comparison:
    """How well the waits tell apart the probes that one cache decided."""

    name: str
    tickets: list[int]
    fetched: Bools
    """Which of them are positive."""
    metric: Metric
    slower: bool
    """Whether it is the slower replies that give files away."""

    @property
    def positives(self) -> int:
        return int(self.fetched.sum())


class ProbeScorer(Scorer):
    """A probe is positive if its file was in the cache and a neighbour had asked for it since it
    came in. A hit that only an earlier probe caused is negative, and counts against the attack.

    Where cells log no `Lookup`, it is positive if its file is among the neighbours' latest
    distinct ones, as many as the cell holds.

    The probes that miss go on to the caches upstream, if there are any, and are scored there
    likewise.
    """

    stage: ServingStage[Any]
    _tapped: Sequence[Doubt] = ()

    def __init__(self, stage: Any, adversary: Adversary) -> None:
        super().__init__(stage, adversary)
        if not serves_from_cells(type(stage)):
            raise InputError(
                f"{self.key}: the users of {stage.name} get no files from cells, so there is no "
                "cache to time. Pick another attack or stage."
            )
        shares = stage.visited_spots().cell_shares()
        if not len(shares):
            raise InputError(f"{self.key}: there is no cell to probe. Add one with cells.count.")
        self._cell = self._chosen_cell(shares)
        if self.access.taps or self.access.at:
            key = "taps" if self.access.taps else "at"
            self._tapped = [
                Doubt("evidence", f"probe ignores what it taps. Leave out {self.key}.{key}.")
            ]
        if self.access.direction != "both" or not self.access.listens_in("delivery"):
            raise InputError(
                f"{self.key}: probe must see its own requests and their replies. "
                "Leave out its direction and phases."
            )
        self._stops = stops(stage, self._cell)
        if not _takes_requests(stage.cell(self._cell)):
            raise InputError(
                f"{self.key}: the cells of {stage.name} answer no Request for a whole file, "
                "which is what probe times. Pick another attack or stage."
            )
        neighbours = shares[self._cell] * (stage.requests.count - stage.requests.warmup)
        usual = min(max(round(neighbours / REQUESTS_PER_PROBE), 1), MOST_PROBES)
        self._probes = self.settings.probes or usual
        limits.REQUESTS.check(self._probes, f"{self.key}.probes")
        self._rounds = Rounds(self.settings)
        self._crossed = [stage.scenario.links["access"], *(stop.onward for stop in self._stops)]
        self._check_rounds()
        self._recent = make_policy("lru", int(stage.topology.cache[self._cell]))
        self._truth_by_recency: dict[int, bool] = {}
        self._waits: dict[int, float] = {}
        self._too_quick: set[int] = set()
        self._frames = ProbeFrames(self._rounds)

    def _check_rounds(self) -> None:
        rounds = self._rounds
        requests = rounds.count(self._probes) * rounds.requests
        limits.REQUESTS.check(requests, self.key, "Lower its probes, burst, jam or repeats.")
        if rounds.goes_by_order and any(link.jitter for link in self._crossed):
            raise InputError(
                f"{self.key}: with burst or jam, probe goes by the order of its replies, which "
                "jitter changes too. Leave out those keys, or the links' jitter."
            )

    def _chosen_cell(self, shares: Floats) -> int:
        topology = self.stage.topology
        chosen: int | str | None = self.settings.cell
        if chosen is None:
            hops = np.zeros(len(shares)) if topology.graph is None else topology.graph.hops
            return int(np.lexsort((-hops, -shares))[0])
        if isinstance(chosen, str):
            names = [topology.cell_id(number) for number in range(len(shares))]
            if chosen not in names:
                hint = nearest(chosen, names)
                raise InputError(f"{self.key}.cell: no cell is named {chosen!r}. {hint}")
            return names.index(chosen)
        if chosen >= len(shares):
            raise InputError(
                f"{self.key}.cell: there is no cell {chosen}. Name one from 0 to {len(shares) - 1}."
            )
        return chosen

    @cached_property
    def _truth(self) -> ProbeTruth:
        """Of the caches on a probe's way, and of their neighbours."""
        topology = self.stage.topology
        near = [cell(each) for on in topology.path(self._cell) for each in topology.neighbours(on)]
        return ProbeTruth([*(stop.address for stop in self._stops), *near], self.addresses.start)

    @property
    def _at_cell(self) -> CacheTruth:
        return self._truth.caches[cell(self._cell)]

    def _cells_upstream(self) -> dict[int, int]:
        """The nearest cells with a cache on a probe's way, by their distance in hops."""
        topology = self.stage.topology
        path = list(enumerate(topology.path(self._cell)))[1:]
        room = topology.cache if topology.cache_bytes is None else topology.cache_bytes
        return dict([(hops, each) for hops, each in path if room[each]][:MOST_HOPS_SCORED])

    def rogues(self) -> int:
        return 1

    def rogue_nodes(self, addresses: range) -> Node:
        requests = self.stage.requests
        stop = requests.seconds * SECOND
        start = stop * requests.warmup / requests.count
        epoch = stop * self.stage.per_epoch / requests.count
        timetable = Timetable(self._probes, start, stop, epoch, self.stage.epochs)
        files = self.stage.catalog.files
        return Prober(cell(self._cell), files, timetable, self._rounds, self._long_files())

    def _long_files(self) -> list[int]:
        """As many as its jams take, of the less popular half, longest first. Lengths are public."""
        catalog = self.stage.catalog
        unpopular = np.arange(catalog.files // 2, catalog.files)[::-1]
        if catalog.lengths is not None:
            unpopular = unpopular[np.argsort(-catalog.lengths[unpopular], kind="stable")]
        return list(map(int, unpopular[: self._rounds.count(self._probes) * self._rounds.jam]))

    def grant(self, batch: Batch, rows: Ints) -> Mapping[str, Any]:
        """A view has only sending times, but a user also knows when its own replies reach it,
        and the speed of the links."""
        frames = batch.frames
        mine = (frames.receiver[rows] >= ROGUE) & ~frames.dropped[rows]
        return {
            "arrived": np.where(mine, frames.received[rows], -1),
            "pace": sum(link.ns_per_byte for link in self._crossed),
            "quickest_miss": 2 * sum(link.latency for link in self._crossed),
        }

    def feed(self, batch: Batch, rows: Ints) -> None:
        self._frames.feed(self.guess_log, batch.frames, rows, self.addresses)
        self._truth.feed(batch)
        if not self._at_cell.positive:
            self._follow_requests(batch)

    def _follow_requests(self, batch: Batch) -> None:
        requested = batch.facts(Requested)
        frames = batch.frames
        here = requested["cell"] == self._cell
        times = requested["time"][here].tolist()
        files = requested["file"][here].tolist()
        events = [(time, 0, file) for time, file in zip(times, files, strict=True)]
        probes = frames.of(Request) & (frames.sender == self.addresses.start)
        for time, probe in zip(frames.sent[probes], frames.decode(Request, probes), strict=True):
            events.append((time, probe.ticket, probe.file))
        for _, ticket, file in sorted(events):
            if ticket:
                self._truth_by_recency[ticket] = file in self._recent
            else:
                self._recent.request(file)

    def score(self, answer: Timings) -> None:
        self._waits = waits = answer.delays
        self._too_quick = answer.too_quick
        truth = self._at_cell.positive or self._truth_by_recency
        self._frames.save(self.guess_log, "a neighbour had fetched the file", truth, waits)
        if len(self._truth.caches) > 1:
            further = self._truth.beyond(cell(self._cell)).positive
            if self.stage.topology.graph is None:  # only the probes that reached the parent
                further = self._truth.caches[BS].positive
            self._frames.save(
                self.guess_log, "someone had left the file further up", further, waits
            )

    def finish(self, published: Mapping[str, Any]) -> Finding:
        at_cell = self._compare("auc", self._at_cell.positive or self._truth_by_recency)
        where = self.stage.topology.cell_id(self._cell)
        learned = self._learned(at_cell, where)
        details: dict[str, Any] = {
            "cell": where,
            "probes": len(at_cell.tickets),
            "fetched": at_cell.positives,
        }
        comparisons = [at_cell]
        undiluted = {"auc": self._compare("auc", self._at_cell.without_own_hits()).metric}
        learned += _learned_without_own_hits(at_cell.metric, undiluted["auc"])
        at_hops: list[_Comparison] = []
        if self.stage.topology.graph is not None:
            cache = self._truth.beyond(cell(self._cell))
            name = f"{UPSTREAM.prefix}auc"
            upstream = self._compare(name, cache.positive)
            comparisons.append(upstream)
            learned += _learned_upstream(upstream)
            undiluted[name] = self._compare(name, cache.without_own_hits()).metric
            learned += _learned_without_own_hits(upstream.metric, undiluted[name])
            at_hops, details["path"] = self._compare_hops()
            learned += _learned_of_distance(at_hops, details["path"])
        if BS in self._truth.caches:
            cache = self._truth.caches[BS]
            name = f"{PARENT.prefix}auc"
            at_parent = self._compare(name, cache.positive)
            comparisons.append(at_parent)
            learned += _learned_at_parent(at_parent)
            undiluted[name] = self._compare(name, cache.without_own_hits()).metric
            learned += _learned_without_own_hits(at_parent.metric, undiluted[name])
            details["reached_parent"] = len(at_parent.tickets)
            details["fetched_elsewhere"] = at_parent.positives
        if known := {k: structs.asdict(m) for k, m in undiluted.items() if m.measured is not None}:
            details[WITHOUT_OWN_HITS] = known
        metrics = {each.name: each.metric for each in (*comparisons, *at_hops)}
        if not self.stage.hides_hits:
            repair = None
            if hasattr(self.stage.settings, "hide_hits"):
                repair = "Set hide_hits = true. Every reply is then as slow as a miss."
            return Finding(metrics, None, learned, repair, details=details, remedy=self._remedy)
        if isinstance(self.stage, CachingStage) and (why := self.stage.why_hits_show):
            return Finding(metrics, None, learned, details=details, doubts=[Doubt("evidence", why)])
        claim, doubts = self._judge(comparisons, at_hops)
        if (sure := self._sure_hits()) is not None:
            metrics[SURE_HITS] = Metric(sure)
        if sure:
            learned += (
                f" It names {sure:,} of its probes as hits on others' files, with no false alarm: "
                "they came sooner than any miss can."
            )
            if not claim.broken_by(metrics[claim.metric]):
                claim, doubts = Claim(SURE_HITS, "=", 0), []
        metrics = {claim.metric: metrics[claim.metric]} | metrics
        return Finding(metrics, claim, learned, details=details, doubts=doubts, remedy=self._remedy)

    def _sure_hits(self) -> int | None:
        """How many of the probes that it took for certain hits were on others' files.

        None if one of them was a miss, or there was no miss to mistake: the stage's misses may take
        a shorter way than the attack reckons with.
        """
        caches = self._truth.caches.values()
        misses = self._at_cell.positive.keys() & self._waits.keys()
        misses.difference_update(*(cache.hits for cache in caches))
        if not misses or misses & self._too_quick:
            return None
        return sum(any(cache.positive.get(each) for cache in caches) for each in self._too_quick)

    def _compare_hops(self) -> tuple[list[_Comparison], list[dict[str, Any]]]:
        """For each cell upstream: how well the waits tell its files from those further away."""
        comparisons = []
        path = []
        for hops, number in self._cells_upstream().items():
            found = self._compare(f"hop{hops}_auc", self._truth.caches[cell(number)].positive)
            comparisons.append(found)
            place = {"cell": self.stage.topology.cell_id(number), "hops": hops}
            path.append(place | {"probes": len(found.tickets), "fetched": found.positives})
        return comparisons, path

    def _compare(self, name: str, truth: Mapping[int, bool]) -> _Comparison:
        # A probe that never reached the cache has no truth: nothing there decided it.
        tickets = sorted(self._waits.keys() & truth.keys())
        fetched = np.array([truth[each] for each in tickets], bool)
        waits = np.array([self._waits[each] for each in tickets], float)
        # Neighbouring probes share the cache's state, so the interval counts stretches of them.
        stretches = np.arange(len(tickets)) * STRETCHES // max(len(tickets), 1)
        area = matched_auc if self.stage.hides_hits else auc
        metric = area(-waits, fetched, stretches)
        slower = metric.high is not None and metric.high < GUESSING
        if slower:
            metric = area(waits, fetched, stretches)
        return _Comparison(name, tickets, fetched, metric, slower)

    def _judge(
        self, comparisons: Sequence[_Comparison], at_hops: Sequence[_Comparison]
    ) -> tuple[Claim, list[Doubt]]:
        """The claim to report, and the doubts. Any score can break it, and every tier must uphold
        it. A single hop need not, since few probes may find a file there."""
        claims = [Claim(each.name, "<=", GUESSING, self._unprotected(each)) for each in comparisons]
        doubts = list(self._tapped)
        for claim, each in zip(claims, comparisons, strict=True):
            if claim.broken_by(each.metric):
                return claim, []
            found = self._doubts(each.metric, claim)
            if claim is not claims[0]:  # the verdict's own tests see only the reported claim
                found = found or claim.doubts(each.metric, self._remedy)
                where = "at the parent" if each.name.startswith(PARENT.prefix) else "upstream"
                found = [replace(doubt, why=f"{where}, {doubt.why}") for doubt in found]
            doubts += found
        for each in at_hops:
            claim = Claim(each.name, "<=", GUESSING, self._unprotected(each))
            if claim.broken_by(each.metric):
                return claim, []
        return claims[0], doubts

    @property
    def _remedy(self) -> str:
        return f"Raise {self.key}.probes and workload.requests."

    def _doubts(self, metric: Metric, claim: Claim) -> list[Doubt]:
        """An AUC far below a half is a leak too, so the interval must be tight on that side."""
        if metric.low is None or claim.unprotected is None:
            why = f"at any time, all its probes or none were for others' files. {self._remedy}"
            return [Doubt("power", why)]
        mirrored = GUESSING - (claim.unprotected - GUESSING) / 2
        if metric.low > mirrored or claim.unprotected <= GUESSING:
            return []
        why = f"the interval reaches down to {mirrored:.3g}, which is a leak too. {self._remedy}"
        return [Doubt("precision", why)]

    def _unprotected(self, comparison: _Comparison) -> float | None:
        """The AUC of these same probes, over these links, if no reply were held back."""
        tickets = comparison.tickets
        fetched = comparison.fetched
        if comparison.metric.measured is None:
            return None
        copies = 1 + _LEAST_DRAWS // len(tickets)
        draws = np.random.default_rng(0)  # they only integrate
        probes = np.tile(tickets, copies)
        access = self.stage.scenario.links["access"]
        waits = np.zeros(len(probes))
        for _ in range(self._rounds.repeats):  # all but the first are hits of its own making
            waits += _round_trips(access, draws, len(probes))
        ended = np.zeros(len(probes), bool) if self._at_cell.positive else np.tile(fetched, copies)
        for stop in self._stops:
            ended |= np.isin(probes, list(self._truth.caches[stop.address].hits))
            waits += np.where(ended, 0, _round_trips(stop.onward, draws, len(probes)))
        one_unit = np.zeros(len(waits), np.int64)
        return matched_auc(-waits, np.tile(fetched, copies), one_unit).measured

    def _learned(self, at_cell: _Comparison, where: str) -> str:
        metric = at_cell.metric
        fetched = at_cell.fetched
        if metric.measured is None:
            return (
                f"Of its {len(fetched):,} requests to cell {where}, {fetched.sum():,} were for "
                "files that neighbours had fetched, so there is nothing to tell apart."
            )
        learned = (
            f"It timed {len(fetched):,} of its own requests to cell {where}. Given one file "
            "that a neighbour had lately fetched and one that none had, it picks the right one "
            f"{metric.measured:.0%} of the time; guessing gives 50%."
        )
        if at_cell.slower:
            learned += " Here it is the slower reply that gives a neighbour's file away."
        if not self._at_cell.positive:
            learned += " Caching popular files, whoever asks, also scores above that."
        return learned


def _learned_upstream(upstream: _Comparison) -> str:
    passed = len(upstream.tickets)
    if upstream.metric.measured is None:
        return (
            f" Of the {passed:,} that missed there, {upstream.positives:,} were for files that "
            "others had left in another cache, so there is nothing to tell apart."
        )
    rule = ", by its slower reply" if upstream.slower else ""
    return (
        f" Among the {passed:,} that missed there, it tells a file that someone had left in "
        f"another cache from one that nobody had {upstream.metric.measured:.0%} of the time{rule}."
    )


def _learned_of_distance(at_hops: Sequence[_Comparison], path: Sequence[Mapping[str, Any]]) -> str:
    scores = [
        f"{each.metric.measured:.0%} at {place['cell']} (hop {place['hops']})"
        for each, place in zip(at_hops, path, strict=True)
        if each.metric.measured is not None
    ]
    if not scores:
        return ""
    return f" It tells a file in a cache on its way from one further off: {', '.join(scores)}."


def _learned_at_parent(at_parent: _Comparison) -> str:
    reached = len(at_parent.tickets)
    if at_parent.metric.measured is None:
        return (
            f" Of the {reached:,} that went on to the parent, {at_parent.positives:,} were for "
            "files that others had left there, so there is nothing to tell apart."
        )
    rule = ", by its slower reply" if at_parent.slower else ""
    return (
        f" Among the {reached:,} that went on to the parent, it tells a file that someone behind "
        f"the parent had fetched from one that nobody had {at_parent.metric.measured:.0%} of the "
        f"time{rule}."
    )


def _learned_without_own_hits(diluted: Metric, undiluted: Metric) -> str:
    """A cache that keeps every probe's file soon has no miss to show, which is no defence."""
    if diluted.measured is None or undiluted.measured is None or undiluted.low is None:
        return ""
    if undiluted.low <= GUESSING or undiluted.measured - diluted.measured < _WORTH_SAYING:
        return ""
    return (
        " That understates the leak, as its own probes had cached many of the other files. "
        f"Against those that were not cached, it is right {undiluted.measured:.0%} of the time."
    )


def _round_trips(link: LinkClass, draws: np.random.Generator, count: int) -> Floats:
    """Nanoseconds there and back. A trip on which a frame is lost takes for ever."""
    times = 2 * link.latency + link.jitter * draws.random((2, count)).sum(axis=0)
    return np.where(draws.random(count) < (1 - link.loss) ** 2, times, np.inf)


def _takes_requests(node: Node | None) -> bool:
    methods = (method for kind in type(node).__mro__ for method in vars(kind).values())
    return any(getattr(method, "handles", (None,))[0] is Request for method in methods)
