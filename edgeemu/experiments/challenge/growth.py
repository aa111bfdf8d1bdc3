"""Decides the further trials that claims need, as far as the time allows."""

import math
import time
from collections.abc import Callable, Sequence
from typing import Final, NamedTuple

from edgeemu.experiments.challenge.claims import Case, sort_into_cases
from edgeemu.experiments.challenge.records import MOST_GROWTHS, Record

OUT_OF_TIME: Final = "The time ran out. Raise --time."
_SPARE: Final = 1.15
"""A run may take this much longer than its size suggests."""
_FIRST_STEP: Final = 8
"""Where far more is wanted, a run of this size comes first. It finds a clear break cheaply, and
tells better what is needed and what that costs."""
_HOPELESS: Final = 10
"""A run is not grown if this many times the time left would not be enough."""


class Step(NamedTuple):
    """One further trial for a challenger."""

    record: Record
    size: int
    """How many times the scenario's sample it gets."""
    seed: int
    """0 for the scenario's own, and from 1 a fresh one."""
    deadline: float = math.inf


def settle(cases: Sequence[Case], take: Callable[[list[Step]], None], deadline: float) -> None:
    """Has `take` run steps, round by round, until no claim can use another."""
    while True:
        seeds = dict.fromkeys(record for case in cases for record in case.wanting_seeds())
        wanting = dict.fromkeys(record for case in cases for record in case.wanting_samples())
        growing = [r for r in wanting if not r.obstacle and r.growths < MOST_GROWTHS]
        if not seeds and not growing:
            return
        steps = [_fresh_seed(record, deadline) for record in seeds]
        if not seeds:  # a break that is confirmed makes growth needless
            steps = [_larger_run(record, deadline, len(growing)) for record in growing]
        take([step for step in steps if step is not None])


def try_optional(
    records: Sequence[Record], take: Callable[[list[Step]], None], deadline: float
) -> None:
    """Tries the optional challengers, weakest first, while there is time to confirm a break."""
    waiting = [record for record in records if record.challenger.optional]
    while waiting:
        steps = []
        for record in _first_in_line(waiting):
            waiting.remove(record)
            challenger = record.challenger
            kin = [r for r in records if r.challenger.stage == challenger.stage and r.entries]
            kin = [r for r in kin if r.challenger.attack is challenger.attack]
            seconds = max((r.seconds / r.size for r in kin), default=0.0)
            latest = deadline - 2 * _SPARE * seconds
            if any(r.is_confirmed and r.challenger.is_at_most(challenger) for r in kin):
                record.obstacle = "The same attack breaks the claim with less."
            elif time.time() >= latest:
                record.obstacle = OUT_OF_TIME
            else:
                steps.append(Step(record, 1, 0, latest))
        take(steps)
        settle(sort_into_cases(records), take, deadline)


def _first_in_line(records: Sequence[Record]) -> list[Record]:
    """Those with no weaker one among them, on the same stage."""
    return [
        record
        for record in records
        if not any(
            other is not record
            and other.challenger.stage == record.challenger.stage
            and other.challenger.is_at_most(record.challenger)
            for other in records
        )
    ]


def _fresh_seed(record: Record, deadline: float) -> Step | None:
    """A break at the scenario's own size is always put to the test, whatever the time."""
    step = Step(record, record.size, len(record.entries))
    if record.size == 1 and record.has_broken and step.seed <= record.repeats:
        return step
    if time.time() + record.seconds > deadline:
        record.obstacle = OUT_OF_TIME
        return None
    return step._replace(deadline=deadline)


def _larger_run(record: Record, deadline: float, sharing: int) -> Step | None:
    wanted = record.wanted_growth or 1
    runs = sharing * (1 + record.repeats if record.has_broken else 1)
    affordable = (deadline - time.time()) / (runs * _SPARE * record.seconds)
    factor = min(wanted, affordable)
    if not record.growths and wanted > 4 * _FIRST_STEP:
        factor = min(factor, _FIRST_STEP)
    if factor < min(wanted, 2) or wanted > _HOPELESS * affordable:
        needed = math.ceil(wanted * record.seconds * _SPARE / 60)
        record.obstacle = f"A run of that size takes about {needed:,} min more. Raise --time."
        return None
    return Step(record, math.ceil(record.size * factor), 0, deadline)
