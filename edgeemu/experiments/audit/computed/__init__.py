"""What follows from the whole log with no frames. Tests tie each figure to an emulation.

`sizes` gives a padding's cost and what `fingerprint` names under it, from a table of the log's
distinct replies. `sequence` runs that attack's own model on the log's rows. `hits` passes the
requests once through the eviction policy.
"""
