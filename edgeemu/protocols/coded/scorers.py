"""Checks what the eavesdroppers decoded against the real files, and judges `files = 0`."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from edgeemu.extend import (
    Adversary,
    Batch,
    Claim,
    Doubt,
    Finding,
    InputError,
    Mean,
    Metric,
    Requested,
    Scorer,
    ServingStage,
    cell,
    cells_on_walks,
    index,
    node_name,
)
from edgeemu.maths import Ints
from edgeemu.protocols.coded.messages import Fill
from edgeemu.protocols.coded.meter import unlike_the_theory
from edgeemu.protocols.coded.settings import CodedSettings
from edgeemu.protocols.coded.theory import guessing, known_prefix, known_text, leakage
from edgeemu.protocols.coded.theory.coverage import cells_reached, cover, fullest_places, places
from edgeemu.protocols.coded.theory.links import RADIO_LINKS, tapped_cells
from edgeemu.protocols.coded.theory.planning import (
    Plan,
    held_without_secrecy,
    make_code,
    published_plan,
)

Attempt = tuple[int, int, int, list[bytes], Sequence[int]]
"""The link or place, the file, the distinct packets there, the SHA-256 of each guess, and the
places in the view of the frames that brought those packets."""
_HASH_SHOWN = 8

WALKS = 40
MOST_CHANCES = 20_000_000  # links times files, past which the wiretap gets no prediction


class FileScorer(Scorer):
    """Counts the files that came out right at each link or place."""

    stage: ServingStage[CodedSettings]
    more_power: str
    """A plain sentence on what would let the attack decode a file where nothing protects it."""
    last_filled: int | None = None
    """When the last packet reached a cache, for an attack that goes by no frames."""

    def __init__(self, stage: ServingStage[CodedSettings], adversary: Adversary) -> None:
        super().__init__(stage, adversary)
        self.code = make_code(stage.settings, stage.catalog.payload)
        self.decoded: dict[int, set[int]] = defaultdict(set)
        self.tried = Counter[int]()
        """The files that it had packets of, by link or place."""
        self.used_fewer = False
        """Whether it decoded some file from fewer than n packets."""
        self.most_packets = 0
        """The most that it had of one file that it did not decode."""
        self._granted = False
        if self.settings.known_prefix >= stage.catalog.payload:
            raise InputError.about(
                f"{self.key}.known_prefix",
                f"it covers all {stage.catalog.payload:,} bytes of a file, which leaves nothing "
                "to decode. Lower it, or raise catalog.payload.",
            )

    def grant(self, batch: Batch, rows: Ints) -> dict[str, Any]:
        """That the files are real ones, padded to one length, is no secret."""
        granted: dict[str, Any] = {}
        catalog = self.stage.catalog
        if not self._granted and catalog.real is not None:
            granted["real_files"] = True
        if not self._granted and (known := self.settings.known_prefix):
            granted["prefixes"] = [catalog.content(file)[:known] for file in range(catalog.files)]
        self._granted = True
        return granted

    def score(self, answer: Sequence[Attempt]) -> None:
        for where, file, packets, digests, _ in answer:
            self.tried[where] += 1
            if digests and self.stage.catalog.hashes[file] in digests:
                self.decoded[where].add(file)
                self.used_fewer |= packets < self.code.packets
            else:
                self.most_packets = max(self.most_packets, packets)
        if self.guess_log.saving and answer:
            self._save(answer)

    def _save(self, answer: Sequence[Attempt]) -> None:
        wheres, files, packets, digests, frames = zip(*answer, strict=True)
        true = [self.stage.catalog.hashes[file] for file in files]
        best = [
            each if each in tries else next(iter(tries), None)
            for each, tries in zip(true, digests, strict=True)
        ]
        self.guess_log.add(
            "the file's bytes",
            [each and f"#{each[:_HASH_SHOWN].hex()}" for each in best],
            [f"#{each[:_HASH_SHOWN].hex()}" for each in true],
            file=files,
            score=list(packets),
            reason=[
                f"it had {count:,} distinct packets {self.where(where)}, and a file takes "
                f"{self.code.packets:,}"
                for where, count in zip(wheres, packets, strict=True)
            ],
            time=self.last_filled,
            places=frames,
        )

    def where(self, where: int) -> str:
        """A link or place, in words."""
        raise NotImplementedError

    @property
    def enough(self) -> int:
        """The packets that should give it a file."""
        return min(self._enough_of_text, known_prefix.fewest_packets(self.code, self._prefix))

    @property
    def _prefix(self) -> int:
        """The known bytes that are of use, which after the transform none are."""
        return 0 if self.code.transformed else int(self.settings.known_prefix)

    @property
    def _enough_of_text(self) -> int:
        text = self.stage.catalog.text and self.stage.catalog.real is None
        if self.settings.knows == "ascii" and text and not self.stage.settings.transform:
            return known_text.fewest_packets(self.code)
        return self.code.packets

    @property
    def missing_bits(self) -> int:
        """What it would have to guess of the file that it came closest to."""
        missing = (self._enough_of_text - self.most_packets) * self.code.size
        return 8 * max(0, missing - self._prefix)

    def files_at(self, where: int) -> int:
        """How many files it decoded at a link or place."""
        return len(self.decoded.get(where, ()))

    def held_unprotected(self, plan: Plan) -> Ints:
        """The packets of each file in a caching cell, with `secrecy` empty."""
        stage = self.stage
        spots = stage.planned_spots()
        return held_without_secrecy(plan, stage.catalog.popularity, spots.topology, spots.shares)

    def unpredictable(self) -> str | None:
        """Why `files` has no prediction, if it has none."""
        if self.stage.catalog.real is not None and (
            self.used_fewer or self.settings.knows == "ascii"
        ):
            return "the packets that a real file takes depend on its bytes"
        return None

    def finding(
        self,
        noun: str,
        rows: list[dict[str, Any]],
        files: Metric,
        claim: Claim | None,
        repairs: list[str],
    ) -> Finding:
        """The result, from a row with a count of `files` for each link or place."""
        worst = max(rows, key=lambda row: row["files"], default=None)
        tried = self.tried.total()
        if worst is None or not tried:
            learned = f"There was no {noun} with packets to read."
        elif not worst["files"]:
            learned = f"It decoded no file at any {noun}, and lacked {self.missing_bits:,} bits "
            learned += "of the closest."
        else:
            learned = (
                f"It decoded {files.measured:.3g} of the {self.stage.catalog.files:,} files per "
                f"{noun}, and {worst['files']:,} at the worst."
            )
        if why := self.unpredictable():
            learned += f" There is no prediction, because {why}."
        beyond = self._side_knowledge()
        if beyond and not self.stage.settings.transform:
            repairs = [*repairs, "Set coded.transform = true."]
        doubts = []
        if claim and tried and not claim.unprotected:
            why = f"with no secrecy it would decode no file here either. {self.more_power}"
            doubts.append(Doubt("power", why))
        if claim and tried and self.missing_bits < guessing.FEASIBLE_BITS:
            why = (
                f"it lacks only {self.missing_bits} bits of some file, and one who can tell the "
                "right file could try them all. Set coded.transform = true."
            )
            doubts.append(Doubt("power", why))
        known = self.settings.known_prefix
        return Finding(
            {"files": files},
            claim,
            learned,
            " ".join(repairs) or None,
            details={f"{noun}s": rows, "worst": worst},
            granted=f"It knows the first {known:,} bytes of every file." if known else "",
            doubts=doubts,
            beyond=beyond,
            evidence=tried,
            tried=tried,
        )

    def _side_knowledge(self) -> list[str]:
        """What it knows of the files. The paper grants nothing."""
        said = []
        if self.settings.known_prefix:
            said.append("It knows the start of every file, and the authors' knows nothing.")
        if self.settings.knows == "ascii":
            said.append("It supposes that files are ASCII text, and the authors' knows nothing.")
        if self.used_fewer and self.stage.catalog.real is not None and not said:
            said.append("It makes use of files that end in zeros. The authors' counts packets.")
        return said


class WiretapScorer(FileScorer):
    """The mean is over the tapped links in use: those of cells that are some request's home, and
    each class of radio link on which it heard packets."""

    more_power = 'Raise workload.requests, tap more links, or add "delivery" to its phases.'

    def __init__(self, stage: ServingStage[CodedSettings], adversary: Adversary) -> None:
        super().__init__(stage, adversary)
        self.requests = Counter[int]()
        self.links = tapped_cells(self.access, stage.topology.cells)
        if not self.links:
            raise InputError(
                f"{self.key}: wiretap reads what goes down a backhaul link, and taps none of it. "
                'Set taps to ["backhaul"] or to links such as "bs:cell-0", and direction to "down".'
            )
        self._itinerary = stage.itinerary()
        self._reached: Ints | None = None
        self._asked = Counter[tuple[int, int, int]]()  # by link, file and caching cells in range

    def feed(self, batch: Batch, rows: Ints) -> None:
        asked = batch.facts(Requested)
        homes = asked["cell"].tolist()
        self.requests.update(homes)
        if homes and "plan" in batch.published:
            reached = self._caching_in_range(asked, batch.published["plan"]).tolist()
            self._asked.update(zip(homes, asked["file"].tolist(), reached, strict=True))

    def _caching_in_range(self, asked: Mapping[str, Any], plan: Any) -> Ints:
        """How many caching cells each of these requests reaches."""
        if self._reached is None:
            topology = self.stage.topology
            caching = published_plan(plan).caching(topology.cells)
            if self._itinerary is not None:
                return cells_reached(self._itinerary.at(asked["request"]), caching)
            self._reached = cells_reached(topology, caching)
        reached: Ints = self._reached[index(asked["node"])]
        return reached

    def finish(self, published: Mapping[str, Any]) -> Finding:
        stage = self.stage
        radio = self._radio_links()
        listed = sorted(self.links & {*self.requests, *self.decoded}) + radio
        used = [link for link in listed if link in radio or self.requests[link]]
        if self.decoded.keys().isdisjoint(used):  # a leak on an idle link must still count
            used = listed
        predicted = None
        unprotected = 0.0
        if used and "plan" in published:
            plan = published_plan(published["plan"])
            unprotected = self.files_unprotected(plan) / len(used)
            if not self.unpredictable():
                predicted = self.predicted(plan, used)
        claim = Claim("files", "=", 0, unprotected) if stage.settings.protects_backhaul else None
        repairs = []
        if "resend" not in stage.settings.secrecy:
            repairs.append('Add "resend" to coded.secrecy.')
        if self.access.listens_in("placement"):
            repairs.append("Fill the cells over a link that cannot be tapped.")
        if radio:
            repairs.append("No setting protects the radio links.")
        rows = list(map(self._row, listed))
        finding = self.finding("link", rows, self.mean_files(used, predicted), claim, repairs)
        return replace(finding, remedy="Tap more links, or sweep over seeds.")

    def where(self, where: int) -> str:
        return f"on {self._row(where)['link']}"

    def _radio_links(self) -> list[int]:
        return [link for link in RADIO_LINKS if self.tried[link]]

    def _row(self, link: int) -> dict[str, Any]:
        files = self.files_at(link)
        if link in RADIO_LINKS:
            return {"link": RADIO_LINKS[link], "cell": None, "requests": None, "files": files}
        return {
            "link": f"bs:{node_name(cell(link))}",
            "cell": self.stage.topology.cell_id(link),
            "requests": self.requests[link],
            "files": files,
        }

    def mean_files(self, links: list[int], predicted: float | None) -> Metric:
        """The files decoded per link."""
        counts = [self.files_at(link) for link in links]
        mean = Mean(0, self.stage.catalog.files)
        mean.add(counts)
        files = mean.metric(predicted)
        # `Mean` would take counts up to 1 for shares, and a radio link is unlike the others.
        if max(counts, default=0) <= 1 or self._radio_links():
            return Metric(files.measured, predicted=files.predicted)
        return files

    def files_unprotected(self, plan: Plan) -> int:
        """The files that these very requests would leak with no secrecy, over the links heard."""
        held = self.held_unprotected(plan).tolist()
        heard = self.links & self.tried.keys()
        packets = Counter[tuple[int, int]]()  # by link and file
        if self.access.listens_in("placement"):
            for link in heard.intersection(plan.cells):
                packets.update({(link, file): count for file, count in enumerate(held) if count})
        if self.access.listens_in("delivery"):
            for (link, file, reached), count in self._asked.items():
                if link in heard and (reached or not held[file]):  # as in `placement.replies`
                    packets[link, file] += count * max(0, plan.packets - reached * held[file])
        enough = self.enough
        return sum(count >= enough for count in packets.values())

    def unpredictable(self) -> str | None:
        stage = self.stage
        if self._radio_links():
            return "the theory covers only the backhaul"
        if stage.requests.trace is not None:
            return "the theory takes requests as independent draws, and these follow a log"
        if len(self.links & self.requests.keys()) * stage.catalog.files > MOST_CHANCES:
            return "there are too many links and files to work it out"
        return unlike_the_theory(stage) or super().unpredictable()

    def predicted(self, plan: Plan, links: list[int]) -> float:
        """The mean files on these links, over all draws of the requests."""
        stage = self.stage
        held = plan.held(stage.catalog.files)
        caching = plan.caching(stage.topology.cells)
        spots = stage.visited_spots()
        traffic = cover(spots.topology, spots.shares, caching).traffic
        requests = stage.requests.count if self.access.listens_in("delivery") else 0
        resend = "resend" in stage.settings.secrecy
        files = 0.0
        for filled in (False, True):
            these = traffic[[link for link in links if caching[link] == filled]]
            enough = np.full(len(held), self.enough)
            if filled and self.access.listens_in("placement"):
                enough -= held  # it saw these go to the cell
            files += leakage.files_on_links(
                stage.catalog.popularity, these, held, plan.packets, requests, enough, resend
            ).sum()
        return files / len(links)


class CacheReaderScorer(FileScorer):
    """Grants the places, and every packet that reaches a cell. A place is a set of cells."""

    more_power = "Raise cells.cache or cells.range."

    def __init__(self, stage: ServingStage[CodedSettings], adversary: Adversary) -> None:
        super().__init__(stage, adversary)
        self.places: dict[tuple[int, ...], int] | None = None
        self.filled: set[int] = set()
        self.walks = self._walks() if self.settings.walk else []

    def _walks(self) -> list[tuple[int, ...]]:
        """The cells that it passes on each of its walks."""
        topology = self.stage.topology
        key = f"{self.key}.walk"
        if topology.movement is None or topology.movement.walk is None:
            raise InputError(
                f"{key}: it walks as the users do, and they do not. Set users.speed, such as "
                '"1.4 m/s", or remove walk.'
            )
        return cells_on_walks(topology, self.stage.dice("walks"), WALKS, self.settings.walk, key)

    def _places(self, plan: Any) -> dict[tuple[int, ...], int]:
        """Those of the users, and the fullest ones where no user stands, with the users at each."""
        topology = self.stage.planned_spots().topology
        caching = published_plan(plan).caching(topology.cells)
        found = places(topology)
        visited = {tuple(each for each in cells if caching[each]) for cells in found}
        return found | dict.fromkeys(sorted(set(fullest_places(topology, caching)) - visited), 0)

    def grant(self, batch: Batch, rows: Ints) -> dict[str, Any]:
        granted = super().grant(batch, rows)
        if self.places is None and "plan" in batch.published:
            self.places = Counter(self.walks) or self._places(batch.published["plan"])
            granted["places"] = list(map(list, self.places))
        frames = batch.frames
        arrived = frames.of(Fill) & ~frames.dropped
        if arrived.any():
            cells = index(frames.receiver[arrived]).tolist()
            self.filled.update(cells)
            self.last_filled = int(frames.received[arrived].max(initial=self.last_filled or 0))
            granted["contents"] = [
                [number, *run]
                for number, fill in zip(cells, frames.decode(Fill, arrived), strict=True)
                for run in zip(fill.files, fill.first, fill.data, strict=True)
            ]
        return granted

    def finish(self, published: Mapping[str, Any]) -> Finding:
        stage = self.stage
        known = self.places or {}
        counts = [self.files_at(place) for place in range(len(known))]
        rows = [self._row(cells, count) for cells, count in zip(known, counts, strict=True)]
        files = Metric()
        unprotected = 0.0
        if "plan" in published and known:
            plan = published_plan(published["plan"])
            unprotected = self.files_in_range(self.held_unprotected(plan), self.filled)
            predicted = None
            if not self.unpredictable():
                predicted = self.files_in_range(np.array(plan.counts), set(plan.cells))
            # It visits every place, so this mean is exact and has no interval.
            files = Metric(float(np.mean(counts)), predicted=predicted)
        if self.walks:
            return self._walking_finding(rows, files.predicted, unprotected)
        if "cache" in stage.settings.secrecy:
            return self.finding("place", rows, files, Claim("files", "=", 0, unprotected), [])
        return self.finding("place", rows, files, None, ['Add "cache" to coded.secrecy.'])

    def where(self, where: int) -> str:
        return f"from {', '.join(node_name(cell(each)) for each in self._listed[where])}"

    @cached_property
    def _listed(self) -> list[tuple[int, ...]]:
        return list(self.places or {})

    def _row(self, cells: tuple[int, ...], files: int) -> dict[str, Any]:
        assert self.places is not None
        row: dict[str, Any] = {"cells": list(map(self.stage.topology.cell_id, cells))}
        if self.walks:
            row["walks"] = self.places[cells]
        elif self.stage.topology.movement is None:
            row["users"] = self.places[cells]
        return row | {"files": files}

    def _walking_finding(
        self, rows: list[dict[str, Any]], predicted: float | None, unprotected: float
    ) -> Finding:
        """Its walks are a sample, so their mean has an interval."""
        decoded = {cells: row["files"] for cells, row in zip(self.places or {}, rows, strict=True)}
        # One cell more can turn no file into all, so the walks are far from normal.
        mean = Mean(0, self.stage.catalog.files, skewed=True)
        mean.add([decoded.get(cells, 0) for cells in self.walks], np.arange(len(self.walks)))
        claim = None
        if "cache" in self.stage.settings.secrecy:
            claim = Claim("files", "=", 0, unprotected)
        repairs = ["No setting stops a reader who walks far enough."]
        finding = self.finding("walk", rows, mean.metric(predicted), claim, repairs)
        walking = "It walks and pools the cells that it passes, and the authors' stands still."
        return replace(finding, beyond=[*finding.beyond, walking])

    def files_in_range(self, held: Ints, caching: set[int]) -> float:
        """The mean files at a place, if each of these cells holds so many packets of each."""
        reached = [len(caching.intersection(cells)) for cells in self.walks or self.places or {}]
        return float(np.mean([(held * count >= self.enough).sum() for count in reached]))

    def unpredictable(self) -> str | None:
        if self.stage.scenario.faults:
            return "a fault may leave a cell empty"
        return super().unpredictable()
