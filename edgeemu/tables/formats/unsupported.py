"""Formats that people bring and that we do not read. Each is refused by its name."""

import re

from edgeemu.errors import InputError
from edgeemu.tables.io.text import sample
from edgeemu.tables.io.unpacking import Content

_EXPORT = "Export the table as CSV."
_PLACES = "Export the places as GeoJSON points, or as CSV with the columns lat and lon."
_UNPACK = "Unpack it first."
_SAMPLE_LENGTH = 4096

_BINARY = [
    (rb"(?s).{257}ustar[\0 ]", "a tar archive", _UNPACK),
    (rb"7z\xbc\xaf\x27\x1c", "a 7-Zip archive", _UNPACK),
    (rb"Rar!\x1a\x07", "a RAR archive", _UNPACK),
    (rb"\x04\x22\x4d\x18", "an LZ4 archive", _UNPACK),
    (rb"\x1f\x9d", "a .Z archive", _UNPACK),
    (rb"\x1f\x8b|\xfd7zXZ\0|\x28\xb5\x2f\xfd", "an archive within an archive", _UNPACK),
    (rb"SQLite format 3\0", "an SQLite database or a GeoPackage", _EXPORT),
    (rb"\xd0\xcf\x11\xe0", "an .xls or other old Office file", "Save it as .xlsx or CSV."),
    (rb"%PDF-", "a PDF document", _EXPORT),
    (rb"\x89HDF", "an HDF5 file", _EXPORT),
    (rb"\x93NUMPY", "a NumPy array", _EXPORT),
    (rb"MATLAB \d\.\d MAT-file", "a MATLAB file", _EXPORT),
    (rb"ARROW1\0|FEA1", "an Arrow or Feather file", "Save it as Parquet."),
    (rb"Obj\x01", "an Avro file", "Save it as Parquet."),
    (rb"ORC[\0-\x1f]", "an ORC file", "Save it as Parquet."),
    (rb"\x80[\x04\x05]\x95", "a Python pickle", _EXPORT),
    (rb"\0\0\x27\x0a", "a shapefile", _PLACES),
    (
        rb"[\xd4\x4d][\xc3\x3c]\xb2\xa1|\xa1\xb2\xc3\xd4|\n\r\r\n.\0",
        "a packet capture",
        "Turn it into an HTTP log first, as Zeek does.",
    ),
]
_TEXT = [
    (r"<.*<graphml\b|<graphml\b", "GraphML", _PLACES),
    (r"<.*<kml\b|<kml\b", "KML", _PLACES),
    (r"<.*<gpx\b|<gpx\b", "GPX", _PLACES),
    (r"<.*<osm\b|<osm\b", "OpenStreetMap XML", _PLACES),
    (r"<!doctype html|<html\b", "an HTML page", "Download the file itself, and not its page."),
    (r"<\?xml\b", "XML", _EXPORT),
    (r"(creator [^\n]*\s+)?graph\s*\[", "GML", _PLACES),
    (r"version https://git-lfs", "a Git LFS pointer", "Fetch the file with git lfs pull."),
]


def refuse(content: Content) -> None:
    """Raises if the content is in one of these formats."""
    text = sample(content)[:_SAMPLE_LENGTH].lstrip()
    found = [(name, fix) for magic, name, fix in _BINARY if re.match(magic, content.start)]
    found += [(name, fix) for start, name, fix in _TEXT if re.match(f"(?is){start}", text)]
    if found:
        name, fix = found[0]
        raise InputError(f"{content.path}: this is {name}, which edgeemu does not read. {fix}")
