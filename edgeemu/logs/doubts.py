"""Warnings about a log that can be read, but whose ids or times suggest a wrong reading."""

from collections.abc import Sequence
from typing import Final

import numpy as np

from edgeemu.maths import Ints
from edgeemu.tables.grid import quoted
from edgeemu.tables.masking import masked_user

_NOTABLE_SHARE: Final = 0.01
_ENOUGH_REQUESTS: Final = 50
_DAY: Final = 86_400 * 10**9
_STRETCH: Final = 100


def doubts_about_ids(
    given: str, files: Sequence[str], users: Sequence[str] | None, requests: int
) -> list[str]:
    """Warnings of ids that never or always repeat, or are spelt badly. Each id is given once."""
    warnings = []
    for column, ids in (("file", files), ("user", users or [])):
        if requests >= _ENOUGH_REQUESTS and len(ids) in (1, requests):
            what = f"the same {column}," if len(ids) == 1 else f"a {column} of its own, such as"
            example = masked_user(ids[0]) if column == "user" else ids[0]
            warnings.append(
                f"{given}: every request has {what} {quoted(example)}. If that is the wrong "
                f"column, name another in workload.columns.{column}."
            )
    cut = sum(file.endswith("?") for file in files)
    if cut > _NOTABLE_SHARE * len(files):
        warnings.append(
            f"{given}: {cut:,} of {len(files):,} files end in '?'. If the log leaves out queries, "
            "as Squid's does by default, each may stand for many, and hits are overstated."
        )
    twice = _spelt_twice(files)
    if len(twice) > _NOTABLE_SHARE * len(files):  # A few are only scanners'.
        warnings.append(
            f"{given}: {len(twice):,} URLs also come without their scheme or host, such as "
            f"{quoted(twice[0])}. Each counts as two files, so hits are understated. "
            "Log them in one form."
        )
    return warnings


def doubts_about_times(given: str, times: Ints) -> list[str]:
    """A warning of strays among sorted nanoseconds, such as the 1970 of a clock not yet set."""
    if len(times) < _ENOUGH_REQUESTS:
        return []
    strays = max(1, int(_NOTABLE_SHARE * len(times)))
    usual = int(times[-1 - strays]) - int(times[strays])
    if int(times[-1]) - int(times[0]) <= max(_DAY, _STRETCH * usual):
        return []
    first, last = np.datetime_as_string(times[[0, -1]].astype("datetime64[ns]"), "s")
    return [
        f"{given}: its times run from {first} to {last}, but nearly all lie within "
        f"{usual / 1e9:,.0f} s. Rates count the whole span, so remove rows whose time is wrong."
    ]


def _spelt_twice(files: Sequence[str]) -> list[str]:
    """HAProxy logs a whole URL for HTTP/2 and a path for HTTP/1, and a log may gain a host."""
    whole = sum(file.startswith(("http://", "https://")) for file in files)
    paths = sum(file.startswith("/") for file in files)
    if whole + paths == 0 or len(files) in (whole, paths):
        return []
    known = set(files)
    twice = []
    for url in files:
        bare = url.removeprefix("http://").removeprefix("https://")
        host, slash, path = bare.partition("/")
        if host and path and (slash + path in known or (bare != url and bare in known)):
            twice.append(url)
    return twice
