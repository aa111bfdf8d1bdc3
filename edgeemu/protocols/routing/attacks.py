"""Recovering each cell's uploads, from the base station's broadcasts or from the wire."""

from collections import defaultdict
from dataclasses import dataclass, field

import numpy as np

from edgeemu.extend import Access, Attack, Brief, Settings, View, index
from edgeemu.protocols.routing.messages import (
    NEVER,
    NOBODY,
    Aggregate,
    Behind,
    Deploy,
    Popularity,
    Prices,
    Refresh,
    Turn,
    Upload,
)
from edgeemu.protocols.routing.scorers.difference import CellGuess, DifferenceScorer, Recovered
from edgeemu.protocols.routing.scorers.evidence import Evidence, Naming
from edgeemu.protocols.routing.theory.entries import NOTHING, Entries
from edgeemu.protocols.routing.theory.noise import Noise

SIGMAS = 2.5  # how far above pure noise a file's or a group's uploads must lie to be named


@dataclass
class CellHistory:
    """What is known of one cell's uploads."""

    change: Entries = NOTHING  # the net effect of its turns on the aggregate
    moved: Entries = NOTHING  # the effect of its last turn
    latest: Entries = NOTHING
    total: Entries = NOTHING  # the sum of its uploads
    turns: int = 0
    step: int = NEVER  # of the last upload that was read on the wire
    evidence: list[Evidence] = field(default_factory=list)  # a frame for each turn

    def add(self, upload: Entries) -> None:
        self.latest = upload
        self.total = self.total.plus(upload)
        self.turns += 1


class Difference(Attack[Settings]):
    """Subtracts successive broadcasts, or reads the uploads, for each cell's files and groups."""

    name = "difference"
    stage = "routing"
    scorer = DifferenceScorer
    needs = "payloads"
    access = Access(taps=["backhaul"], sees="payloads", phases=["setup"], direction="down")
    model = Access(taps=["backhaul"], sees="payloads", phases=["setup"])
    reads = (Aggregate, Prices, Upload)
    # A `Refresh` repeats what the broadcasts gave, unless cells have uploaded all at once, and
    # the scorer doubts that case. The others depend on a policy only through the noisy uploads.
    harmless = (Popularity, Turn, Behind, Refresh, Deploy)

    def __init__(self, brief: Brief[Settings]) -> None:
        super().__init__(brief)
        self.aggregate = np.zeros(0)
        self.unexplained = np.zeros(0)  # the aggregate when cells last uploaded all at once
        self.histories: dict[int, CellHistory] = defaultdict(CellHistory)
        self.overheard: dict[int, CellHistory] = defaultdict(CellHistory)  # from raw uploads
        self.turns: dict[int, int] = defaultdict(int)
        self.bids = 0
        self.noise = Noise()

    def observe(self, view: View) -> None:
        self.bids += int(view.of(Prices).sum())
        public = view.published
        if "noise" in public:
            protect = public.get("protect", "entry")
            self.noise = Noise(public["noise"], public["epsilon"], public["delta"], protect=protect)
        uploads = np.flatnonzero(view.of(Upload))
        for row, upload in zip(uploads.tolist(), view.decode(Upload, uploads), strict=True):
            history = self.overheard[index(int(view.sender[row]))]
            if upload.step > history.step:  # a retry repeats an upload
                history.step = upload.step
                history.add(Entries.unpack(upload.shares))
                if self.noise.mechanism != "laplace":  # only the last upload counts
                    history.evidence.clear()
                history.evidence.append(
                    Evidence.of(view.first + row, history.latest, self.brief.files)
                )
        rows = np.flatnonzero(view.of(Aggregate))
        for row, broadcast in zip(rows.tolist(), view.decode(Aggregate, rows), strict=True):
            if not len(self.aggregate):
                entries = public["users"] * self.brief.files
                self.aggregate = np.zeros(entries)
                self.unexplained = np.zeros(entries)
            self.apply(broadcast, view.first + row)

    def apply(self, broadcast: Aggregate, place: int) -> None:
        """Updates the aggregate, and puts the change down to the cell whose turn it was."""
        places, totals = Entries.unpack(broadcast.changed)
        change = Entries(places, totals - self.aggregate[places])
        self.aggregate[places] = totals
        if broadcast.cell == NOBODY:
            self.unexplained = self.aggregate.copy()
            for number, history in self.histories.items():
                self.histories[number] = self.reset(history)
        else:
            self.turns[broadcast.cell] += 1
            history = self.histories[broadcast.cell]
            self.follow(history, change)
            history.evidence.append(Evidence.of(place, change, self.brief.files))

    def reset(self, history: CellHistory) -> CellHistory:
        """Keeps only which users the cell has been seen to serve: their entries may be its own."""
        files = self.brief.files
        users = np.unique(history.change.places // files)
        places = (users[:, None] * files + np.arange(files)).ravel()
        places = places[self.unexplained[places] > 0]
        return CellHistory(Entries(places, np.zeros(len(places))))

    def follow(self, history: CellHistory, change: Entries) -> None:
        """From an empty start, a cell's changes add up to its upload exactly.

        After cells have uploaded all at once, its part of that sum is unknown, and the most that
        it can have been is assumed. LPPM then tells more: it redraws every share but the zeros.
        """
        history.change = history.change.plus(change)
        places, net = history.change
        upload = np.clip(net + self.unexplained[places], 0, self.aggregate[places])
        if self.redraws_shares():
            upload[(self.unexplained[places] > 0) & ~np.isin(places, change.places)] = 0
        history.moved = change
        if upload.any() or self.noise.mechanism != "laplace":  # or else the cell fell silent
            history.add(Entries(places, upload))

    def redraws_shares(self) -> bool:
        """Whether a turn changes every positive share and no zero, as under LPPM."""
        return self.noise.mechanism == "lppm" and self.noise.delta > 0

    def finish(self) -> Recovered:
        cells = {}
        for number, history in self.histories.items():
            guess = self.guess(history, self.bids + self.turns[number])
            if self.unexplained.any():  # other cells' uploads have gone into its scores
                own = None
                if self.redraws_shares():
                    own = Entries(history.moved.places, np.ones(len(history.moved.places)))
                guess = guess._replace(own_scores=own)
            cells[number] = guess
        for number, history in self.overheard.items():
            cells[number] = self.guess(history, history.turns)
        return cells

    def guess(self, history: CellHistory, releases: int) -> CellGuess:
        """Laplace noise averages out over turns; otherwise the latest upload says it all."""
        scores = history.latest
        turns = 1
        if self.noise.mechanism == "laplace" and history.turns:
            turns = history.turns
            scores = Entries(history.total.places, history.total.values / turns)
        users = np.unique(scores.places // self.brief.files)
        mean, variance = self.noise.of_zero(len(users))
        excess = scores.table(users, self.brief.files) - mean
        spread = SIGMAS * np.sqrt(variance / turns)
        by_file = Naming(
            np.arange(self.brief.files), excess.sum(axis=0), spread * np.sqrt(len(users))
        )
        files = by_file.named
        by_group = Naming(users, excess[:, files].sum(axis=1), spread * np.sqrt(len(files)))
        return CellGuess(
            scores, scores, by_file, by_group, history.latest, releases, history.evidence
        )
