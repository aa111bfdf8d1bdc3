"""Times the adversary's own requests, to learn what its neighbours fetched.

After Acs, Conti, Gasti, Ghali and Tsudik, "Cache privacy in named-data networking".

The `prober` is a rogue user that asks one cell for files during the run. The `attack` measures
the wait for each reply, less the time that its length explains. `truth` follows the caches'
lookups to learn which probes met a neighbour's file, and the `scorer` reports how well the waits
pick those out, as an AUC for each tier of caches, and on a graph for each hop.
"""
