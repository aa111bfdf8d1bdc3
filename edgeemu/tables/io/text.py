"""A file's text, in blocks of whole lines."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from edgeemu.tables.grid import HEAD_ROWS, Integers
from edgeemu.tables.io.decoding import decode, decode_leniently, is_wide, marked_encoding
from edgeemu.tables.io.limits import check_line
from edgeemu.tables.io.unpacking import Content

_BLOCK = 4 * 2**20
_LONGEST_LINE = 64 * 2**20
"""In any format. Separated text has a lower limit."""


@dataclass(frozen=True)
class Block:
    text: str
    line: int
    """The number of its first line."""
    guessed_code_page: bool = False

    def lines(self) -> tuple[pa.Array, Integers]:
        """The lines that are not blank, and their numbers."""
        lines = pc.split_pattern(pa.array([self.text]), "\n").flatten()
        filled = pc.greater(pc.binary_length(pc.ascii_trim_whitespace(lines)), 0)
        numbers = self.line + np.flatnonzero(filled.to_numpy(zero_copy_only=False))
        return lines.filter(filled), numbers


def sample(content: Content) -> str:
    """The start of the text, for telling its format. Nothing in it is refused."""
    return decode_leniently(content.start, marked_encoding(content.start))


def sample_lines(content: Content) -> list[str]:
    """The first lines that are not blank."""
    return [line for line in sample(content).split("\n") if line.strip()][:HEAD_ROWS]


def text_blocks(content: Content, lenient: bool = False) -> Iterator[Block]:
    """If `lenient`, bytes that are no text spoil their own line at most."""
    encoding = marked_encoding(content.start)
    line = 1
    pieces = [content.whole()] if is_wide(encoding) else _whole_lines(content, lenient)
    for data in pieces:
        if len(data) > _LONGEST_LINE and not is_wide(encoding):
            check_line(len(data), content.path, line)
        if lenient:
            text = decode_leniently(data, encoding)
            guessed = False
        else:
            text, guessed = decode(data, content.path, encoding, line)
        at = 0
        while at < len(text):
            end = text.find("\n", at + 2 * _BLOCK) + 1 or len(text)
            yield Block(text[at:end], line, guessed)
            line += text.count("\n", at, end)
            at = end


def _whole_lines(content: Content, lenient: bool) -> Iterator[bytes]:
    rest = b""
    for block in content.blocks(_BLOCK):
        # Rotating a log that is being written leaves a long run of zero bytes.
        data = rest + (block.replace(b"\0", b"") if lenient else block)
        # Carriage returns at the very end may yet be followed by a line feed.
        end = data.rfind(b"\n") + 1 or data.rstrip(b"\r").rfind(b"\r") + 1
        if not end and len(data) > _LONGEST_LINE:
            end = len(data)
        yield data[:end]
        rest = data[end:]
    yield rest
