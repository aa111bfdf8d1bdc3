"""Warnings about what a run makes up because its input lacks a column."""

import re
from collections.abc import Sequence
from typing import Final

from edgeemu.logs.columns.rules import ROLES

_MOST_OFFERED: Final = 5


def invented(given: str, table: str, column: str, instead: str, unread: Sequence[str]) -> str:
    """The warning that `given` lacks a `column`, with the stand-in and the likely headers."""
    return (
        f"{given}: no column gives the {'popularity' if column == 'count' else column}, so "
        f"{instead}. Results that depend on this describe no real traffic. "
        + how_to_name(table, column, unread)
    )


def how_to_name(table: str, column: str, unread: Sequence[str]) -> str:
    likely = [name for name in unread if re.search(ROLES[column].resembles, name.lower())]
    if not likely:
        return f"If there is one, name it in {table}.columns.{column}."
    offered = " or ".join(map(repr, likely[:_MOST_OFFERED]))
    return f"If it is {offered}, name that in {table}.columns.{column}."
