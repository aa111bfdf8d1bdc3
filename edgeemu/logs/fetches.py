"""Which rows of a log are requests for a file, and how many each stands for."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from http import HTTPStatus
from typing import Final, Literal

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from edgeemu.errors import InputError
from edgeemu.logs.anonymous import with_own_users
from edgeemu.logs.columns.method import OTHERS, READS
from edgeemu.logs.columns.rules import FETCH_COLUMNS
from edgeemu.logs.columns.sent import SENT
from edgeemu.logs.columns.status import is_status, status_code
from edgeemu.logs.limits import log_limits
from edgeemu.logs.sizes import Answers, ranges, with_usual_sizes
from edgeemu.logs.times import from_starts
from edgeemu.maths import Bools, Ints
from edgeemu.tables import Rows
from edgeemu.tables.columns.column import folded
from edgeemu.tables.columns.samples import BLANKS
from edgeemu.tables.masking import masked_url

Keep = Literal["fetches", "all"] | list[str | int]
"""The value of `workload.keep`."""


_KEY: Final = "workload.keep"
_MOST_NAMED: Final = 4
_LONGEST_NAMED: Final = 20
_STATUS_SHARE: Final = 0.8
_COUNT_NAMES: Final = ("count", "requests", "requestcount", "numrequests", "hits")


class _Labels:
    """A column of few distinct words, each of which is judged once."""

    def __init__(self, column: pa.ChunkedArray) -> None:
        encoded = column.combine_chunks()
        self.words: list[str] = [*encoded.dictionary.to_pylist(), ""]
        self.codes = encoded.indices.fill_null(len(self.words) - 1).to_numpy()

    def where(self, test: Callable[[str], bool]) -> Bools:
        passes: Bools = np.array([test(word) for word in self.words])[self.codes]
        return passes

    def numbers(self, number: Callable[[str], int]) -> NDArray[np.int16]:
        by_row: NDArray[np.int16] = np.array(list(map(number, self.words)), np.int16)[self.codes]
        return by_row

    def tally(self, rows: Bools) -> str:
        """The commonest words of these rows, with their counts."""
        counts = np.bincount(self.codes[rows], minlength=len(self.words))
        common = np.argsort(-counts, kind="stable")[: np.count_nonzero(counts)]
        named = [
            f"{counts[at]:,} {masked_url(self.words[at])[:_LONGEST_NAMED]!r}"
            for at in common[:_MOST_NAMED]
        ]
        return ", ".join(named) + (", ..." if len(common) > _MOST_NAMED else "")


def tells_replies_apart(rows: Rows) -> bool:
    """Whether a log has statuses or ranges, so that its sizes are known to be those of replies."""
    return _statuses(rows, "", []) is not None or bool(ranges(rows).any())


def keep_fetches(rows: Rows, keep: Keep | None, given: str, lengths: str = "real") -> Rows:
    """The log with a row for each request that `keep` asks for.

    `given` names it in messages, and `lengths` is the value of `catalog.lengths`.
    """
    warnings = list(rows.warnings)
    rows = from_starts(_with_size(rows), given)
    table = rows.table
    present = table.column_names
    methods = _Labels(table["method"]) if "method" in present else None
    statuses = _statuses(rows, given, warnings)
    kept = np.ones(len(table), np.bool_)
    if keep != "all":
        listed = [str(each).lower() for each in keep] if isinstance(keep, list) else []
        for what, labels, passes in _rules(rows, methods, statuses, listed, given, warnings):
            if (dropped := kept & ~passes).any():
                kept &= passes
                _report(
                    f"for their {what} ({labels.tally(dropped)})", dropped, kept, given, warnings
                )
    answers = Answers(
        kept,
        statuses=None if statuses is None else statuses.numbers(status_code),
        heads=None if methods is None else methods.where(lambda word: word.lower() == "head"),
    )
    table, of_sizes = with_usual_sizes(rows, answers, lengths, given)
    warnings += of_sizes
    table = table.drop_columns([each.name for each in FETCH_COLUMNS if each.name in present])

    notes = list(rows.notes)
    lines = rows.lines
    if "repeats" in present:
        taken = _repeated(rows, kept, given)
        notes.append(f"{given}: {kept.sum():,} rows stand for {len(taken):,} requests.")
        table = table.take(taken)
        lines = lines[taken]
    elif not kept.all():
        table = table.filter(kept)
        lines = lines[kept]
    if "repeats" not in present and not (methods and statuses):
        warnings += [
            f"{given}: each row is one request. If {header!r} says how many it stands for, "
            "name it in workload.columns.repeats."
            for header in rows.unread
            if folded(header) in _COUNT_NAMES
        ]
    rows = replace(rows, table=table, lines=lines, notes=notes, warnings=warnings)
    return with_own_users(rows, given)


def _with_size(rows: Rows) -> Rows:
    """Where the user named `bytes_sent` and there is no other size, that is the size."""
    names = rows.table.column_names
    if "size" in names or SENT not in names:
        return rows
    table = rows.table.rename_columns(["size" if name == SENT else name for name in names])
    return replace(rows, table=table, headers=rows.headers | {"size": rows.headers[SENT]})


def _statuses(rows: Rows, given: str, warnings: list[str]) -> _Labels | None:
    """The status column, or None if its values are no statuses, as with a response time."""
    if "status" not in rows.table.column_names:
        return None
    statuses = _Labels(rows.table["status"])
    filled = statuses.where(lambda word: word not in BLANKS)
    known = statuses.where(is_status)
    if known.sum() >= _STATUS_SHARE * filled.sum():
        return statuses
    warnings.append(
        f"{given}: {_label(rows, 'status')} holds no HTTP statuses ({statuses.tally(filled)}), "
        "so no row is skipped for it."
    )
    return None


def _rules(
    rows: Rows,
    methods: _Labels | None,
    statuses: _Labels | None,
    listed: Sequence[str],
    given: str,
    warnings: list[str],
) -> list[tuple[str, _Labels, Bools]]:
    """Which rows pass for their method, and which for their status. A blank passes."""
    codes = [each for each in listed if re.fullmatch(r"[0-9]([0-9][0-9]|xx)", each)]
    verbs = set(listed) - set(codes)
    for what, asked, labels in (("method", verbs, methods), ("status", codes, statuses)):
        if asked and labels is None:
            raise InputError.about(
                _KEY, f"{given} has no {what} column. Name one with workload.columns.{what}."
            )
    rules = []
    if methods is not None:
        if reads := verbs or _reads(methods, rows.headers["method"]):
            passes = methods.where(lambda word: not word or word.lower() in reads)
            rules.append(("method", methods, passes))
        else:
            warnings.append(
                f"{given}: it is not clear which values of {_label(rows, 'method')} are reads "
                f"({methods.tally(methods.where(bool))}), so all are kept. List them in {_KEY}."
            )
    if statuses is not None:
        rules.append(
            ("status", statuses, statuses.where(lambda w: _succeeded(status_code(w), codes)))
        )
    return rules


def _reads(methods: _Labels, header: str) -> frozenset[str]:
    """The words for a read, or none if the column's are unknown. A header may say `Get:1`."""
    legend = re.findall(r"([a-z_]+) ?[:=] ?([0-9]+)", header.lower())
    if any(word.lower() in READS | OTHERS for word in methods.words):
        return READS
    return frozenset(code for word, code in legend if word in READS)


def _succeeded(status: int, codes: Sequence[str]) -> bool:
    if codes:
        return f"{status:03}" in codes or f"{status // 100}xx" in codes
    # Redirects, upgrades and requests that got no reply bring no file. A blank is below 0.
    return status < 0 or f"{status:03}".startswith("2") or status == HTTPStatus.NOT_MODIFIED


def _report(reason: str, dropped: Bools, kept: Bools, given: str, warnings: list[str]) -> None:
    if not kept.any():
        raise InputError.about(
            _KEY, f'no row of {given} is left after those skipped {reason}. Set it to "all".'
        )
    warnings.append(
        f"{given}: skipped {dropped.sum():,} of {len(kept):,} rows {reason}. "
        f"{_KEY} chooses which rows are requests."
    )


def _label(rows: Rows, name: str) -> str:
    return f"column {rows.headers[name]!r}" if rows.headers[name] else f"the {name} column"


def _repeated(rows: Rows, kept: Bools, given: str) -> Ints:
    """Each kept row's number, as many times as the row stands for."""
    counts = rows.table["repeats"].fill_null(1).to_numpy() * kept
    if (broken := counts % 1 != 0).any():
        raise InputError(
            f"{given}, line {rows.lines[broken.argmax()]}: {_label(rows, 'repeats')} is no whole "
            "number of requests. Round it, or rename the column."
        )
    limits = log_limits()
    limits.check(given, rows=np.minimum(counts, limits.rows + 1).sum(), how="with its repeats, ")
    if not counts.any():
        raise InputError(f"{given}: {_label(rows, 'repeats')} is 0 throughout. Rename the column.")
    return np.repeat(np.arange(len(counts)), counts.astype(np.int64))
