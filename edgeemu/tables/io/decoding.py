"""Bytes to text, whichever editor saved them."""

import codecs
import re
from pathlib import Path

from edgeemu.errors import InputError

_SAMPLE_LENGTH = 4096
"""How much of a file's start is looked at to tell what it is."""

# Windows reads the five bytes that this code page leaves out as Latin-1 does.
_WINDOWS_1252 = "".join(bytes([n]).decode("cp1252", "ignore") or chr(n) for n in range(256))

# UTF-32's little-endian mark starts with UTF-16's, so it comes first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_CONTROLS = [chr(code) for code in (*range(9), *range(14, 26))]


def decode_text(data: bytes, path: Path) -> str:
    """The text in `data`, with no byte-order mark and with every line ending in a line feed."""
    return decode(data, path, marked_encoding(data))[0]


def decode(data: bytes, path: Path, encoding: str | None, first_line: int = 1) -> tuple[str, bool]:
    """As `decode_text` for some lines of a file, and whether a code page had to be guessed."""
    guessed = False
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if is_wide(encoding):
            line = data[: error.start].decode(error.encoding, "replace").count("\n") + 1
            raise InputError(
                f"{path}, line {line}: the {error.encoding.upper()} text is cut short or damaged "
                "here. Save the file again as UTF-8."
            ) from None
        _refuse_binary(data[:_SAMPLE_LENGTH].decode("latin-1"), path, first_line)
        text = _with_code_page(data)
        guessed = True
    text = _with_line_feeds(text)
    _refuse_binary(text, path, first_line)
    return text, guessed


def decode_leniently(data: bytes, encoding: str | None) -> str:
    """Text that is never refused. A byte that is not UTF-8 is spelt out, as servers do."""
    return _with_line_feeds(data.decode(encoding or "utf-8", "backslashreplace")).replace("\0", "")


def is_wide(encoding: str | None) -> bool:
    return encoding not in (None, "utf-8")


def _with_line_feeds(text: str) -> str:
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    # Files that were joined end to end have marks inside; DOS ends a file with Ctrl-Z.
    return text.replace("\ufeff", "").removesuffix("\x1a")


def _with_code_page(data: bytes) -> str:
    """Windows-1252 throughout or, in a file that is mostly UTF-8, for its stray bytes only."""
    text = data.decode("utf-8", "surrogateescape")
    stray = len(text) - len(data.decode("utf-8", "ignore"))
    if len(data) - len(text) < stray:
        return data.decode("latin-1").translate(_WINDOWS_1252)
    return re.sub("[\udc80-\udcff]", lambda byte: _WINDOWS_1252[ord(byte[0]) - 0xDC00], text)


def marked_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    # With no mark, UTF-16 shows in the zero byte beside each digit and separator.
    start = data[:_SAMPLE_LENGTH]
    even = start[0::2].count(0)
    odd = start[1::2].count(0)
    if max(even, odd) > len(start) / 8 and min(even, odd) < max(even, odd) / 8:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _refuse_binary(text: str, path: Path, first_line: int) -> None:
    at = text.find("\0")
    start = text[:_SAMPLE_LENGTH]
    if at < 0 and sum(map(start.count, _CONTROLS)) > max(1, len(start) / 100):
        at = min(start.find(each) for each in _CONTROLS if each in start)
    if at >= 0:
        line = text.count("\n", 0, at) + first_line
        raise InputError(
            f"{path}, line {line}: this is binary data, not text. "
            "Check that it is the right file, and save it as UTF-8 text (CSV, for a table)."
        )
