"""Small graphs in each format, and scenarios around them."""

from pathlib import Path
from xml.sax.saxutils import escape

from edgeemu.experiments.jobs import prepare_job
from edgeemu.plugins.registry import Registry, read_plugins
from edgeemu.scenario.source import find

PLUGINS = [Path(__file__).parents[2] / "fixtures" / "hop_by_hop.py"]

# The way from D to A is quicker through C and B than straight.
SQUARE = """from,to,latency,rate
A,B,2 ms,
B,C,3 ms,1 Mbit/s
C,D,4 ms,
D,A,20 ms,
E,B,7 ms,
"""


def tables(network, **more):
    return {"stages": ["hop_by_hop"], "network": network, "workload": {"requests": 200}} | more


def written(folder, content, name="graph", **keys):
    """The keys of `[network]` for a file with this content."""
    path = folder / name
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return {"from": str(path), **keys}


def load(network, **more):
    """The scenario, and its warnings."""
    job, inputs = prepare_job(find(tables(network, **more)), Registry(read_plugins(PLUGINS)))
    return job.scenario, inputs.warnings


def edges(topology):
    """Each edge's latency and rate, by its ends' names in order."""
    graph = topology.graph
    return {
        "-".join(sorted(map(topology.cell_id, ends))): (link.latency, link.rate)
        for ends, link in zip(graph.ends.tolist(), graph.links, strict=True)
    }


def gml(nodes, links):
    """Nodes are a label and their attributes, and links two numbers and theirs."""

    def block(kind, attributes):
        values = {key: f'"{each}"' if isinstance(each, str) else each for key, each in attributes}
        return f"  {kind} [\n" + "".join(f"    {k} {v}\n" for k, v in values.items()) + "  ]\n"

    text = 'graph [\n  Network "Made up"\n  label "madeup"\n'
    for number, (label, more) in enumerate(nodes):
        text += block("node", [("id", number), ("label", label), *more.items()])
    for one, other, more in links:
        text += block("edge", [("source", one), ("target", other), *more.items()])
    return text + "]\n"


def graphml(nodes, links):
    keys = {}

    def data(kind, attributes):
        for key, value in attributes.items():
            keys[key] = kind, "string" if isinstance(value, str) else "double"
        return "".join(f'<data key="{k}">{escape(str(v))}</data>' for k, v in attributes.items())

    body = [
        f'<node id="{number}">{data("node", {"label": label, **more})}</node>'
        for number, (label, more) in enumerate(nodes)
    ]
    body += [f'<edge source="{a}" target="{b}">{data("edge", more)}</edge>' for a, b, more in links]
    head = [
        f'<key id="{key}" attr.name="{key}" attr.type="{kind}" for="{owner}"/>'
        for key, (owner, kind) in keys.items()
    ]
    return "\n".join(
        [
            '<?xml version="1.0" encoding="utf-8"?>',
            '<graphml xmlns="http://graphml.graphdrawing.org/xmlns">',
            *head,
            '<graph edgedefault="undirected">',
            *body,
            "</graph></graphml>",
        ]
    )


def at(lat, lon):
    return {"Latitude": float(lat), "Longitude": float(lon)}


# Every quirk of the Internet Topology Zoo's files.
QUIRKY = (
    [
        ("Zéro", at(0, 0)),
        ("East", at(0, 90)),
        ("  East", at(0, 90)),
        ("None", {}),
        ("Island", at(5, 5)),
        ("Islet", at(5, 6)),
    ],
    [
        (0, 1, {"LinkSpeedRaw": 1e7}),
        (1, 0, {"LinkSpeedRaw": 1e10}),
        (1, 2, {}),
        (1, 3, {}),
        (3, 3, {}),
        (4, 5, {}),
    ],
)
