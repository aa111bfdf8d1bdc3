"""Reads GraphML and GML, as the Internet Topology Zoo, NetworkX, FNSS and yEd write them."""

import re
import warnings
from collections.abc import Mapping
from typing import Any, Final
from xml.parsers import expat

from edgeemu.errors import InputError
from edgeemu.scenario.schema import limits
from edgeemu.scenario.topology.graph.listing import (
    NAMELESS,
    Amounts,
    Edge,
    Listing,
    as_name,
    number,
    some,
)
from edgeemu.tables.io.decoding import decode_text
from edgeemu.tables.io.text import sample
from edgeemu.tables.io.unpacking import Content

_GML_OPENING: Final = re.compile(r'^[ \t]*(?:Creator\s+"[^"\n]*"\s+)?graph\s*\[', re.MULTILINE)
_XML_DECLARATION: Final = re.compile(r"\A<\?xml[^>]*\?>")
_LONGEST_REASON: Final = 200


def is_markup(content: Content) -> bool:
    """Whether a file is XML or GML, and so no table."""
    start = sample(content).lstrip("\ufeff \t\r\n")
    return start.startswith("<") or _GML_OPENING.search(start) is not None


def read_markup(content: Content, source: str, said: list[str]) -> Listing:
    """The file's nodes and edges. Warnings are added to `said`."""
    graph = _parse(decode_text(content.whole(), content.path).strip(), source)
    limits.GRAPH_NODES.check(len(graph), "network.from")
    limits.GRAPH_EDGES.check(graph.number_of_edges(), "network.from")
    nodes = {node: _lowered(data) for node, data in graph.nodes(data=True)}
    names = _names(nodes, source, said)
    listing = Listing({names[node]: _degrees(data) for node, data in nodes.items()})
    amounts = Amounts(source)
    about = _lowered(graph.graph)
    for one, other, data in graph.edges(data=True):
        listing.edges.append(_edge(names[one], names[other], _lowered(data), about, amounts))
    said += amounts.warnings()
    return listing


def _parse(text: str, source: str) -> Any:
    import networkx as nx

    is_xml = text.startswith("<")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of ports and untyped keys, which change no edge
            if is_xml:
                text = _XML_DECLARATION.sub("", text)  # its encoding has been taken off
                _check_xml(text, source)
                return nx.parse_graphml(text, force_multigraph=True)
            # The Zoo's files have parallel edges and repeated labels, and declare neither.
            return nx.parse_gml(_GML_OPENING.sub(r"\g<0> multigraph 1 ", text, 1), label=None)
    except InputError:
        raise
    except Exception as error:  # NetworkX lets through whatever damage causes inside it
        reason = " ".join(str(error).split())[:_LONGEST_REASON]
        raise InputError(
            f"{source}: it cannot be read as {'GraphML' if is_xml else 'GML'}: {reason}. Check "
            "that the file is whole, or give a table of edges with the columns from and to."
        ) from None


def _check_xml(text: str, source: str) -> None:
    """Refuses entities before any is expanded, and XML that is no GraphML."""

    def refuse_entity(name: str, *_: object) -> None:
        raise InputError(
            f"{source}, line {parser.CurrentLineNumber}: it defines an XML entity, which can "
            "expand without bound or read other files. Remove the DOCTYPE, and write out what "
            "its entities stand for."
        )

    def check_root(name: str, _: object) -> None:
        parser.StartElementHandler = None
        if name.rpartition(":")[2] != "graphml":
            raise InputError(
                f"{source}: it is XML or a web page, but not GraphML. Export the graph as GraphML "
                "or GML, or if it was downloaded, fetch the raw file."
            )

    parser = expat.ParserCreate()
    parser.EntityDeclHandler = refuse_entity
    parser.StartElementHandler = check_root
    parser.Parse(text, True)


def _lowered(data: Mapping[Any, Any]) -> dict[str, Any]:
    return {str(key).lower(): value for key, value in data.items()}


def _first(data: Mapping[str, Any], *keys: str) -> Any:
    return next((data[key] for key in keys if key in data), None)


def _names(nodes: Mapping[Any, Mapping[str, Any]], source: str, said: list[str]) -> dict[Any, str]:
    """Each node's label, or else its id. A repeated one gets a number, as in `Paris (2)`."""
    labels = {}
    for node, data in nodes.items():
        label = _first(data, "label", "name")
        labels[node] = as_name("" if label is None else label) or as_name(node) or NAMELESS
    reserved = set(labels.values())
    copies: dict[str, int] = {}
    names = {}
    for node, label in labels.items():
        name = label
        copies[label] = copies.get(label, 0) + 1
        if copies[label] > 1:
            while (name := f"{label} ({copies[label]})") in reserved:
                copies[label] += 1
        names[node] = name
    if renamed := [name for node, name in names.items() if name != labels[node]]:
        said.append(
            f"{source}: a label is used twice. Each node stays a cell of its own, and the later "
            f"ones are named {some(renamed)}."
        )
    return names


def _degrees(data: Mapping[str, Any]) -> tuple[float, float] | None:
    """None too where the numbers are no degrees, as in files that keep pixels under these names."""
    lat = number(_first(data, "latitude", "lat"))
    lon = number(_first(data, "longitude", "lon", "lng"))
    if lat is None or lon is None or abs(lat) > 90 or abs(lon) > 180:
        return None
    return lat, lon


def _edge(
    one: str, other: str, data: Mapping[str, Any], about: Mapping[str, Any], amounts: Amounts
) -> Edge:
    """`about` is what the file says of the whole graph, which is where FNSS states its units."""
    where = f"the edge between {some([one])} and {some([other])}"
    latency = amounts.latency(_first(data, "latency", "delay"), about.get("delay_unit"), where)
    rate = amounts.rate(_first(data, "rate", "capacity"), about.get("capacity_unit"), where)
    if rate is None and number(data.get("linkspeedraw")):
        rate = amounts.rate(data["linkspeedraw"], "bit/s", where)
    return Edge(one, other, latency, rate)
