"""The network: cells and users, where they stand, and who reaches whom.

`read` builds the `Topology` in `model`. It takes positions from `places`, which come from a table,
from the log or from a shape that the scenario names. `reach` then gives each user its cells, as
listed or by distance, and `caches` turns a capacity in bytes into one in files.

Links exist by rule, except those between cells, which `graph` lists. `links` reads the classes of
link, the faults, and the names of nodes and links.
"""
