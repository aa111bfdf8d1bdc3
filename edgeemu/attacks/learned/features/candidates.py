"""Lists the features that are worth a look, from the shape of one rehearsal's traffic."""

from collections.abc import Collection, Iterator
from itertools import product
from typing import Final

import numpy as np

from edgeemu.attacks.learned.features.kinds import ENDLESS, Count, Entry, Feature, Names, Reading
from edgeemu.attacks.learned.rehearsals import Example
from edgeemu.attacks.learned.view.differences import Place
from edgeemu.attacks.learned.view.payloads import Field
from edgeemu.attacks.learned.view.questions import NOBODY
from edgeemu.attacks.learned.view.traffic import ANY
from edgeemu.attacks.learned.view.window import NONE, Lane, Pairing, Window
from edgeemu.maths import Ints

SPANS: Final = (1, *(4**power * 4_000 for power in range(12)), ENDLESS, None)
"""In nanoseconds: one instant, 4 µs to 17 s, the rest of the run, and up to the next request."""
NEXT_FRAMES: Final = 4
FAR_FRAMES: Final = 32
"""How far on it reads the lengths and whole fields that change with the secrets."""
MOST_ANCHORS: Final = 6
"""Offsets from which the next frames are read."""
MOST_OFFSETS: Final = 128
"""Offsets at which a frame is looked for."""
LEAST_RECURRENCE: Final = 5
MOST_FIELD_READINGS: Final = 6_000
"""For one kind of frame. Beyond them, further pairings read no single bytes or items."""
_SAME: Final = 0.998  # the share of picks in which two pairings agree, if one is enough


def candidates(
    example: Example, window: Window, names: Names, depends_on: Collection[Place]
) -> Iterator[Feature]:
    """Plainer features come first, and so win ties. `window` is some of the example's own."""
    traffic = window.traffic
    kinds = np.unique(traffic.columns["kind"]).tolist()
    caused = example.lags[example.lags >= 0]
    earliest = [int(caused.min())] if len(caused) else []
    for kind in [*kinds, ANY] if len(kinds) > 1 else kinds:
        lags = example.lags if kind == ANY else example.lags[traffic.columns["kind"] == kind]
        recurring = _recurring(lags[lags >= 0])
        anchors = _anchors(lags[lags >= 0], recurring) or earliest
        lanes = list(_lanes(window, kind))
        pairings = _distinct(window, _pairings(window, lanes, anchors, recurring))
        telling = {place for place in depends_on if place.message == names[kind]}
        if kind != ANY and traffic.payload is not None:
            yield from _from_payloads(window, kind, pairings, telling)
        columns = [name for name in traffic.columns if name not in ("time", "kind")]
        yield from (Reading(*each) for each in product(pairings, [*columns, "delay", "gap"]))
        for lane in lanes:
            yield from (Count(lane, offset, 1) for offset in recurring[: 2 * MOST_ANCHORS])
            starts = dict.fromkeys([*anchors[:1], 0])
            yield from (Count(lane, *each) for each in product(starts, SPANS, (False, True)))
        yield from _held_back(lanes, anchors, telling)


def _held_back(
    lanes: list[Lane], anchors: list[int], telling: Collection[Place]
) -> Iterator[Feature]:
    """A queue of fixed length sends a secret out with the frame of a later request."""
    whats: list[str | Field] = [
        Field((place.field,)) if place.aspect == "field" else "length"
        for place in sorted(telling)
        if place.aspect in ("field", "length")
    ]
    first = (anchors[0] if anchors else 0,)
    for lane, skip, what in product(lanes, range(NEXT_FRAMES, FAR_FRAMES), whats):
        yield Reading(Pairing(lane, "next", first, skip), what)


def _recurring(lags: Ints) -> list[int]:
    """The lags that come again and again to the nanosecond, commonest first."""
    values, counts = np.unique(lags, return_counts=True)
    order = np.argsort(-counts, kind="stable")[:MOST_OFFSETS]
    return list(values[order[counts[order] >= LEAST_RECURRENCE]].tolist())


def _anchors(lags: Ints, recurring: list[int]) -> list[int]:
    """The least lag, and the commonest ones. Under jitter none recurs, so it takes quantiles."""
    if not len(lags):
        return []
    typical = recurring or np.quantile(lags, [0.1, 0.3, 0.5, 0.75], method="lower").tolist()
    return list(dict.fromkeys([int(lags.min()), *typical]))[:MOST_ANCHORS]


def _lanes(window: Window, kind: int) -> Iterator[Lane]:
    columns = window.traffic.only(kind).columns
    for who, end in product(("node", "cell"), ("sender", "receiver")):
        told = getattr(window.questions, who)
        if end in columns and np.ptp(told) and np.isin(columns[end], told[told != NOBODY]).any():
            yield Lane(kind, end, who)
    yield Lane(kind)


def _pairings(
    window: Window, lanes: list[Lane], anchors: list[int], recurring: list[int]
) -> Iterator[Pairing]:
    kind = lanes[0].kind
    first = (anchors[0] if anchors else 0,)
    for lane in lanes:
        yield from (Pairing(lane, "next", first, skip) for skip in range(NEXT_FRAMES))
    has_tickets = window.traffic.payload is not None and window.questions.ticket.max() != NOBODY
    if kind != ANY and has_tickets:
        yield Pairing(Lane(kind), "ticket")
    for lane in lanes:
        yield Pairing(lane, "queue", first)
        if recurring:
            yield Pairing(lane, "exact", tuple(recurring))
        yield Pairing(lane, "next", first, -1)
        yield from (Pairing(lane, "next", (offset,)) for offset in [*anchors[1:], 0])


def _distinct(window: Window, pairings: Iterator[Pairing]) -> list[Pairing]:
    """Without those that find nothing, or the same frames as an earlier one."""
    kept: list[Pairing] = []
    for pairing in pairings:
        rows = window.pick(pairing)
        repeats = any(np.mean(rows == window.pick(each)) >= _SAME for each in kept)
        if (rows != NONE).any() and (pairing.rule == "ticket" or not repeats):
            kept.append(pairing)
    return kept


def _from_payloads(
    window: Window, kind: int, pairings: list[Pairing], telling: Collection[Place]
) -> Iterator[Feature]:
    """Reads in depth only the fields that may depend on the secret."""
    fields = window.traffic.only(kind).messages.fields()
    moves = any(place.aspect in ("count", "timing") for place in telling)
    differing = {place.field for place in telling}
    shallow = [field for field in fields if is_shallow(field)]
    deep = [field for field in fields if is_shallow(field) or moves or field.path[0] in differing]
    # The next frame, and one found by another rule, are likelier to tell than a later one.
    budget = MOST_FIELD_READINGS
    for pairing in sorted(pairings, key=lambda each: each.skip != 0):
        yield from (Reading(pairing, field) for field in (deep if budget > 0 else shallow))
        budget -= len(deep)
    lists = tuple(dict.fromkeys(str(field.path[0]) for field in fields if field.path[1:2] == (0,)))
    for pairing in pairings:
        if lists and not pairing.skip and pairing.rule in ("next", "ticket"):
            steps = (-2, -1, 1, 2, 3) if pairing.rule == "ticket" else range(NEXT_FRAMES)
            yield from (Entry(pairing, *each, lists) for each in product(steps, (False, True)))


def is_shallow(field: Field) -> bool:
    """Whether it is a whole field, or one of its first few items or bytes."""
    places = [field.place, *(step for step in field.path if isinstance(step, int))]
    return all(0 <= place < NEXT_FRAMES for place in places) and sum(map(bool, places)) < 2
