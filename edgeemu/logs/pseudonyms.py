"""Replaces a log's clients and tokens by numbers, for a run folder that others may see.

The numbers count in order of first appearance. They come from no hash, so trying every address
reverses nothing. Ids that differed still differ, and a run measures what it would have.
"""

from collections import defaultdict

import numpy as np
import pyarrow as pa

from edgeemu.tables.masking import with_secrets_replaced
from edgeemu.tables.values.ids import number_ids


def with_pseudonyms(log: pa.Table) -> pa.Table:
    """The log with `user-0` for its first client, and `/a?token=000` for `/a?token=xyz`."""
    for column, rename in (("file", _urls), ("user", _users)):
        if column in log.column_names:
            ids, numbers = number_ids(log[column])
            renamed = pa.DictionaryArray.from_arrays(numbers.astype(np.int32), rename(ids))
            log = log.set_column(log.column_names.index(column), column, renamed)
    return log


def _users(ids: list[str]) -> list[str]:
    return [f"user-{number}" for number in range(len(ids))]


def _urls(ids: list[str]) -> list[str]:
    numbers: dict[str, dict[str, int]] = defaultdict(dict)

    def pseudonym(name: str, value: str) -> str:
        known = numbers[name]
        # A URL's length leaks too, so it is kept wherever the number fits.
        return str(known.setdefault(value, len(known))).zfill(len(value))

    return [with_secrets_replaced(url, pseudonym) for url in ids]
