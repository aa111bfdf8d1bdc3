"""The unit of size that a header states: `Size (MB)`, `size_kb`, `sizeMiB` or `kbytes`."""

import re
from typing import Final

BYTES_IN: Final = {
    "B": 1,
    "kB": 10**3,
    "KiB": 2**10,
    "MB": 10**6,
    "MiB": 2**20,
    "GB": 10**9,
    "GiB": 2**30,
    "TB": 10**12,
    "TiB": 2**40,
}
_PREFIXES: Final = {
    "kB": "kilo",
    "MB": "mega",
    "GB": "giga",
    "TB": "tera",
    "KiB": "kibi",
    "MiB": "mebi",
    "GiB": "gibi",
    "TiB": "tebi",
}
SPELLINGS: Final = (
    dict.fromkeys(("b", "byte", "bytes", "octets"), "B")
    | {unit.lower(): unit for unit in _PREFIXES}
    | {
        f"{prefix}{word}": unit
        for unit, spelt in _PREFIXES.items()
        for prefix in (spelt, unit[:-1].lower())
        for word in ("byte", "bytes")
    }
)
"""Each unit, by the ways to write it in lower case."""

_LONGEST_HEADER: Final = 200
_BRACKETS: Final = re.compile(r"[(\[]([^()\[\]]*)[)\]]")
_MAYBE_BITS: Final = re.compile(r"[kKMGT]b")
_SIZE: Final = "|".join(sorted(SPELLINGS, key=len, reverse=True))
_OTHER: Final = (
    r"[kmgt]|[kmg]o|(?:[kmgt]i?|kilo|mega|giga)?(?:bits?|bps)|[mun]?s|secs?|(?:milli)?seconds?|"
    r"mins?|minutes?|h|hours?|duration|per|px|pixels|cm|mm|km|blocks|sectors|pages|packets|"
    r"chunks|frames|words|lines|pct|percent|thousands|millions|log\d*|x?10+|x?1024"
)
_RUN_TOGETHER: Final = re.compile(rf"(.*(?:size|length))(?:in)?({_SIZE}|{_OTHER})")


def stated_unit(header: str) -> str | None:
    """A key of `BYTES_IN`; "" if the header states no unit; None if it is no size, or unclear."""
    header = header[:_LONGEST_HEADER]
    units = set()
    for bracketed in _BRACKETS.findall(header):
        word = bracketed.strip().removeprefix("in ").replace(" ", "")
        if word.lower() not in SPELLINGS or _MAYBE_BITS.fullmatch(word):
            return None
        units.add(SPELLINGS[word.lower()])
    for word in _words(_BRACKETS.sub(" ", header)):
        if word in SPELLINGS:
            units.add(SPELLINGS[word])
        elif re.fullmatch(_OTHER, word):
            return None
    if len(units) > 1:
        return None
    return units.pop() if units else ""


def _words(header: str) -> list[str]:
    """In lower case, with `sizeMiB`, `sentKB` and `sizekb` each taken apart."""
    header = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", header).lower().replace("%", " percent")
    header = re.sub(r"(?<![a-z])([kmgt]i?|kilo|mega|giga|tera)[\W_]+(?=byte)", r"\1", header)
    words: list[str] = []
    for word in re.findall(r"[^\W_]+", header):
        joined = None if word.endswith(("sizes", "lengths")) else _RUN_TOGETHER.fullmatch(word)
        words += joined.groups() if joined else [word]
    return words
