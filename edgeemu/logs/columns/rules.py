"""The columns of a log, and the rules by which the guesser finds them."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Final

from edgeemu.logs.columns import duration, file, method, sent, status, time, user
from edgeemu.logs.columns.dialects import dialect_of, take_by_dialect
from edgeemu.tables.columns import roles
from edgeemu.tables.columns.column import Column
from edgeemu.tables.columns.guess import Guess, Role, Roles
from edgeemu.tables.columns.guesser import ColumnRules

FETCH_COLUMNS: Final = (
    Column("method", "text", required=False),
    Column("status", "text", required=False),
    Column("repeats", "number", required=False, low=0),
    Column(duration.DURATION, "number", required=False, low=0),
)
"""`keep_fetches` uses these up, so a run folder's copy of the log has none of them."""
TRACE_COLUMNS: Final = (
    Column("time", "time", required=False),
    Column("file", "text"),
    Column("user", "text", required=False),
    Column("size", "number", required=False, low=0, unknown=-1),
    Column(sent.SENT, "number", required=False, low=0, unknown=-1),
    Column(sent.BODILESS, "number", required=False, low=0, high=1),
    *FETCH_COLUMNS,
)

ROLES: Final[Roles] = {
    **roles.ROLES,
    "time": time.ROLE,
    "file": file.ROLE,
    "user": user.ROLE,
    "method": method.ROLE,
    "status": status.ROLE,
    "repeats": Role("op_count repeat repeat_count", may_be_blank=True),
}


def _complete(guess: Guess) -> None:
    """What the values add to the names. A dialect with fixed names leaves nothing to add."""
    if not guess.grid.warnings:  # A server's log that is split as plain text has its own warning.
        file.split_chosen_lines(guess)
    if guess.header is None:
        return
    dialect = dialect_of(guess)
    user.replace_blank_user(guess)
    if dialect is None:
        user.complete_user(guess)
    if dialect is None or dialect.free_form:
        file.complete_file(guess)
        time.complete_time(guess)
        sent.complete_sent(guess)
    user.check_proxy(guess)


LOG_RULES: Final = ColumnRules(
    ROLES,
    before_names=[sent.put_off, duration.put_off, take_by_dialect],
    after_names=[_complete, user.blank_out_dashes, duration.complete_duration],
)


def rules_for(wanted: Sequence[Column]) -> ColumnRules:
    """A table with times and files is a log. Any other borrows a log's names, and trusts them."""
    if {"time", "file"} <= {column.name for column in wanted}:
        return LOG_RULES
    return ColumnRules({name: replace(role, doubt=None) for name, role in ROLES.items()})
