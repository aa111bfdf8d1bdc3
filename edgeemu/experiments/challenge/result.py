"""What a challenge found, as plain values: the object that `--json` prints."""

from collections.abc import Mapping, Sequence
from typing import Any

from edgeemu.attacks.scoring.verdict import TRY_EVERY_ATTACK
from edgeemu.experiments.challenge.claims import Case
from edgeemu.experiments.challenge.records import Record
from edgeemu.report.numbers import counted, measured
from edgeemu.report.run.verdicts import listed
from edgeemu.trace.view import LEVELS

_KEPT = ("claim", "in_model", "beyond", "metrics", "learned", "granted", "repair")


def claim_result(case: Case) -> dict[str, Any]:
    """One item of `claims`."""
    deciding, reason = _grounds(case)
    own = [r for r in [deciding, *case.within, *case.records] if not r.entry["follows_from"]]
    return {
        "stage": case.stage,
        "claim": [*own, deciding][0].entry["claim"],
        "attacks": list(dict.fromkeys(r.challenger.access.attack for r in case.records)),
        "verdict": case.verdict,
        "reason": reason,
        "tried": len(case.records),
        "grown": dict(deciding.grown),
        "broken_by": [r.challenger.table | {"in_model": r.in_model} for r in case.breakers],
    }


def adversary_result(record: Record) -> dict[str, Any]:
    """One item of `adversaries`. A break that no fresh seed has put to the test stays `broken`."""
    entry = record.entry
    return {
        "keys": record.challenger.table,
        "verdict": record.verdict if len(record.entries) > 1 else entry["verdict"],
        "confirmed": record.is_confirmed,
        "reason": _reason(record),
        **{key: entry[key] for key in _KEPT},
        "seed": entry["seed"],
        "seeds": len(record.entries),
        "grown": dict(record.grown),
    }


def skipped(unfit: Mapping[tuple[str, str], str], records: Sequence[Record]) -> list[Any]:
    """The attacks that do not fit the scenario, and the challengers that failed."""
    refused = [
        {"keys": {"attack": attack, "stage": stage}, "reason": reason}
        for (stage, attack), reason in unfit.items()
    ]
    failed = [record for record in records if not record.entries]
    return refused + [{"keys": r.challenger.table, "reason": r.obstacle} for r in failed]


def figure(entry: Mapping[str, Any]) -> tuple[str, Mapping[str, Any]]:
    """The name and figures of the claim's metric or, with no claim, of the attack's first."""
    name = (entry["claim"] or "").rsplit(" ", 2)[0] or next(iter(entry["metrics"]), "")
    return name, entry["metrics"].get(name, dict.fromkeys(("measured", "low", "high")))


def _grounds(case: Case) -> tuple[Record, str]:
    """The challenger that decides the verdict, and the reason in plain sentences."""
    if case.verdict == "broken":
        record = case.breakers[0]
        repeats = sum(entry["verdict"] == "broken" for entry in record.entries) - 1
        again = f"It did so again under {counted(repeats, 'fresh seed')}."
        return record, f"{_reached(record)} {again}"
    if case.verdict == "holds":
        record = max(case.upholders, key=lambda r: (r.size, len(r.challenger.heard)))
        short = dict.fromkeys(f"`{r.challenger.access.attack}`" for r in case.wanting_samples())
        caveat = f" Some settings of {listed(list(short))} had too few samples to tell."
        return record, f"{_reached(record)} {_reason(record)}{caveat if short else ''}"
    if case.failed:
        attack = case.failed[0].challenger.access.attack
        return case.records[0], f"`{attack}` could not be tried: {case.failed[0].obstacle}"
    if not case.within:
        record = min(case.records, key=lambda r: len(r.entry["beyond"]))
        beyond = " ".join(record.entry["beyond"])
        return record, f"No adversary was within the authors' model. The nearest: {beyond}"
    record = min(case.within, key=_distance_from_a_verdict)
    if record.is_unconfirmed:
        tried = counted(len(record.entries) - 1, "fresh seed")
        why = f"That breaks the claim, but {tried} did not confirm it."
        if record.growths:
            why += " It may leak under some seeds only. Sweep over seeds to see how often."
    else:
        why = _reason(record) or ""
    return record, f"{_reached(record)} {why} {record.obstacle}".strip()


def _distance_from_a_verdict(record: Record) -> tuple[object, ...]:
    return (
        not record.is_unconfirmed,
        bool(record.entry["follows_from"]),
        not record.obstacle,
        not record.entry["sample_factor"],
        -record.size,
        record.challenger.attack.rehearses,
        not record.challenger.usual,
        -LEVELS.index(record.challenger.access.sees),
    )


def _reached(record: Record) -> str:
    name, metric = figure(record.entry)
    return f"`{record.challenger.access.attack}` measured {name} {measured(metric)}."


def _reason(record: Record) -> str | None:
    return (record.entry["reason"] or "").removesuffix(TRY_EVERY_ATTACK).strip() or None
