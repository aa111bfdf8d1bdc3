"""The scorers of the two taps on `d2d`, against which the repair is the pad."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from edgeemu.extend import (
    USER,
    Adversary,
    Batch,
    Doubt,
    Finding,
    InputError,
    ServingStage,
    make_ticket,
    owner,
)
from edgeemu.maths import Ints, gf2
from edgeemu.protocols.relay.messages import Fetching, Hop, LastHop
from edgeemu.protocols.relay.scorers.counting import RecoveryScorer, with_remark
from edgeemu.protocols.relay.scorers.unpadding import Unpadder
from edgeemu.protocols.relay.settings import RelaySettings
from edgeemu.protocols.relay.theory import predictions, recovery

_PAD = "Set relay.pad = true."
# `key-reuse` has a prediction only if the files' prefixes span this many dimensions more than the
# keys. With fewer, two files often differ by a known key, and it cannot tell them apart.
_SPARE_DIMENSIONS = 16
_RARE_REPEATS = 0.02  # the share of one file's keys that a user may draw, and seldom repeat one


class KnownPrefixScorer(RecoveryScorer):
    """Grants the start of every file of the catalog, with the first batch.

    The protection is the pad. To know what the attack would reach without it, the scorer does the
    attack's algebra again, on the tapped blocks with their pads taken off.
    """

    def __init__(self, stage: ServingStage[RelaySettings], adversary: Adversary) -> None:
        super().__init__(stage, adversary)
        self._granted = False
        payload = stage.catalog.payload
        if self.settings.known_prefix >= payload:
            raise InputError.about(
                f"{self.key}.known_prefix",
                f"it covers all {payload:,} bytes of a file, "
                "which leaves nothing to recover. Lower it, or raise catalog.payload.",
            )
        self.prefixes = self._prefixes(self.settings.known_prefix)
        self.unpadder = Unpadder() if stage.settings.pad else None
        self.heard = 0
        """The tapped frames that the attack reads."""

    def _prefixes(self, size: int) -> list[bytes]:
        return [self.content(file)[:size] for file in range(self.files)]

    @property
    def granted_prefixes(self) -> str:
        return f"It knows the first {self.settings.known_prefix:,} bytes of every file."

    @property
    def unknown_bytes(self) -> int:
        return int(self.stage.catalog.payload - self.settings.known_prefix)

    def tell_apart(self, size: int, rank: int) -> bool:
        """Whether prefixes of this size all differ, and span at least so many dimensions."""
        prefixes = self._prefixes(size)
        return len(set(prefixes)) == self.files and recovery.rank(prefixes) >= rank

    def longer_prefix(self, rank: int) -> str | None:
        """If the granted prefixes do not `tell_apart` the files, what to do about it."""
        size = self.settings.known_prefix
        if self.tell_apart(size, rank):
            return None
        why = f"the files' first {size:,} bytes are too much alike to tell them apart."
        longest = self.stage.catalog.payload - 1
        while size < longest:
            size = min(max(1, 2 * size), longest)
            if self.tell_apart(size, rank):
                return f'{why} Set {self.key}.known_prefix to "{size} B".'
        return f"{why} No known_prefix does, so use files that differ more."

    def grant(self, batch: Batch, rows: Ints) -> Mapping[str, Any] | None:
        if self._granted:
            return None
        self._granted = True
        return {"prefixes": self.prefixes}


class KeyReuseScorer(KnownPrefixScorer):
    """A target is a tapped later fetch, of a catalog file that was not granted for its victim.

    Theorem 6 is about one ciphertext, and grants no file nor any part of one. An attack that is
    granted nothing can only take a last hop for its file. The protection is then the key, without
    which every target would be right.
    """

    def __init__(self, stage: ServingStage[RelaySettings], adversary: Adversary) -> None:
        super().__init__(stage, adversary)
        self._known: defaultdict[int, set[int]] = defaultdict(set)
        self._in_flight: dict[int, int] = {}  # targets whose last hop is still to come
        self._due: list[tuple[int, int, int]] = []  # row of the view, victim and file
        # For the algebra without pads: each victim's keys, and the files of fetches under way.
        self._bare_keys: dict[int, recovery.KeySpace] = {}
        self._granted_fetches: dict[int, int] = {}
        self._bare_recoveries = 0

    def _fetches(self, batch: Batch, early: bool) -> list[tuple[int, int]]:
        """The fetch and its catalog file, for each victim's early fetches or its later ones."""
        facts = batch.facts(Fetching)
        known_files = self.settings.known_files
        chosen = []
        for fetch, file in zip(facts["fetch"].tolist(), facts["file"].tolist(), strict=True):
            is_early = fetch <= make_ticket(owner(fetch), known_files)
            if is_early == early and file < self.files:
                chosen.append((fetch, file))
        return chosen

    def grant(self, batch: Batch, rows: Ints) -> Mapping[str, Any] | None:
        granted = dict(super().grant(batch, rows) or {})
        if early := self._fetches(batch, early=True):
            granted["fetches"] = [fetch for fetch, _ in early]
            granted["plaintexts"] = [self.content(file) for _, file in early]
        return granted or None

    def feed(self, batch: Batch, rows: Ints) -> None:
        for fetch, file in self._fetches(batch, early=True):
            self._known[owner(fetch)].add(file)
            self._granted_fetches[fetch] = file
        for fetch, file in self._fetches(batch, early=False):
            if file not in self._known[owner(fetch)]:
                self._in_flight[fetch] = file
        last = np.flatnonzero(batch.frames.of(LastHop))
        seen = {row: place for place, row in enumerate(rows.tolist())}
        self._due = []
        targets = {}
        for row, hop in zip(last.tolist(), batch.frames.decode(LastHop, last), strict=True):
            target = self._in_flight.pop(hop.fetch, None)
            if target is not None and row in seen:
                self._due.append((seen[row], owner(hop.fetch) - USER, target))
                targets[hop.fetch] = target
        tapped = np.intersect1d(last, rows)
        self.heard += len(tapped)
        if self.unpadder:
            for fetch, block in self.unpadder.blocks(batch.frames, tapped):
                self._attack_bare(fetch, block, targets.pop(fetch, None))

    def _attack_bare(self, fetch: int, block: bytes, target: int | None) -> None:
        victim = owner(fetch)
        if victim not in self._bare_keys:
            self._bare_keys[victim] = recovery.KeySpace(self.prefixes)
        keys = self._bare_keys[victim]
        if fetch in self._granted_fetches:
            keys.learn(block, self.content(self._granted_fetches.pop(fetch)))
        elif target is not None:
            self._bare_recoveries += keys.open(block) == self.content(target)

    def score(self, answer: Mapping[int, bytes]) -> None:
        right = [answer.get(row) == self.content(file) for row, _, file in self._due]
        self.count(right, [victim for _, victim, _ in self._due])
        self.guess_log.add(
            "the fetched file's bytes",
            [answer.get(row) for row, _, _ in self._due],
            [self.content(file) for _, _, file in self._due],
            node=[USER + victim for _, victim, _ in self._due],
            file=[file for _, _, file in self._due],
            places=[[self.guess_log.first + row] for row, _, _ in self._due],
        )

    @property
    def _dimensions(self) -> int:
        """Those of one user's keys."""
        return min(self.cache, self.files) if self.stage.settings.coded else 0

    @property
    def _blind(self) -> bool:
        return not (self.settings.known_files or self.settings.known_prefix)

    def _predicted(self) -> float:
        if self.stage.settings.pad:
            return 0.0
        if not self.stage.settings.coded:
            return 1.0
        return predictions.coded_hit_one(self._dimensions, self.settings.known_files)

    def _unpredictable(self) -> str | None:
        scheme = self.stage.settings
        if scheme.pad or self._blind:
            return None
        rank = self._dimensions + _SPARE_DIMENSIONS if scheme.coded else 0
        if not self.tell_apart(self.settings.known_prefix, rank):
            return "the known prefixes may not tell the files apart"
        if not scheme.coded:
            return None
        if scheme.updates:
            return "updates change the keys"
        if "d2d" not in self.access.taps or self.stage.scenario.lossy:
            return "it may miss the last hops of the files that it knows"
        if why := self.stage.requests.dependence:
            return why
        fetches_of_a_file = self.stage.requests.frequencies().max() * self.settings.known_files
        if fetches_of_a_file * self.files > 2**self._dimensions * _RARE_REPEATS:
            return "a user who fetches a file again often takes the same key"
        return None

    def _weakness(self) -> Doubt:
        """Why it recovers nothing, or would not with the pad off."""
        rank = min(self.files, self._dimensions + _SPARE_DIMENSIONS)
        why = self.longer_prefix(rank) or (
            f"it takes a few more known files than a cache's {self.cache:,} blocks to learn a "
            f"user's keys, and then further fetches. Raise {self.key}.known_files and "
            "workload.requests, and tap all of d2d."
        )
        return Doubt("power", why)

    def _side_knowledge(self) -> str:
        said = [self.granted_prefixes] if self.settings.known_prefix else []
        if known := self.settings.known_files:
            said.append(f"It knows the whole files of each user's first {known:,} fetches.")
        return " ".join(said)

    def finish(self, published: Mapping[str, Any]) -> Finding:
        scheme = self.stage.settings
        why = self._unpredictable()
        what = "later fetches of files that it did not know"
        finding = self.finding(None if why else self._predicted(), what, _PAD)
        if why:
            finding = with_remark(finding, f"There is no prediction, because {why}.")
        granted = self._side_knowledge()
        beyond = []
        if granted:
            beyond.append("It knows files or their first bytes, and Theorem 6 grants neither.")
        if not scheme.coded:
            beyond.append("The authors claim no secrecy for uncoded caches.")
        elif self.files.bit_length() > self.cache:
            beyond.append("A cache makes no more keys than there are files, against Theorem 6.")
        unprotected = self._bare_recoveries if scheme.pad else self._recovered
        if self._blind:
            unprotected = self._targets
        claimed = scheme.coded or scheme.pad
        doubts = [self._weakness()] if self.heard and not unprotected else []
        return replace(
            finding,
            claim=self.claim(unprotected) if claimed else None,
            granted=granted,
            doubts=doubts + self.luck(self.unknown_bytes),
            beyond=beyond,
            evidence=self.heard,
        )


class AllHopsScorer(KnownPrefixScorer):
    """The targets are the catalog's files. They fall together, so they are one unit."""

    def __init__(self, stage: ServingStage[RelaySettings], adversary: Adversary) -> None:
        super().__init__(stage, adversary)
        least = gf2.size_of(self.files)
        if stage.settings.coded and self.settings.known_prefix < least:
            raise InputError.about(
                f"{self.key}.known_prefix",
                f"it takes a bit for each of {self.files:,} files "
                f'to tell what a block combines. Set it to "{2 * least} B".',
            )
        self._bare = recovery.Equations(self.prefixes, stage.catalog.payload)
        self._last_heard = -1

    def feed(self, batch: Batch, rows: Ints) -> None:
        tapped = rows[batch.frames.of(Hop, LastHop)[rows]]
        self.heard += len(tapped)
        self._last_heard = int(batch.frames.sent[tapped].max(initial=self._last_heard))
        if self.unpadder and not self._bare.complete:
            for _, block in self.unpadder.blocks(batch.frames, tapped):
                self._bare.hear(block)
                if self._bare.complete:
                    break

    def _right(self, answer: Mapping[int, bytes]) -> list[bool]:
        return [answer.get(file) == self.content(file) for file in range(self.files)]

    def score(self, answer: Mapping[int, bytes]) -> None:
        if self.heard:
            self.count(self._right(answer), [0] * self.files)
            files = range(self.files)
            self.guess_log.add(
                "the file's bytes",
                [answer.get(file) for file in files],
                [self.content(file) for file in files],
                file=files,
                reason=f"it took each of {self.heard:,} tapped hops as an equation",
                time=self._last_heard,
            )

    def _weakness(self) -> str:
        """Why it recovers nothing, or would not with the pad off."""
        return self.longer_prefix(self.files) or (
            f"it takes about one block for each of the {self.files:,} files. Raise "
            "workload.requests, and tap all of d2d."
        )

    def finish(self, published: Mapping[str, Any]) -> Finding:
        padded = self.stage.settings.pad
        finding = self.finding(0.0 if padded else None, "files", _PAD)
        finding = replace(finding, granted=self.granted_prefixes, evidence=self.heard)
        if not padded:  # the paper claims nothing of the earlier hops, so the only claim is ours
            if self.heard and not self._recovered:
                return replace(finding, doubts=[Doubt("power", self._weakness())])
            return finding
        unprotected = sum(self._right(self._bare.files()))
        doubts = [Doubt("power", self._weakness())] if self.heard and not unprotected else []
        doubts += self.luck(self.unknown_bytes)
        return replace(finding, claim=self.claim(unprotected), doubts=doubts)
