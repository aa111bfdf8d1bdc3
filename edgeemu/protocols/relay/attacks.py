"""Four ways to recover files. The algebra is in `theory.recovery`."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from edgeemu.extend import Access, Attack, Brief, Reply, Request, Settings, View, owner
from edgeemu.maths import gf2
from edgeemu.protocols.relay.messages import (
    Cache,
    Coefficients,
    Commission,
    Hop,
    LastHop,
    Mismatch,
    Passed,
    Query,
    Refill,
    Replace,
    Usage,
    Vectors,
)
from edgeemu.protocols.relay.scorers.collusion import CollusionScorer
from edgeemu.protocols.relay.scorers.hops import AllHopsScorer, KeyReuseScorer
from edgeemu.protocols.relay.scorers.update import UpdateScorer
from edgeemu.protocols.relay.settings import AllHopsSettings, CollusionSettings, KeyReuseSettings
from edgeemu.protocols.relay.theory import recovery

WIRETAP = Access(taps=["d2d"], sees="payloads", phases=["delivery"])
QUESTIONS = (Commission, Mismatch, Query, Refill, Request, Usage)
"""The messages that hold nothing of any file, key or pad."""
SPARE_FILES = 5  # this many known files more than a cache has blocks span nearly all its keys
LONG_PREFIX = 128  # bytes, to get past a header that all files share


class KeyReuse(Attack[KeyReuseSettings]):
    """Learns a user's keys from last hops whose files it knows, and opens the later ones."""

    name = "key-reuse"
    stage = "relay"
    scorer = KeyReuseScorer
    access = WIRETAP
    needs = "payloads"
    model = Access(taps=["d2d"], sees="payloads")
    reads = (LastHop,)
    harmless = (*QUESTIONS, Hop)  # the claim is about the last hop, and `all-hops` reads the rest

    def __init__(self, brief: Brief[KeyReuseSettings]) -> None:
        super().__init__(brief)
        self.prefixes: list[bytes] = []
        self.plaintexts: dict[int, bytes] = {}
        self.victims: dict[int, recovery.KeySpace] = {}

    @classmethod
    def variants(cls, stage: Any) -> Sequence[Mapping[str, Any]]:
        """The first is the paper's eavesdropper, who knows nothing."""
        enough = {"known_files": stage.topology.user_cache + SPARE_FILES}
        blind = {"known_files": 0, "known_prefix": "0 B"}
        return [blind, enough, enough | {"known_prefix": _long_prefix(stage)}]

    def observe(self, view: View) -> dict[int, bytes]:
        """The files that it opened, by row of this view."""
        granted = view.granted
        opened = {}
        self.prefixes += granted.get("prefixes", ())
        known = zip(granted.get("fetches", ()), granted.get("plaintexts", ()), strict=True)
        self.plaintexts.update(known)
        rows = np.flatnonzero(view.of(LastHop))
        for row, hop in zip(rows.tolist(), view.decode(LastHop, rows), strict=True):
            victim = owner(hop.fetch)
            if victim not in self.victims:
                self.victims[victim] = recovery.KeySpace(self.prefixes)
            if plaintext := self.plaintexts.pop(hop.fetch, None):
                self.victims[victim].learn(hop.block, plaintext)
            elif file := self.victims[victim].open(hop.block):
                opened[row] = file
        return opened


def _long_prefix(stage: Any) -> str:
    """Enough to tell which files a block combines, unless that is most of a file."""
    wanted = max(LONG_PREFIX, 2 * gf2.size_of(stage.catalog.files))
    return f"{min(wanted, stage.catalog.payload // 2)} B"


class AllHops(Attack[AllHopsSettings]):
    """Takes the block on every hop as an equation, and solves for the whole catalog."""

    name = "all-hops"
    stage = "relay"
    scorer = AllHopsScorer
    access = WIRETAP
    needs = "payloads"
    reads = (Hop, LastHop)
    harmless = QUESTIONS
    equations: recovery.Equations | None = None

    @classmethod
    def variants(cls, stage: Any) -> Sequence[Mapping[str, Any]]:
        return [{"known_prefix": _long_prefix(stage)}]

    def observe(self, view: View) -> None:
        if self.equations is None:
            self.equations = recovery.Equations(view.granted["prefixes"], self.brief.payload)
        if not self.equations.complete:
            # The two types have the same fields, and taking them together keeps their order.
            for hop in view.decode(Hop, view.of(Hop, LastHop)):
                self.equations.hear(hop.block)

    def finish(self) -> dict[int, bytes]:
        return self.equations.files() if self.equations else {}


class Collusion(Attack[CollusionSettings]):
    """Groups of users pool their caches, and decode whatever those span."""

    name = "collusion"
    stage = "relay"
    scorer = CollusionScorer
    access = Access()  # it taps nothing: the colluders' caches are granted to it
    reads = ()

    def __init__(self, brief: Brief[CollusionSettings]) -> None:
        super().__init__(brief)
        self.groups: defaultdict[int, list[list[tuple[int, int]]]] = defaultdict(list)

    @classmethod
    def variants(cls, stage: Any) -> Sequence[Mapping[str, Any]]:
        """A group that has more blocks than there are files."""
        return [{"colluders": stage.catalog.files // max(1, stage.topology.user_cache) + 1}]

    def observe(self, view: View) -> dict[int, dict[int, bytes]]:
        """The files of each group that now has all its caches."""
        files = self.brief.files
        payload = self.brief.payload
        size = self.settings.colluders
        decoded = {}
        for user, vector_bytes, block_bytes in view.granted.get("caches", ()):
            vectors = gf2.pack_rows(vector_bytes, gf2.size_of(files))
            blocks = gf2.pack_rows(block_bytes, payload)
            group = user // size
            self.groups[group].append(list(zip(vectors, blocks, strict=True)))
            if len(self.groups[group]) == size:
                pooled = (pair for cache in self.groups.pop(group) for pair in cache)
                decoded[group] = recovery.pool(pooled, files, payload)
        return decoded


class Update(Attack[Settings]):
    """Knows the file that an update replaces, and reads the new one from the broadcast."""

    name = "update"
    stage = "relay"
    scorer = UpdateScorer
    access = Access(taps=["macro"], sees="payloads", phases=["delivery"], direction="down")
    needs = "payloads"
    model = Access(taps=["macro"], sees="payloads")
    reads = (Replace, Reply)
    # Caches and hops hold a new file only under the scrambler, as the broadcast does.
    harmless = (*QUESTIONS, Cache, Coefficients, Hop, LastHop, Passed, Vectors)

    def observe(self, view: View) -> list[bytes]:
        """What may be new files: each broadcast opened, and each fallback, which is plain."""
        updates = view.decode(Replace, view.of(Replace))
        opened = [
            recovery.open_update(update.difference, old, update.version)
            for update, old in zip(updates, view.granted.get("old", ()), strict=True)
        ]
        return opened + [reply.data for reply in view.decode(Reply, view.of(Reply))]
