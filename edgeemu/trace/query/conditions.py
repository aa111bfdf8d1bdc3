"""The conditions of `--where`, such as `file=23` or `slope<0`."""

import operator
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Final

from edgeemu.errors import InputError
from edgeemu.trace.fields import brief

_COMPARE: Final = {
    "=": operator.eq,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
}
_SHAPE: Final = re.compile(r"\s*([^=!<>\s]+)\s*(==|!=|<=|>=|=|<|>)\s*([^=<>\s].*?)\s*", re.DOTALL)
_SECOND_TEST: Final = re.compile(r"[^\"]*(\s(and|or)\s|[,&|])\s*\w+\s*(!=|[=<>])", re.IGNORECASE)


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
        if _SECOND_TEST.match(text):
            raise InputError(
                f"--where {given}: give each test its own --where, and all must pass. "
                "If that is one value, put it in double quotes."
            )
        number = _number(text)
        if number is None and sign not in ("=", "==", "!="):
            raise InputError(f"--where {given}: {sign} compares numbers. Give one, or use = or !=.")
        quoted = len(text) > 1 and text[0] == text[-1] == '"'
        return cls(key, sign.replace("==", "="), text[1:-1] if quoted else text, number)

    def holds(self, *forms: Any) -> bool:
        """Whether some fields pass, in any of their forms. Without the field they never do."""
        values = [value for fields in forms for value in self.values(fields)]
        if self.sign == "!=":
            is_equal = any(self._passes(value, "=") for value in values)
            return not is_equal and any(map(self._is_comparable, values))
        return any(self._passes(value, self.sign) for value in values)

    def values(self, fields: Any) -> Iterator[object]:
        """The plain values that its field has."""
        return _values(fields, self.key, found=False)

    def _is_comparable(self, value: object) -> bool:
        """Every number differs from `3,4` or `20ms`, but that is not what was asked."""
        is_number = type(value) in (int, float)
        return not is_number or self.number is not None or self.text.lower() == "null"

    def _passes(self, value: object, sign: str) -> bool:
        if sign == "=" and type(value) is float and brief(value, 0) == self.text:
            return True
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
