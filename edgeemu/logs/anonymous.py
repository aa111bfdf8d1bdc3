"""Requests that name no user. Each gets one of its own, since nothing links it to another."""

from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from edgeemu.tables import Rows
from edgeemu.tables.grid import mask


def with_own_users(rows: Rows, given: str) -> Rows:
    """The requests with no blank user. A column that is blank throughout is left as it is."""
    table = rows.table
    if "user" not in table.column_names or table["user"].null_count in (0, len(table)):
        return rows
    users = table["user"].combine_chunks()
    blank = mask(users.is_null())
    known = users.dictionary
    prefix = "anonymous-"
    while pc.starts_with(known, prefix).true_count:
        prefix += "-"
    own = pa.array([f"{prefix}{n + 1}" for n in range(users.null_count)], known.type)
    codes = users.indices.fill_null(0).to_numpy().copy()
    codes[blank] = len(known) + np.arange(len(own))
    column = pa.DictionaryArray.from_arrays(codes, pa.concat_arrays([known, own]))
    warning = (
        f"{given}: {len(own):,} of {len(table):,} requests have no user, first at line "
        f"{rows.lines[blank.argmax()]}. Each gets a user of its own, so what a user's requests "
        "give away together is understated. If another column names them, set "
        "workload.columns.user."
    )
    table = table.set_column(table.column_names.index("user"), "user", column)
    return replace(rows, table=table, warnings=[*rows.warnings, warning])
