"""Frames on the edges of a graph."""

import subprocess
from pathlib import Path

import numpy as np
import pytest

import edgeemu
from edgeemu import extend as ee
from edgeemu.engine import MS, name
from edgeemu.errors import RunError
from edgeemu.kernel_choice import choose
from tests.scenario.graph.graphs import PLUGINS, QUIRKY, SQUARE, gml, load, tables, written
from tests.trace import runs

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
FAULTS = [
    {"cut": "B:C", "at": "50 ms", "until": "120 ms"},
    {"crash": "E", "at": "100 ms", "until": "150 ms"},
]


def run(out, network, inline=True, actors="auto", **more):
    scenario = tables(network, **more)
    return edgeemu.run(scenario, out=out, plugins=PLUGINS, inline=inline, actors=actors)


def measured(done, metric):
    return done.result["stages"]["hop_by_hop"]["metrics"][metric]["measured"]


def test_each_edge_has_its_own_latency_and_rate(tmp_path):
    workload = {"requests": 30, "rate": 0.01}
    done = run(tmp_path / "run", written(tmp_path, SQUARE, origin="A"), workload=workload)
    assert measured(done, "delivered") == 30
    expected = {"01": (2, 8), "12": (3, 8_000), "23": (4, 8), "14": (7, 8)}
    used = set()
    for frame in done.trace(link="transit").to_pylist():
        edge = "".join(sorted(frame[end][-1] for end in ("sender", "receiver")))
        latency, byte_time = expected[edge]
        assert frame["received"] - frame["sent"] == latency * MS + frame["length"] * byte_time
        used.add(edge)
    assert used == expected.keys()
    assert set(done.trace(link="backhaul")["sender"].to_pylist()) == {"bs", "cell-0"}
    assert done.trace(link="B>C").equals(done.trace(link="cell-1>cell-2"))


def test_faults_take_edges_and_labels(tmp_path):
    network = written(tmp_path, SQUARE, origin="A")
    done = run(tmp_path / "run", network, fault=[{"cut": "B>C"}])
    lost = done.trace(dropped=True).to_pylist()
    assert {(frame["sender"], frame["receiver"]) for frame in lost} == {("cell-1", "cell-2")}
    assert len(lost) == len(done.trace(link="B>C"))
    assert measured(done, "delivered") + measured(done, "failed") == 200


def test_timeouts_allow_for_the_longest_path(tmp_path):
    chain = "from,to,latency\n" + "".join(f"n{n},n{n + 1},100 ms\n" for n in range(12))
    network = written(tmp_path, chain, origin="n0")
    done = run(tmp_path / "run", network, fault=[{"crash": "n5", "at": "1 h"}])
    assert measured(done, "delivered") == 200
    assert len(done.trace(link="access", type="Request")) == 200  # none was sent again


def test_a_star_is_not_changed_by_the_class_of_transit_links():
    plain, _ = load({})
    other, _ = load({}, links={"transit": {"latency": "1 s", "loss": 0.5}})
    assert (other.timeout, other.lossy) == (plain.timeout, False)


@pytest.mark.parametrize("receiver", [ee.cell(2), ee.BS])
def test_a_cell_reaches_only_its_neighbours(tmp_path, receiver):
    class Stray(ee.Node):
        def begin(self, phase, epoch):
            self.send(receiver, ee.Request(1, 1))

    class Straying(ee.Stage):
        name = "straying"
        links = ("backhaul", "transit")
        takes_graph = True

        def cell(self, number):
            return Stray() if number == 1 else None

    scenario = {"stages": ["straying"], "network": {"tree": {"depth": 1}}}
    with pytest.raises(RunError, match=f"no link joins cell-1 and {name(receiver)}"):
        edgeemu.run(scenario, out=tmp_path / "run", plugins=[Straying], inline=True)


def test_requests_go_where_a_logs_cell_column_says(tmp_path):
    cells = np.random.default_rng(0).choice(list("BDE"), 40).tolist()
    rows = "".join(f"{n},f{n % 7},u{n % 3},{cell}\n" for n, cell in enumerate(cells))
    (tmp_path / "log.csv").write_text("time,file,user,cell\n" + rows)
    network = written(tmp_path, SQUARE, origin="A")
    done = run(tmp_path / "run", network, workload={"from": str(tmp_path / "log.csv")})
    asked = done.trace(link="access", type="Request")["receiver"].to_pylist()
    assert asked == [f"cell-{'ABCDE'.index(cell)}" for cell in cells]


def test_a_run_folder_repeats_its_run_without_the_file(tmp_path):
    network = written(tmp_path, gml(*QUIRKY))
    first = run(tmp_path / "first", network)
    (tmp_path / "graph").unlink()
    again = edgeemu.run(first.path, out=tmp_path / "again", plugins=PLUGINS, inline=True)
    assert again.result["digest"] == first.result["digest"]


def faulty_digest(folder, name, **how):
    links = {"transit": {"jitter": "1 ms", "loss": 0.02}}
    network = written(folder, SQUARE.replace("2 ms", "20 us"), origin="A")
    return run(folder / name, network, fault=FAULTS, links=links, **how).result["digest"]


@pytest.mark.skipif(choose().name != "compiled", reason="there is no compiled kernel")
def test_both_kernels_give_one_digest(tmp_path, monkeypatch):
    compiled = faulty_digest(tmp_path, "compiled")
    monkeypatch.setenv("EDGEEMU_KERNEL", "python")
    assert faulty_digest(tmp_path, "python") == compiled


@pytest.mark.full
def test_hosts_that_share_an_edge_give_the_inline_digest(tmp_path):
    assert faulty_digest(tmp_path, "ray", inline=False, actors=3) == faulty_digest(tmp_path, "one")


@pytest.mark.full
def test_the_dissector_reads_frames_on_transit_links(tmp_path, cli):
    done = run(tmp_path / "run", written(tmp_path, SQUARE, origin="A"), workload={"requests": 9})
    capture = tmp_path / "run.pcapng"
    cli("trace", done.path, "--out", capture)
    dissector = Path(edgeemu.__file__).with_name("edgeemu.lua")
    command = [runs.program("tshark"), "-n", "-r", "-", "-X", f"lua_script:{dissector}"]
    command += ["-Y", 'frame.interface_name == "transit"', "-T", "fields", "-e", "edgeemu.type"]
    shown = subprocess.run(command, input=capture.read_bytes(), capture_output=True, check=True)
    assert shown.stdout.decode().split() == done.trace(link="transit")["type"].to_pylist() != []
