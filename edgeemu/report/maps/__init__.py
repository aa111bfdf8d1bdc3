"""The topology as shapes for SVG, which the report's template draws.

`network` reads the nodes' places from a run folder, and works out who taps which link. From
those, `schematic` lays out the tiers from the provider down to the users, and `ground` the view
from above, where the scenario gives its nodes places. Both draw only some nodes of a large
network, and prefer the ends of tapped links.

Where cells form a graph, `loads` counts each cache's hits and each link's frames, `layout` places
the nodes, and `graph` draws them.
"""

from edgeemu.report.maps.graph import draw_graph
from edgeemu.report.maps.ground import draw_ground
from edgeemu.report.maps.loads import read_loads
from edgeemu.report.maps.network import Taps, read_paths, read_places
from edgeemu.report.maps.schematic import draw_schematic

__all__ = [
    "Taps",
    "draw_graph",
    "draw_ground",
    "draw_schematic",
    "read_loads",
    "read_paths",
    "read_places",
]
