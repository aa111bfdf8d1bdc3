"""Decoded fields as a page shows them: as text, or as a table where they are a list of records."""

from collections.abc import Mapping
from itertools import islice
from typing import Any, Final

from edgeemu.report.run.frames import LONGEST_FIELD_NAME, Frame
from edgeemu.trace.fields import brief, decode, readable

_PAGE_ROOM: Final = 20_000_000
"""About how many characters of fields a page may hold, for each field that its frames have."""
_MOST_ROOM: Final = 200_000
_BYTES_ROOM: Final = 76
_CELL_ROOM: Final = 40
_MOST_FIELDS: Final = 64

Shown = list[tuple[str, Any]]


class FieldTexts:
    """The fields of a page's frames, each distinct payload once. Fewer frames get more room."""

    def __init__(self, frames: int) -> None:
        self.texts: list[Shown] = []
        self._room = min(_PAGE_ROOM // max(frames, 1), _MOST_ROOM)
        self._places: dict[tuple[str, str, bytes], int] = {}

    def place(self, frame: Frame) -> int:
        """Where in `texts` a frame's fields are."""
        payload = frame["payload"]
        key = frame["stage"], frame["type"], payload
        if key not in self._places:
            self._places[key] = len(self.texts)
            decoded = decode(payload)
            fields = {"undecodable": payload} if decoded is None else decoded
            self.texts.append(self.shown(readable(fields, frame["formats"])))
        return self._places[key]

    def shown(self, fields: Mapping[str, Any]) -> Shown:
        """Names and values. Whatever is cut short says how long it is."""
        first = islice(fields.items(), _MOST_FIELDS)
        shown = [(key[:LONGEST_FIELD_NAME], self._value(value)) for key, value in first]
        if len(fields) > _MOST_FIELDS:
            shown.append(("..", f"{len(fields)} fields in all"))
        return shown

    def _value(self, value: Any) -> Any:
        if not _is_table(value):
            return brief(value, _BYTES_ROOM if type(value) is bytes else self._room)
        records = value[: self._room // _CELL_ROOM]
        rows = [[brief(cell, _CELL_ROOM) for cell in record.values()] for record in records]
        return {"columns": list(value[0]), "rows": rows, "total": len(value)}


def _is_table(value: Any) -> bool:
    if type(value) is not list or not value or type(value[0]) is not dict:
        return False
    columns = list(value[0])
    return all(type(record) is dict and list(record) == columns for record in value)
