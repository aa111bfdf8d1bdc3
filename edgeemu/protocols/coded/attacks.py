"""The paper's two eavesdroppers. Both really decode, and neither pools backhaul links or places."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from hashlib import sha256
from typing import Any, NamedTuple, TypeVar

import numpy as np

from edgeemu.extend import Access, Attack, Brief, View, index
from edgeemu.maths import Ints
from edgeemu.maths.gf65536 import Symbols
from edgeemu.protocols.coded.messages import Collect, Fill, Missing, TopUp
from edgeemu.protocols.coded.scorers import Attempt, CacheReaderScorer, WiretapScorer
from edgeemu.protocols.coded.settings import EavesdropperSettings, ReaderSettings
from edgeemu.protocols.coded.theory import guessing, known_prefix, known_text, known_zeros, mds
from edgeemu.protocols.coded.theory.links import RADIO_LINKS
from edgeemu.protocols.coded.theory.planning import published_plan

S = TypeVar("S", bound=EavesdropperSettings)
SHORT_PREFIX = 16  # bytes, as `key-reuse` is granted against coded relaying
LONG_PREFIX = 8  # fragments
WALK = "2 min"


class Undecoded(NamedTuple):
    """The packets that an eavesdropper has of one file."""

    file: int
    packets_hash: bytes
    packets: Symbols


class Eavesdropper(Attack[S]):
    """Decodes what it can from the packets that it has at one link or place."""

    stage = "coded"

    def __init__(self, brief: Brief[S]) -> None:
        super().__init__(brief)
        self.code: mds.Code | None = None
        self.real_files = False
        self.frames: dict[tuple[int, int], list[int]] = defaultdict(list)
        """By link and file: the places in the view of the frames that brought new packets."""
        self.prefixes: list[bytes] = []
        self.filler_is_keyed = False
        """One search that fails shows this, and ends the searching."""
        self.solved: dict[bytes, list[bytes]] = {}
        """Answers by the hash of their packets. The very same ones turn up at many places."""

    @classmethod
    def variants(cls, stage: Any) -> Sequence[Mapping[str, Any]]:
        """What an eavesdropper may know of the files."""
        lengths = sorted({SHORT_PREFIX, max(SHORT_PREFIX, LONG_PREFIX * stage.code.size)})
        known: list[Mapping[str, Any]] = [{"known_prefix": f"{length} B"} for length in lengths]
        may_be_text = stage.catalog.text or stage.catalog.real is not None
        return [{"knows": "ascii"}, *known] if may_be_text else known

    def learn_code(self, view: View) -> mds.Code | None:
        """The code, once it is public. No packet is sent before that."""
        self.real_files |= view.granted.get("real_files", False)
        self.prefixes += view.granted.get("prefixes", ())
        if self.code is None and "plan" in view.published:
            plan = published_plan(view.published["plan"])
            self.code = mds.Code(self.brief.payload, plan.packets, plan.transform)
        return self.code

    def fewest_packets(self, code: mds.Code) -> int:
        """The fewest that are worth a try. It tries on transformed files too."""
        fewest = [known_prefix.fewest_packets(code, self.settings.known_prefix)]
        if self.settings.knows == "ascii":
            fewest.append(known_text.fewest_packets(code))
        if self.real_files:
            fewest.append(known_zeros.fewest_packets(code))
        if not self.filler_is_keyed and guessing.can_try(code, code.packets - 1):
            fewest.append(code.packets - 1)
        return min(fewest)

    def decode(
        self, code: mds.Code, where: int, files: Mapping[int, list[mds.Run]]
    ) -> Iterator[Attempt]:
        """Its answers for these files, from the runs of packets that it has of each."""
        alike: dict[bytes, list[Undecoded]] = defaultdict(list)  # by packet numbers
        for file, runs in files.items():
            count = _count_distinct(code, runs)
            if count < self.fewest_packets(code):
                yield where, file, count, [], self.frames.pop((where, file), [])
                continue
            numbers, packets = code.gather(runs)
            packets_hash = sha256(numbers.tobytes() + packets.tobytes()).digest()
            if packets_hash in self.solved:
                yield (
                    where,
                    file,
                    count,
                    self.solved[packets_hash],
                    self.frames.pop((where, file), []),
                )
            else:
                alike[numbers.tobytes()].append(Undecoded(file, packets_hash, packets))
        for key, group in alike.items():
            numbers = np.frombuffer(key, np.int64)
            guesses = self.solve_together(code, numbers, group)
            for undecoded, digests in zip(group, guesses, strict=True):
                self.solved[undecoded.packets_hash] = digests
                frames = self.frames.pop((where, undecoded.file), [])
                yield where, undecoded.file, len(numbers), digests, frames

    def solve_together(
        self, code: mds.Code, numbers: Ints, group: list[Undecoded]
    ) -> list[list[bytes]]:
        """The hashes of each file's guesses. Files with the same packet numbers share equations."""
        guesses: list[list[bytes]] = [[] for _ in group]
        for fragments in self.solutions(code, numbers, group):
            if fragments is not None:
                for digests, part in zip(guesses, np.hsplit(fragments, len(group)), strict=True):
                    digests.append(sha256(code.join(part)).digest())
        return guesses

    def solutions(
        self, code: mds.Code, numbers: Ints, group: list[Undecoded]
    ) -> Iterator[Symbols | None]:
        """The group's fragments side by side, by each method that it has."""
        packets = np.hstack([each.packets for each in group])
        if len(numbers) >= code.packets:
            yield mds.decode(numbers, packets)
            return
        if len(numbers) >= known_prefix.fewest_packets(code, self.settings.known_prefix):
            prefixes = [self.prefixes[each.file] for each in group]
            yield known_prefix.decode_rest(code, numbers, packets, prefixes)
        if self.settings.knows == "ascii":
            yield known_text.decode_ascii(code, numbers, packets)
        if self.real_files:
            yield known_zeros.decode_zero_tail(code, numbers, packets)
        if not self.filler_is_keyed and guessing.can_try(code, len(numbers)):
            yield self.by_trial(code, numbers, group)

    def by_trial(self, code: mds.Code, numbers: Ints, group: list[Undecoded]) -> Symbols | None:
        found = []
        for undecoded in group:
            fragments = guessing.decode_by_trial(code, numbers, undecoded.packets)
            if fragments is None:
                self.filler_is_keyed = True
                return None
            found.append(fragments)
        return np.hstack(found)


class Wiretap(Eavesdropper[EavesdropperSettings]):
    """Collects the packets on each tapped link, and decodes files from them."""

    name = "wiretap"
    scorer = WiretapScorer
    needs = "payloads"
    access = Access(taps=["backhaul"], sees="payloads", phases=["delivery"], direction="down")
    model = Access(taps=["backhaul"], sees="payloads", phases=["setup", "delivery"])
    reads = (Fill, TopUp)
    harmless = (Collect, Missing)

    def __init__(self, brief: Brief[EavesdropperSettings]) -> None:
        super().__init__(brief)
        self.captured: dict[tuple[int, int], dict[int, bytes]] = defaultdict(dict)
        """By link and file: the longest run from each first number."""
        self.done: set[tuple[int, int]] = set()

    def observe(self, view: View) -> list[Attempt] | None:
        code = self.learn_code(view)
        if code is None:
            return None
        answers: list[Attempt] = []
        for place, link, file, first, data in _runs(view):
            if (link, file) in self.done:
                continue
            runs = self.captured[link, file]
            if len(data) > len(runs.get(first, b"")):
                self.frames[link, file].append(view.first + place)
            runs[first] = max(data, runs.get(first, b""), key=len)
            if _count_distinct(code, runs.items()) >= code.packets:
                answers += self.decode(code, link, {file: list(runs.items())})
                self.done.add((link, file))
                del self.captured[link, file]
        return answers

    def finish(self) -> list[Attempt] | None:
        if self.code is None:
            return None
        links: dict[int, dict[int, list[mds.Run]]] = defaultdict(dict)
        for (link, file), runs in self.captured.items():
            links[link][file] = list(runs.items())
        answers: list[Attempt] = []
        for link, files in links.items():
            answers += self.decode(self.code, link, files)
        return answers


def _count_distinct(code: mds.Code, runs: Iterable[mds.Run]) -> int:
    """How many distinct packets these runs hold."""
    count = 0
    covered = 0  # the number after the highest so far
    for first, data in sorted(runs):
        end = max(covered, first + len(data) // code.size)
        count += end - max(covered, first)
        covered = end
    return count


def _runs(view: View) -> Iterator[tuple[int, int, int, int, bytes]]:
    """The row, link, file, first number and data of each run of packets that names its file."""
    links = index(view.receiver)
    for number, name in RADIO_LINKS.items():
        links = np.where(view.on(name), number, links)
    rows = np.flatnonzero(view.of(Fill))
    for row, fill in zip(rows.tolist(), view.decode(Fill, rows), strict=True):
        for run in zip(fill.files, fill.first, fill.data, strict=True):
            yield row, int(links[row]), *run
    rows = np.flatnonzero(view.of(TopUp))
    for row, top_up in zip(rows.tolist(), view.decode(TopUp, rows), strict=True):
        yield row, int(links[row]), top_up.file, top_up.first, top_up.data


class CacheReader(Eavesdropper[ReaderSettings]):
    """Stands at each place in turn, or walks, and decodes files from the cells in range."""

    name = "cache-reader"
    scorer = CacheReaderScorer
    access = Access()
    model = Access()
    reads = ()

    def __init__(self, brief: Brief[ReaderSettings]) -> None:
        super().__init__(brief)
        self.places: list[list[int]] = []
        self.caches: dict[int, dict[int, mds.Run]] = defaultdict(dict)

    @classmethod
    def variants(cls, stage: Any) -> Sequence[Mapping[str, Any]]:
        movement = stage.topology.movement
        walks = [{"walk": WALK}] if movement is not None and movement.walk is not None else []
        return [*super().variants(stage), *walks]

    def observe(self, view: View) -> None:
        self.learn_code(view)
        self.places += view.granted.get("places", [])
        for number, file, first, data in view.granted.get("contents", []):
            self.caches[number][file] = first, data

    def finish(self) -> list[Attempt] | None:
        if self.code is None:
            return None
        answers: list[Attempt] = []
        for place, cells in enumerate(self.places):
            files: dict[int, list[mds.Run]] = defaultdict(list)
            for number in cells:
                for file, run in self.caches[number].items():
                    files[file].append(run)
            answers += self.decode(self.code, place, files)
        return answers
