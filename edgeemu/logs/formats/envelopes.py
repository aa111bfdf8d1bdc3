"""A log whose lines a container's runtime, syslog or a log shipper has wrapped.

Caddy's console format is read the same way, since each line ends in the request's JSON.
"""

import json
import re
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import msgspec

from edgeemu.tables.io.text import sample_lines, text_blocks
from edgeemu.tables.io.unpacking import Content

Unwrap = Callable[[str], str | None]
"""From a line to the one within it, if there is one."""

_LINE_KEYS = ("log", "message", "MESSAGE", "textPayload", "line")
_BEFORE_JSON = re.compile(r'[^{",\t]{0,300}(?:: |\| | std(?:out|err) [FP] )(?=\{ ?")')
_CONSOLE = re.compile(
    r"(?:[^\t]{0,200}\| )?(?P<time>\d[^\t|]{8,40})\t[^\t]{4,20}\t"
    r'(?:http\.log\.access[^\t]*\t[^\t]*\t\{(?P<fields> ?".*))?'
)
_RECORD = msgspec.json.Decoder(dict[str, Any])


class _Unwrapped(Content):
    """Each line keeps its number."""

    def __init__(self, outer: Content, unwrap: Unwrap) -> None:
        super().__init__(outer.file, outer.limits)
        self.path = outer.path
        self._outer = outer
        self._unwrap = unwrap

    def _steps(self) -> Iterator[bytes]:
        for block in text_blocks(self._outer, lenient=True):
            lines = block.text.split("\n")
            yield "\n".join(self._unwrap(line) or line for line in lines).encode()


def unwrapped(content: Content) -> Content | None:
    """The lines within, if most lines have one."""
    lines = sample_lines(content)
    if any((found := _CONSOLE.match(line)) and found["fields"] for line in lines):
        return _Unwrapped(content, _from_console)
    ways: list[Unwrap] = [_after_prefix, *(partial(_under_key, key) for key in _LINE_KEYS)]
    for unwrap in ways:
        if sum(bool(unwrap(line)) for line in lines) > len(lines) / 2:
            return _Unwrapped(content, unwrap)
    return None


def _after_prefix(line: str) -> str | None:
    prefix = _BEFORE_JSON.match(line)
    return line[prefix.end() :] if prefix else None


def _from_console(line: str) -> str | None:
    """The record that Caddy's JSON format would have. The server's other messages name no file."""
    found = _CONSOLE.match(line)
    if found is None:
        return None
    rest = f", {found['fields']}" if found["fields"] else "}"
    return f'{{"ts": {json.dumps(found["time"])}{rest}'


def _under_key(key: str, line: str) -> str | None:
    try:
        inner = _RECORD.decode(line).get(key)
    except (msgspec.DecodeError, RecursionError):
        return None
    return re.sub(r"[\r\n]", " ", inner.rstrip("\r\n")) if isinstance(inner, str) else None
