"""The adversary's own emulations: examples to learn from, and twins to compare."""

import hashlib
import json
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Final

import numpy as np

from edgeemu.attacks.attack import Brief, Variation
from edgeemu.attacks.learned.view.differences import Place, differences, published_differences
from edgeemu.attacks.learned.view.questions import Examiner, Questions
from edgeemu.attacks.learned.view.traffic import ANY, Traffic
from edgeemu.attacks.learned.view.window import Window
from edgeemu.attacks.listening import Listening
from edgeemu.attacks.scoring.guesses import field_codes
from edgeemu.errors import InputError, RunError
from edgeemu.maths import Bools, Ints
from edgeemu.scheme.serving.stage import ServingStage
from edgeemu.scheme.serving.users import Requested
from edgeemu.trace.view import ACROSS, DOWN, UP

REQUESTS: Final = {"sizes": 20_000, "headers": 20_000, "payloads": 8_000}
"""The most in one rehearsal, unless there are so many files that a table of them needs more."""
REQUESTS_PER_FILE: Final = 4
MOST_REQUESTS: Final = 100_000
MOST_FRAMES: Final = 1_000_000
MOST_BYTES: Final = 1 << 26
"""Of the view that is kept from one rehearsal."""
ENOUGH_QUESTIONS: Final = 1_500
"""A smaller run is rehearsed several times as often, up to `MOST_REPEATS`."""
MOST_REPEATS: Final = 4
LONG_RUN: Final = 50_000
"""Questions in a rehearsal that is costly to repeat."""
SHORT_RUN: Final = 300
"""Requests in a rehearsal that only checks what the others taught."""
MOST_PURPOSES: Final = 6
"""Of random draws, that are redrawn one at a time. The rest are redrawn together."""
_DIRECTIONS: Final = {UP: "upward", DOWN: "downward", ACROSS: "sideways"}


@dataclass(frozen=True)
class Example:
    """One rehearsal, in which the adversary knows the truth."""

    window: Window
    secrets: Ints
    fields: list[Ints]
    """The secrets again, field by field."""
    causes: Ints
    """For each frame, the row of the question about the request that caused it, or -1."""
    lags: Ints
    """For each frame, the time since that request, or -1."""
    whole: bool
    """Whether it is as long as the real run."""
    published: Mapping[str, Any]
    from_workload: bool
    """Whether the requests alone decide the secrets."""


@dataclass
class Rehearsals:
    """What the adversary's emulations showed."""

    fitted: list[Example] = field(default_factory=list)
    """To learn from, each under a seed of its own."""
    twins: list[Example] = field(default_factory=list)
    held_out: list[Example] = field(default_factory=list)
    """To choose by."""
    depends_on: set[Place] = field(default_factory=set)
    varied: bool = False
    """Whether each field of the secret was another in some twin, unless it is one for all."""
    same_coins: bool = True
    """False if other secrets took other coins throughout."""


class Rehearser:
    """Runs the rehearsals for one brief."""

    def __init__(self, brief: Brief[Any], times: Ints) -> None:
        """`times` are those of the first questions, whose bursts a rehearsal of a log copies."""
        assert brief.rehearse is not None
        self.names = {ANY: "tapped"}
        self._rehearse = brief.rehearse
        self._access = brief.access
        table = min(REQUESTS_PER_FILE * brief.files, MOST_REQUESTS)
        most = max(REQUESTS[brief.access.sees], table)
        self._plain = Variation(most_requests=most, gaps=np.diff(times))
        self._further: dict[int, Example] = {}

    def run(self, count: int) -> Rehearsals:
        """At least `count` rehearsals to learn from, with their twins, and one more."""
        try:
            return self._run(count)
        except (InputError, RunError):  # a stage may not work with fewer requests than it was given
            self._plain = replace(self._plain, most_requests=None)
            return self._run(count)

    def further(self, number: int) -> Example:
        """A short rehearsal, under a seed that `run` does not use."""
        if number not in self._further:
            seed = -1 - number
            try:
                example = self._example(seed, replace(self._plain, most_requests=SHORT_RUN))
            except (InputError, RunError):
                example = self._example(seed, self._plain)
            self._further[number] = example
        return self._further[number]

    def _run(self, count: int) -> Rehearsals:
        first = self._example(0, self._plain)
        repeats = min(MOST_REPEATS, math.ceil(ENOUGH_QUESTIONS / max(1, len(first.secrets))))
        if len(first.secrets) >= LONG_RUN:
            count = max(1, count - 1)  # its twin makes up the number
        others = [self._example(n, self._plain) for n in range(1, (count + 1) * repeats)]
        examples = [first, *others]
        done = Rehearsals(fitted=examples[:-repeats], held_out=examples[-repeats:])
        covered = np.array([len(np.unique(values)) == 1 for values in first.fields])
        # A secret may have several sources, and equal views must be so for each of them.
        for twin, variation, changed, same_coins in self._twins(first):
            if not changed.any():
                continue
            covered |= changed
            done.varied = bool(covered.all())
            done.same_coins &= same_coins
            done.twins = done.twins or [twin]
            done.depends_on |= self._compare(examples, twin, variation)
            if done.varied and (done.depends_on or first.from_workload):
                break
        return done

    def _twins(self, first: Example) -> Iterator[tuple[Example, Variation, Bools, bool]]:
        """Twins with other requests, and then with other coins too, one purpose at a time.

        Each comes with the fields that this change moves, and whether the other coins are kept.
        """
        noted = _Noted()
        requests = replace(self._plain, other_requests=True)
        base = self._example(0, replace(requests, purpose=noted))
        yield base, requests, _changed_fields(first, base), True
        ordered = sorted(noted.purposes)
        groups = [[purpose] for purpose in ordered[:MOST_PURPOSES]]
        for group in filter(None, [*groups, ordered[MOST_PURPOSES:]]):
            variation = replace(requests, purpose=_Redrawn(frozenset(group)))
            twin = self._example(0, variation)
            yield twin, variation, _changed_fields(base, twin), len(group) == 1

    def _compare(self, examples: list[Example], twin: Example, variation: Variation) -> set[Place]:
        """The places in the first pair that differs. Equal views must be so at full length too."""
        pairs = 1 if len(twin.secrets) >= LONG_RUN else len(examples)
        for number, example in enumerate(examples[:pairs]):
            twin = self._example(number, variation) if number else twin
            found = differences(example.window.traffic, twin.window.traffic, self.names)
            if found := found | published_differences(example.published, twin.published):
                return found
        if all(example.whole for example in examples):
            return set()
        digests = {self._digest(replace(v, most_requests=None)) for v in (self._plain, variation)}
        return {Place(self.names[ANY], "late")} if len(digests) > 1 else set()

    def _example(self, number: int, variation: Variation) -> Example:
        stage, batches = self._rehearse(number, variation)
        assert stage.secret is not None
        examiner = Examiner(stage, self._access.sees)
        listening = Listening(stage, self._access)
        parts, asked, owners, causes = [], [], [], []
        frames = size = 0
        published: Mapping[str, Any] = {}
        whole = (
            not isinstance(stage, ServingStage) or stage.requests.count != variation.most_requests
        )
        for batch in batches:
            published = batch.published
            questions, their_owners = examiner.ask(batch)
            view, rows = listening.cut(batch)
            parts.append(Traffic.of(view))
            asked.append(questions)
            owners.append(their_owners)
            causes.append(batch.frames.request[rows])
            self._name(parts[-1], batch.frames.types)
            frames += len(view)
            size += view.payload.nbytes if view.sees("payloads") else 0
            if (frames > MOST_FRAMES or size > MOST_BYTES) and sum(
                map(len, asked)
            ) > ENOUGH_QUESTIONS:
                whole = False
                break
        traffic = Traffic.joined(parts)
        owner = np.concatenate(owners)
        secrets = examiner.secrets.of(owner)
        questions = Questions.joined(asked)
        known = np.flatnonzero(secrets != 0)
        if stage.secret.of == "node":
            known = known[np.argsort(questions.node[known])]
            caused = np.full(len(traffic), -1)
        else:
            caused = _rows_of(np.concatenate(causes), owner[known])
        fields = field_codes(stage.secret, secrets[known])
        window = Window(traffic, questions[known])
        lags = np.where(caused < 0, -1, traffic.time - np.append(window.questions.time, 0)[caused])
        from_workload = stage.secret.fact is Requested
        return Example(
            window, secrets[known], fields, caused, lags, whole, published, from_workload
        )

    def _digest(self, variation: Variation) -> tuple[bytes, ...]:
        """Stands for the whole view of a rehearsal, which is too long to keep."""
        stage, batches = self._rehearse(0, variation)
        listening = Listening(stage, self._access)
        digests: dict[str, Any] = {}
        published: Mapping[str, Any] = {}
        for batch in batches:
            published = batch.published
            traffic = Traffic.of(listening.cut(batch)[0])
            columns = {name: column.tobytes() for name, column in traffic.columns.items()}
            if traffic.payload is not None:
                columns["payload"] = b"".join(traffic.payload.to_pylist())
            for name, data in columns.items():
                digests.setdefault(name, hashlib.sha256()).update(data)
        public = json.dumps(published, sort_keys=True).encode()
        return (public, *(digest.digest() for digest in digests.values()))

    def _name(self, traffic: Traffic, types: Any) -> None:
        columns = traffic.columns
        for kind, row in zip(*np.unique(columns["kind"], return_index=True), strict=True):
            direction = _DIRECTIONS[int(columns["direction"][row])]
            self.names[int(kind)] = types[columns["type"][row]] if "type" in columns else direction


class _Noted:
    """Keeps the purposes of random draws as they are, and notes them."""

    def __init__(self) -> None:
        self.purposes: set[str] = set()

    def __call__(self, purpose: str) -> str:
        self.purposes.add(purpose)
        return purpose

    def __deepcopy__(self, memo: object) -> "_Noted":
        return self  # cells that are copied apart still write to the one list


@dataclass(frozen=True)
class _Redrawn:
    """Gives some purposes of random draws other names, and so other draws."""

    chosen: frozenset[str]

    def __call__(self, purpose: str) -> str:
        return f"{purpose}, again" if purpose in self.chosen else purpose


def _changed_fields(example: Example, twin: Example) -> Bools:
    """Which fields of the secret differ between the two."""
    pairs = zip(example.fields, twin.fields, strict=True)
    count = min(len(example.secrets), len(twin.secrets))
    return np.array([not np.array_equal(one[:count], other[:count]) for one, other in pairs])


def _rows_of(causes: Ints, requests: Ints) -> Ints:
    """Where each of `causes` stands among `requests`, or -1."""
    order = np.argsort(requests)
    places = np.searchsorted(requests[order], causes)
    found = np.append(requests[order], -2)[places] == causes
    return np.where(found, np.append(order, -1)[places], -1)
