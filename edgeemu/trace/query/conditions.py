"""The conditions of `--where`, such as `file=23` or `slope<0`."""

import operator
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Final

from edgeemu.errors import InputError

_COMPARE: Final = {
    "=": operator.eq,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
}
_SHAPE: Final = re.compile(r"\s*([^=!<>\s]+)\s*(==|!=|<=|>=|=|<|>)\s*([^=<>\s].*?)\s*", re.DOTALL)


@dataclass(frozen=True)
class Condition:
    """A field, at any depth, and what one of its values must be."""

    key: str
    sign: str
    text: str
    number: int | float | None

    @classmethod
    def read(cls, given: str) -> "Condition":
        """Parses what a user wrote."""
        match = _SHAPE.fullmatch(given)
        if match is None:
            raise InputError(
                f"--where {given}: give a field, one of = != < <= > >=, and a value, such as "
                "file=23. In a shell, put < and > in quotes."
            )
        key, sign, text = match.groups()
        number = _number(text)
        if number is None and sign not in ("=", "==", "!="):
            raise InputError(f"--where {given}: {sign} compares numbers. Give one, or use = or !=.")
        quoted = len(text) > 1 and text[0] == text[-1] == '"'
        return cls(key, sign.replace("==", "="), text[1:-1] if quoted else text, number)

    def holds(self, *forms: Any) -> bool:
        """Whether some fields pass, in any of their forms. Without the field they never do."""
        values = [value for fields in forms for value in _values(fields, self.key, found=False)]
        if self.sign == "!=":
            return bool(values) and not any(self._passes(value, "=") for value in values)
        return any(self._passes(value, self.sign) for value in values)

    def _passes(self, value: object, sign: str) -> bool:
        if isinstance(value, int | float) and self.number is not None:
            return bool(_COMPARE[sign](value, self.number))
        if isinstance(value, bool) or value is None:
            return sign == "=" and self.text.lower() == str(value).lower().replace("none", "null")
        if isinstance(value, bytes):
            return sign == "=" and self.text.lower() == value.hex()
        if sign == "=" or not isinstance(value, str):
            return value == self.text
        return (number := _number(value)) is not None and self._passes(number, sign)


def _number(text: str) -> int | float | None:
    for kind in (int, float):
        try:
            return kind(text)
        except ValueError:
            continue
    return None


def _values(value: Any, key: str, found: bool) -> Iterator[object]:
    """The plain values that stand under `key`."""
    if isinstance(value, Mapping):
        for inner, each in value.items():
            yield from _values(each, key, found or inner == key)
    elif isinstance(value, list):
        for each in value:
            if found or isinstance(each, Mapping | list):
                yield from _values(each, key, found)
    elif found:
        yield value
