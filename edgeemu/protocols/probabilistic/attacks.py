"""Guessing the file and the cell behind each reply on the backhaul."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from functools import cached_property
from itertools import pairwise
from typing import Any, ClassVar, NamedTuple

import numpy as np

from edgeemu.extend import (
    CELL,
    DOWN,
    Access,
    Attack,
    Brief,
    Guesses,
    Message,
    Order,
    Settings,
    Shipment,
    View,
    guess,
    role,
)
from edgeemu.maths import Bools, Floats, Ints
from edgeemu.protocols.probabilistic.messages import (
    EMPTY_FILL,
    EMPTY_REPLY,
    Chunks,
    Emptied,
    Fetch,
    Fill,
)
from edgeemu.protocols.probabilistic.scorers import MapScorer, PlacementScorer
from edgeemu.protocols.probabilistic.theory.fills import FillOdds
from edgeemu.protocols.probabilistic.theory.placements import Policy, with_dummies
from edgeemu.protocols.probabilistic.theory.policies import published_policy
from edgeemu.protocols.probabilistic.theory.premises import tapped_cells
from edgeemu.protocols.probabilistic.theory.sizes import (
    LengthTable,
    all_equal,
    chunk_bytes,
    length_table,
)

MOST_SAMPLES = 4000  # of placements, for each kind of cell
FEWEST_SAMPLES = 50
MOST_ENTRIES = 20_000_000  # in all samples' tables together
LEAST_CHANCE = 1e-12  # so that a reply that a placement rules out still has a logarithm


class Replies(NamedTuple):
    """Replies seen on the backhaul, as columns."""

    frames: Ints
    """Places in the whole view."""
    epochs: Ints
    cells: Ints
    """-1 where the adversary cannot see the cell."""
    length_index: Ints
    """Places in the `LengthTable`."""

    def select(self, rows: Bools | slice) -> "Replies":
        return Replies(*(column[rows] for column in self))

    def followed_by(self, later: "Replies") -> "Replies":
        return Replies(*(np.concatenate(pair) for pair in zip(self, later, strict=True)))


class BestFiles(NamedTuple):
    """For each cell and length of reply, the likeliest file's rank and its odds."""

    ranks: Ints
    odds: Floats


class Candidates(NamedTuple):
    """A sample of the placements that one kind of cell may have."""

    placements: Ints
    prior: Floats
    joint: Floats
    """For each placement, the chance of each file with each length of reply."""
    marginal: Floats
    """For each placement, the chance of each length."""


class Map(Attack[Settings]):
    """Guesses the file and cell behind each reply from its length alone, as the likeliest."""

    name = "map"
    stage = "probabilistic"
    scorer = MapScorer
    access = Access(taps=["backhaul"], sees="sizes", phases=["delivery"], direction="down")
    model: ClassVar[Access | None] = Access(
        taps=["backhaul"], sees="sizes", phases=["setup", "delivery"]
    )
    reads: ClassVar[tuple[type[Message], ...] | None] = (Chunks,)
    # A `Fetch` says no more than its reply does. A `Fill` is not here: it shows the placement.
    harmless = (Order, Shipment, Fetch, Emptied)

    def __init__(self, brief: Brief[Settings]) -> None:
        super().__init__(brief)
        self.padded = np.full(brief.files, brief.payload)
        self.true_popularity: Floats | None = None  # granted where the policy has an estimate

    def observe(self, view: View) -> Guesses | None:
        self.padded = view.granted.get("lengths", self.padded)
        self.true_popularity = view.granted.get("popularity", self.true_popularity)
        if "policy" not in view.published:
            return None
        if view.sees("payloads"):
            return _read(view)
        self.published = view.published["policy"]
        known = self.table.lengths + EMPTY_REPLY
        length_index = np.minimum(np.searchsorted(known, view.length), len(known) - 1)
        replies = view.during("delivery") & (view.direction == DOWN)
        replies &= known[length_index] == view.length
        cells = np.full(len(view), -1)
        if view.sees("headers"):
            replies &= view.of(Chunks) & (role(view.receiver) == CELL)
            cells = view.receiver - CELL
        rows = np.flatnonzero(replies)
        return self.take(
            Replies(view.first + rows, view.epoch[rows], cells[rows], length_index[rows])
        )

    def take(self, replies: Replies) -> Guesses | None:
        """Takes the next replies, and returns the guesses that are ready."""
        return self.guess(replies, self.prior_best)

    def guess(self, replies: Replies, best: BestFiles) -> Guesses:
        """The likeliest file behind each reply, and the likeliest cell where it saw none."""
        best_cells = (self.shares[:, None] * best.odds).argmax(axis=0)
        cells = np.where(replies.cells < 0, best_cells[replies.length_index], replies.cells)
        files = self.ranking[best.ranks[cells, replies.length_index]]
        return Guesses(replies.frames, {"file": files, "cell": cells})

    @cached_property
    def policy(self) -> Policy:
        return published_policy(self.published)

    @cached_property
    def popularity(self) -> Floats:
        """The true popularity, in the policy's order."""
        if self.true_popularity is None:
            return np.array(self.policy.popularity)
        return self.true_popularity[self.ranking]

    @cached_property
    def table(self) -> LengthTable:
        return length_table(self.policy, self.popularity, self.padded)

    @cached_property
    def ranking(self) -> Ints:
        return np.array(self.policy.ranking)

    @cached_property
    def shares(self) -> Floats:
        """The cells' shares, among those whose links it taps."""
        shares = np.array(self.policy.shares)
        return np.where(tapped_cells(self.brief.access.taps, len(shares)), shares, 0)

    @cached_property
    def joint(self) -> Floats:
        """For each kind of cell, the chance of each file with each length of reply."""
        return np.asarray(self.policy.replies() * self.popularity[:, None])

    @cached_property
    def prior_best(self) -> BestFiles:
        """The best guesses from the published policy alone (eq. 4)."""
        kinds = self.policy.kinds
        return BestFiles(self.table.ranks[kinds], self.table.odds[kinds])


class Placement(Map):
    """Infers each cell's placement from a whole epoch's hits and misses, and then guesses.

    It weighs a sample of placements from the published policy by how well each explains the
    epoch. Where it cannot see cells, it takes each in turn, with the others at their mean.
    If it listens during placement, it also weighs the lengths of the refills around the epoch.
    """

    name = "placement"
    scorer = PlacementScorer
    model = None
    access = Access(taps=["backhaul"], sees="headers", phases=["delivery"], direction="down")
    reads = (Chunks, Fill)

    def __init__(self, brief: Brief[Settings]) -> None:
        super().__init__(brief)
        none = np.empty(0, np.int64)
        self.waiting = Replies(none, none, none, none)  # of the epoch that has not ended
        self.fills: dict[int, dict[int, list[int]]] = defaultdict(lambda: defaultdict(list))
        """The lengths of refills, by epoch and cell. The cell is -1 where it cannot see one."""
        self.usual_fills: dict[int, list[int]] = {}  # by cell
        self.varying: set[int] = set()
        """The cells whose refills differ in length. Padded ones say nothing, and would mislead."""

    @classmethod
    def variants(cls, stage: Any) -> Sequence[Mapping[str, Any]]:
        return [{"phases": ["placement", "delivery"]}]

    def observe(self, view: View) -> Guesses | None:
        rows = view.during("placement") & (view.direction == DOWN)
        cells = np.full(len(view), -1)
        if view.sees("headers"):
            rows &= view.of(Fill)
            cells = view.receiver - CELL
        columns = (view.epoch, cells, view.length - EMPTY_FILL)
        for epoch, number, length in zip(*(each[rows].tolist() for each in columns), strict=True):
            self.fills[epoch][number].append(length)
        return super().observe(view)

    def take(self, replies: Replies) -> Guesses | None:
        replies = self.waiting.followed_by(replies)
        ended = replies.epochs < replies.epochs.max(initial=0)
        self.waiting = replies.select(~ended)
        return self.guess_epochs(replies.select(ended))

    def finish(self) -> Guesses | None:
        return self.guess_epochs(self.waiting)

    def guess_epochs(self, replies: Replies) -> Guesses | None:
        """The guesses for some whole epochs."""
        count = len(replies.frames)
        if not count:
            return None
        changes = np.flatnonzero(np.diff(replies.epochs)) + 1
        guesses = []
        for start, stop in pairwise([0, *changes, count]):
            epoch = replies.select(slice(start, stop))
            guesses.append(self.guess(epoch, self.posterior_best(epoch)))
            self.fills.pop(int(epoch.epochs[0]), None)
        fields = {
            key: np.concatenate([each.fields[key] for each in guesses]) for key in ("file", "cell")
        }
        return Guesses(replies.frames, fields)

    def posterior_best(self, epoch: Replies) -> BestFiles:
        """Like `prior_best`, given the chunks in each of one epoch's replies.

        Where files differ in size a length says more than the epoch does, unless it is 0.
        """
        revised = len(self.table.lengths) if all_equal(self.padded) else 1
        ranks = self.prior_best.ranks.copy()
        odds = self.prior_best.odds.copy()
        counts = self.table.counts[epoch.length_index]
        lengths = self.policy.chunks + 1
        kinds = self.policy.kinds
        mean = self.joint.sum(axis=1)[kinds] * self.shares[:, None]  # by cell and length
        overall = mean.sum(axis=0)
        sees_cells = epoch.cells[0] >= 0
        cells = np.unique(epoch.cells) if sees_cells else np.flatnonzero(self.shares)
        for number in cells:
            candidates = self.candidates[kinds[number]]
            if len(candidates.prior) == 1:
                continue
            if sees_cells:
                seen = np.bincount(counts[epoch.cells == number], minlength=lengths)
                chances = candidates.marginal
            else:
                seen = np.bincount(counts, minlength=lengths)
                others = overall - mean[number]
                chances = candidates.marginal * self.shares[number] + others
            odds_from_fills = self.weigh_fills(int(epoch.epochs[0]), number, sees_cells)
            posterior = _posterior(candidates, odds_from_fills, chances, seen)
            ranks[number, :revised] = posterior.argmax(axis=0)[:revised]
            odds[number, :revised] = (posterior.max(axis=0) * overall)[:revised]
        return BestFiles(ranks, odds)

    def weigh_fills(self, epoch: int, number: int, sees_cells: bool) -> Floats:
        """By how much the refills before and after an epoch favour each of a cell's candidates.

        Where it cannot see cells, any of an epoch's refills is as likely to be this cell's.
        """
        kind = self.policy.kinds[number]
        seen_as = number if sees_cells else -1
        odds = np.ones(len(self.candidates[kind].prior))
        for when in range(max(epoch, 1), epoch + 2):  # the first fill replaces no placement
            lengths = sorted(self.fills.get(when, {}).get(seen_as, ()))
            if lengths and self.usual_fills.setdefault(seen_as, lengths) != lengths:
                self.varying.add(seen_as)
            if lengths and seen_as in self.varying:
                tables = self.fill_odds[kind]
                table = tables.into if when == epoch else tables.out_of
                odds *= sum(table.get(length, 1.0) for length in lengths)
        return odds

    @cached_property
    def fill_odds(self) -> list[FillOdds]:
        """For each kind of cell."""
        chunk = chunk_bytes(self.padded[self.ranking], self.policy.chunks)
        return [FillOdds.of(each.placements, each.prior, chunk) for each in self.candidates]

    @cached_property
    def candidates(self) -> list[Candidates]:
        """For each kind of cell."""
        rng = np.random.default_rng(0)  # a generator of its own
        policy = self.policy
        popularity = self.popularity
        lengths = np.arange(policy.chunks + 1)
        entries_per_sample = len(popularity) * len(lengths) * len(policy.held)
        samples = max(FEWEST_SAMPLES, min(MOST_SAMPLES, MOST_ENTRIES // entries_per_sample))
        found = []
        for placements in policy.placements:
            drawn, times = np.unique(placements.draw(rng, samples), axis=0, return_counts=True)
            replies = (policy.chunks - drawn[:, :, None] == lengths).astype(float)
            joint = with_dummies(replies, policy.dummy) * popularity[:, None]
            found.append(Candidates(drawn, times / samples, joint, joint.sum(axis=1)))
        return found


def _read(view: View) -> Guesses:
    """Nothing is encrypted, so a `Fetch` and its reply both name the file."""
    files = np.full(len(view), -1)
    asks = view.of(Fetch)
    replies = view.of(Chunks)
    files[asks] = [fetch.file for fetch in view.decode(Fetch, asks)]
    files[replies] = [reply.file for reply in view.decode(Chunks, replies)]
    cells = np.where(asks, view.sender, view.receiver) - CELL
    read = asks | replies
    return guess(view, read, file=files[read], cell=cells[read])


def _posterior(candidates: Candidates, odds: Floats, chances: Floats, seen: Ints) -> Floats:
    """The chance of each file given each length, after `seen` replies of each length.

    `chances` gives the chance of each length under each candidate, and `odds` what else
    speaks for each.
    """
    chances = np.maximum(chances, LEAST_CHANCE)
    fit = np.log(candidates.prior * odds) + np.log(chances) @ seen
    weights = np.exp(fit - fit.max())
    scale = weights[:, None] / weights.sum() / chances
    return np.asarray(np.einsum("py,pfy->fy", scale, candidates.joint))
