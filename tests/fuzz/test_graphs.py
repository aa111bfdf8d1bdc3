"""The readers of graphs, on odd and damaged files in every format."""

import gzip

from edgeemu.engine import MS
from edgeemu.engine.links import LinkClass
from edgeemu.errors import InputError
from edgeemu.scenario.inputs import Inputs
from edgeemu.scenario.schema.tables import NetworkSettings
from edgeemu.scenario.topology.graph.read import read_graph
from edgeemu.trace.store.writer import write_table
from tests.fuzz.mutating import damage, fuzz
from tests.scenario.graph.graphs import at, gml, graphml

LABELS = ["a", "b", "c", "a (2)", "None", "", " ", "é", "007", "1.0", "x:y", "cell-1", "#", "Total"]
PLACES = [{}, at(0, 0), at(90, 180), at(-12.5, 7), at(1e9, 0), {"Latitude": 1.0}]
STATED = [{}] * 20 + [{"latency": each} for each in ("1 ns", "1 h", "2.5", "1e-320", "1e300", "x")]
STATED += [{"LinkSpeedRaw": each} for each in (0.0, 1e10, 0.5, 1e300)] + [{"rate": "1.5 bit/s"}]


def table(nodes, links):
    rows = [
        f"{nodes[one][0]},{nodes[other][0]},{more.get('latency', '')},{more.get('rate', '')}\n"
        for one, other, more in links
    ]
    return "from,to,latency,rate\n" + "".join(rows)


def read(folder, name, origin):
    inputs = Inputs(folder)
    settings = NetworkSettings(source=name, origin=origin)
    graph, names = read_graph(settings, LinkClass(MS, 1e9), inputs)
    assert len(set(names)) == len(names) > graph.hops.max()
    assert graph.transit.delay > 0
    whole = names, graph.ends.tolist(), graph.links, graph.next_hops.tolist()
    return whole, inputs.tables["network.from"]


def test_no_graph_gives_a_traceback_and_its_saved_copy_reads_the_same(tmp_path):
    def case(rng):
        count = rng.choice([2, 3, 8])
        nodes = [(rng.choice(LABELS), rng.choice(PLACES)) for _ in range(count)]
        links = [
            (rng.randrange(count), rng.randrange(count), rng.choice(STATED)) for _ in range(count)
        ]
        data = rng.choice([gml, graphml, table])(nodes, links).encode()
        data = damage(data, rng) if rng.random() < 0.6 else data
        (tmp_path / "graph").write_bytes(gzip.compress(data) if rng.random() < 0.1 else data)
        origin = rng.choice([None, None, None, "a"])
        first, saved = read(tmp_path, "graph", origin)
        write_table(tmp_path / "saved", saved)
        try:
            assert read(tmp_path, "saved", origin)[0] == first
        except InputError as error:
            raise AssertionError("the saved copy is refused") from error

    fuzz(case, quick=200)
