"""One attacker: it learns from some users' visits, and names the files in others'."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from edgeemu.attacks.sequence.model.chain import Chain, smoothed_popularity
from edgeemu.attacks.sequence.model.emissions import Emissions
from edgeemu.attacks.sequence.model.inference import BEAM, HiddenMarkovModel
from edgeemu.attacks.sequence.model.items import match_items
from edgeemu.attacks.sequence.model.visits import Tapped, closes, extents, positions
from edgeemu.engine import Dice
from edgeemu.maths import Bools, Ints


@dataclass(frozen=True)
class Crawl:
    """What anyone can find out about a site. It says nothing of popularity."""

    lengths: Ints
    """Each file's usual length on the wire, after padding."""
    items: Ints | None = None
    """A row for each item, with its files in order."""


class Attacker:
    def __init__(self, crawl: Crawl, known: Tapped, files: Ints) -> None:
        """Learns from `known` replies, behind which are these `files`."""
        count = len(crawl.lengths)
        # Files are numbered by true popularity, and ties go by number. So it draws its own numbers.
        self._true_numbers = np.argsort(Dice(0).uniforms(0, np.arange(count)), kind="stable")
        own = np.argsort(self._true_numbers)
        items = None if crawl.items is None else own[crawl.items]
        if items is not None:
            items = items[np.argsort(items[:, 0])]
        self._crawl = Crawl(crawl.lengths[self._true_numbers], items)
        order, self._opens = known.visits()
        self._order = order
        self._files = own[files[order]]
        self._lengths = known.lengths[order]
        self._popularity = smoothed_popularity(self._files, count)

    def name(self, tapped: Tapped) -> Ints:
        """The likeliest file behind each reply."""
        return self._name_tapped(self._crawl, self._lengths, tapped)

    def name_padded(self, tapped: Tapped, crawled: Ints, known: Ints) -> Ints:
        """The same under another padding, which gives the files and the known replies these
        lengths. What it has learnt of the order of files serves again."""
        crawl = replace(self._crawl, lengths=crawled[self._true_numbers])
        return self._name_tapped(crawl, known[self._order], tapped)

    def _name_tapped(self, crawl: Crawl, known_lengths: Ints, tapped: Tapped) -> Ints:
        order, opens = tapped.visits()
        named = np.empty(len(order), np.int64)
        named[order] = self._name(crawl, known_lengths, tapped.lengths[order], opens)
        return named

    def name_blind(self, tapped: Tapped) -> Ints:
        """The same if all lengths were equal. Visits of one size are then all alike."""
        order, opens = tapped.visits()
        _, sizes = extents(opens)
        distinct, kinds = np.unique(sizes, return_inverse=True)
        crawl = replace(self._crawl, lengths=np.zeros_like(self._crawl.lengths))
        places = positions(distinct)
        guesses = self._name(
            crawl, np.zeros_like(self._lengths), np.zeros_like(places), places == 0
        )
        starts = np.cumsum(distinct) - distinct
        named = np.empty(len(order), np.int64)
        named[order] = guesses[np.repeat(starts[kinds], sizes) + positions(sizes)]
        return named

    def _name(self, crawl: Crawl, known_lengths: Ints, lengths: Ints, opens: Bools) -> Ints:
        named: Ints = np.full(len(lengths), -1)
        if crawl.items is not None:
            popularity = self._popularity[crawl.items].sum(axis=1)
            runs, items = match_items(crawl.lengths[crawl.items], popularity, lengths, opens)
            named[runs] = crawl.items[items]
        rest = np.flatnonzero(named < 0)
        if len(rest):
            emissions = Emissions(crawl.lengths, self._files, known_lengths, self._popularity, BEAM)
            model = HiddenMarkovModel(self._popularity, emissions, *self._chains)
            after_gap = np.diff(rest, prepend=-2) > 1
            named[rest] = model.likeliest_files(lengths[rest], opens[rest] | after_gap)
        return np.take(self._true_numbers, named)

    @cached_property
    def _chains(self) -> tuple[Chain, Chain]:
        """Forward and backward. Each item counts as one more visit."""
        files, opens, count = self._files, self._opens, len(self._popularity)
        if (items := self._crawl.items) is not None:
            files = np.concatenate([files, items.ravel()])
            opens = np.concatenate([opens, np.arange(items.size) % items.shape[1] == 0])
        backward = Chain.learn(files[::-1], closes(opens)[::-1], count)
        return Chain.learn(files, opens, count), backward
