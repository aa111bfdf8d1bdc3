"""Times the adversary's own requests, to learn what its neighbours fetched.

After Acs, Conti, Gasti, Ghali and Tsudik, "Cache privacy in named-data networking".

The `prober` is a rogue user that asks one cell for files during the run, in `rounds`. The `attack`
notes when each reply came, and `timings` ranks the probes: by the wait, less the time that the
reply's length explains, or in a burst by overtaking. `truth` follows the caches' lookups to learn
which probes met a neighbour's file. The `scorer` reports how well the ranking picks those out, as
an AUC for each tier of caches and on a graph for each hop, and how many it names for certain.
"""
