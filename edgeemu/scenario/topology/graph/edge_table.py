"""A listing as a table. A row with no `to` declares a node, and may give its position."""

import re
from typing import Any, Final

import pyarrow as pa

from edgeemu.errors import InputError
from edgeemu.scenario.schema import limits
from edgeemu.scenario.schema.units import format_quantity, parse_quantity
from edgeemu.scenario.topology.graph.listing import NAMELESS, Amounts, Edge, Listing, as_name
from edgeemu.tables import Column, Rows


def _with_units(names: tuple[str, ...], units: tuple[str, ...]) -> tuple[str, ...]:
    return (*names, *(f"{name}_{unit}" for name in names for unit in units))


_LATENCIES: Final = _with_units(("latency", "delay"), ("ns", "us", "ms", "s"))
_RATES: Final = _with_units(("rate", "bandwidth", "capacity"), ("bps", "kbps", "mbps", "gbps"))
COLUMNS: Final = (
    Column("from", "text", aliases=("source", "src", "node1")),
    Column("to", "text", False, ("target", "dst", "dest", "destination", "node2")),
    Column("latency", "text", False, _LATENCIES),
    Column("rate", "text", False, _RATES),
    Column("lat", "number", False, low=-90, high=90),
    Column("lon", "number", False, low=-180, high=180),
)
_TYPES: Final = {"text": pa.string(), "number": pa.float64()}
_RATE_UNITS: Final = {unit.lower(): unit for unit in ("Mbps", "Gbps", "Mbit/s", "Gbit/s")}
_SEEMS_STATED: Final = re.compile(r"(?i)latency|delay|rtt|weight|rate|bandwidth|capacity|speed")
_WHOLE: Final = re.compile(r"\d+\.0")
_BRACKETED: Final = re.compile(r"[(\[]\s*([^()\[\]]+?)\s*[)\]]\s*$")
_SUFFIX: Final = re.compile(r"(?i)(?:latency|delay|rate|bandwidth|capacity)[\W_]*(\w+)$")


def read_listing(rows: Rows, source: str, said: list[str]) -> Listing:
    """Nodes are in the order in which they first appear. Warnings are added to `said`."""
    if "to" not in rows.table.column_names:
        raise InputError(
            f"{source}: no row gives an edge's second node, and a graph needs an edge. Start the "
            "file with a header such as from,to,latency, or name the column in network.columns.to."
        )
    limits.GRAPH_EDGES.check(len(rows.table) - rows.table["to"].null_count, "network.from")
    limits.GRAPH_NODES.check(rows.table["to"].null_count, "network.from")
    time_unit = _header_unit(rows.headers.get("latency", ""), "time", source)
    rate_unit = _header_unit(rows.headers.get("rate", ""), "rate", source)
    amounts = Amounts(source)
    listing = Listing()
    loose_ends = []
    for line, row in zip(rows.lines.tolist(), _records(rows.table), strict=True):
        row |= {end: as_name(row[end]) or NAMELESS for end in ("from", "to") if row[end]}
        listing.nodes.setdefault(row["from"], None)
        if row.get("lat") is not None and row.get("lon") is not None:
            listing.nodes[row["from"]] = row["lat"], row["lon"]
        elif row["to"] is None and listing.edges:
            loose_ends.append(line)
        if row["to"] is not None:
            listing.nodes.setdefault(row["to"], None)
            latency = amounts.latency(row.get("latency"), time_unit, f"line {line}")
            rate = amounts.rate(row.get("rate"), rate_unit, f"line {line}")
            listing.edges.append(Edge(row["from"], row["to"], latency, rate))
    limits.GRAPH_NODES.check(len(listing.nodes), "network.from")
    said += [
        f"{source}: the column {header!r} is not used. If it should be, name it in network.columns."
        for header in rows.unread
        if _SEEMS_STATED.search(header)
    ]
    if loose_ends:
        said.append(
            f"{source}: {len(loose_ends):,} rows have no second node, first at line "
            f"{loose_ends[0]}. They add no edge."
        )
    said += amounts.warnings()
    return listing


def as_table(listing: Listing) -> pa.Table:
    """The table from which `read_listing` gets the same listing."""
    rows: list[dict[str, Any]] = []
    for name, degrees in listing.nodes.items():
        lat, lon = degrees or (None, None)
        rows.append({"from": name, "lat": lat, "lon": lon})
    for edge in listing.edges:
        latency = edge.latency and format_quantity(edge.latency, "time")
        rate = edge.rate and format_quantity(edge.rate, "rate")
        rows.append({"from": edge.one, "to": edge.other, "latency": latency, "rate": rate})
    schema = pa.schema({column.name: _TYPES[column.kind] for column in COLUMNS})
    return pa.Table.from_pylist(rows, schema)


def _records(table: pa.Table) -> list[dict[str, Any]]:
    """Where a column of whole numbers has gaps, as `to` may, pandas writes node 2 as 2.0."""
    records: list[dict[str, Any]] = table.to_pylist()
    edges = [row for row in records if row["to"]]
    is_whole = all(_WHOLE.fullmatch(row["to"]) for row in edges)
    if is_whole and not any(_WHOLE.fullmatch(row["from"]) for row in records):
        for row in edges:
            row["to"] = row["to"].removesuffix(".0")
    return records


def _header_unit(header: str, dimension: str, source: str) -> str | None:
    """The unit in a header such as `latency (ms)` or `rate_mbps`."""
    match = _BRACKETED.search(header) or _SUFFIX.match(header)
    if match is None:
        return None
    unit = _RATE_UNITS.get(match[1].lower(), match[1].lower())
    if parse_quantity(f"1 {unit}", dimension) is None:
        raise InputError(
            f"{source}: the column {header!r} has no unit that is known. Write its header as "
            "'latency (ms)' or 'rate (Mbit/s)'."
        )
    return unit
