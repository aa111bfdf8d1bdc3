"""Each file's usual size, and the length of each reply.

A log's size is mostly that of one reply, which may be a part of the file, a download that was
broken off, or no body at all. A cache holds whole files, so each file gets one *usual* size from
the rows that tell it best. What each reply really had is kept beside that, as `bytes_sent`.
"""

from dataclasses import dataclass
from http import HTTPStatus
from typing import Final

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from edgeemu.logs.columns.sent import BODILESS, SENT, is_content_length, is_object_size
from edgeemu.maths import Bools, Floats, Ints
from edgeemu.tables import Rows
from edgeemu.tables.masking import masked_url
from edgeemu.tables.values.ids import first_rows
from edgeemu.tables.values.size_units import BYTES_IN, stated_unit

_NOTABLE_SHARE: Final = 0.05
_NEVER: Final = 2**63 - 1
USE_LOGGED: Final = 'With catalog.lengths = "logged", each reply has the length in the log.'
# How well a row's size tells its file's.
_NOTHING, _EMPTY, _PART, _OTHER_REPLY, _WHOLE = range(5)


@dataclass(frozen=True)
class Answers:
    """How each row of a log was answered, as far as the log says."""

    kept: Bools
    """The rows that are requests."""
    statuses: NDArray[np.int16] | None
    heads: Bools | None
    """The rows whose method is HEAD, if there are methods."""

    def with_status(self, status: int) -> Bools:
        if self.statuses is None:
            return np.zeros(len(self.kept), np.bool_)
        found: Bools = self.kept & (self.statuses == status)
        return found

    @property
    def bodiless(self) -> Bools:
        """The rows whose reply has no body."""
        rows = self.with_status(HTTPStatus.NOT_MODIFIED) | self.with_status(HTTPStatus.NO_CONTENT)
        return rows if self.heads is None else rows | (self.heads & self.kept)


def with_usual_sizes(
    rows: Rows, answers: Answers, lengths: str, given: str
) -> tuple[pa.Table, list[str]]:
    """The table with `size` and `bytes_sent` settled, and warnings that suit `catalog.lengths`.

    It has `bytes_sent` only if that differs from `size`, and `bodiless` only if a reply is. With no
    statuses, rows that tell a size keep their own, since a catalog then takes the first.
    """
    table = rows.table
    warnings = _of_short_replies(rows, answers, lengths, given)
    if "size" not in table.column_names:
        return table, warnings
    sizes = table["size"].to_numpy()
    is_bare = answers.statuses is None and answers.heads is None
    if is_bare and SENT not in table.column_names and not (sizes == 0).any():
        return table, warnings

    file_column = table["file"].combine_chunks()
    files = file_column.indices.to_numpy()
    sizes, of_replies = _sizes_or_sent(rows, files, answers)
    worth = _worth(sizes, of_replies, answers)
    best = np.zeros(len(file_column.dictionary), np.int8)
    np.maximum.at(best, files, worth)
    tells = (worth == best[files]) & (worth > _NOTHING)
    usual = _usual_sizes(table, sizes, tells, worth == _PART, answers)
    others = [name for name in table.column_names if name != SENT]
    if np.isnan(usual).all():
        return table.select([name for name in others if name != "size"]), warnings

    whole = usual[files]
    if answers.statuses is None:
        np.copyto(whole, sizes, where=tells | (is_bare & np.isnan(sizes)))
    elif lengths == "real":
        changed = tells & (worth > _PART) & (sizes != whole)
        warnings += _of_changes(file_column, changed, answers, given)
    table = table.select(others)
    table = table.set_column(others.index("size"), "size", pa.array(whole, from_pandas=True))
    sent = _bytes_sent(rows, answers)
    if ((sent != whole * _unit(rows, "size")) & answers.kept).any():
        table = table.append_column(SENT, pa.array(sent, from_pandas=True))
    if (bodiless := answers.bodiless).any() and BODILESS not in others:
        table = table.append_column(BODILESS, pa.array(bodiless.astype(np.int8)))
    return table, warnings


def ranges(rows: Rows) -> Bools:
    """The rows that sent some of their object but not all, in a log that gives both sizes."""
    table = rows.table
    if not {"size", SENT} <= set(table.column_names):
        return np.zeros(len(table), np.bool_)
    sent = table[SENT].to_numpy() * _unit(rows, SENT)
    partial: Bools = (sent > 0) & (sent < table["size"].to_numpy() * _unit(rows, "size"))
    return partial


def _unit(rows: Rows, column: str) -> int:
    return BYTES_IN[stated_unit(rows.headers[column]) or "B"]


def _bytes_sent(rows: Rows, answers: Answers) -> Floats:
    """Each reply's length in bytes, or NaN where the log does not know it."""
    column = SENT if SENT in rows.table.column_names else "size"
    sent: Floats = rows.table[column].to_numpy() * _unit(rows, column)
    header = rows.headers[column]
    says_nothing = np.isnan(sent) | is_object_size(header) | is_content_length(header)
    sent[answers.bodiless & says_nothing] = 0
    return sent


def _sizes_or_sent(rows: Rows, files: NDArray[np.int32], answers: Answers) -> tuple[Floats, Bools]:
    """Each row's size, and whether that is its reply's and not its object's.

    In a log with both, the bytes sent stand in for a file whose object's size is never known.
    """
    sizes: Floats = rows.table["size"].to_numpy()
    if SENT not in rows.table.column_names:
        return sizes, np.full(len(sizes), not is_object_size(rows.headers["size"]))
    is_known = np.zeros(files.max() + 1, np.bool_)
    is_known[files[answers.kept & ~np.isnan(sizes)]] = True
    sent = rows.table[SENT].to_numpy() * (_unit(rows, SENT) / _unit(rows, "size"))
    stands_in = ~is_known[files] & (sent > 0)
    return np.where(stands_in, sent, sizes), stands_in


def _worth(sizes: Floats, of_replies: Bools, answers: Answers) -> NDArray[np.int8]:
    worth = np.full(len(sizes), _OTHER_REPLY, np.int8)
    worth[answers.with_status(HTTPStatus.OK)] = _WHOLE
    worth[of_replies & answers.with_status(HTTPStatus.PARTIAL_CONTENT)] = _PART
    worth[of_replies & answers.bodiless] = _NOTHING
    # A store logs 0 for a miss. A server does for an empty file, or a reply that was broken off.
    is_store = answers.statuses is None and answers.heads is not None
    worth[(sizes == 0) & (worth > _NOTHING)] = _NOTHING if is_store else _EMPTY
    worth[answers.bodiless & (sizes == 0)] = _NOTHING
    worth[answers.with_status(HTTPStatus.NO_CONTENT)] = _EMPTY
    worth[np.isnan(sizes) | ~answers.kept] = _NOTHING
    return worth


def _usual_sizes(
    table: pa.Table, sizes: Floats, tells: Bools, parts: Bools, how: Answers
) -> Floats:
    """The size of each file, from the rows that `tells` picks, or NaN."""
    file_column = table["file"].combine_chunks()
    files = file_column.indices.to_numpy()
    usual = np.full(len(file_column.dictionary), np.nan)
    if how.statuses is None:
        rows = _in_order_of_time(table, tells)
        rows = rows[first_rows(files[rows].astype(np.int64))]
        usual[files[rows]] = sizes[rows]
        return usual
    wholes = tells & ~parts
    repeats = table["repeats"].fill_null(1) if "repeats" in table.column_names else None
    weights = np.ones(wholes.sum(), np.int8) if repeats is None else repeats.filter(wholes)
    told, commonest = _commonest(files[wholes], sizes[wholes], weights)
    usual[told] = commonest
    if (only_parts := tells & parts).any():
        rows, fetched = _fetched_in_a_row(table, files, sizes, only_parts, how.kept)
        np.fmax.at(usual, files[rows], fetched)
    return usual


def _commonest(files: NDArray[np.int32], sizes: Floats, weights: object) -> tuple[Ints, Floats]:
    """The distinct files, each with its commonest size, and the largest of equally common ones."""
    rows = pa.table({"file": files, "size": sizes, "weight": weights})
    pairs = rows.group_by(["file", "size"], use_threads=False).aggregate([("weight", "sum")])
    pairs = pairs.sort_by([("weight_sum", "descending"), ("size", "descending")])
    told, firsts = np.unique(pairs["file"].to_numpy(), return_index=True)
    return told.astype(np.int64), pairs["size"].to_numpy()[firsts]


def _fetched_in_a_row(
    table: pa.Table, files: NDArray[np.int32], sizes: Floats, parts: Bools, kept: Bools
) -> tuple[Ints, Floats]:
    """A row of each run of one user's requests for one file, and the bytes of the run's `parts`."""
    sizes = np.where(parts, sizes, 0)
    if "user" not in table.column_names:  # neighbouring rows may be anyone's
        return np.flatnonzero(parts), sizes[parts]
    users = table["user"].combine_chunks().indices.fill_null(-1).to_numpy()
    rows = _in_order_of_time(table, kept)
    rows = rows[np.argsort(users[rows], kind="stable")]
    goes_on = (np.diff(users[rows]) == 0) & (np.diff(files[rows]) == 0) & (users[rows[1:]] >= 0)
    starts = np.flatnonzero(np.append(True, ~goes_on))
    fetched = np.add.reduceat(sizes[rows], starts)
    return rows[starts][fetched > 0], fetched[fetched > 0]


def _in_order_of_time(table: pa.Table, picked: Bools) -> Ints:
    rows = np.flatnonzero(picked)
    if "time" not in table.column_names:
        return rows
    times = table["time"].cast(pa.int64()).fill_null(_NEVER).to_numpy()
    return rows[np.argsort(times[rows], kind="stable")]


def _of_short_replies(rows: Rows, answers: Answers, lengths: str, given: str) -> list[str]:
    """Warnings of many replies that did not carry their whole file."""
    requests = int(answers.kept.sum())
    partial = answers.with_status(HTTPStatus.PARTIAL_CONTENT)
    how = ", with status 206"
    if answers.statuses is None:
        partial = ranges(rows) & answers.kept
        how = ""
    parts = int(partial.sum())
    unchanged = int(answers.with_status(HTTPStatus.NOT_MODIFIED).sum())
    fix = f" {USE_LOGGED}" if "size" in rows.table.column_names else ""
    warnings = []
    if parts > _NOTABLE_SHARE * requests:
        effect = f"Each counts as a request for all of it, so hits and bytes are overstated.{fix}"
        if lengths == "logged":
            effect = (
                "Users get those parts, but the cache is modelled with whole files. One that "
                "holds ranges has other hits, and fetches other bytes."
            )
        warnings.append(
            f"{given}: {parts:,} of {requests:,} requests got a part of their file{how}. {effect}"
        )
    if unchanged > _NOTABLE_SHARE * requests and lengths != "logged":
        warnings.append(
            f"{given}: {unchanged:,} of {requests:,} requests got none of their file, with status "
            "304. Each counts as a request for all of it, so bytes and what sizes give away are "
            f"overstated. workload.keep = [200, 206] leaves them out.{fix}"
        )
    return warnings


def _of_changes(files: pa.Array, changed: Bools, answers: Answers, given: str) -> list[str]:
    """A warning of the whole replies that get their file's usual size in place of their own."""
    if not changed.any():
        return []
    ids = files.filter(changed).unique()
    warning = (
        f"{given}: {len(ids):,} of {len(files.filter(answers.kept).unique()):,} files change size, "
        f"such as {masked_url(ids[0].as_py())!r}. Each gets its commonest."
    )
    share = changed.sum() / answers.kept.sum()
    if share > _NOTABLE_SHARE:
        warning += (
            f" That changes {share:.0%} of the rows, so sizes may give away far more or less here "
            "than they really did."
        )
    return [f"{warning} {USE_LOGGED}"]
