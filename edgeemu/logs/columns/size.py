"""The size's column in a log with no header. Only `init` guesses it, and says so.

A size is a number that stays with its file, and a few rows cannot show that. So this evidence is
taken from the whole log, after the guesser has offered the other columns.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Final

import numpy as np
import pyarrow as pa

from edgeemu.errors import InputError
from edgeemu.logs.columns.rules import TRACE_COLUMNS
from edgeemu.logs.columns.status import CODES
from edgeemu.maths import Floats, Ints
from edgeemu.tables import Options, read_table
from edgeemu.tables.values.ids import first_rows, number_ids

_WANTED: Final = [replace(each, in_bytes=each.name == "size") for each in TRACE_COLUMNS]
_MOST_TRIED: Final = 4
"""Each try reads the whole log."""
_STEADY_SHARE: Final = 0.8
_SMALLEST_MEDIAN: Final = 32
_ENOUGH_VALUES: Final = 16
_SMALLEST_SPREAD: Final = 2
_DENSE_SHARE: Final = 0.8


def with_size(
    paths: Sequence[Path], options: Options, likely: Mapping[str, int], numeric: Sequence[int]
) -> dict[str, int]:
    """The positions `likely`, with one of the `numeric` columns as `size` if it is plausible."""
    unused = [at for at in numeric if at not in likely.values()]
    for at in unused[:_MOST_TRIED]:
        guess = {**likely, "size": at}
        table = _read(paths, options, guess)
        # Sizes that change have more values than the ids, and are then taken for them.
        if table and likely["file"] in numeric and _look_like_ids(*_files_and_values(table)):
            guess |= {"file": at, "size": likely["file"]}
            table = _read(paths, options, guess)
        if table and _look_like_sizes(*_files_and_values(table)):
            return guess
    return dict(likely)


def _read(paths: Sequence[Path], options: Options, positions: Mapping[str, int]) -> pa.Table | None:
    try:
        table = read_table(paths, _WANTED, positions, "", options).table
    except InputError:
        return None
    return table if "size" in table.column_names else None


def _files_and_values(table: pa.Table) -> tuple[Ints, Floats]:
    """The file and the value of each row that has one."""
    table = table.filter(table["size"].is_valid())
    return number_ids(table["file"])[1], table["size"].to_numpy()


def _look_like_ids(files: Ints, values: Floats) -> bool:
    """Whether the values count up with few gaps, and are about as many as the files."""
    distinct = len(np.unique(values))
    return bool(distinct >= _DENSE_SHARE * max(np.ptp(values) + 1, files.max() + 1))


def _look_like_sizes(files: Ints, values: Floats) -> bool:
    """A size stays with its file, unlike a user or a rating, and varies, unlike a status."""
    order = np.argsort(files, kind="stable")
    again = np.diff(files[order]) == 0
    same = np.diff(values[order]) == 0
    if not again.any() or same[again].mean() < _STEADY_SHARE:
        return False
    firsts = values[first_rows(files)]
    distinct = np.unique(firsts)
    return bool(
        len(distinct) >= min(_ENOUGH_VALUES, len(firsts) / 2)
        and np.median(firsts) >= _SMALLEST_MEDIAN
        and distinct[-1] >= _SMALLEST_SPREAD * distinct[0]
        and not np.isin(distinct, list(CODES)).all()
        and not _look_like_ids(files, values)
    )
