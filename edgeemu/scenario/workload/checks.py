"""Refuses keys of the workload that cannot work, and says where they do little."""

from typing import Final

from edgeemu.engine import SECOND
from edgeemu.errors import InputError
from edgeemu.scenario.inputs import Inputs
from edgeemu.scenario.schema import limits
from edgeemu.scenario.schema.check import ScenarioSettings
from edgeemu.scenario.schema.tables import UserSettings, WorkloadSettings
from edgeemu.scenario.workload.memory import Memory
from edgeemu.scenario.workload.read import RawTrace
from edgeemu.scenario.workload.requests import Requests

_MUCH_OVERLAP: Final = 0.5
"""Other visits that a user has under way, on average, when it starts one."""


def read_memory(workload: WorkloadSettings, users: UserSettings) -> Memory | None:
    """The keys that tie drawn requests together. A log's requests are not drawn."""
    memory = Memory.of(workload, users)
    if memory is not None and workload.source is not None:
        raise InputError.about(
            memory.keys[0],
            "it shapes made-up requests, and the log in workload.from has its own order. Remove "
            f"{' and '.join(memory.keys)}, or remove workload.from.",
        )
    return memory


def check_pseudonyms(settings: ScenarioSettings, log: RawTrace | None) -> None:
    """Another table would still hold the real ids, which the log's would no longer match."""
    if log is None or not settings.workload.pseudonyms:
        return
    if settings.users.source is not None and log.user_ids:
        other = "users.from"
    elif settings.catalog.source is not None and log.has_tokens:
        other = "catalog.from"
    else:
        return
    raise InputError.about(
        "workload.pseudonyms",
        f"it changes only the log's ids, and {other} has ids too. Remove one of the two keys.",
    )


def check_memory(stage: str, requests: Requests, inputs: Inputs) -> None:
    """Checks the keys against one stage's requests."""
    memory = requests.memory
    assert memory is not None and requests.rate is not None
    if memory.visit is not None:
        under_way = min(requests.rate * memory.duration / SECOND, requests.count) / memory.parts
        limits.OPEN_VISITS.check(under_way, "workload.visit", "Lower its gap, or workload.rate.")
        shares = requests.shares()
        if (overlap := under_way * float(shares @ shares)) > _MUCH_OVERLAP:
            inputs.notes.append(
                f"in {stage}, a user has about {overlap:,.1f} visits under way at once. To part "
                "them, lower workload.rate or raise users.count."
            )
    if memory.drift is not None:
        _check_drift(stage, requests, memory, inputs)


def _check_drift(stage: str, requests: Requests, memory: Memory, inputs: Inputs) -> None:
    assert memory.drift is not None and requests.rate is not None
    key = "workload.drift.every"
    if not memory.drift.every:
        raise InputError.about(key, 'a step cannot take no time. Set one such as "1 min".')
    items = len(requests.popularity) // memory.parts
    traded = memory.traded(items)
    if traded < 2:
        noun = "files" if memory.visit is None else "items"
        fix = "Raise it, or catalog.files." if items > 1 else "Raise catalog.files."
        raise InputError.about(
            "workload.drift.share",
            f"{memory.drift.share:g} of {items:,} {noun} is fewer than the two that a trade "
            f"takes. {fix}",
        )
    seconds = requests.count / requests.rate
    steps = seconds * SECOND / memory.drift.every
    limits.DRIFT_STEPS.check(steps, key, "Raise it, or workload.rate.")
    limits.TRADES.check(steps * traded, key, "Raise it, or lower workload.drift.share.")
    if steps < 1:
        inputs.warnings.append(
            f"{key}: the requests of {stage} are drawn in about {seconds:.3g} s, before the first "
            "step, so nothing drifts. Lower it, or lower workload.rate."
        )
