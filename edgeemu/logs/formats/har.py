"""A browser's HTTP archive: one JSON document, with an entry for each request of one user."""

import json
import re
import zlib
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from edgeemu.errors import InputError
from edgeemu.logs.columns.dialects import Dialect, DialectGrid
from edgeemu.tables.formats.jsonlines import as_column
from edgeemu.tables.grid import Cells, Grid
from edgeemu.tables.io.decoding import decode_text
from edgeemu.tables.io.text import sample
from edgeemu.tables.io.unpacking import Content

_START = r'\s*\{\s*"log"\s*:\s*\{\s*"(version|creator|browser|pages|entries|comment|_\w+)"'
_DIGITS = r"[0-9]{1,15}"
_NAMES = ["time", "user", "method", "url", "status", "bytes"]
_DIALECT = Dialect(
    "a HAR file",
    time="time",
    user="user",
    path="url",
    method="method",
    status="status",
    size="bytes",
)


def matches(content: Content) -> bool:
    return bool(re.match(_START, sample(content)))


def grids(content: Content) -> Iterator[Grid]:
    path = content.path
    data = content.whole()
    entries = _entries(decode_text(data, path), content)
    # Browsers name the file after the site, so two people's files may have one name.
    user = f"{path.name}-{zlib.crc32(data):08x}"
    sent = {n: entry for n, entry in enumerate(entries, 1) if not _stayed_in_browser(entry)}
    if entries and not sent:
        raise InputError(
            f"{path}: none of its requests left the browser. Disable the cache, and record again."
        )
    warnings = []
    if len(sent) < len(entries):
        warnings.append(
            f"{path}: skipped {len(entries) - len(sent):,} of {len(entries):,} requests that "
            "never left the browser, such as hits in its own cache."
        )
    if decoded := sum(_has_only_decoded_size(entry) for entry in sent.values()):
        warnings.append(
            f"{path}: {decoded:,} replies have only their size after decompression, which no "
            "eavesdropper sees, so sizes may give away more or less here than they really did."
        )
    rows = [_row(entry, user) for entry in sent.values()]

    def read(positions: Sequence[int]) -> Iterator[Cells]:
        columns = [as_column([row[at] for row in rows]) for at in positions]
        yield Cells(columns, np.array(list(sent), np.int64))

    yield DialectGrid(path, read, names=_NAMES, unit="record", warnings=warnings, dialect=_DIALECT)


def _entries(text: str, content: Content) -> list[Any]:
    try:
        entries = _field(json.loads(text), "log", "entries")
    except (ValueError, RecursionError) as error:
        where = f", line {error.lineno}" if isinstance(error, json.JSONDecodeError) else ""
        raise InputError(
            f"{content.path}{where}: this HAR file is cut short or damaged. Export it again."
        ) from None
    if not isinstance(entries, list):
        raise InputError(f"{content.path}: it has no list at log.entries. Export it as HAR again.")
    return entries


def _row(entry: Any, user: str) -> list[Any]:
    """The cells under `_NAMES`."""
    url = _field(entry, "request", "url")
    status = _field(entry, "response", "status")
    size = _size_on_wire(entry)
    return [
        _field(entry, "startedDateTime"),
        user,
        _field(entry, "request", "method"),
        url.partition("#")[0] if isinstance(url, str) else None,
        0 if str(status) == "-1" else status,  # Both stand for no reply.
        _bytes(entry, "content", "size") if size is None else size,
    ]


def _stayed_in_browser(entry: Any) -> bool:
    """Whether the browser answered by itself, from its cache or from a URL such as `data:`."""
    url = _field(entry, "request", "url")
    if isinstance(url, str) and re.match(r"(?i)(?!https?:|wss?:)[a-z][a-z+.-]*:", url):
        return True
    transferred = _bytes(entry, "_transferSize")
    if transferred or str(_field(entry, "response", "status")) not in ("200", "206"):
        return False
    if transferred == 0 or _field(entry, "_fromCache"):
        return True
    return _bytes(entry, "bodySize") == 0 and bool(_bytes(entry, "content", "size"))


def _size_on_wire(entry: Any) -> float | None:
    """Under HTTP/2, Chrome knows only what it received in all, with the packed headers."""
    if (body := _bytes(entry, "bodySize")) is not None:
        return body
    if transferred := _bytes(entry, "_transferSize"):
        return max(transferred - (_bytes(entry, "headersSize") or 0), 0)
    length = _header(entry, "content-length")
    return int(length) if re.fullmatch(_DIGITS, length) else None


def _has_only_decoded_size(entry: Any) -> bool:
    is_packed = _header(entry, "content-encoding") not in ("", "identity")
    return is_packed and _size_on_wire(entry) is None and bool(_bytes(entry, "content", "size"))


def _header(entry: Any, name: str) -> str:
    headers = _field(entry, "response", "headers")
    for header in headers if isinstance(headers, list) else []:
        if str(_field(header, "name")).lower() == name:
            return str(_field(header, "value")).strip()
    return ""


def _bytes(entry: Any, *keys: str) -> float | None:
    """A size in the entry's response. An unknown one is written as -1, or left out."""
    value = _field(entry, "response", *keys)
    if isinstance(value, str) and re.fullmatch(_DIGITS, value):
        return int(value)
    return value if isinstance(value, int | float) and 0 <= value < 2**63 else None


def _field(value: Any, *keys: str) -> Any:
    for key in keys:
        value = value.get(key) if isinstance(value, dict) else None
    return value
