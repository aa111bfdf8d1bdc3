"""Logs in which each value has its label: LTSV's `status:200`, and logfmt's `status=200`."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import pyarrow as pa
import pyarrow.compute as pc

from edgeemu.logs.formats.glued_lines import GluedLines
from edgeemu.tables.grid import Cells, Grid, Mask, mask
from edgeemu.tables.io.limits import check_columns
from edgeemu.tables.io.text import sample_lines, text_blocks
from edgeemu.tables.io.unpacking import Content

_LABEL = r"[A-Za-z_][A-Za-z0-9_.-]{0,63}"
_QUOTED = r'"(?:[^"\\]|\\.)*"'
_FEWEST_LABELS = 3
_LEADING_TIME = r"^(?P<value>\d{4}-\d\d-\d\dT\S+) "


@dataclass(frozen=True)
class LabelledFormat:
    start: str
    """What a line starts with, before its first label."""
    separator: str
    sign: str
    value: str

    def matches(self, content: Content) -> bool:
        lines = pa.array(sample_lines(content), pa.string())
        return bool(pc.match_substring_regex(lines, self._line()).true_count > len(lines) / 2)

    def grids(self, content: Content) -> Iterator[Grid]:
        sampled = pa.array(sample_lines(content), pa.string())
        fitting = sampled.filter(pc.match_substring_regex(sampled, self._line())).to_pylist()
        pair = rf"(?:^|{self.separator})({_LABEL}){self.sign}(?:{self.value})"
        labels = Counter(label for line in fitting for label in re.findall(pair, line))
        check_columns(len(labels), content.path)
        patterns = {label: self._value_of(label) for label in labels}
        if any(re.match(_LEADING_TIME, line) for line in fitting):
            patterns.setdefault("time", _LEADING_TIME)
        names = list(patterns)
        glued = GluedLines.of(content, self._landmark(list(labels)))

        def read(positions: Sequence[int]) -> Iterator[Cells]:
            for block in text_blocks(content, lenient=True):
                lines, numbers = block.lines()
                fits = mask(pc.match_substring_regex(lines, self._line())) & ~_glued_outside_quotes(
                    glued, lines
                )
                lines = lines.filter(fits)
                found = [pc.extract_regex(lines, patterns[names[at]]) for at in positions]
                columns = [pc.utf8_trim(pc.struct_field(each, "value"), '" ') for each in found]
                yield Cells(columns, numbers[fits], damaged=numbers[~fits])

        yield Grid(content.path, read, names=names, lenient=True)

    def _pair(self) -> str:
        return rf"{_LABEL}{self.sign}(?:{self.value}){self.separator}"

    def _line(self) -> str:
        return rf"^{self.start}(?:{self._pair()}){{{_FEWEST_LABELS - 1}}}{_LABEL}{self.sign}"

    def _landmark(self, labels: Sequence[str]) -> str:
        """The second and third labels. The first runs into the line before it, if that is glued."""
        starts = (f"{self.separator}{re.escape(label)}{self.sign}" for label in labels[1:3])
        return f"(?:{self.value})".join(starts)

    def _value_of(self, label: str) -> str:
        """Whole pairs are passed over, so a label within a quoted value is none."""
        own = rf"{re.escape(label)}{self.sign}(?P<value>{self.value})"
        return rf"^{self.start}(?:{self._pair()})*?{own}"


def _glued_outside_quotes(glued: GluedLines, lines: pa.Array) -> Mask:
    """A quoted value may repeat the line's labels."""
    suspects = glued.among(lines)
    unquoted = pc.replace_substring_regex(lines.filter(suspects), rf"={_QUOTED}( |$)", r"=\1")
    suspects[suspects] = glued.among(unquoted)
    return suspects


LTSV = LabelledFormat("", "\t", ":", r"[^\t]*")
LOGFMT = LabelledFormat(r'(?:[^ =",;\t]+ +){0,6}', " ", "=", rf'{_QUOTED}|[^ "]*')
