"""Queries in URLs, whose tokens and tracking parameters can make one file look like many.

That hides a leak: an eavesdropper who names the file, but not the token, would count as wrong.
"""

import json
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Final

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from edgeemu.maths import Floats
from edgeemu.tables import Rows
from edgeemu.tables.grid import mask, quoted

KEY: Final = "workload.drop_query"
_NOTABLE_SHARE: Final = 0.01
_MOST_NAMED: Final = 12
_PLAIN_NAME: Final = r"[\w.-]{1,40}"


@dataclass(frozen=True)
class Aliases:
    """URLs with the path and the size of a more popular one."""

    share: float
    """Of all requests."""
    example: str
    parameters: list[str]
    """Those in which the example's fellows differ."""

    @property
    def remedy(self) -> str:
        """The value of `KEY` that would make the example's fellows one file."""
        are_plain = all(re.fullmatch(_PLAIN_NAME, name) for name in self.parameters)
        if are_plain and 0 < len(self.parameters) <= _MOST_NAMED:
            return json.dumps(self.parameters)
        return "true"

    def warning(self, given: str) -> str:
        return (
            f"{given}: {self.share:.0%} of requests are for a URL that differs from another of the "
            f"same size only in its query, such as {quoted(self.example)}. Each counts as a file "
            "of its own. If they are one file, what sizes give away is understated: set "
            f"{KEY} = {self.remedy}. If they are not, set it to false."
        )


def without_queries(rows: Rows, drop: bool | Sequence[str] | None) -> Rows:
    """The log, with these parameters or with the whole query taken off each file's URL."""
    if not drop:
        return rows
    files = rows.table["file"].combine_chunks()
    urls = files.dictionary
    if isinstance(drop, bool):
        urls = _paths(urls)
    else:
        names = frozenset(drop)
        urls = pa.array([_without(url, names) for url in urls.to_pylist()], urls.type)
    merged = urls.dictionary_encode()
    column = pa.DictionaryArray.from_arrays(merged.indices.take(files.indices), merged.dictionary)
    table = rows.table.set_column(rows.table.column_names.index("file"), "file", column)
    note = f"{KEY} makes {len(merged.dictionary):,} files of {len(urls):,} URLs."
    return replace(rows, table=table, notes=[*rows.notes, note])


def find_aliases(ids: Sequence[str], sizes: Floats, requests: Floats) -> Aliases | None:
    """None if there are too few to matter. A size may be NaN, and `requests` counts or shares."""
    if not any("?" in each for each in ids):
        return None
    urls = pa.array(ids, pa.large_string())
    files = pa.table({"url": urls, "path": _paths(urls), "size": sizes, "requests": requests})
    files = files.filter(~np.isnan(sizes))
    groups = files.group_by(["path", "size"], use_threads=False).aggregate(
        [("requests", "sum"), ("requests", "max")]
    )
    aliased = groups["requests_sum"].to_numpy() - groups["requests_max"].to_numpy()
    share = float(aliased.sum() / requests.sum())
    if share <= _NOTABLE_SHARE:
        return None
    worst = int(aliased.argmax())
    same_path = mask(pc.equal(files["path"], groups["path"][worst]).combine_chunks())
    same_size = files["size"].to_numpy() == groups["size"][worst].as_py()
    fellows = files["url"].filter(same_path & same_size).to_pylist()
    return Aliases(share, next(url for url in fellows if "?" in url), _differing(fellows))


def _paths(urls: pa.Array) -> pa.Array:
    """An id that starts with a question mark has no path, and stays whole."""
    return pc.replace_substring_regex(urls, r"(?s)^([^?]+)\?.*", r"\1")


def _pairs(url: str) -> list[str]:
    return [pair for pair in url.partition("?")[2].split("&") if pair]


def _name(pair: str) -> str:
    return pair.partition("=")[0]


def _without(url: str, names: frozenset[str]) -> str:
    path = url.partition("?")[0]
    if not path:
        return url
    kept = "&".join(pair for pair in _pairs(url) if _name(pair) not in names)
    return f"{path}?{kept}" if kept else path


def _differing(urls: Sequence[str]) -> list[str]:
    queries = [set(_pairs(url)) for url in urls]
    return sorted(set(map(_name, set.union(*queries) - set.intersection(*queries))))
