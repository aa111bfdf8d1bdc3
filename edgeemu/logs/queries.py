"""Queries in URLs, whose tokens and tracking parameters can make one file look like many.

That hides a leak: an eavesdropper who names the file, but not the token, would count as wrong.
"""

import json
import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Final

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from edgeemu.errors import InputError
from edgeemu.maths import Bools, Floats, Ints
from edgeemu.tables import Rows
from edgeemu.tables.grid import quoted
from edgeemu.tables.values.ids import text_type

KEY: Final = "workload.drop_query"
_NOTABLE_SHARE: Final = 0.01
_HEADER_BYTES: Final = 1000
_HEADER_SHARE: Final = 0.1
"""Some logs count a reply's headers, so one file's size may vary by the lesser of these."""
_FEWEST_EVENED: Final = 4
"""A path with fewer URLs, of unequal sizes, more likely has versions than tokens."""
_MOST_EXAMINED: Final = 20_000
_MOST_NAMED: Final = 12
_PLAIN_NAME: Final = r"[A-Za-z_][\w.-]{0,40}"
_SESSION_IN_PATH: Final = r"(?is)^([^?]+?);(jsessionid=[^?]*)\??(.*)"


@dataclass(frozen=True)
class Aliases:
    """URLs with the path of a more popular one, and about its size."""

    share: float
    """Of all requests."""
    example: str
    remedy: str
    """The likely value for `KEY`."""

    def warning(self, given: str) -> str:
        return (
            f"{given}: {self.share:.0%} of requests are for a URL that differs only in its query "
            f"from another of about the same size, such as {quoted(self.example)}. Each counts as "
            "a file of its own. If they are one file, what sizes give away is understated: set "
            f"{KEY} = {self.remedy}. If they are not, set it to false."
        )


def without_queries(rows: Rows, drop: bool | Sequence[str] | None) -> Rows:
    """The log, with these parameters or with the whole query taken off each file's URL.

    The reader takes any amount of URLs. What is left of them must fit a run folder's tables.
    """
    rows = _dropped(rows, drop) if drop else rows
    if not pa.types.is_large_string(rows.table["file"].type.value_type):
        return rows
    files = rows.table["file"].combine_chunks()
    if text_type(files.dictionary) != pa.string():
        raise InputError.about(
            KEY,
            f"the log's {len(files.dictionary):,} distinct URLs are over the limit of 2 GiB in "
            "all. If tokens make them differ, list those here, or set it to true. If not, use a "
            "part of the log.",
        )
    return _with_files(rows, files.indices, files.dictionary.cast(pa.string()))


def _with_files(rows: Rows, numbers: pa.Array, urls: pa.Array) -> Rows:
    column = pa.DictionaryArray.from_arrays(numbers, urls)
    table = rows.table.set_column(rows.table.column_names.index("file"), "file", column)
    return replace(rows, table=table)


def _dropped(rows: Rows, drop: bool | Sequence[str]) -> Rows:
    files = rows.table["file"].combine_chunks()
    urls = _with_session_in_query(files.dictionary)
    if isinstance(drop, bool):
        urls = _paths(urls)
    else:
        names = frozenset(drop)
        urls = pa.array([_without(url, names) for url in urls.to_pylist()], urls.type)
    merged = urls.dictionary_encode()
    rows = _with_files(rows, merged.indices.take(files.indices), merged.dictionary)
    note = f"{KEY} makes {len(merged.dictionary):,} files of {len(urls):,} URLs."
    return replace(rows, notes=[*rows.notes, note])


def find_aliases(ids: Sequence[str], sizes: Floats, requests: Floats) -> Aliases | None:
    """The aliases among `ids`, or None if too few matter.

    A size may be NaN, and `requests` may be counts or shares.
    """
    if not any("?" in each or ";" in each for each in ids):
        return None
    total = requests.sum()
    sized = np.flatnonzero(~np.isnan(sizes))
    if not len(sized):
        return None
    requests = requests[sized]
    urls = _with_session_in_query(pa.array(ids, pa.large_string()).take(sized))
    paths = _paths(urls).dictionary_encode().indices.to_numpy()
    sizes, is_typical = _evened(sizes[sized], paths)
    files = pa.table({"path": paths, "size": sizes, "requests": requests})
    groups = files.group_by(["path", "size"], use_threads=False).aggregate(
        [("requests", "sum"), ("requests", "max")]
    )
    aliased = groups["requests_sum"].to_numpy() - groups["requests_max"].to_numpy()
    share = float(aliased.sum() / total)
    if share <= _NOTABLE_SHARE:
        return None

    worst = int(aliased.argmax())
    on_path = paths == groups["path"][worst].as_py()
    fellows = np.flatnonzero(on_path & (sizes == groups["size"][worst].as_py()))[:_MOST_EXAMINED]
    others = np.flatnonzero(on_path)[:_MOST_EXAMINED]
    names = _differing(urls.take(fellows).to_pylist())
    names -= _choosing_the_file(urls.take(others).to_pylist(), sizes[others])
    path_settles_size = bool(requests[~is_typical].sum() <= _NOTABLE_SHARE * total)
    example = max((ids[sized[each]] for each in fellows), key=len)
    return Aliases(share, example, _remedy(names, path_settles_size))


def _evened(sizes: Floats, paths: Ints) -> tuple[Floats, Bools]:
    """The sizes, with those near their path's median set to it, and a mask of the latter."""
    counts = np.bincount(paths)
    middles = np.cumsum(counts) - counts + counts // 2
    medians = sizes[np.lexsort((sizes, paths))][middles][paths]
    is_near = np.abs(sizes - medians) <= np.minimum(_HEADER_BYTES, _HEADER_SHARE * medians)
    is_near &= (counts >= _FEWEST_EVENED)[paths] | (sizes == medians)
    return np.where(is_near, medians, sizes), is_near


def _differing(urls: Sequence[str]) -> set[str]:
    queries = [set(_pairs(url)) for url in urls]
    return set(map(_name, set.union(*queries) - set.intersection(*queries)))


def _choosing_the_file(urls: Sequence[str], sizes: Floats) -> set[str]:
    """The parameters of one path whose values repeat and tell its sizes apart, as an id's do."""
    sizes_by_pair: dict[str, list[float]] = defaultdict(list)
    for url, size in zip(urls, sizes.tolist(), strict=True):
        for pair in _pairs(url):
            sizes_by_pair[pair].append(size)
    repeats: Counter[str] = Counter()
    strays: Counter[str] = Counter()
    for pair, seen in sizes_by_pair.items():
        repeats[_name(pair)] += len(seen) - 1
        strays[_name(pair)] += _strays(seen)
    by_chance = _strays(sizes.tolist()) / len(sizes)
    return {name for name in repeats if strays[name] < repeats[name] * by_chance / 2}


def _strays(sizes: Sequence[float]) -> int:
    """How many sizes differ from the commonest one."""
    return len(sizes) - max(Counter(sizes).values())


def _remedy(names: set[str], path_settles_size: bool) -> str:
    """The value to suggest for `KEY`. Users paste it into a command, so odd names stay out."""
    if 0 < len(names) <= _MOST_NAMED and all(re.fullmatch(_PLAIN_NAME, each) for each in names):
        return json.dumps(sorted(names))
    return "true" if path_settles_size else '["NAME_OF_THE_TOKEN"]'


def _with_session_in_query(urls: pa.Array) -> pa.Array:
    return pc.replace_substring_regex(urls, _SESSION_IN_PATH, r"\1?\2&\3")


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
