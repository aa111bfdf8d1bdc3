"""Makes the large graph of the benchmarks."""

from pathlib import Path

import networkx as nx
import numpy as np


def scenario(folder: Path, nodes: int, requests: int) -> Path:
    """Caches on a small world, whose paths are longer than those of a real backbone."""
    graph = nx.connected_watts_strogatz_graph(nodes, 4, 0.1, seed=1)
    latencies = np.random.default_rng(1).uniform(1, 10, len(graph.edges))
    edges = zip(graph.edges, latencies, strict=True)
    rows = "".join(f"n{one},n{other},{latency:.3f} ms\n" for (one, other), latency in edges)
    (folder / "edges.csv").write_text("from,to,latency\n" + rows)
    path = folder / "graph.toml"
    path.write_text(f"""\
stages = ["replacement"]
catalog = {{ files = 10_000, zipf = 0.8, payload = "64 B" }}
network = {{ from = "edges.csv" }}
cells = {{ cache = 100 }}
users = {{ count = {10 * nodes} }}
workload = {{ requests = {requests} }}
""")
    return path
