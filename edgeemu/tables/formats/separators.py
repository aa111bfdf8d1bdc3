"""Which separator a text has, judged by its first lines."""

import re
from collections import Counter
from collections.abc import Callable

from edgeemu.tables.grid import HEAD_ROWS

# The earlier wins a tie: text that is split by tabs or semicolons often holds commas and spaces.
_SEPARATORS = ("\t", ";", "::", "|", ",", " ")
_DATE_AND_CLOCK = re.compile(r"(\d[-/.]\d\d?[-/.]\d+) (\d\d?:\d\d)")
_IN_BRACKETS = re.compile(r"\([^()\t]{0,300}\)")
_IPV6 = re.compile(
    r"(?i)(?:^|(?<=[\s,;|\[]))(?:[0-9a-f]{1,4}(?::[0-9a-f]{1,4}){0,6})?::"
    r"(?:[0-9a-f]{1,4}(?::[0-9a-f]{1,4}){0,6}(?:\.\d+){0,3})?(?=$|[\s,;|\]%])"
)
_TITLE_LINES = 10
_REGULAR_SHARE = 0.95
_IRREGULAR_SHARE = 0.8


def find_separator(text: str, known_names: Callable[[list[str]], int]) -> str:
    """`known_names` counts the wanted columns that a row's cells name."""
    lines = _lines(text)
    top = [line[:5000] for line in text.split("\n", _TITLE_LINES)[:_TITLE_LINES]]
    plain = [_without_lookalikes(line) for line in lines]
    best = _by_rarity(plain)

    def names_in(row: list[str]) -> int:
        return known_names([cell for cell in row if len(cell) > 1])  # A lone `t` shows nothing.

    def named(separator: str) -> int:
        """Only a line with as many cells as most of the others is a header."""
        usual = Counter(_counts(plain, separator)).most_common(1)
        rows = [line.split(separator) for line in top]
        fitting = [row for row in rows if usual and len(row) - 1 == usual[0][0] > 0]
        return max(map(names_in, fitting), default=0)

    # A header that names columns settles it, and one word of a title does not.
    by_header = max(_SEPARATORS, key=named)
    by_best = max(names_in(line.split(best)) for line in top)
    if named(by_header) > max(by_best, by_header == " "):
        return by_header
    if not by_best and _regularity(plain, best) < _IRREGULAR_SHARE and best != "\t":
        regular = (each for each in _SEPARATORS[:-1] if _regularity(plain, each) >= _REGULAR_SHARE)
        return next(regular, best)
    return best


def rarest_separator(text: str) -> str:
    """The first separator that most lines hold, even within an address or a user agent."""
    return _by_rarity(_lines(text))


def _lines(text: str) -> list[str]:
    unquoted = re.sub(r'"[^"]{0,2000}"', "q", text)
    lines = [line for line in unquoted.split("\n") if line.strip()]
    return ([line for line in lines if not line.startswith("#")] or lines)[:HEAD_ROWS]


def _without_lookalikes(line: str) -> str:
    """The `;` of a user agent and the `::` of an IPv6 address separate nothing."""
    line = _IN_BRACKETS.sub("b", line)
    return line if line.count("::") == 1 and _IPV6.fullmatch(line) else _IPV6.sub("a", line)


def _counts(lines: list[str], separator: str) -> list[int]:
    if separator == " ":
        return [len(_DATE_AND_CLOCK.sub(r"\1T\2", line).split()) - 1 for line in lines]
    return [line.count(separator) for line in lines]


def _regularity(lines: list[str], separator: str) -> float:
    """The share of the lines that the separator splits into the commonest number of cells."""
    split = Counter(filter(None, _counts(lines, separator)))
    return max(split.values(), default=0) / max(len(lines), 1)


def _by_rarity(lines: list[str]) -> str:
    def fit(separator: str) -> float:
        split = Counter(filter(None, _counts(lines, separator)))
        if not split or (separator == " " and split.total() < len(lines) / 2):
            return 0
        return (split.total() + 0.1 * max(split.values())) / len(lines)

    scores = {separator: fit(separator) for separator in _SEPARATORS}
    # A title may hold spaces or commas, so a rarer separator wins unless it is clearly worse.
    best = max(scores.values())
    for separator, score in scores.items():
        if score > 0 and score >= 0.6 * best and (score > 0.3 or len(lines) < 8):
            return separator
    return ","
