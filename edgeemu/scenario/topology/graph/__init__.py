"""A graph of cells, joined by `transit` links.

`network.from` is read into a `Listing`: the nodes and edges as the file has them. `markup` reads
GraphML and GML, and `edge_table` a table, which is also the form that a run folder keeps.
`quirks` makes a simple graph of a listing, with a warning for each change. `read` does that, or
makes a tree, or joins placed cells, and gives every edge its latency and rate. The result is the
`Graph` in `model`, whose paths and centrality come from `paths`.

NetworkX is slow to import, so only the functions that need it do.
"""
