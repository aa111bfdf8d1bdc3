"""GeoJSON points. Their properties are columns, beside `lon` and `lat`."""

import re
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from edgeemu.errors import InputError
from edgeemu.tables.columns.column import folded
from edgeemu.tables.formats.jsonlines import Record, as_column, as_names, parse
from edgeemu.tables.grid import Cells, Grid, quoted
from edgeemu.tables.io.decoding import decode_text
from edgeemu.tables.io.limits import check_columns
from edgeemu.tables.io.text import sample
from edgeemu.tables.io.unpacking import Content

_FEATURE = r'"type"\s*:\s*"Feature(Collection)?"'
_IN_DEGREES = r"(?i)CRS84|4326|4258|4269|4283|7844"


def matches(content: Content) -> bool:
    text = sample(content).lstrip("\x1e \t\n")
    return text.startswith("{") and bool(re.search(_FEATURE, text)) and '"geometry"' in text


def grids(content: Content) -> Iterator[Grid]:
    path = content.path
    features = enumerate(_features(content), 1)
    records = [_record(each, f"{path}, feature {number}") for number, each in features]
    names = list(dict.fromkeys(name for record in records for name in record))
    check_columns(len(names), path)

    def read(positions: Sequence[int]) -> Iterator[Cells]:
        columns = [as_column([each.get(names[at]) for each in records]) for at in positions]
        yield Cells(columns, np.arange(1, len(records) + 1))

    yield Grid(path, read, names=as_names(names), unit="feature", notes=["GeoJSON"])


def _features(content: Content) -> list[Any]:
    """The features of a collection, or one feature from each line."""
    text = decode_text(content.whole().replace(b"\x1e", b""), content.path)
    if re.match(r"\s*\{.*\}[ \t]*\n\s*\{", text) and "FeatureCollection" not in text:
        lines = enumerate(text.split("\n"), 1)
        return [parse(line, content.path, number) for number, line in lines if line.strip()]
    document = parse(text, content.path, 1)
    if not isinstance(document, dict):
        return [document]
    if document.get("crs") and not re.search(_IN_DEGREES, str(document["crs"])):
        raise InputError(
            f"{content.path}: its crs is not longitude and latitude. Export it in EPSG:4326."
        )
    features = document.get("features", [document])
    return features if isinstance(features, list) else [features]


def _record(feature: Any, where: str) -> Record:
    match feature:
        case {"geometry": {"type": "Point", "coordinates": [lon, lat, *_]}}:
            position = {"lon": lon, "lat": lat}
        case {"geometry": {"type": "MultiPoint", "coordinates": [[lon, lat, *_]]}}:
            position = {"lon": lon, "lat": lat}
        case {"geometry": None | {"coordinates": []}}:
            position = {"lon": None, "lat": None}
        case {"geometry": {"type": str(kind)}} if kind != "Point":
            raise InputError(f"{where}: it is a {quoted(kind)}. Export points, such as centroids.")
        case _:
            raise InputError(f"{where}: it has no point. Give it a longitude and a latitude.")
    properties = feature.get("properties")
    if not isinstance(properties, dict):
        properties = {}
    record = {name: value for name, value in properties.items() if folded(name) not in position}
    if "id" in feature and "id" not in map(folded, record):
        record["id"] = feature["id"]
    return position | record
