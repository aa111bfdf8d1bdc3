import html
from collections import Counter

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import edgeemu
from edgeemu.errors import InputError
from edgeemu.report.maps import read_loads
from edgeemu.report.maps.layout import lay_out
from edgeemu.trace.store.folder import RunFolder
from tests.scenario.graph.graphs import PLUGINS, SQUARE, tables, written

LABEL = "<b>&x"


@pytest.fixture
def done(tmp_path):
    network = written(tmp_path, SQUARE.replace("E", LABEL), origin="A")
    return edgeemu.run(tables(network), out=tmp_path / "run", plugins=PLUGINS, inline=True)


def test_each_links_load_is_that_of_the_trace(done):
    sizes = Counter()
    for frame in done.trace(link="transit").to_pylist():
        ends = sorted(int(frame[end].removeprefix("cell-")) for end in ("sender", "receiver"))
        sizes[tuple(ends)] += frame["length"]
    loads = read_loads(RunFolder(done.path))
    assert loads.bytes.tolist() == [sizes[tuple(ends)] for ends in loads.ends.tolist()]
    assert np.count_nonzero(loads.bytes) == 4  # no path takes the slow edge


def test_each_caches_hits_are_its_own(done):
    """The fixture's cells log a lookup for each request, and a hit if file 0 came by before."""
    loads = read_loads(RunFolder(done.path))
    asked = Counter(done.trace(type="Request")["receiver"].to_pylist())
    passed_on = Counter(done.trace(type="Request")["sender"].to_pylist())
    cells = [f"cell-{number}" for number in range(5)]
    assert loads.lookups.tolist() == [asked[cell] for cell in cells]
    assert loads.hits.tolist() == [asked[cell] - passed_on[cell] for cell in cells]
    assert loads.hits.any()


def test_a_label_stays_text(done):
    page = done.report().read_text()
    assert LABEL not in page
    assert f">{html.escape(LABEL)}</text>" in page


def test_a_damaged_graph_is_named(done):
    path = done.path / "network" / "graph" / "edges.parquet"
    table = pq.read_table(path)
    pq.write_table(table.set_column(0, "from", pa.array([99] * len(table))), path)
    with pytest.raises(InputError, match=r"edges\.parquet is damaged"):
        done.report()


def test_nodes_in_one_place_or_in_none_are_drawn_apart():
    points = np.array([[0, 0], [0, 0], [9e5, 9e5], [np.nan, np.nan]])
    ends = np.array([[0, 1], [1, 2], [2, 3]])
    places, is_map = lay_out(points, ends, np.array([-1, 0, 1, 2]), (400, 300), 20)
    assert is_map
    assert (np.hypot(*(places[ends[:, 0]] - places[ends[:, 1]]).T) > 19).all()
    assert ((places >= 0) & (places <= (400, 300))).all()
