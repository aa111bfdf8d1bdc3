"""Numbers as people write them: 1234.5, 1,234.5, 1.234,5, 1 234,5 or 1'234.5.

A whole column has one decimal mark. `1,234` can be read both ways, so the column's other values
decide, then its range, then the other columns, and last the file's separator.
"""

import re
from collections.abc import Iterable

import pyarrow as pa
import pyarrow.compute as pc

from edgeemu.tables.grid import Grid, Place, mask, quoted

MISSING = ("", "-", "–", "—", "?", "na", "n/a", "#n/a", "<na>", "nat", "null", "none", "\\n")

_SPACERS = " '’_\u00a0\u202f\u2009"
_OTHER = {".": ",", ",": "."}


def _pattern(decimal: str) -> str:
    group = f"[{_OTHER[decimal]}{_SPACERS}]"
    whole = rf"(?:[0-9]+|[1-9][0-9]{{0,2}}(?:{group}[0-9]{{2,3}})*{group}[0-9]{{3}})"
    return rf"^[-+−]?(?:{whole}(?:[{decimal}][0-9]*)?|[{decimal}][0-9]+)(?:[eE][-+]?[0-9]+)?$"


_NUMBER = {decimal: _pattern(decimal) for decimal in _OTHER}


def readings(cell: str) -> list[float]:
    """What `cell` may mean as a number: nothing, one value, or one for each decimal mark."""
    return [
        float(re.sub(f"[{_OTHER[mark]}{_SPACERS}]", "", cell).replace(mark, ".").replace("−", "-"))
        for mark in _marks_that_fit(cell)
    ]


def _marks_that_fit(cell: str) -> list[str]:
    return [mark for mark in _OTHER if len(cell) < 100 and re.match(_NUMBER[mark], cell)]


def _marks_shown(cells: Iterable[str]) -> set[str]:
    fits = ((cell, _marks_that_fit(cell)) for cell in cells)
    return {marks[0] for cell, marks in fits if len(marks) == 1 and marks[0] in cell}


def plain_numbers(
    texts: pa.Array, largest: float, place: Place, grid: Grid, warnings: list[str]
) -> pa.Array:
    """`texts` with a decimal point and no grouping, ready to cast. None may exceed `largest`."""
    if _casts(texts) and (grid.separator in ("", ",") or not _points_may_group(texts)):
        return texts
    fits = {mark: mask(pc.match_substring_regex(texts, _NUMBER[mark])) for mark in _OTHER}
    place.refuse(
        texts,
        mask(texts.is_valid()) & ~fits["."] & ~fits[","],
        "is not a number. Write digits with no unit, or leave the cell empty.",
    )
    point = fits["."] & ~fits[","]
    comma = fits[","] & ~fits["."]
    if point.any() and comma.any():
        usual, odd = (point, comma) if point.sum() >= comma.sum() else (comma, point)
        at = int(usual.argmax())
        place.refuse(
            texts,
            odd,
            f"has another decimal mark than {quoted(texts[at])} on {place.row(at)}. "
            "Use one mark throughout.",
        )
    if point.any() or comma.any():
        mark = "." if point.any() else ","
    else:
        mark = _undecided(texts, largest, place, grid, warnings)
    digits = pc.replace_substring_regex(texts, f"[{_OTHER[mark]}{_SPACERS}]|^[+]", "")
    return pc.replace_substring(pc.replace_substring(digits, mark, "."), "−", "-")


def _casts(texts: pa.Array) -> bool:
    try:
        texts[:100].cast(pa.float64())  # Arrow takes long to fail on a whole column.
        texts.cast(pa.float64())
    except pa.ArrowInvalid:
        return False
    return True


def _points_may_group(texts: pa.Array) -> bool:
    """Whether there are points, and each could be a thousands separator."""
    pointed = texts.filter(pc.match_substring(texts, "."))
    return len(pointed) > 0 and all(
        pc.match_substring_regex(each, _NUMBER[","]).false_count == 0
        for each in (pointed[:100], pointed)
    )


def _undecided(
    texts: pa.Array, largest: float, place: Place, grid: Grid, warnings: list[str]
) -> str:
    """The decimal mark of a column in which no value shows it."""
    marked = mask(pc.match_substring_regex(texts, "[.,]"))
    if not marked.any():
        return "."
    at = int(marked.argmax())
    value = texts[at].as_py()
    mark = "," if "," in value else "."
    if max(map(abs, readings(value))) > largest:
        return mark
    if len(shown := _marks_shown(cell for row in grid.head for cell in row)) == 1:
        return shown.pop()
    # A program writes 13 beside 12.5, or 13.000 beside 12.500, but not 13 beside 12.500.
    grouped = not marked.all() and (marked & mask(pc.ends_with(texts, "0"))).any()
    if mark == "." and grid.separator != ";" and not grouped:
        return "."
    if mark == "." or grid.separator not in (",", ";") or (grid.separator == ";" and grouped):
        place.refuse(
            texts,
            marked,
            "may have a decimal mark or a thousands separator, and no other value shows which. "
            "Save the numbers without thousands separators, in CSV with commas and decimal points.",
        )
    meaning = "a decimal mark" if grid.separator == ";" else "a thousands separator"
    warnings.append(
        f"{place.path}, {place.row(at)}: took the comma of {quoted(value)} in {place.label} as "
        f"{meaning}. If it is not, save the numbers with decimal points and no separators."
    )
    return "," if grid.separator == ";" else "."
