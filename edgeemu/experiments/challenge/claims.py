"""A claim with all who challenged it: its one verdict, and the trials that it still needs."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

from edgeemu.experiments.challenge.records import Record, repeats_needed
from edgeemu.scheme.claim import Verdict


@dataclass
class Case:
    """One claim, and the records of those who put it to the test."""

    stage: str
    metrics: set[str]
    against: frozenset[str] | None
    """The taps of the authors' adversary, which tell two claims on one metric apart."""
    records: list[Record] = field(default_factory=list)
    failed: list[Record] = field(default_factory=list)
    """The stage's challengers that should have worked and did not."""

    @property
    def within(self) -> list[Record]:
        return [record for record in self.records if record.in_model]

    @property
    def breakers(self) -> list[Record]:
        """The weakest whose breaks are confirmed, those within the model first."""
        return _weakest(record for record in self.records if record.is_confirmed)

    @property
    def upholders(self) -> list[Record]:
        """That a consequence of the claim holds says nothing of the claim."""
        return [r for r in self.within if r.verdict == "holds" and _metric(r) in self.metrics]

    @property
    def verdict(self) -> Verdict:
        if any(record.is_confirmed for record in self.within):
            return "broken"
        doubted = self.failed or any(record.is_unconfirmed for record in self.within)
        return "holds" if self.upholders and not doubted else "inconclusive"

    def wanting_seeds(self) -> list[Record]:
        """The weakest with a break to confirm, and those within the model that may yet find one."""
        standing = [r for r in self.records if r.is_confirmed or (r.has_broken and r.wants_a_seed)]
        wanting = [record for record in _weakest(standing) if record.wants_a_seed]
        if any(record.in_model for record in standing):
            return wanting
        return wanting + _strongest(record for record in self.within if record.wants_a_seed)

    def wanting_samples(self) -> list[Record]:
        """For each attack and variant, the one within the model that a larger run would settle."""
        if any(record.is_confirmed or record.wants_a_seed for record in self.within):
            return []
        upholders = [record.challenger for record in self.upholders]
        wanting = [
            record
            for record in self.within
            if record.wanted_growth
            and (record.has_broken or not any(map(record.challenger.is_at_most, upholders)))
        ]
        chosen: dict[object, Record] = {}
        for record in sorted(wanting, key=_promise):
            challenger = record.challenger
            kind = challenger.attack, repr(challenger.variant)
            settled = any(
                other.growths and (other.challenger.attack, repr(other.challenger.variant)) == kind
                for other in self.upholders
            )
            if record.has_broken or not settled:
                chosen.setdefault(record if record.has_broken else kind, record)
        return list(chosen.values())


def sort_into_cases(records: Sequence[Record]) -> list[Case]:
    """An attack tests one claim. Attacks test the same if they share its metric and its model."""
    by_attack: dict[tuple[str, str], list[Record]] = {}
    for record in records:
        if record.entries and record.entry["claim"]:
            access = record.challenger.access
            by_attack.setdefault((record.challenger.stage, access.attack), []).append(record)
    cases: list[Case] = []
    for new in sorted(map(_case_of, by_attack.values()), key=_order_of_joining):
        follows_from = {record.entry["follows_from"] for record in new.records}
        hosts = [
            case
            for case in cases
            if case.stage == new.stage
            and (
                case.metrics & follows_from
                or (case.metrics & new.metrics and new.against in (None, case.against))
            )
        ]
        for case in hosts:
            case.records += new.records
        if not hosts:
            cases.append(new)
    failed = [record for record in records if record.challenger.usual and not record.entries]
    for case in cases:
        case.failed = [record for record in failed if record.challenger.stage == case.stage]
        for record in case.records:
            record.repeats = max(record.repeats, repeats_needed(len(case.records)))
    return sorted(cases, key=lambda case: records.index(case.records[0]))


def _case_of(records: list[Record]) -> Case:
    challenger = records[0].challenger
    model = challenger.attack.model
    against = None if model is None else frozenset(model.taps)
    return Case(challenger.stage, set(map(_metric, records)), against, records)


def _order_of_joining(case: Case) -> tuple[bool, bool]:
    """Those that may join another claim come after all that they could join."""
    return bool(case.records[0].entry["follows_from"]), case.against is None


def _metric(record: Record) -> str:
    return str(record.entry["claim"]).rsplit(" ", 2)[0]


def _promise(record: Record) -> tuple[int, float]:
    """One that has grown already goes on, and else the one that needs the least."""
    return -record.size, record.wanted_growth or 0


def _weakest(records: Iterable[Record]) -> list[Record]:
    """One within the model is never passed over for one beyond it."""
    ordered = sorted(records, key=lambda record: not record.in_model)
    return [
        record
        for record in ordered
        if not any(
            other is not record
            and other.in_model >= record.in_model
            and other.challenger.is_at_most(record.challenger)
            for other in ordered
        )
    ]


def _strongest(records: Iterable[Record]) -> list[Record]:
    listed = list(records)
    return [
        record
        for record in listed
        if not any(o is not record and record.challenger.is_at_most(o.challenger) for o in listed)
    ]
